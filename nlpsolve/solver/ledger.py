"""The books of one solve: counts, the log, and the best point so far."""

from dataclasses import dataclass, field

from nlpsolve.core.iteration import Columns, Context
from nlpsolve.core.program import Program
from nlpsolve.core.progress import Column, Observer, Progress
from nlpsolve.core.result import Status
from nlpsolve.core.settings import Guidance
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.optimality.examination import Examination
from nlpsolve.optimality.residuals import ACCEPTABLE, KktCheck, Measured
from nlpsolve.solver.reformulations import WithoutFixed

HISTORY_VARIABLES = 100
RESTORATION = "restoration"  # the driver's own repair, as the log and `methods_tried` name it
WORSE_SOLUTION = "the only solution that was found is worse than this point"
CLEAR_GAIN = 1e-4  # of the objective's size: more than two solutions of one kind differ by


class OutOfIterations(Exception):
    pass


class StoppedByObserver(Exception):
    pass


@dataclass(frozen=True)
class Ending:
    status: Status
    measured: Measured
    reason: str = ""
    """For a stall, the clause that says why."""
    examination: Examination | None = None
    is_drifting: bool = False
    """Whether the last gains came from variables that were growing."""
    is_certain: bool = False
    """Whether a Farkas certificate shows the constraints to conflict."""
    runaways: Array | None = None


@dataclass
class Ledger:
    model: Program
    """The user's program, unwrapped."""
    program: Program
    """The same with its evaluations counted, and without its fixed variables or its constant."""
    context: Context
    check: KktCheck
    observer: Observer
    counts: dict[str, int]
    max_iterations: int
    best: Measured
    latest: Measured
    constant: float
    """The constant term of the objective, which `program` leaves out."""
    guidance: Guidance = Guidance()
    iterations: int = 0
    attempts: int = 0
    methods: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    history: list[Progress] = field(default_factory=list)

    def note(self, text: str) -> None:
        self.notes.append(text)
        self.observer.note(text)

    def all_variables(self, x: Array) -> Array:
        return self.program.expand(x) if isinstance(self.program, WithoutFixed) else x

    def begin(self, name: str, columns: tuple[Column, ...], start: Measured) -> None:
        self.attempts += 1
        self.methods.append(name)
        self.observer.method_started(name, columns)
        self._log(start, 0.0, ())

    def take_over(self, name: str, columns: tuple[Column, ...]) -> None:
        """Give the rows that follow to whoever does their work."""
        if name != self.methods[-1]:
            self.methods.append(name)
            self.observer.method_started(name, columns)

    def step(self, measured: Measured, step: float, columns: Columns = ()) -> None:
        self.iterations += 1
        self._log(measured, step, columns)

    def _log(self, measured: Measured, step: float, columns: Columns) -> None:
        self.latest = measured
        self.check.remember(measured.point)
        if measured is not self.best and self.is_better(measured, self.best):
            self.best = measured
        x = self.all_variables(measured.point.x)
        residuals = measured.feasibility, measured.stationarity, measured.complementarity
        objective = self.model.sense * (measured.point.objective + self.constant)
        violation = largest(measured.point.violations)
        row = self.iterations, self.methods[-1], objective, violation, *residuals, step, columns
        progress = Progress(*row, x)
        is_kept = len(x) <= HISTORY_VARIABLES
        self.history.append(progress if is_kept else Progress(*row, x[:0].copy()))
        if self.observer.iteration(progress):
            raise StoppedByObserver

    def require_iteration(self) -> None:
        if self.iterations >= self.max_iterations:
            raise OutOfIterations

    def is_feasible(self, measured: Measured) -> bool:
        return measured.feasibility <= ACCEPTABLE * self.check.tolerance

    def has_seen_better(self, measured: Measured) -> bool:
        """Whether a point that is truly feasible had a clearly lower objective."""
        best, point = self.best, measured.point
        if not best.point.objective < point.objective or best.feasibility > self.check.tolerance:
            return False
        gain = point.objective - best.point.objective
        gain -= 2 * float(abs(measured.multipliers) @ best.point.violations)
        # A slope that no limit balances is only rounding, and says nothing of the objective's size.
        check, balanced = self.check, measured.multipliers @ point.jacobian
        height = check.height(point, balanced + measured.bound_multipliers)
        return gain > max(CLEAR_GAIN * height, ACCEPTABLE * check.tolerance * check.objective_unit)

    def is_better(self, one: Measured, other: Measured) -> bool:
        """Feasibility decides first, then the objective, and between equals the residuals."""
        if not (self.is_feasible(one) and self.is_feasible(other)):
            return one.feasibility < other.feasibility
        gain = other.point.objective - one.point.objective
        height = self.check.height(other.point)
        return gain > 0 if abs(gain) > self.check.tolerance * height else one.error < other.error
