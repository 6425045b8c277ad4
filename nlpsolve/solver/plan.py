"""What `auto` tries, and in which order: a method, a start and a budget for each stage."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from nlpsolve.core.program import Program
from nlpsolve.linalg.arrays import EPSILON, Array, all_finite
from nlpsolve.methods.levenberg_marquardt import LEVENBERG_MARQUARDT
from nlpsolve.methods.newton_raphson import NEWTON_RAPHSON
from nlpsolve.optimality.curvature import Curvature
from nlpsolve.optimality.residuals import Measured
from nlpsolve.solver.attempt import Budget
from nlpsolve.solver.ledger import Ending, Ledger
from nlpsolve.solver.start import nudged, off_bounds

SQP_VARIABLES = 150
SQP_VARIABLES_WITHOUT_HESSIAN = 600
SQP_JACOBIAN_ENTRIES = 60_000
CHEAP_SQP_VARIABLES = 60  # with more, a solve from a poor start costs several times less by ipm
GLANCE = Budget(patience=30, restarts=0, repairs=0, iterations=100)
BRIEF = Budget(patience=30, restarts=1, repairs=1, iterations=400, repair_steps=100)
PATIENT = replace(BRIEF, patience=60)  # the residuals of ipm may rise for long, far from a solution
LONG = Budget(iterations=3000)
FURTHER_BUDGETS = {  # for each further start; most that succeed take far fewer iterations
    "sqp": replace(GLANCE, iterations=50, repairs=1, repair_steps=15),
    "ipm": replace(GLANCE, iterations=200, repairs=1, repair_steps=15),
    LEVENBERG_MARQUARDT.name: replace(GLANCE, iterations=50, repairs=1, repair_steps=15),
}
LONG_FIT = 1_000_000  # entries of J; sqp never holds it, so its steps cost several times less
FIRST_SHARE = 60  # iterations; a run of sqp that succeeds seldom takes half as many
MOVED_STARTS = (0.1, 1.0, 0.3, 3.0, 1.0, 10.0)  # moves, as multiples of each variable's size
LONG_RUN = 20  # iterations after which a run may have strayed from the minimum that was meant
NEARLY_ZERO = 1e-6  # a sum of squares this small cannot be bettered
MONOTONE = {"barrier": "monotone"}
CHOSE_SQP = "Chose sqp: the model is small enough for dense subproblems."


@dataclass(frozen=True)
class Stage:
    method: str
    start: Measured
    announcement: str
    budget: Budget = BRIEF
    options: Mapping[str, object] = field(default_factory=dict)


def is_small(program: Program) -> bool:
    """Whether dense subproblems cost less than the interior point method's extra iterations."""
    variables, has_hessian = program.variable_count, program.hessian_pattern is not None
    most = SQP_VARIABLES if has_hessian else SQP_VARIABLES_WITHOUT_HESSIAN
    return variables <= most and variables * program.constraint_count <= SQP_JACOBIAN_ENTRIES


def is_least_squares(program: Program) -> bool:
    """With constraints it must be a fit, with more residuals than variables.

    Otherwise the squares are mostly distances, the difficulty lies in the constraints, and sqp
    needs fewer steps.
    """
    if LEVENBERG_MARQUARDT.objection(program) or not is_small(program):
        return False
    is_fit = program.structure.residual_count > program.variable_count
    return is_fit or not (program.constraint_count or program.structure.is_quadratic)


def stages_for_squares(program: Program, start: Measured) -> list[Stage]:
    """The stages that come before the plan if the objective is a sum of squares."""
    name = LEVENBERG_MARQUARDT.name
    if not is_least_squares(program):
        return []
    if not _is_long_fit(program):
        return [Stage(name, start, f"Chose {name}: the objective is a sum of squares.")]
    text = "Chose sqp: the fit has so many data that a few Newton steps are worth a try."
    glance = Stage("sqp", start, text, replace(GLANCE, iterations=LONG_RUN))
    return [glance, Stage(name, start, f"Trying {name}, from the start.")]


def _is_long_fit(program: Program) -> bool:
    return program.structure.residual_count * program.variable_count > LONG_FIT


def stages(ledger: Ledger, start: Measured, unset: Array) -> Iterator[Stage]:
    """The plan. It is read lazily, so `ledger.best` is the best point when a stage begins."""
    again = "from the start"
    if not NEWTON_RAPHSON.objection(ledger.program):
        text = "Chose newton-raphson: the model is a square system of equations."
        yield Stage(NEWTON_RAPHSON.name, start, text, GLANCE)
    if not is_small(ledger.program):
        text = f"Trying ipm, {again}." if ledger.attempts else "Chose ipm: the model is large."
        budget = replace(LONG, repairs=1, patience=PATIENT.patience)
        yield Stage("ipm", _inside(ledger, start, unset), text, budget)
        yield Stage("ipm", start, f"Trying ipm with a monotone barrier, {again}.", LONG, MONOTONE)
        yield from _moved_starts(ledger, start, ("ipm",), LONG, MOVED_STARTS[:2])
        return
    # Where sqp is slow to reach the constraints, ipm is a better hope than a long repair.
    text = f"Trying sqp, {again}." if ledger.attempts else CHOSE_SQP
    yield Stage("sqp", _inside(ledger, start, unset), text, replace(BRIEF, share=FIRST_SHARE))
    yield Stage("ipm", start, f"Trying ipm, {again}.", options=MONOTONE)
    yield Stage("nonmonotone", start, f"Trying nonmonotone, {again}.", options={"scaling": False})
    yield Stage(
        "sqp",
        ledger.best,
        "Going on with sqp from the best point so far.",
        LONG if ledger.is_feasible(ledger.best) else BRIEF,
    )
    yield from _moved_starts(ledger, start, ("sqp", "ipm"), BRIEF, MOVED_STARTS)


def stages_before_search(ledger: Ledger, start: Measured, unset: Array) -> Iterator[Stage]:
    """The short plan for a model without a start, which further starts will follow."""
    if "sqp" in search_methods(ledger.program):
        yield Stage("sqp", _inside(ledger, start, unset), CHOSE_SQP)
        return
    yield Stage("ipm", start, "Chose ipm: the model has many variables and no start.", PATIENT)
    yield Stage("ipm", start, "Trying ipm with a monotone barrier.", PATIENT, MONOTONE)


def search_methods(program: Program) -> tuple[str, ...]:
    """For further starts. Each succeeds on some kinds of model where the other does not."""
    is_cheap = is_small(program) and program.variable_count <= CHEAP_SQP_VARIABLES
    general = ("sqp", "ipm") if is_cheap else ("ipm",)
    is_fit = is_least_squares(program) and not _is_long_fit(program)
    return (LEVENBERG_MARQUARDT.name, *general) if is_fit else general


def second_opinion(ledger: Ledger, start: Measured, ending: Ending) -> Stage | None:
    """A long run that ends on a plateau has often strayed from the minimum that was meant."""
    found, program = ending.examination, ledger.program
    if ledger.methods[0] == LEVENBERG_MARQUARDT.name and is_undetermined(ledger, ending):
        text = "The residuals do not determine this solution; trying sqp for a better one."
        return Stage("sqp", start, text, GLANCE)
    if ending.status != "optimal" or ledger.iterations < LONG_RUN or not is_small(program):
        return None
    is_level = found is not None and found.curvature is Curvature.FLAT and not found.is_evident
    objective = ending.measured.point.objective + ledger.constant
    is_zero = abs(objective) <= NEARLY_ZERO * ledger.check.objective_unit
    # On constraints, a level direction is more often a symmetry than a plateau.
    if ending.is_drifting or (is_level and not is_zero and not program.constraint_count):
        text = "The objective is level around this solution; trying ipm for a better one."
        return Stage("ipm", start, text, GLANCE)
    return None


def degeneracy(ledger: Ledger, ending: Ending) -> str:
    """Why a solution from the user's own start calls for further starts, if it does."""
    if _is_idle(ledger, ending):
        return "Every term of the nonlinear equations vanishes here"
    return "The residuals do not determine this solution" if is_undetermined(ledger, ending) else ""


def is_undetermined(ledger: Ledger, ending: Ending) -> bool:
    """Whether residuals remain, and some move of the variables' own size leaves them as they are.

    The fit may then have followed a valley towards infinity, or lost a term to underflow.
    """
    program, point, check = ledger.program, ending.measured.point, ledger.check
    if not is_least_squares(program) or program.structure.is_quadratic or program.constraint_count:
        return False
    found = ending.examination
    if not found or found.is_minimum or point.objective <= check.tolerance * check.objective_unit:
        return False
    is_free = ending.measured.bound_multipliers == 0
    slopes = (program.residual_jacobian(point) * check.sizes_at(point))[:, is_free]
    if not (slopes.size and all_finite(slopes)):
        return False
    resolution = np.sqrt(EPSILON) * max(np.linalg.norm(slopes, 2), np.sqrt(point.objective))
    return bool(np.linalg.matrix_rank(slopes, tol=resolution) < min(slopes.shape))


def _is_idle(ledger: Ledger, ending: Ending) -> bool:
    """Whether a solution is degenerate, with no term left in any of its nonlinear equations."""
    found, program, check = ending.examination, ledger.program, ledger.check
    if found is None or found.is_minimum:
        return False
    is_equation = (program.constraint_lower == program.constraint_upper) & ~program.linear_rows()
    has_vanished = ending.measured.point.row_terms <= check.tolerance * check.row_sizes
    return bool(is_equation.any() and has_vanished[is_equation].all())


def _inside(ledger: Ledger, start: Measured, unset: Array) -> Measured:
    """On its bounds sqp would stay there, and just off them ipm would be cut short at first."""
    program, x = ledger.program, start.point.x
    if not unset.any():
        return start
    inside = np.where(unset, off_bounds(program, program.start, ledger.check.guessed_sizes), x)
    if (inside == x).all() or not (point := program.evaluate(inside)).is_fit_to_start:
        return start
    ledger.note("The variables that have no start begin inside their bounds.")
    return ledger.check.measure(point, start.multipliers)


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
        if point.is_fit_to_start:
            method = methods[number % len(methods)]
            moved = ledger.check.measure(point, np.zeros(program.constraint_count))
            yield Stage(method, moved, f"Trying {method} from a point near the start.", budget)
