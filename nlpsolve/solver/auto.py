"""`auto`: follow a plan of methods and starts until the verdict is settled, and choose the best."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from time import perf_counter

from nlpsolve.core.iteration import OutOfTime
from nlpsolve.core.options import Options, build_options
from nlpsolve.core.result import SOLVED
from nlpsolve.linalg.arrays import Array
from nlpsolve.methods.base import Method
from nlpsolve.methods.newton_raphson import NEWTON_RAPHSON
from nlpsolve.methods.registry import find_method
from nlpsolve.optimality.residuals import Measured
from nlpsolve.solver import plan
from nlpsolve.solver.attempt import MANY_STEPS, Attempt
from nlpsolve.solver.further_starts import FurtherStarts
from nlpsolve.solver.ledger import WORSE_SOLUTION, Ending, Ledger, OutOfIterations
from nlpsolve.solver.plan import Stage, is_small

SHARE = 0.4
"""Of the time and the iterations that are left, what an attempt may use while others wait."""
TIMED_ATTEMPTS = 4  # so many get that share of the time, and the later ones all that is left
SMALL_QUORUM, LARGE_QUORUM = 6, 2  # attempts that must agree on a local `infeasible`


def solve_automatically(
    ledger: Ledger, start: Measured, unset: Array, search: FurtherStarts
) -> Ending:
    """`unset` marks the variables that were given no start."""
    endings: list[Ending] = []
    try:
        solvers = [partial(_run_briefly, name) for name in plan.search_methods(ledger.program)]
        if is_searched := unset.all() and search.is_worthwhile:
            _follow(ledger, plan.stages_before_search(ledger, start, unset), endings)
            endings = [search.improve(_choose(ledger, endings), solvers)]
        if not (is_searched and _is_settled(ledger, endings)):
            _follow(ledger, plan.stages(ledger, start, unset), endings)
        if not is_searched and plan.is_idle(ledger, endings[-1]) and search.is_worthwhile:
            ledger.note("Every term of the nonlinear equations vanishes here; trying other starts.")
            endings = [search.improve(_choose(ledger, endings), solvers)]
        if ledger.attempts == 1 and (stage := plan.second_opinion(ledger, start, endings[0])):
            endings.append(_run(ledger, stage))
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


def _follow(ledger: Ledger, stages: Iterable[Stage], endings: list[Ending]) -> None:
    """Add each stage's ending to the list at once, since a limit may cut the next one short."""
    for stage in stages:
        endings.append(_run(ledger, stage))
        if _is_settled(ledger, endings):
            return


def _run(ledger: Ledger, stage: Stage) -> Ending:
    is_for_equations = stage.method == NEWTON_RAPHSON.name
    method = NEWTON_RAPHSON if is_for_equations else find_method(stage.method)
    budget = stage.budget
    if is_small(ledger.program) or is_for_equations:
        left = ledger.max_iterations - ledger.iterations
        budget = replace(budget, share=min(budget.share, max(SHARE * left, MANY_STEPS)))
    if is_small(ledger.program) and ledger.attempts < TIMED_ATTEMPTS:
        now = perf_counter()
        budget = replace(budget, deadline=now + SHARE * (ledger.context.deadline - now))
    ledger.note(stage.announcement)
    return Attempt(ledger, method, _options(ledger, method, stage.options), budget).run(stage.start)


def _run_briefly(name: str, ledger: Ledger, start: Measured) -> Ending:
    method = find_method(name)
    options = _options(ledger, method, {})
    return Attempt(ledger, method, options, plan.FURTHER_BUDGETS[name]).run(start)


def _options(ledger: Ledger, method: Method, planned: Mapping[str, object]) -> Options:
    preferred = ledger.guidance.preferred.get(method.name, {})
    return build_options(method.options, {**preferred, **planned}, method.name)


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
