"""Phase 1: SQP steps, searched on the violation alone, until the point is inside the tube."""

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import largest, norm
from nlpsolve.methods.base import Iterates
from nlpsolve.methods.descent.first_phase import Leaps
from nlpsolve.methods.descent.region import moved
from nlpsolve.methods.descent.search import rounding
from nlpsolve.methods.descent.stall import StallWatch
from nlpsolve.methods.trust_region.state import State
from nlpsolve.methods.trust_region.subproblems import Step, Subproblems, widened


def feasibility_phase(state: State) -> Iterates:
    """Returns why it failed, or an empty string.

    The violation is tested only after a step. That one step is the source of the method's speed.
    """
    watch, leaps = StallWatch(patience=30), Leaps(state.limits, state.context)
    while True:
        problems = state.subproblems()
        step = problems.newton(state.radius)
        if step is None:
            return "the linearized constraints are inconsistent in a trust region of any size"
        is_optional = state.options.guard and state.violation < state.tube
        trial = (_try_whole if is_optional else _backtrack)(state, problems, step)
        if trial is None:
            return "" if is_optional else "phase 1 cannot reduce the violation any further"
        if state.options.correction and not state.is_inside(trial):
            trial = leaps.beyond(trial, state.violation)
        yield state.report(state.move(trial, step), phase=1)
        if state.violation < state.tube:
            return ""
        if watch.has_stalled(state.violation):
            return "phase 1 is no longer reducing the violation"


def _backtrack(state: State, problems: Subproblems, step: Step) -> Point | None:
    options, violation, length = state.options, state.violation, largest(step.vector)
    promised = max(violation - norm(problems.region.excess(step.vector)), 0.0)
    share = 1.0
    while share == 1 or (share > 1e-12 and share * length > state.shortest_step):
        wanted = max(state.tube, violation - options.decrease * share * promised)
        trial = moved(state.point, share * step.vector)
        if share == 1 and not state.limits.violation(trial) < wanted:
            trial = state.corrected(problems, trial, step)
        remaining = state.limits.violation(trial)
        if remaining < wanted and trial.is_differentiable:
            if options.guard and share < 1:
                state.radius = max(share * length, state.radius / 10, state.shortest_step)
            elif options.guard and violation - remaining > promised / 2:
                state.radius = widened(state.radius, length)
            return trial
        share *= options.backtrack
    return None


def _try_whole(state: State, problems: Subproblems, step: Step) -> Point | None:
    """From inside the tube, take the step only if the Lagrangian bears the model out."""
    origin, vector, length = state.point, step.vector, largest(step.vector)
    multipliers = state.multipliers if step.multipliers is None else step.multipliers
    trial = moved(origin, vector)
    if not state.is_inside(trial):
        trial = state.corrected(problems, trial, step)
    predicted, linear = problems.model(vector), problems.region.matrix @ vector
    curved = trial.constraints - origin.constraints - linear
    error = trial.objective - origin.objective - multipliers @ curved - predicted
    gain = -min(predicted, predicted - multipliers @ linear)
    is_sound = error <= 0.9 * gain + rounding(origin.objective)
    if is_sound and state.is_inside(trial) and trial.is_differentiable:
        state.radius = widened(state.radius, length) if error <= gain / 4 else state.radius
        return trial
    # Phase 2 would begin with much the same step.
    radius = state.tangential_radius
    state.tangential_radius = min(radius, max(length / 2, radius / 100, 2 * state.shortest_step))
    return None
