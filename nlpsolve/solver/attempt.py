"""Run one method to a verdict: follow its iterates, and restart it where a repair may help."""

from dataclasses import dataclass, replace
from itertools import count
from math import inf
from time import perf_counter

import numpy as np

from nlpsolve.core.iteration import Iterate
from nlpsolve.core.options import Options
from nlpsolve.globalization.stall import StallWatch
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.methods.base import Method
from nlpsolve.optimality.curvature import find_descent
from nlpsolve.optimality.escape import project
from nlpsolve.optimality.residuals import ACCEPTABLE, Measured
from nlpsolve.solver.layers import Layers, has_outgrown_units
from nlpsolve.solver.ledger import Ending, Ledger
from nlpsolve.solver.lifting import lift
from nlpsolve.solver.pinning import pin
from nlpsolve.solver.reformulations import Relaxed
from nlpsolve.solver.scaling import scale_at
from nlpsolve.solver.watch import FAR, is_at_pole, is_running_away, trim_runaways

MOST_STARTS = 100
NEARLY_FEASIBLE, SETTLED = 1e-2, 1e-4
OUTGROWN = "the variables have changed in size"
DEGENERATE = "the multipliers grow without limit"
EASING = 1e-4
"""The share of the tolerance by which constraints without multipliers are widened."""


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
        self.is_published = options.is_published
        self.first_iteration = ledger.iterations
        self.is_balanced = False
        self.margins: Array | None = None

    def run(self, start: Measured) -> Ending:
        ledger, self.origin = self.ledger, start.point
        ledger.begin(self.method, start)
        for _ in range(MOST_STARTS):
            stop = self._follow(start)
            ledger.context.is_warm = False
            outcome = self._judge(start, stop)
            if isinstance(outcome, Ending):
                return outcome
            start = outcome
        return Ending("stalled", start, f"it was restarted {MOST_STARTS} times")

    def _reformulate(self, start: Measured) -> Layers:
        layers = Layers(start.point, start.multipliers)
        if self.method.is_sparse and (lifted := lift(self.ledger)):
            layers.push(lifted)
        if self.margins is not None:
            layers.push(Relaxed(layers.start.point.program, self.margins))
        if self.method.is_sparse and not self.is_published:
            for layer, point in pin(layers.start.point):
                layers.push(layer, point)
        if self.options.scaling:
            layers.push(scale_at(layers.start.point, self.is_balanced))
        return layers

    def _follow(self, start: Measured) -> _Stop:
        """Take iterates until one passes the check, or there is no point in taking more."""
        ledger, measured = self.ledger, start
        if not self.is_published and start.error <= self.check.tolerance:
            return _Stop(start)
        layers = self._reformulate(start)
        program = layers.start.point.program
        iterates = self.method.iterates(program, layers.start, self.options, ledger.context)
        watch = StallWatch(self.budget.patience * self.method.patience)
        for steps in count(1):
            ledger.require_iteration()
            try:
                iterate = next(iterates)
            except StopIteration as ended:
                return _Stop(measured, ended.value)
            except (np.linalg.LinAlgError, OverflowError, ZeroDivisionError):
                return _Stop(measured, "its arithmetic broke down")
            point, multipliers = layers.restore(iterate)
            if not point.is_differentiable:
                return _Stop(measured, "it stepped to where the model is undefined")
            before, measured = measured, self.check.measure(point, multipliers)
            ledger.step(measured, iterate.step, iterate.columns)
            if not self.is_published and (stop := self._stop_at(before, measured, iterate, watch)):
                return stop
            if not self.is_published and has_outgrown_units(iterate.point, steps):
                return _Stop(measured, OUTGROWN)
            if is_running_away(self.origin, point):
                break
        return _Stop(measured, "the iterates ran away")

    def _stop_at(
        self, before: Measured, measured: Measured, iterate: Iterate, watch: StallWatch
    ) -> _Stop | None:
        tolerance, objective = self.check.tolerance, measured.point.objective
        if measured.error <= tolerance:
            return _Stop(measured, is_convex=iterate.is_convex)
        counted = objective if measured.feasibility < NEARLY_FEASIBLE else inf
        watch.has_stalled(measured.error, max(measured.feasibility, tolerance), objective=counted)
        # A settled point may lack only better multipliers, or an allowance for rounding.
        height = abs(objective) + NEARLY_FEASIBLE * self.check.objective_unit
        is_settled = abs(objective - before.point.objective) <= SETTLED * height
        is_due = watch.level > 0 and watch.level % (2 if watch.level < 30 else 25) == 0
        if is_settled and is_due and measured.feasibility <= tolerance:
            closer = self.check.measure_closely(measured.point, measured.multipliers)
            if closer.error <= tolerance:
                return _Stop(closer)
            if watch.level >= 10 and self._can_ease(measured):
                return _Stop(measured, DEGENERATE)
        is_near = watch.lows.get(0, inf) <= ACCEPTABLE * tolerance
        idle, level = (4 * watch.idle, watch.level) if is_near else (watch.idle, watch.level / 10)
        if max(idle, level) >= watch.patience:
            return _Stop(measured, "nothing improved for many iterations")
        return _Stop(measured, "progress is slow") if self._is_spent() else None

    def _judge(self, start: Measured, stop: _Stop) -> Ending | Measured:
        """The verdict on a stop, or the point from which to go on."""
        measured, tolerance = stop.measured, self.check.tolerance
        if measured.error > tolerance:
            # Rounding stops a method well before FAR, so a stop needs less to be a runaway.
            if is_running_away(self.origin, measured.point, FAR**0.6):
                return self._judge_runaway(start, measured)
            if self.ledger.is_feasible(measured) and is_at_pole(self.check, measured.point):
                return Ending("unbounded", measured)
            closer = self.check.measure_closely(measured.point, measured.multipliers)
            measured = closer if closer.error <= ACCEPTABLE * tolerance else measured
        if measured.error <= tolerance:
            return self._leave_saddle(measured, stop.is_convex) or Ending("optimal", measured)
        may_go_on = not self.is_published and not self._is_spent()
        if may_go_on and (onward := self._recover(start, measured, stop.reason)):
            return onward
        if measured.error <= ACCEPTABLE * tolerance:
            return self._leave_saddle(measured, False) or Ending("acceptable", measured)
        return Ending("stalled", measured, stop.reason)

    def _judge_runaway(self, start: Measured, far: Measured) -> Ending | Measured:
        """Far out, rounding hides violations, so the proof may have to be a nearer point."""
        ledger = self.ledger
        nothing = np.zeros(len(far.multipliers) + len(far.point.x), dtype=bool)
        if not ledger.is_feasible(far) and (projected := project(self.check, far.point, nothing)):
            far = self.check.measure(projected, far.multipliers)
        proof = far if ledger.is_feasible(far) else ledger.best
        if ledger.is_feasible(proof) and is_running_away(self.origin, proof.point, FAR**0.3):
            return Ending("unbounded", trim_runaways(self.check, self.origin, proof))
        reason = "the iterates ran away from the constraints"
        can_repair = self.budget.repairs and not self.is_published and not ledger.is_feasible(start)
        return (self._repair(start, reason) if can_repair else None) or Ending(
            "stalled", far, reason
        )

    def _leave_saddle(self, measured: Measured, is_convex: bool) -> Ending | Measured | None:
        lower = find_descent(self.check, measured, is_convex)
        if lower is None and not is_convex and (lifted := lift(self.ledger)):
            lower = lifted.find_descent(measured, self.check.tolerance)
        if lower is None:
            return None
        if self.is_published:
            return Ending("stalled", measured, "it is at a saddle point or a maximum")
        self.ledger.note("This stationary point is not a solution; leaving it along a way down.")
        onward = self.check.measure(lower, measured.multipliers)
        self.ledger.require_iteration()
        self.ledger.step(onward, largest(lower.x - measured.point.x))
        return onward

    def _recover(self, start: Measured, stalled: Measured, reason: str) -> Ending | Measured | None:
        """Mend what the stall points to, or start afresh if the last start gained anything."""
        ledger, check = self.ledger, self.check
        if reason == OUTGROWN:
            ledger.note(f"Rescaling, as {OUTGROWN}.")
            self.is_balanced = True
            return stalled
        if not ledger.is_feasible(stalled):
            return self._repair(stalled, reason) if self.budget.repairs else None
        if self._can_ease(stalled):
            ledger.note(f"Easing some constraints within the tolerance, as {DEGENERATE}.")
            self.margins = (
                EASING * check.tolerance * check.row_units * check.degenerate_rows(stalled)
            )
            return check.measure(stalled.point, np.zeros(len(self.margins)))
        if self.budget.restarts and _has_gained(start, stalled):
            self.budget = replace(self.budget, restarts=self.budget.restarts - 1)
            ledger.note(f"Restarting {self.method.name} from here, as {reason}.")
            return stalled
        return None

    def _repair(self, stalled: Measured, reason: str) -> Ending | Measured | None:
        from nlpsolve.solver.feasibility import repair

        ledger = self.ledger
        self.budget = replace(self.budget, repairs=self.budget.repairs - 1)
        ledger.note(f"{self.method.name} stopped, as {reason}. Minimizing the violation alone.")
        found = repair(ledger, stalled.point, self.budget.repair_steps)
        if ledger.is_feasible(found.measured):
            return found.measured
        if ledger.is_feasible(ledger.best):
            return ledger.best
        return Ending("infeasible", found.measured) if found.is_minimal else None

    def _can_ease(self, measured: Measured) -> bool:
        return self.margins is None and bool(self.check.degenerate_rows(measured).any())

    def _is_spent(self) -> bool:
        """A few costly iterations are no sign of a wrong choice, so time counts after many."""
        steps = self.ledger.iterations - self.first_iteration
        is_late = steps >= 50 and perf_counter() > self.budget.deadline
        return is_late or steps >= self.budget.iterations


def _has_gained(before: Measured, after: Measured) -> bool:
    fall = before.point.objective - after.point.objective
    return after.error < 0.5 * before.error or fall > 1e-6 * abs(after.point.objective)
