"""`auto`: choose a method by the model, and carry on with another if it fails."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from time import perf_counter

import numpy as np

from nlpsolve.core.iteration import OutOfTime
from nlpsolve.core.options import build_options
from nlpsolve.core.program import Program
from nlpsolve.core.result import SOLVED
from nlpsolve.methods.registry import find_method
from nlpsolve.optimality.curvature import Curvature
from nlpsolve.optimality.residuals import Measured
from nlpsolve.solver.attempt import Attempt, Budget
from nlpsolve.solver.ledger import WORSE_SOLUTION, Ending, Ledger, OutOfIterations
from nlpsolve.solver.start import nudged

SQP_VARIABLES = 150
SQP_VARIABLES_WITHOUT_HESSIAN = 600
SQP_JACOBIAN_ENTRIES = 60_000
BRIEF = Budget(patience=30, restarts=1, repairs=1, iterations=400, repair_steps=100)
SECOND_OPINION = Budget(patience=30, restarts=0, repairs=0, iterations=100)
LONG = Budget(iterations=3000)
TIME_SHARE = 0.4
"""Of the time that is left, what a dense attempt may use while others wait."""
TIMED_ATTEMPTS = 4  # so many get that share, and the later ones all that is left
MOVED_STARTS = (0.1, 1.0, 0.3, 3.0, 1.0, 10.0)  # moves, as multiples of each variable's size
SMALL_QUORUM, LARGE_QUORUM = 6, 2  # attempts that must agree on a local `infeasible`
LONG_RUN = 15  # iterations after which a run may have strayed from the minimum that was meant
NEARLY_ZERO = 1e-6  # a sum of squares this small cannot be bettered


@dataclass(frozen=True)
class Stage:
    method: str
    start: Measured
    announcement: str
    budget: Budget = BRIEF
    options: Mapping[str, object] = field(default_factory=dict)


def solve_automatically(ledger: Ledger, start: Measured) -> Ending:
    endings: list[Ending] = []
    try:
        for stage in _stages(ledger, start):
            endings.append(_run(ledger, stage))
            if _is_settled(ledger, endings):
                break
        if len(endings) == 1 and _has_drifted(ledger, endings[0]):
            text = "The objective is level around this solution; trying ipm for a better one."
            endings.append(_run(ledger, Stage("ipm", start, text, SECOND_OPINION)))
        if (chosen := _choose(ledger, endings)).status in SOLVED and ledger.has_seen_better(
            chosen.measured
        ):
            text = "Another attempt reached a better feasible point; going on from it."
            endings.append(_run(ledger, Stage(ledger.methods[0], ledger.best, text, LONG)))
    except (OutOfTime, OutOfIterations):
        if not endings or _choose(ledger, endings).status not in SOLVED:
            raise
        if ledger.has_seen_better(_choose(ledger, endings).measured):
            raise
    chosen = _choose(ledger, endings)
    if chosen.status in SOLVED and ledger.has_seen_better(chosen.measured):
        return Ending("stalled", ledger.best, WORSE_SOLUTION)
    return chosen


def is_small(program: Program) -> bool:
    """Whether dense subproblems cost less than the interior point method's extra iterations."""
    variables, has_hessian = program.variable_count, program.hessian_pattern is not None
    most = SQP_VARIABLES if has_hessian else SQP_VARIABLES_WITHOUT_HESSIAN
    return variables <= most and variables * program.constraint_count <= SQP_JACOBIAN_ENTRIES


def _stages(ledger: Ledger, start: Measured) -> Iterator[Stage]:
    """The plan. It is read lazily, so `ledger.best` is the best point when a stage begins."""
    again, monotone = "from the start", {"barrier": "monotone"}
    if not is_small(ledger.program):
        yield Stage(
            "ipm", start, "Chose ipm: the model is large.", replace(LONG, repairs=1, patience=60)
        )
        yield Stage("ipm", start, f"Trying ipm with a monotone barrier, {again}.", LONG, monotone)
        yield from _moved_starts(ledger, start, ("ipm",), LONG, MOVED_STARTS[:2])
        return
    yield Stage("sqp", start, "Chose sqp: the model is small enough for dense subproblems.")
    yield Stage("ipm", start, f"Trying ipm, {again}.", options=monotone)
    yield Stage("nonmonotone", start, f"Trying nonmonotone, {again}.", options={"scaling": False})
    yield Stage(
        "sqp",
        ledger.best,
        "Going on with sqp from the best point so far.",
        LONG if ledger.is_feasible(ledger.best) else BRIEF,
    )
    yield from _moved_starts(ledger, start, ("sqp", "ipm"), BRIEF, MOVED_STARTS)


def _moved_starts(
    ledger: Ledger,
    start: Measured,
    methods: tuple[str, ...],
    budget: Budget,
    shares: tuple[float, ...],
) -> Iterator[Stage]:
    program, generator = ledger.program, np.random.default_rng(1)
    for number, share in enumerate(shares):
        signs = generator.uniform(-1, 1, program.variable_count)
        point = program.evaluate(
            nudged(program, start.point.x, share, signs, ledger.check.guessed_sizes)
        )
        if point.is_differentiable:
            method = methods[number % len(methods)]
            moved = ledger.check.measure(point, np.zeros(program.constraint_count))
            yield Stage(method, moved, f"Trying {method} from a point near the start.", budget)


def _run(ledger: Ledger, stage: Stage) -> Ending:
    method, budget = find_method(stage.method), stage.budget
    if is_small(ledger.program) and ledger.attempts < TIMED_ATTEMPTS:
        now = perf_counter()
        budget = replace(budget, deadline=now + TIME_SHARE * (ledger.context.deadline - now))
    ledger.note(stage.announcement)
    options = build_options(method.options, stage.options, method.name)
    return Attempt(ledger, method, options, budget).run(stage.start)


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


def _has_drifted(ledger: Ledger, ending: Ending) -> bool:
    """A long run that ends on a plateau has often strayed from the minimum that was meant."""
    if ending.status != "optimal" or ledger.iterations < LONG_RUN or not is_small(ledger.program):
        return False
    found, objective = ending.examination, ending.measured.point.objective + ledger.constant
    is_level = found is not None and found.curvature is Curvature.FLAT and not found.is_evident
    is_zero = abs(objective) <= NEARLY_ZERO * ledger.check.objective_unit
    return ending.is_drifting or (is_level and not is_zero)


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
