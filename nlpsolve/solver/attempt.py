"""Run one method to a verdict: follow its iterates, and restart it where a repair may help."""

from dataclasses import dataclass, replace
from math import inf
from time import perf_counter

import numpy as np

from nlpsolve.analysis.curvature import find_descent
from nlpsolve.analysis.kkt import ACCEPTABLE, KktCheck, Measured
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.methods.base import Iterate, Iterates, Method
from nlpsolve.methods.options import Options
from nlpsolve.program import Point, Program
from nlpsolve.solver.ledger import Ending, Ledger
from nlpsolve.solver.pinning import pin
from nlpsolve.solver.reformulations import Lifted, Metered, Reformulation, Relaxed, Scaled, WithoutFixed
from nlpsolve.solver.scaling import can_balance, scale_at, variable_units
from nlpsolve.tune import T
from nlpsolve.solver.watch import FAR, StallWatch, is_running_away, trim_runaways

MOST_ESCAPES = 100
OUTGROWN = "the variables have changed in size"


@dataclass(frozen=True)
class Budget:
    """How long to persist. `auto` is less patient, since it has other methods to try."""

    patience: int = 100
    restarts: int = 5
    repairs: int = 3
    repair_steps: int = 400
    iterations: float = inf
    deadline: float = inf


@dataclass(frozen=True)
class _Stop:
    measured: Measured
    reason: str = ""
    is_convex: bool = False


class Attempt:
    def __init__(self, ledger: Ledger, method: Method, options: Options, budget: Budget) -> None:
        self.ledger, self.method, self.options, self.budget = ledger, method, options, budget
        self.check = ledger.check
        self.last_iteration = ledger.iterations + budget.iterations
        self.is_balanced = bool(T("balance", 0))
        self.margins: Array | None = None
        self.is_published = options.stopping == "paper"

    def run(self, start: Measured) -> Ending:
        ledger = self.ledger
        ledger.methods.append(self.method.name)
        ledger.observer.method_started(self.method.name, self.method.columns)
        ledger.log(start)
        self.origin = start.point
        for _ in range(MOST_ESCAPES):
            stop = self._follow(start)
            ledger.context.is_warm = False
            outcome = self._judge(start, stop)
            if isinstance(outcome, Ending):
                return outcome
            start = outcome
        return Ending("stalled", start, "it keeps arriving at saddle points")

    def _follow(self, start: Measured) -> _Stop:
        """Take iterates until one passes the check, or there is no point in taking more."""
        ledger, measured = self.ledger, start
        if not self.is_published and start.error <= self.check.tolerance:
            return _Stop(start)
        layers = self._reformulate(start.point)
        self.began = ledger.iterations
        watch = StallWatch(self.check, self.budget.patience * self.method.patience)
        iterates = self._begin(layers, start)
        while True:
            ledger.require_iteration()
            try:
                iterate = next(iterates)
            except StopIteration as stop:
                return _Stop(measured, stop.value)
            except np.linalg.LinAlgError:
                return _Stop(measured, "a matrix factorization broke down")
            point, multipliers = _restore(layers, iterate)
            if not point.is_differentiable:
                return _Stop(measured, "it stepped to where the model is undefined")
            measured = self.check.measure(point, multipliers)
            ledger.iterations += 1
            ledger.log(measured, iterate.step, iterate.columns)
            if not self.is_published and measured.error <= self.check.tolerance:
                return _Stop(measured, is_convex=iterate.is_convex)
            watch.observe(measured)
            if watch.wants_closer_look and not self.is_published:
                closer = self.check.measure_closely(point, multipliers)
                if closer.error <= self.check.tolerance:
                    return _Stop(closer)
                if watch.level >= 10 and self.margins is None and self.check.degenerate_rows(measured).any():
                    return _Stop(measured, "the multipliers grow without limit")
            if reason := self._reason_to_stop(measured, watch):
                return _Stop(measured, reason)
            if self._has_outgrown_units(iterate.point):
                return _Stop(measured, OUTGROWN)

    def _reason_to_stop(self, measured: Measured, watch: StallWatch) -> str:
        if is_running_away(self.origin, measured.point):
            return "the iterates ran away"
        if self.is_published:
            return ""
        if watch.has_stalled:
            return "nothing improved for many iterations"
        return "progress is slow" if self._is_spent() else ""

    def _has_outgrown_units(self, point: Point) -> bool:
        if not isinstance(scaled := point.program, Scaled):
            return False
        if scaled.objective > 1 and largest(point.gradient) > 1e6:
            return True
        if not can_balance(scaled) or (self.ledger.iterations - self.began) % T("epoch", 50):
            return False
        return bool(np.ptp(np.log2(variable_units(point.source, True) / scaled.units)) > T("drift", 8))

    def _is_spent(self) -> bool:
        return self.ledger.iterations >= self.last_iteration or perf_counter() > self.budget.deadline

    def _reformulate(self, point: Point) -> list[tuple[Reformulation, Point]]:
        """The wrappers between the model and the method, each with the start in its terms."""
        layers: list[tuple[Reformulation, Point]] = []
        if self.margins is not None:
            relaxed = Relaxed(point.program, self.margins)
            point = relaxed.adopt(point)
            layers.append((relaxed, point))
        if self.method.is_sparse and (lifted := _lifted(self.ledger)):
            point = lifted.adopt(point)
            layers.append((lifted, point))
        if self.method.is_sparse and not self.is_published and (pinned := pin(point)):
            layers += pinned
            point = pinned[-1][1]
        if self.options.scaling:
            scaled = scale_at(point, self.is_balanced)
            layers.append((scaled, scaled.adopt(point)))
        return layers

    def _begin(self, layers: list[tuple[Reformulation, Point]], start: Measured) -> Iterates:
        point, multipliers = start.point, start.multipliers
        for layer, adopted in layers:
            point, multipliers = adopted, layer.adopt_multipliers(multipliers)
        first = Iterate(point, multipliers)
        return self.method.iterates(point.program, first, self.options, self.ledger.context)

    def _judge(self, start: Measured, stop: _Stop) -> Ending | Measured:
        """The verdict on a stop, or the point from which to go on."""
        measured, tolerance = stop.measured, self.check.tolerance
        if measured.error > tolerance:
            if self.ledger.is_feasible(measured) and is_running_away(self.origin, measured.point, FAR**0.6):
                return Ending("unbounded", trim_runaways(self.check, self.origin, measured))
            closer = self.check.measure_closely(measured.point, measured.multipliers)
            measured = closer if closer.error <= ACCEPTABLE * tolerance else measured
        if measured.error <= tolerance:
            return self._leave_saddle(measured, stop.is_convex) or Ending("optimal", measured)
        if not self.is_published and (onward := self._recover(start, measured, stop.reason)):
            return onward
        if measured.error <= ACCEPTABLE * tolerance:
            return self._leave_saddle(measured, False) or Ending("acceptable", measured)
        return Ending("stalled", measured, stop.reason)

    def _leave_saddle(self, measured: Measured, is_convex: bool) -> Ending | Measured | None:
        lower = find_descent(self.check, measured, is_convex)
        if lower is None and not is_convex and (lifted := _lifted(self.ledger)):
            lower = _find_lifted_descent(lifted, measured, self.check.tolerance)
        if lower is None:
            return None
        if self.is_published:
            return Ending("stalled", measured, "it is at a saddle point or a maximum")
        self.ledger.note("This stationary point is not a solution; leaving it along a way down.")
        onward = self.check.measure(lower, measured.multipliers)
        self.ledger.require_iteration()
        self.ledger.iterations += 1
        self.ledger.log(onward, float(np.abs(lower.x - measured.point.x).max()))
        return onward

    def _recover(self, start: Measured, stalled: Measured, reason: str) -> Ending | Measured | None:
        """After a stall, restore feasibility, or start afresh if the last start gained anything."""
        ledger, budget = self.ledger, self.budget
        if self._is_spent():
            return None
        if reason == OUTGROWN:
            ledger.note(f"Rescaling, as {reason}.")
            self.is_balanced = True
            return stalled
        if not ledger.is_feasible(stalled) and budget.repairs:
            from nlpsolve.solver.feasibility import repair

            self.budget = replace(budget, repairs=budget.repairs - 1)
            ledger.note(f"{self.method.name} stopped short of the constraints ({reason}); minimizing the violation alone.")
            found = repair(ledger, stalled.point, budget.repair_steps)
            if ledger.is_feasible(found.measured):
                return found.measured
            if found.is_minimal and not ledger.is_feasible(ledger.best):
                return Ending("infeasible", found.measured)
            return ledger.best if ledger.is_feasible(ledger.best) else None
        is_degenerate = self.check.degenerate_rows(stalled)
        if self.margins is None and ledger.is_feasible(stalled) and is_degenerate.any():
            ledger.note("The multipliers grow without limit; easing those constraints within the tolerance.")
            self.margins = T("ease", 1e-4) * self.check.tolerance * self.check.row_units * is_degenerate
            return self.check.measure(stalled.point, np.zeros(len(is_degenerate)))
        if budget.restarts and ledger.is_feasible(stalled) and _has_gained(start, stalled):
            self.budget = replace(budget, restarts=budget.restarts - 1)
            ledger.note(f"Restarting {self.method.name} from here, as {reason}.")
            return stalled
        return None


def _has_gained(before: Measured, after: Measured) -> bool:
    fall = before.point.objective - after.point.objective
    return after.error < 0.5 * before.error or fall > 1e-6 * abs(after.point.objective)


def _restore(layers: list[tuple[Reformulation, Point]], iterate: Iterate) -> tuple[Point, Array]:
    point, multipliers = iterate.point, iterate.multipliers
    for layer, _ in reversed(layers):
        point, multipliers = layer.restore(point, multipliers)
    return point, multipliers


def _find_lifted_descent(lifted: Lifted, measured: Measured, tolerance: float) -> Point | None:
    """The model's own Hessian is too dense to hold, but its lifted form has the same curvature."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import spsolve

    point, multipliers = lifted.adopt(measured.point), lifted.adopt_multipliers(measured.multipliers)
    variables, rows = len(measured.point.x), len(measured.multipliers)
    definitions = csc_array(csc_array(point.jacobian)[rows:, variables:].T)
    multipliers[rows:] = spsolve(definitions, point.lagrangian_gradient(multipliers)[variables:])
    check = KktCheck(lifted, point, tolerance)
    lower = find_descent(check, check.measure(point, multipliers))
    return None if lower is None else lifted.restore(lower, multipliers)[0]


def _lifted(ledger: Ledger) -> Lifted | None:
    model = ledger.model
    if model.hessian_pattern is not None or (lifted := model.lifted()) is None:
        return None
    inner: Program = Metered(lifted, ledger.context, ledger.counts)
    if not isinstance(ledger.program, WithoutFixed):
        return Lifted(ledger.program, inner, model.lift)
    reduced = WithoutFixed(inner)
    return Lifted(ledger.program, reduced, lambda x: model.lift(ledger.all_variables(x))[reduced.is_free])
