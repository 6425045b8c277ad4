"""Run one method to a verdict: follow its iterates, and restart it where a repair may help."""

from dataclasses import dataclass, replace
from itertools import count
from math import inf
from time import perf_counter

import numpy as np

from nlpsolve.core.options import Options
from nlpsolve.core.program import Point
from nlpsolve.globalization.stall import StallWatch
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.methods.base import Method
from nlpsolve.optimality.residuals import ACCEPTABLE, Measured
from nlpsolve.solver.feasibility import is_saturated, last_feasible, repair
from nlpsolve.solver.ledger import Ending, Ledger, OutOfIterations
from nlpsolve.solver.pinning import guard_domain, pin
from nlpsolve.solver.reformulations import Layers, Lifted, Relaxed, Scaled
from nlpsolve.solver.scaling import has_outgrown_units, scale_as_guided, scale_at
from nlpsolve.solver.verdict import Judge

MOST_STARTS = 100
OUTGROWN = "the variables have changed in size"
DEGENERATE = "the multipliers grow without limit"
RUNAWAY = "the iterates ran away"
EASING = 1e-4  # the share of the tolerance by which constraints without multipliers are widened
NEARLY_FEASIBLE = 1e-2  # beyond this, a falling objective is no sign of progress
SETTLED = 1e-4  # an objective that changes by less than this share has settled
EARLY_LOOKS, LATER_LOOK = 30, 25  # level steps get a closer look at every second, then so often
TINY_STEP = 1e-10  # as does a step of less than this share of the variables
EASING_DELAY = 10  # level steps before multipliers are given up
NEAR_END, LEVEL_PATIENCE = 4, 10  # patience is so much less near a solution, or more while f falls
MANY_STEPS = 50  # a few costly iterations are no sign of a wrong choice, so time counts after these
REFIT = 50  # steps after which the units are fitted again, which means a restart
INTERIOR_REFIT = 200  # an interior point method loses more by one, so its wait also doubles
NEARLY_THERE = 1e-4  # a run with residuals this small is finished, and not begun again
OVERTIME = 2  # such a run may take this many times its iterations
GAIN = 1e-6  # a start that lowered the objective by this share was worth making


@dataclass(frozen=True)
class Budget:
    """How long to persist. `auto` is less patient, since it has other methods to try."""

    patience: int = 100
    restarts: int = 5
    repairs: int = 3
    repair_steps: int = 400
    iterations: float = inf
    share: float = inf
    """The iterations that it, or a repair, may take to reach the constraints while others wait."""
    deadline: float = inf


@dataclass(frozen=True)
class _Stop:
    measured: Measured
    reason: str = ""
    last_step: Array | None = None


class Attempt:
    def __init__(self, ledger: Ledger, method: Method, options: Options, budget: Budget) -> None:
        self.ledger, self.method, self.options, self.budget = ledger, method, options, budget
        self.check, self.is_published = ledger.check, options.is_published
        self.first_iteration = ledger.iterations
        self.refits, self.has_resumed, self.has_come_near = 0, False, False
        self.eased_rows: Array | None = None

    def run(self, start: Measured) -> Ending:
        ledger = self.ledger
        self.judge = Judge(ledger, start, may_move=not self.is_published)
        ledger.begin(self.method.name, self.method.columns, start)
        for _ in range(MOST_STARTS):
            stop = self._follow(start)
            ledger.context.is_warm = False
            outcome = self._after(start, stop)
            if isinstance(outcome, Ending):
                return outcome
            start = outcome
        return Ending("stalled", start, f"it was restarted {MOST_STARTS} times")

    def _reformulate(self, start: Measured) -> tuple[Layers, Scaled | None]:
        """The layers, and the scales that were chosen. Scales of 1 need no layer."""
        layers, program = Layers(start.point, start.multipliers), start.point.program
        if self.method.is_sparse and (lifted := program.lifted()):
            layers.push(Lifted(program, lifted))
        if self.eased_rows is not None:
            margins = EASING * self.check.tolerance * self.check.row_units * self.eased_rows
            layers.push(Relaxed(layers.start.point.program, margins))
        if guided := scale_as_guided(layers.start.point.program, self.ledger):
            layers.push(guided)
        presolves = (guard_domain, pin) if self.method.is_sparse else (guard_domain,)
        for presolve in () if self.is_published else presolves:
            for layer, point in presolve(layers.start.point):
                layers.push(layer, point)
        if not self.options.scaling:
            return layers, None
        if not (scaled := scale_at(layers.start.point, balance=self.refits > 0)).is_identity:
            layers.push(scaled)
        return layers, scaled

    def _follow(self, start: Measured) -> _Stop:
        """Take iterates until one passes the check, or there is no point in taking more."""
        ledger, measured = self.ledger, start
        if not self.is_published and self.judge.passes(start):
            return _Stop(start)
        layers, scaled = self._reformulate(start)
        program = layers.start.point.program
        iterates = self.method.iterates(program, layers.start, self.options, ledger.context)
        watch, last_step = StallWatch(self.budget.patience * self.method.patience), None
        wait = INTERIOR_REFIT * 2**self.refits if self.method.is_sparse else REFIT
        for steps in count(1):
            ledger.require_iteration()
            try:
                iterate = next(iterates)
            except StopIteration as ended:
                return _Stop(measured, ended.value, last_step)
            except (np.linalg.LinAlgError, OverflowError, ZeroDivisionError):
                return _Stop(measured, "its arithmetic broke down")
            point, multipliers = layers.restore(iterate)
            if not point.is_differentiable:
                return _Stop(measured, "it stepped to where the model is undefined")
            before, measured = measured.point, self.check.measure(point, multipliers)
            last_step = point.x - before.x if iterate.step else last_step
            if iterate.is_extrapolated:  # The next step is then short, even at an inflection.
                last_step = None
            ledger.take_over(self.method.name, self.method.columns)
            ledger.step(measured, iterate.step, iterate.columns)
            may_stop = not (
                self.is_published or (iterate.is_unfinished and self.judge.passes(measured))
            )
            if may_stop and (stop := self._stop_at(before, measured, watch)):
                return replace(stop, last_step=last_step)
            may_rescale = not self.is_published and measured.error > NEARLY_THERE
            if may_rescale and scaled and has_outgrown_units(scaled, iterate.point, steps, wait):
                return _Stop(measured, OUTGROWN)
            if self.judge.is_running_away(point):
                break
        return _Stop(measured, RUNAWAY)

    def _stop_at(self, before: Point, measured: Measured, watch: StallWatch) -> _Stop | None:
        tolerance, point = self.check.tolerance, measured.point
        if self.judge.passes(measured):
            return _Stop(measured)
        objective = point.objective if measured.feasibility < NEARLY_FEASIBLE else inf
        self.has_come_near |= objective < inf
        watch.has_stalled(measured.error, max(measured.feasibility, tolerance), objective=objective)
        # A settled point may lack only better multipliers, or an allowance for rounding.
        is_due = watch.level and watch.level % (2 if watch.level < EARLY_LOOKS else LATER_LOOK) == 0
        is_due = is_due or largest((point.x - before.x) / self.check.sizes_at(point)) < TINY_STEP
        miss, limit = largest(point.violations), self.ledger.guidance.violation_limit
        is_due = is_due and not limit < miss < largest(before.violations)  # Still closing in.
        if is_due and measured.feasibility <= tolerance and self._has_settled(before, point):
            closer = self.check.measure_closely(point, measured.multipliers)
            if closer.error <= tolerance:
                return _Stop(closer)
            if watch.level >= EASING_DELAY and self._can_ease(measured):
                return _Stop(measured, DEGENERATE)
        idle = max(watch.idle, watch.level / LEVEL_PATIENCE)
        if watch.lows.get(0, inf) <= ACCEPTABLE * tolerance:
            idle = max(NEAR_END * watch.idle, watch.level)
        if idle >= watch.patience:
            return _Stop(measured, "nothing improved for many iterations")
        return _Stop(measured, "progress is slow") if self._is_spent(measured) else None

    def _has_settled(self, before: Point, point: Point) -> bool:
        height = self.check.height(point) + NEARLY_FEASIBLE * self.check.objective_unit
        return abs(point.objective - before.objective) <= SETTLED * height

    def _after(self, start: Measured, stop: _Stop) -> Ending | Measured:
        """The verdict on a stop, or the point from which to go on."""
        measured, tolerance, judge = stop.measured, self.check.tolerance, self.judge
        if outcome := judge.on_runaway(measured, is_stall=measured.error > tolerance):
            return outcome
        if measured.error > tolerance:
            closer = self.check.measure_closely(measured.point, measured.multipliers)
            measured = closer if closer.error <= ACCEPTABLE * tolerance else measured
        if measured.error <= tolerance:
            return judge.on_claim("optimal", measured, stop.last_step)
        may_go_on = not self.is_published and not self._is_spent(measured)
        if may_go_on and (onward := self._recover(start, measured, stop.reason)):
            return onward
        if measured.error <= ACCEPTABLE * tolerance:
            return judge.on_claim("acceptable", measured, stop.last_step)
        return Ending("stalled", measured, stop.reason)

    def _recover(self, start: Measured, stalled: Measured, reason: str) -> Ending | Measured | None:
        """Mend what the stall points to, or start afresh if the last start gained anything."""
        ledger, check = self.ledger, self.check
        if reason == OUTGROWN or (reason == RUNAWAY and ledger.is_feasible(stalled)):
            ledger.note(f"Rescaling, as {OUTGROWN}.")
            self.refits += 1
            return stalled
        if not ledger.is_feasible(stalled):
            if ledger.is_feasible(start) and is_saturated(stalled.point):
                edge = last_feasible(ledger, start, stalled.point)
                if _has_gained(start, edge):
                    ledger.note("A constraint is flat here; going back to where it last held.")
                    return edge
            # Far away, rounding hides the violations, so the repair begins where the run did.
            repaired = self._repair(start if reason == RUNAWAY else stalled, reason)
            return self._resumed(repaired, stalled) if isinstance(repaired, Measured) else repaired
        if self._can_ease(stalled):
            ledger.note(f"Easing some constraints within the tolerance, as {DEGENERATE}.")
            self.eased_rows = check.degenerate_rows(stalled)
            ledger.context.is_warm = True  # The point has settled, and only y must be found anew.
            return check.measure(stalled.point, np.zeros(len(self.eased_rows)))
        if self.budget.restarts and _has_gained(start, stalled):
            self.budget = replace(self.budget, restarts=self.budget.restarts - 1)
            ledger.note(f"Restarting {self.method.name} from here, as {reason}.")
            return self._resumed(stalled, stalled)
        return None

    def _resumed(self, onward: Measured, stalled: Measured) -> Measured:
        """A cold start would throw away a point that is nearly there, so the first one is warm."""
        if self.has_resumed or stalled.error > NEARLY_THERE:
            return onward
        self.has_resumed = self.ledger.context.is_warm = True
        return self.check.measure(onward.point, stalled.multipliers)

    def _repair(self, stalled: Measured, reason: str) -> Ending | Measured | None:
        ledger = self.ledger
        if not self.budget.repairs:
            return None
        self.budget = replace(self.budget, repairs=self.budget.repairs - 1)
        ledger.note(
            f"{self.method.name} stopped, as {reason}. Restoration minimizes the violation alone."
        )
        limit = ledger.max_iterations
        ledger.max_iterations = int(min(limit, ledger.iterations + self.budget.share))
        try:
            return repair(ledger, stalled.point, self.budget.repair_steps)
        except OutOfIterations:
            if ledger.iterations >= limit:
                raise
            return None
        finally:
            ledger.max_iterations = limit

    def _can_ease(self, measured: Measured) -> bool:
        return self.eased_rows is None and bool(self.check.degenerate_rows(measured).any())

    def _is_spent(self, measured: Measured) -> bool:
        steps = self.ledger.iterations - self.first_iteration
        is_late = steps >= MANY_STEPS and perf_counter() > self.budget.deadline
        if measured.error <= NEARLY_THERE:
            return is_late or steps >= OVERTIME * self.budget.iterations
        has_objective = not self.ledger.program.structure.is_objective_constant
        is_poor_choice = steps >= self.budget.share and not (has_objective and self.has_come_near)
        return is_late or is_poor_choice or steps >= self.budget.iterations


def _has_gained(before: Measured, after: Measured) -> bool:
    fall = before.point.objective - after.point.objective
    return after.error < before.error / 2 or fall > GAIN * abs(after.point.objective)
