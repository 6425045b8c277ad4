"""`auto`: follow a plan of methods and starts until the verdict is settled, and choose the best."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import chain
from time import perf_counter

import numpy as np

from nlpsolve.core.iteration import OutOfTime
from nlpsolve.core.options import build_options
from nlpsolve.core.program import Program
from nlpsolve.core.result import SOLVED
from nlpsolve.linalg.arrays import EPSILON, Array, all_finite
from nlpsolve.methods.levenberg_marquardt import LEVENBERG_MARQUARDT
from nlpsolve.methods.newton_raphson import NEWTON_RAPHSON
from nlpsolve.methods.registry import find_method
from nlpsolve.optimality.residuals import Measured
from nlpsolve.solver import plan
from nlpsolve.solver.attempt import MANY_STEPS, Attempt
from nlpsolve.solver.further_starts import FurtherStarts
from nlpsolve.solver.ledger import CLEAR_GAIN, WORSE_SOLUTION, Ending, Ledger, OutOfIterations
from nlpsolve.solver.plan import Stage, is_small

SHARE = 0.4
"""Of the time and the iterations that are left, what an attempt may use while others wait."""
TIMED_ATTEMPTS = 4  # so many get that share of the time, and the later ones all that is left
SMALL_QUORUM, LARGE_QUORUM = 6, 2  # attempts that must agree on a local `infeasible`
SPECIALISTS = {method.name: method for method in (NEWTON_RAPHSON, LEVENBERG_MARQUARDT)}
"""Each takes one kind of model only, so `auto` chooses them and users do not."""
LONG_FIT = 1_000_000  # entries of J; sqp never holds it, so its steps cost several times less
UNSCALED = {"scaling": False}  # for a method that finds its own scales


def solve_automatically(
    ledger: Ledger, start: Measured, unset: Array, search: FurtherStarts
) -> Ending:
    """`unset` marks the variables that were given no start."""
    endings: list[Ending] = []
    try:
        first = _stages_for_squares(ledger.program, start)
        names = [stage.method for stage in first[:1]] + list(plan.search_methods(ledger.program))
        solvers = [partial(_run_briefly, name) for name in dict.fromkeys(names)]
        if is_searched := unset.all() and search.is_worthwhile:
            _follow(ledger, chain(first, plan.stages_before_search(ledger, start, unset)), endings)
            endings = [search.improve(_choose(ledger, endings), solvers)]
        if not (is_searched and _is_settled(ledger, endings)):
            untried = () if is_searched else first
            _follow(ledger, chain(untried, plan.stages(ledger, start, unset)), endings)
        if not is_searched and plan.is_idle(ledger, endings[-1]) and search.is_worthwhile:
            ledger.note("Every term of the nonlinear equations vanishes here; trying other starts.")
            endings = [search.improve(_choose(ledger, endings), solvers)]
        is_fitted = ledger.attempts == 1 and ledger.methods[0] == LEVENBERG_MARQUARDT.name
        if ledger.attempts == 1 and (stage := plan.second_opinion(ledger, start, endings[0])):
            endings.append(_run(ledger, stage))
        if is_fitted:
            endings = [_checked_fit(ledger, start, _choose(ledger, endings))]
        chosen = _choose(ledger, endings)
        if chosen.status in SOLVED and ledger.has_seen_better(chosen.measured):
            text = "Another attempt reached a better feasible point; going on from it."
            endings.append(_run(ledger, Stage(ledger.methods[0], ledger.best, text, plan.LONG)))
    except (OutOfTime, OutOfIterations):
        if not endings or _choose(ledger, endings).status not in SOLVED:
            raise
        if ledger.has_seen_better(_choose(ledger, endings).measured):
            raise
    chosen = _choose(ledger, endings)
    if chosen.status in SOLVED and ledger.has_seen_better(chosen.measured):
        return Ending("stalled", ledger.best, WORSE_SOLUTION)
    return chosen


def _stages_for_squares(program: Program, start: Measured) -> list[Stage]:
    """The stages that come before the plan if the objective is a sum of squares.

    With constraints it must be a fit, with more residuals than variables. Otherwise the squares
    are mostly distances, the difficulty lies in the constraints, and sqp needs fewer steps.
    """
    count, method = program.structure.residual_count, LEVENBERG_MARQUARDT
    is_fit = count > program.variable_count
    if method.objection(program) or not is_small(program):
        return []
    if not is_fit and (program.constraint_count or program.structure.is_quadratic):
        return []
    stage = Stage(
        method.name,
        start,
        f"Chose {method.name}: the objective is a sum of squares.",
        options=UNSCALED,
    )
    if count * program.variable_count <= LONG_FIT:
        return [stage]
    text = "Chose sqp: the fit has so many data that a few Newton steps are worth a try."
    glance = Stage("sqp", start, text, replace(plan.GLANCE, iterations=plan.LONG_RUN))
    return [glance, replace(stage, announcement=f"Trying {method.name}, from the start.")]


def _checked_fit(ledger: Ledger, start: Measured, ending: Ending) -> Ending:
    """Values alone decide, since far out the usual allowance for rounding would hide any gain."""
    if not _is_undetermined(ledger, ending):
        return ending
    text = "The residuals do not determine this solution; trying sqp for a better one."
    other = _run(ledger, Stage("sqp", start, text, plan.GLANCE))
    is_lower = other.measured.point.objective < (1 - CLEAR_GAIN) * ending.measured.point.objective
    return other if other.status in SOLVED and is_lower else ending


def _is_undetermined(ledger: Ledger, ending: Ending) -> bool:
    """Whether residuals remain, and some move of the variables' own size leaves them as they are.

    The fit may then have followed a valley towards infinity, or lost a term to underflow.
    """
    program, point, check = ledger.program, ending.measured.point, ledger.check
    if ending.status not in SOLVED or program.structure.is_quadratic or program.constraint_count:
        return False
    is_free = ending.measured.bound_multipliers == 0
    slopes = (program.residual_jacobian(point) * check.sizes_at(point))[:, is_free]
    if point.objective <= EPSILON * check.objective_unit or not (
        slopes.size and all_finite(slopes)
    ):
        return False
    return bool(np.linalg.matrix_rank(slopes, rtol=np.sqrt(EPSILON)) < min(slopes.shape))


def _follow(ledger: Ledger, stages: Iterable[Stage], endings: list[Ending]) -> None:
    """Add each stage's ending to the list at once, since a limit may cut the next one short."""
    for stage in stages:
        endings.append(_run(ledger, stage))
        if _is_settled(ledger, endings):
            return


def _run(ledger: Ledger, stage: Stage) -> Ending:
    is_for_equations = stage.method == NEWTON_RAPHSON.name
    method = SPECIALISTS.get(stage.method) or find_method(stage.method)
    budget = stage.budget
    if is_small(ledger.program) or is_for_equations:
        left = ledger.max_iterations - ledger.iterations
        budget = replace(budget, share=min(budget.share, max(SHARE * left, MANY_STEPS)))
    if is_small(ledger.program) and ledger.attempts < TIMED_ATTEMPTS:
        now = perf_counter()
        budget = replace(budget, deadline=now + SHARE * (ledger.context.deadline - now))
    ledger.note(stage.announcement)
    options = build_options(method.options, stage.options, method.name)
    return Attempt(ledger, method, options, budget).run(stage.start)


def _run_briefly(name: str, ledger: Ledger, start: Measured) -> Ending:
    if name == LEVENBERG_MARQUARDT.name:
        options = build_options(LEVENBERG_MARQUARDT.options, UNSCALED, name)
        return Attempt(ledger, LEVENBERG_MARQUARDT, options, plan.FURTHER_BUDGETS["sqp"]).run(start)
    method = find_method(name)
    return Attempt(ledger, method, method.options(), plan.FURTHER_BUDGETS[name]).run(start)


def _is_settled(ledger: Ledger, endings: list[Ending]) -> bool:
    """A verdict short of optimal needs a second opinion, since another path may do better."""
    statuses = [ending.status for ending in endings]
    if statuses[-1] in ("optimal", "unbounded") or endings[-1].is_certain:
        return True
    if "acceptable" in statuses:
        is_kkt_point = endings[-1].measured.error <= ledger.check.tolerance
        return is_kkt_point or len(statuses) > 1 or not is_small(ledger.program)
    needed = SMALL_QUORUM if is_small(ledger.program) else LARGE_QUORUM
    return statuses.count("infeasible") >= needed and not ledger.is_feasible(ledger.best)


def _choose(ledger: Ledger, endings: list[Ending]) -> Ending:
    """The strongest verdict, and among equals the one with the best point."""
    order = ["unbounded", "optimal", "acceptable", "infeasible", "stalled"]
    if endings[-1].is_certain:
        return endings[-1]
    if ledger.is_feasible(ledger.best):
        endings = [
            Ending("stalled", ledger.best, "every attempt left the feasible set")
            if ending.status == "infeasible"
            else ending
            for ending in endings
        ]
    strongest = min((ending.status for ending in endings), key=order.index)
    chosen, *others = (ending for ending in endings if ending.status == strongest)
    for other in others:
        is_as_good = not ledger.has_seen_better(other.measured) and not other.is_drifting
        if ledger.is_better(other.measured, chosen.measured) or (chosen.is_drifting and is_as_good):
            chosen = other
    return chosen
