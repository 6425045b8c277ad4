"""`auto`: follow a plan of methods and starts until the verdict is settled, and choose the best."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain
from time import perf_counter

from nlpsolve.core.iteration import OutOfTime
from nlpsolve.core.options import build_options
from nlpsolve.core.program import Program
from nlpsolve.core.result import SOLVED
from nlpsolve.linalg.arrays import Array
from nlpsolve.methods.levenberg_marquardt import LEVENBERG_MARQUARDT
from nlpsolve.methods.newton_raphson import NEWTON_RAPHSON
from nlpsolve.methods.registry import find_method
from nlpsolve.optimality.residuals import Measured
from nlpsolve.solver import plan
from nlpsolve.solver.attempt import MANY_STEPS, Attempt, Budget
from nlpsolve.solver.further_starts import FurtherStarts, Solver
from nlpsolve.solver.ledger import WORSE_SOLUTION, Ending, Ledger, OutOfIterations
from nlpsolve.solver.plan import Stage, is_small

SHARE = 0.4
"""Of the time and the iterations that are left, what an attempt may use while others wait."""
REFUTING = 10  # more than the largest violation and the sum of squares usually disagree by
TIMED_ATTEMPTS = 4  # so many get that share of the time, and the later ones all that is left
SMALL_QUORUM, LARGE_QUORUM = 6, 2  # attempts that must agree on a local `infeasible`
SPECIALISTS = {method.name: method for method in (NEWTON_RAPHSON, LEVENBERG_MARQUARDT)}
"""Each takes one kind of model and finds its own scales. Only `auto` chooses them."""


def solve_automatically(
    ledger: Ledger, start: Measured, unset: Array, search: FurtherStarts
) -> Ending:
    """`unset` marks the variables that were given no start."""
    endings: list[Ending] = []
    try:
        first = plan.stages_for_squares(ledger.program, start)
        if is_searched := unset.all() and search.is_worthwhile:
            _follow(ledger, chain(first, plan.stages_before_search(ledger, start, unset)), endings)
            first = []
            endings = [search.improve(_choose(ledger, endings), _solvers(ledger.program))]
        if not (is_searched and _is_settled(ledger, endings)):
            _follow(ledger, chain(first, plan.stages(ledger, start, unset)), endings)
        _reconsider(ledger, start, endings, None if is_searched else search)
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


def _reconsider(
    ledger: Ledger, start: Measured, endings: list[Ending], search: FurtherStarts | None
) -> None:
    """Look past a degenerate solution, first by another method and then from further starts."""
    if ledger.attempts == 1 and (stage := plan.second_opinion(ledger, start, endings[0])):
        endings.append(_run(ledger, stage))
    if search and search.is_worthwhile:
        chosen = _choose(ledger, endings)
        if degeneracy := plan.degeneracy(ledger, chosen):
            ledger.note(f"{degeneracy}; trying other starts.")
            endings[:] = [search.improve(chosen, _solvers(ledger.program))]


def _follow(ledger: Ledger, stages: Iterable[Stage], endings: list[Ending]) -> None:
    """Add each stage's ending to the list at once, since a limit may cut the next one short."""
    for stage in stages:
        endings.append(_run(ledger, stage))
        if _is_settled(ledger, endings):
            return


def _run(ledger: Ledger, stage: Stage) -> Ending:
    budget = stage.budget
    if is_small(ledger.program) or stage.method == NEWTON_RAPHSON.name:
        left = ledger.max_iterations - ledger.iterations
        budget = replace(budget, share=min(budget.share, max(SHARE * left, MANY_STEPS)))
    if is_small(ledger.program) and ledger.attempts < TIMED_ATTEMPTS:
        now = perf_counter()
        budget = replace(budget, deadline=now + SHARE * (ledger.context.deadline - now))
    ledger.note(stage.announcement)
    return _attempt(stage.method, stage.options, budget, ledger, stage.start)


def _solvers(program: Program) -> list[Solver]:
    names = plan.search_methods(program)
    return [partial(_attempt, name, {}, plan.FURTHER_BUDGETS[name]) for name in names]


def _attempt(
    name: str, planned: Mapping[str, object], budget: Budget, ledger: Ledger, start: Measured
) -> Ending:
    method = SPECIALISTS.get(name) or find_method(name)
    given = {
        "scaling": name not in SPECIALISTS,
        **ledger.guidance.preferred.get(name, {}),
        **planned,
    }
    return Attempt(ledger, method, build_options(method.options, given, name), budget).run(start)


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


def _is_infeasibility_refuted(ledger: Ledger, endings: list[Ending]) -> bool:
    """By a feasible point or, if one attempt alone found it, by a far smaller violation."""
    least = [ending.measured.feasibility for ending in endings if ending.status == "infeasible"]
    is_doubtful = len(least) == 1 and REFUTING * ledger.best.feasibility < least[0]
    return is_doubtful or ledger.is_feasible(ledger.best)


def _choose(ledger: Ledger, endings: list[Ending]) -> Ending:
    """The strongest verdict, and among equals the one with the best point."""
    order = ["unbounded", "optimal", "acceptable", "infeasible", "stalled"]
    if endings[-1].is_certain:
        return endings[-1]
    if _is_infeasibility_refuted(ledger, endings):
        stalled = Ending("stalled", ledger.best, "no attempt could keep to the constraints")
        endings = [stalled if ending.status == "infeasible" else ending for ending in endings]
    strongest = min((ending.status for ending in endings), key=order.index)
    chosen, *others = (ending for ending in endings if ending.status == strongest)
    for other in others:
        is_as_good = not ledger.has_seen_better(other.measured) and not other.is_drifting
        if ledger.is_better(other.measured, chosen.measured) or (chosen.is_drifting and is_as_good):
            chosen = other
    return chosen
