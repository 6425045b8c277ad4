"""Try directions from a KKT point, at several lengths, for a feasible point that is better.

Only what was evaluated counts: curvature and slopes merely suggest where to look.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import TINY, Array, largest
from nlpsolve.optimality.active_set import ActiveSet
from nlpsolve.optimality.curvature import ReducedHessian, is_large
from nlpsolve.optimality.feasible_points import project, shortest_step_onto
from nlpsolve.optimality.residuals import ACCEPTABLE, MODERATE, ROUNDING, VANISHING

LENGTHS = 1e-4, 1e2  # the shortest and the longest trial, as shares of the variables' sizes
WIDE_LENGTHS = 1e-20, 1e20  # the same where a size is a guess, or curvature promises a fall
RESOLUTION = 40.0  # lengths are tried until a rise and a level trial are within this factor
EDGE = 1.005  # or this, at the edge of a plateau, where a dip may be narrow
EXTENSION, MOST_EXTENSIONS = 3, 16  # Newton's step on x^4 is a third of the way
SHORT_OF_BOUND = 1e-3  # the share of the way that is left to a bound where slopes are infinite
BESIDE = 1e-3  # a true fall is much the same after a step that differs by this share
AS_PROMISED = 0.5  # a fall within this share of the linear model's is no rounding
MOST_CORRECTIONS = 8  # of one trial, towards a valley's floor
NEAR = 1.0  # of the variables' sizes; a longer trial gets one correction at most
MOST_OF_A_RISE = 0.5  # each must promise to take away this share
DOUBT = 10  # a fall must be so many times what the point's own error could explain


@dataclass(frozen=True)
class Outcome:
    """Where a step ended. `change` is the Lagrangian's, and zero where it is within doubt."""

    point: Point
    change: float
    better: Point | None = None


class Probe:
    def __init__(
        self, active: ActiveSet, hessian: ReducedHessian | None = None, is_held: Array | None = None
    ) -> None:
        """Trials keep to the held limits. With a `hessian`, they follow a valley that bends."""
        self.active, self.point, self.hessian = active, active.point, hessian
        self.is_held = active.is_held if is_held is None else is_held
        point, rows, x = self.point, len(self.point.constraints), np.abs(self.point.x)
        self.multipliers = active.measured.multipliers * self.is_held[:rows]
        limits = point.program.limits.on_side(active.side)
        self.targets = np.where(self.is_held, limits, point.values)
        self.gradient = point.lagrangian_gradient(self.multipliers) * ~self.is_held[rows:]
        self.gaps = float(np.abs(active.multipliers) @ np.abs(self.targets - point.values))
        """What the objective may gain or lose as the held limits are met exactly."""
        self.value = point.objective + float(np.abs(self.multipliers) @ point.violations)
        """The objective without what it owes to violations."""
        terms = np.abs(point.gradient) + np.abs(self.multipliers) @ point.magnitudes
        squares = ROUNDING**2 * float(x @ (active.hessian_magnitudes @ x))  # of residuals' rounding
        accuracy = max(ROUNDING, point.program.derivative_error)
        self.noise = accuracy * (abs(point.objective) + float(terms @ x)) + squares
        check = active.check
        self.noise += DOUBT * float(np.abs(active.measured.multipliers) @ check.row_rounding)
        self.digits = ACCEPTABLE * check.tolerance
        self.margin = self.digits * min(abs(point.objective), check.height(point))
        """A gain that changes the objective's leading digits."""
        self.is_guessed = (x <= check.tolerance * check.sizes) & (check.reference.x == 0)
        self.last_rise: Outcome | None = None

    def normalized(self, direction: Array) -> Array:
        return direction / max(largest(direction / self.active.sizes), TINY)

    def along(self, direction: Array, *, is_curved: bool = False) -> Point | None:
        """Bisect the lengths between a level trial and a rise, where a fall would have to lie.

        `is_curved` marks a direction that had negative curvature, before the bounds bent it.
        """
        self.last_rise = None
        direction, origin = self.normalized(direction), self.point
        # A variable such as a timestamp is far larger than the moves that matter.
        travel = np.abs(origin.x - self.active.check.reference.x) * np.abs(direction)
        share = min(largest(travel / self.active.sizes**2) / VANISHING, 1.0)
        step = origin.program.clip(origin.x + MODERATE * direction) - origin.x
        if largest(step / self.active.sizes) <= MODERATE * LENGTHS[0] * share:  # Bounds block it.
            return None
        is_curved = is_curved and direction @ (self.active.hessian_matrix @ direction) < 0
        is_wide = is_curved or largest((direction / self.active.sizes)[self.is_guessed]) > MODERATE
        (level, rise), length = WIDE_LENGTHS if is_wide else LENGTHS, MODERATE
        level = max(share * level, WIDE_LENGTHS[0])
        resolution = RESOLUTION
        while rise > resolution * level:
            outcome = self.attempt(length * direction)
            # A fall beyond a rise belongs to another valley, and is no fault of this point.
            if outcome.better and self.attempt(length / RESOLUTION * direction).change <= 0:
                return self.extended(length * direction, outcome.better)
            if outcome.change:
                rise, self.last_rise = length, self.last_rise or outcome
                is_unhindered = (outcome.point.x == origin.x + length * direction).all()
                if level == MODERATE and is_unhindered and not outcome.point.violations.any():
                    resolution = EDGE
            else:
                level = length
            length = sqrt(level * rise)
        return None

    def extended(self, step: Array, better: Point) -> Point:
        """Lengthen a step that has found a better point, for as long as that helps."""
        is_idle = ~self.active.is_active[: len(self.multipliers)]
        for _ in range(MOST_EXTENSIONS):
            outcome = self.attempt(step := EXTENSION * step, 0.0)
            if outcome.better is None or not outcome.better.objective < better.objective:
                break
            better = outcome.better
            if outcome.point.violations[is_idle].any():  # Another constraint has stopped it.
                break
        return better

    def attempt(self, step: Array, margin: float | None = None) -> Outcome:
        """A better point gains `margin`; by default leading digits, or what no error explains."""
        origin, rows = self.point, len(self.multipliers)
        trial = origin.moved(np.where(self.is_held[rows:], self.targets[rows:] - origin.x, step))
        if self.gaps > self.margin and not trial.is_differentiable:  # as sqrt is on its bound
            trial = origin.moved((1 - SHORT_OF_BOUND) * (trial.x - origin.x))
        if not trial.is_finite:
            return Outcome(trial, inf)
        explained, move, active = self.explained(trial), np.abs(trial.x - origin.x), self.active
        change, promised = self.change_at(trial), float(self.gradient @ (trial.x - origin.x))
        # Square terms may cancel inside the objective, which rounds them anew if they have moved.
        # Rounding would hardly give just the fall that the slope promised, though.
        blur = 0.0 if abs(change - promised) < -AS_PROMISED * promised else ROUNDING
        x, magnitudes = np.abs(origin.x), active.hessian_magnitudes
        cancellation = blur * float((x * (move > 0)) @ (magnitudes @ x))
        if margin is None:
            margin = max(min(explained, self.margin), DOUBT * self.gaps) + cancellation
        margin += self.noise + float((ROUNDING * active.terms + blur * (magnitudes @ move)) @ move)
        trial, change = self._settled(trial, change, margin)
        if change >= -margin:
            return Outcome(trial, change if change > margin else 0.0)
        is_level, length = False, largest(move / active.sizes)
        for feasible in filter(None, self._projections(trial, change)):
            gain = self.value - feasible.objective
            gain -= 2 * float(np.abs(active.measured.multipliers) @ feasible.violations)
            # A fall that the slope does not explain may be cancellation inside the formula.
            if gain > margin and (gain <= explained or gain > cancellation):
                if self._is_erratic(feasible, gain):
                    break
                return Outcome(trial, change, feasible)
            is_beside = largest((feasible.x - trial.x) / active.sizes) < MODERATE * length
            is_level |= is_beside and abs(self.change_at(feasible)) <= margin
        # Limits that take the gain back count as a rise, unless the way along them is level.
        return Outcome(trial, 0.0 if is_level else -change)

    def _is_erratic(self, better: Point, gain: float) -> bool:
        """Whether a gain is a black box's noise, such as where an exponential underflows."""
        if not better.program.derivative_error:
            return False
        step, change = better.x - self.point.x, self.change_at(better)
        beside = (self.change_at(better.moved(share * step)) for share in (-BESIDE, BESIDE))
        return any(MODERATE * gain < abs(other - change) < inf for other in beside)

    def _settled(self, trial: Point, change: float, margin: float) -> tuple[Point, float]:
        """The trial and its change, after corrections towards the floor of a valley that bends.

        A straight step of length t rises by t^4 on the valley's side. That hides a gain of higher
        order, and so does what one correction leaves of it.
        """
        # Far away, the curvature of this point is no guide to the floor.
        is_near = largest((trial.x - self.point.x) / self.active.sizes) <= NEAR
        may_repeat = is_near and not is_large(trial.program)
        for _ in range(MOST_CORRECTIONS if may_repeat else 1):
            if change < -margin or not trial.is_differentiable:
                break
            correction, gain = self._correction(trial, change > margin)
            is_worthwhile = may_repeat and change > margin and gain > MOST_OF_A_RISE * change
            if not (is_worthwhile or change - gain < -margin):
                break
            corrected = trial.moved(correction)
            if not (lower := self.change_at(corrected)) < change:
                break
            trial, change = corrected, lower
        return trial, change

    def _correction(self, trial: Point, has_risen: bool) -> tuple[Array, float]:
        """A step back onto rows that have curved away and across the valley, and what it promises.

        The Lagrangian allows for such rows only to second order, which hides a gain such as x*y*z.
        """
        active, rows, step = self.active, len(self.multipliers), np.zeros(len(trial.x))
        missed = (self.targets[:rows] - trial.constraints) * self.is_held[:rows]
        is_affordable = not (has_risen and is_large(trial.program))
        if is_affordable and (missed * ~trial.program.linear_rows()).any():
            sizes = active.sizes * ~self.is_held[rows:]
            back = shortest_step_onto(active.check, trial, self.is_held[:rows], sizes, missed)
            step = step if back is None else back
        gradient, matrix = trial.lagrangian_gradient(self.multipliers), active.hessian_matrix
        if has_risen and self.hessian:
            step = step + self.hessian.newton_step(gradient + matrix @ step, is_across=True)
        return step, -float(step @ (gradient + matrix @ step / 2))

    def _projections(self, trial: Point, change: float) -> Iterator[Point | None]:
        """Onto the held limits. If those are too many, from half the gain onto any broken.

        Where the limits only touch, neither works. A trial that breaks them no more will then do.
        """
        active, gradient = self.active, self.point.gradient
        yield (near := project(active.check, trial, self.is_held, active.sizes))
        if not is_large(trial.program) and (retry := self._second_projection(trial, near)):
            yield retry
        descent = gradient * active.sizes**2
        if (self.is_held & ~active.is_equality).any() and gradient @ descent > 0:
            halfway = trial.moved(change / 2 / float(gradient @ descent) * descent)
            yield project(active.check, halfway, active.is_equality, active.sizes)
        if (trial.violations <= self.point.violations).all() and trial.is_differentiable:
            yield trial

    def _second_projection(self, trial: Point, first: Point | None) -> Point | None:
        check, sizes, is_held = self.active.check, self.active.sizes, self.is_held
        if first:  # What one step leaves of a curved limit's slack may cost more than the gain.
            is_costly = self.change_at(first) < first.objective - self.value - self.noise
            return project(check, first, is_held, sizes, is_onto=True) if is_costly else None
        # A row that touches a held one may be broken only for as long as that one is missed.
        if not (
            trial.is_differentiable and trial.violations[~is_held[: len(self.multipliers)]].any()
        ):
            return None
        back = trial.moved(self._correction(trial, has_risen=False)[0])
        return project(check, back, is_held, sizes)

    def explained(self, trial: Point) -> float:
        """The gain that this point's own residuals could account for."""
        return DOUBT * (self.gaps + abs(float(self.gradient @ (trial.x - self.point.x))))

    def change_at(self, trial: Point) -> float:
        """The Lagrangian there, less the value here."""
        if not trial.is_finite:
            return inf
        missed = trial.constraints - self.targets[: len(self.multipliers)]
        return trial.objective - float(self.multipliers @ missed) - self.value
