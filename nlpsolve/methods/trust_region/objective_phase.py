"""Phase 2: trust-region steps that lower the objective without leaving the tube."""

from dataclasses import replace
from itertools import count
from math import inf

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import largest
from nlpsolve.linalg.goldfarb_idnani import Active
from nlpsolve.methods.base import Iterates
from nlpsolve.methods.descent.correction import feasibility_noise
from nlpsolve.methods.descent.region import moved
from nlpsolve.methods.descent.search import rounding
from nlpsolve.methods.descent.stall import NO_PROGRESS, StallWatch
from nlpsolve.methods.trust_region.state import State
from nlpsolve.methods.trust_region.subproblems import (
    Step,
    Subproblems,
    blend,
    linear_multipliers,
    widened,
)

_LONG_PHASE = 10
"""After this many steps, the fall of the objective may be owed to the width of the tube."""
_WIDE_TUBE = 1e-4


def objective_phase(state: State) -> Iterates:
    """Returns why it failed, or an empty string once it meets the target or narrows the tube."""
    watch, length, is_guarded = StallWatch(patience=30), 0.0, state.options.guard
    vertex = state.active
    for steps in count():
        vertex = _fit_multipliers(state, vertex)
        residual = state.residual
        if steps or residual <= state.target:
            yield state.report(length, phase=2)
        if residual <= state.target:
            return ""
        if watch.has_stalled(residual, state.point.objective):
            return NO_PROGRESS
        if is_guarded and steps >= _LONG_PHASE and state.violation > _WIDE_TUBE:
            break
        if (found := _descend(state, state.subproblems())) is None:
            if not (is_guarded and state.violation > feasibility_noise(state.point)):
                return "phase 2's trust region has shrunk to nothing"
            # It may be only the violation that holds the residual up.
            state.tangential_radius = state.radius
            break
        length = state.move(*found)
    state.narrow_tube(state.violation / 10)
    return ""


def _fit_multipliers(state: State, guess: Active) -> Active:
    """Step 1: take the LP's multipliers. With the guard, the QP's stay unless they fit worse."""
    point, is_guarded, current = state.point, state.options.guard, state.residual
    if not len(state.multipliers) or (is_guarded and current <= state.target):
        return guess
    solution = linear_multipliers(point, state.limits, state.target, guess, state.context)
    residual = state.limits.residual(point, solution.multipliers)
    if solution.is_feasible and (not is_guarded or residual <= max(current / 2, state.target)):
        state.multipliers = solution.multipliers
    return solution.active


def _descend(state: State, problems: Subproblems) -> tuple[Point, Step] | None:
    """Steps 3 to 6, repeated until a trial is accepted."""
    while state.tangential_radius > state.shortest_step:
        state.context.check_time()
        step = _blended_step(state, problems)
        if step is None:
            state.tangential_radius /= 4
            continue
        predicted = problems.model(step.vector)
        if not (step.vector.any() and predicted < rounding(state.point.objective)):
            return None
        trial = moved(state.point, step.vector)
        if _agreement(state, trial, predicted) < 0.25:
            trial = state.corrected(problems, trial, step)
        ratio = _agreement(state, trial, predicted)
        is_accepted = ratio >= 0 and trial.is_differentiable
        _resize(state, ratio if is_accepted else -inf, largest(step.vector))
        if is_accepted:
            return trial, step
    return None


def _blended_step(state: State, problems: Subproblems) -> Step | None:
    radius = state.tangential_radius
    tangential = problems.tangential(radius)
    if tangential is None or not state.violation:
        return tangential
    newton = problems.newton(radius if state.options.guard else max(radius, state.radius))
    if newton is None:
        return tangential
    return replace(tangential, vector=blend(problems, tangential.vector, newton.vector))


def _agreement(state: State, trial: Point, predicted: float) -> float:
    """The actual decrease over the predicted one. Guarded, it tends to 1 as both near rounding."""
    if not state.is_inside(trial):
        return -inf
    objective = state.point.objective
    noise = rounding(objective) / 100 if state.options.guard else 0.0
    return (objective - trial.objective + noise) / max(abs(predicted) + noise, 1e-300)


def _resize(state: State, ratio: float, length: float) -> None:
    """Step 5. With the guard it halves or doubles the step taken, not the radius."""
    radius = state.tangential_radius
    used = length if state.options.guard else radius
    if not ratio >= 0.25:
        state.tangential_radius = min(radius, used) / 2
    elif ratio >= 0.75:
        state.tangential_radius = widened(radius, used)
    if state.options.guard:
        state.radius = max(state.radius, state.tangential_radius)
