"""The books of one solve: counts, the log, and the best point so far."""

from dataclasses import dataclass, field

from nlpsolve.core.iteration import Columns, Context
from nlpsolve.core.program import Program
from nlpsolve.core.progress import Observer, Progress
from nlpsolve.core.result import Status
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.methods.base import Method
from nlpsolve.optimality.residuals import ACCEPTABLE, KktCheck, Measured
from nlpsolve.solver.reformulations import WithoutFixed

HISTORY_VARIABLES = 100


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


@dataclass
class Ledger:
    model: Program
    """The user's program, unwrapped."""
    program: Program
    """The same with its evaluations counted, and without its fixed variables."""
    context: Context
    check: KktCheck
    observer: Observer
    counts: dict[str, int]
    max_iterations: int
    best: Measured
    latest: Measured
    iterations: int = 0
    methods: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    history: list[Progress] = field(default_factory=list)

    def note(self, text: str) -> None:
        self.notes.append(text)
        self.observer.note(text)

    def all_variables(self, x: Array) -> Array:
        return self.program.expand(x) if isinstance(self.program, WithoutFixed) else x

    def begin(self, method: Method, start: Measured) -> None:
        self.methods.append(method.name)
        self.observer.method_started(method.name, method.columns)
        self._log(start, 0.0, ())

    def step(self, measured: Measured, step: float, columns: Columns = ()) -> None:
        self.iterations += 1
        self._log(measured, step, columns)

    def _log(self, measured: Measured, step: float, columns: Columns) -> None:
        self.latest = measured
        if self.is_better(measured, self.best):
            self.best = measured
        x = self.all_variables(measured.point.x)
        residuals = measured.feasibility, measured.stationarity, measured.complementarity
        objective = self.model.sense * measured.point.objective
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

    def is_better(self, one: Measured, other: Measured) -> bool:
        """Feasibility decides first, then the objective, and between equals the residuals."""
        if not (self.is_feasible(one) and self.is_feasible(other)):
            return one.feasibility < other.feasibility
        gain = other.point.objective - one.point.objective
        height = max(abs(other.point.objective), self.check.objective_unit)
        return gain > 0 if abs(gain) > self.check.tolerance * height else one.error < other.error
