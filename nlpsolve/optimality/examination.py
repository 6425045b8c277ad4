"""The second half of the test of a solution: no better feasible point may be found beside it.

Small residuals can mislead. They hold at a saddle, a peak or a kink, and in a valley or in units
that the reference point did not foresee. So the driver and `verify` both try, from a KKT point:

1. Newton's step, if it promises to change the leading digits of x and of the objective;
2. a direction of negative curvature;
3. directions in which curvature is zero, or the quadratic model proves false;
4. the pieces that adjoin a kink;
5. the edges of a corner at which the constraints have no true multipliers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import TINY, Array, finite_part, irregular, largest
from nlpsolve.optimality.active_set import SPACING, ActiveSet
from nlpsolve.optimality.corners import leave_corner
from nlpsolve.optimality.curvature import Curvature, ReducedHessian, is_large
from nlpsolve.optimality.feasible_points import shortest_step_onto
from nlpsolve.optimality.kinks import descend_on_pieces
from nlpsolve.optimality.probe import DOUBT, Probe
from nlpsolve.optimality.residuals import (
    ACCEPTABLE,
    DISPROPORTION,
    MODERATE,
    ROUNDING,
    SHORT,
    VANISHING,
    KktCheck,
    Measured,
)

SHRINKING = 0.9  # Newton's step leaves less than this share of a variable that tends to zero
NEWTON_CUTS = 1.0, 0.1  # the shares of Newton's step that are tried
SUPERLINEAR = 0.05  # Newton's step is at most this share of the last, at a regular minimum
AGREEMENT = 0.2  # the quadratic model must predict a gradient's change this well; x^3 misses by 1/4
FEW_SEEDS, MANY_SEEDS = 2, 8  # pairs of opposite directions; many where nothing curves at all
LEVEL_ENOUGH = 2  # level directions after which no other is tried
MOST_AXES = 12
MOST_TURNS, OVERSHOOT = (
    8,
    0.75,
)  # steps from a trial that rose, each this share of the way to the origin


@dataclass(frozen=True)
class Examination:
    active: ActiveSet
    curvature: Curvature
    is_evident: bool = False
    """Whether the model's structure shows that a KKT point such as this is a minimum."""
    better: Point | None = None
    is_explained: bool = False
    """Whether the point's own residuals account for what `better` gains."""

    def is_slight(self, check: KktCheck) -> bool:
        """Whether `better` gains no more than this check's tolerance."""
        gain = self.active.point.objective - self.better.objective if self.better else 0.0
        return gain <= ACCEPTABLE * check.tolerance * check.objective_unit

    def is_refinement(self, check: KktCheck) -> bool:
        """Whether `better` is the same solution more closely."""
        return self.is_explained and self.is_slight(check)

    @property
    def is_minimum(self) -> bool:
        """Curvature shows nothing where multipliers exist only by grace of the tolerance."""
        is_regular = not self.active.check.degenerate_rows(self.active.measured).any()
        return self.is_evident or (self.curvature is Curvature.POSITIVE and is_regular)

    @property
    def is_saddle(self) -> bool:
        """Negative curvature rules a point out only if no other multipliers could be used."""
        if (
            self.curvature is not Curvature.NEGATIVE
            or self.is_evident
            or self.has_diverging_multipliers
        ):
            return False
        return self.active.rank(margin=DISPROPORTION) == int(self.active.is_active.sum())

    @property
    def has_diverging_multipliers(self) -> bool:
        """Whether dependent limits pull against each other far harder than the objective pulls."""
        active, check = self.active, self.active.check
        slope = max(largest(active.point.gradient * active.sizes), check.objective_unit)
        return (
            largest((active.multipliers * active.reach)[active.dependence[1]])
            > DISPROPORTION * slope
        )

    def rescaled(self, point: Point) -> KktCheck:
        """A check with its sizes from a new point, but for variables that have none there."""
        check, size = self.active.check, len(point.x)
        sizes = np.where(
            self.active.is_as_good_as_zero(point.x), check.guessed_sizes[:size], np.abs(point.x)
        )
        return check.rescaled(point, sizes)


def examine(check: KktCheck, measured: Measured, last_step: Array | None = None) -> Examination:
    """`last_step` led to the point. How Newton's step compares with it shows a regular minimum."""
    measured, point = check.deflated(measured), measured.point
    found = _examine(check, measured, last_step)
    if found.better or check.height(point) >= VANISHING * check.objective_unit:
        return found
    has_shrunk = (np.abs(point.x) < VANISHING * check.sizes) & ~found.active.is_as_good_as_zero(
        point.x
    )
    if not has_shrunk.any() or _is_least(found.active):
        return found
    # The sizes at the reference are out of date, so look once more on the point's own scale.
    closer = found.rescaled(point)
    better = _examine(closer, closer.measure(point, measured.multipliers), last_step).better
    return replace(found, better=better, is_explained=True)


def _is_least(active: ActiveSet) -> bool:
    """Whether the objective is constant, or a sum of squares that is zero but for rounding."""
    structure, probe = active.program.structure, Probe(active)
    is_zero = active.point.objective <= probe.noise + probe.cancellation
    return structure.is_objective_constant or (structure.is_objective_nonnegative and is_zero)


def _examine(check: KktCheck, measured: Measured, last_step: Array | None) -> Examination:
    program = check.program
    if program.structure.is_objective_constant:
        return Examination(ActiveSet(check, measured), Curvature.FLAT, is_evident=True)
    search = _Search(ActiveSet.with_curvature(check, measured), last_step)
    refined, is_evident = search.refine() or search.follow_slope(), search.is_evident()
    if (better := refined or (None if is_evident else search.escape())) is None:
        return Examination(search.active, search.curvature, is_evident)
    gain = search.point.objective - better.objective
    is_explained = bool(refined) or gain <= search.probe.explained(better)
    if better.program is not program:  # It is a point of the lifted program.
        better = program.evaluate(better.x[: program.variable_count])
        if not better.is_differentiable:
            return Examination(search.active, search.curvature, is_evident)
    return Examination(search.active, search.curvature, False, better, is_explained)


class _Search:
    def __init__(self, active: ActiveSet, last_step: Array | None) -> None:
        self.active, self.point, self.sizes = active, active.point, active.sizes
        self.hessian = ReducedHessian.of(active)
        self.curvature, self.probe = self.hessian.curvature, Probe(active, self.hessian)
        self.newton = self._feasible_part(self.hessian.newton_step(self.probe.gradient))
        if last_step is None or len(last_step) != len(self.sizes):
            last_step = np.zeros(len(self.sizes))
        # A step that is near to rounding says nothing of the rate of convergence.
        self.last_step = (
            last_step if (SUPERLINEAR * np.abs(last_step) > self._rounding).any() else None
        )

    def refine(self) -> Point | None:
        """A point that differs in the leading digits of a variable and of the objective."""
        check, point, probe = self.active.check, self.point, Probe(self.active)
        margin, least = probe.margin, probe.digits * check.extent(point) + self._rounding
        is_outdated = check.objective_unit > ACCEPTABLE * abs(point.objective)
        if is_outdated and self.curvature is Curvature.POSITIVE:
            margin /= ACCEPTABLE**2  # After a far start the residuals are lax.
        promise = probe.gaps - float(probe.gradient @ self.newton) / 2
        if promise <= margin + probe.noise or not (
            probe.gaps > margin or (np.abs(self.newton) > least).any()
        ):
            return None
        # Newton's method nears a solution of zero without ever gaining a digit, so try zero itself.
        is_small = (np.abs(point.x) < VANISHING * check.sizes) & (point.x != 0)
        is_shrinking = is_small & (np.abs(point.x + self.newton) < SHRINKING * np.abs(point.x))
        for is_zero in (is_small, is_shrinking)[: 1 + (is_small != is_shrinking).any()]:
            step = np.where(is_zero, -point.x, self.newton)
            if is_zero.any() and (zeroed := probe.attempt(step, margin).better):
                return zeroed
        for cut in NEWTON_CUTS:
            if better := probe.attempt(cut * self.newton, margin).better:
                if not (np.abs(better.x - point.x) > least).any():
                    return None
                is_short = (
                    better.lagrangian_gradient(probe.multipliers) @ self.newton
                    < MODERATE * probe.gradient @ self.newton
                )
                return probe.extended(cut * self.newton, better) if is_short else better
        return None

    def follow_slope(self) -> Point | None:
        """A slope too faint for Newton's step to see may go on for long enough to matter."""
        active, probe = self.active, self.probe
        step = self.hessian.flat_part(self.newton) if self.hessian.flat_count else 0 * self.newton
        slope, bend = -float(probe.gradient @ step), float(step @ (active.hessian_matrix @ step))
        if not slope > DOUBT * ROUNDING * float(active.terms @ np.abs(step)):
            return None
        margin = probe.margin + probe.noise + DOUBT * probe.gaps
        step = self._feasible_part(
            step * min(DOUBT**2 * margin / slope, slope / max(bend, TINY**2))
        )
        is_worth_trying = -float(probe.gradient @ step) > 2 * margin
        better = probe.attempt(step, margin).better if is_worth_trying else None
        return better and probe.extended(step, better)

    def is_evident(self) -> bool:
        """Convexity, a quadratic program that curves nowhere down, or a sum of squares at zero."""
        structure = self.active.program.structure
        is_exact = structure.is_quadratic and self.curvature in (Curvature.POSITIVE, Curvature.FLAT)
        is_exact &= self.hessian.way_down is None
        return structure.is_convex or is_exact or _is_least(self.active)

    def escape(self) -> Point | None:
        hessian, probe = self.hessian, self.probe
        if (way_down := hessian.way_down) is not None:
            for direction in (way_down, -way_down):
                if better := probe.along(direction, is_wide=True):
                    return better
        if better := self._leave_false_model():
            return better
        is_flat = hessian.flat_count and hessian.curvature is not Curvature.POSITIVE
        if is_flat and (better := self._leave_plateau() or self._leave_flat()):
            return better
        return leave_corner(self.active)

    @property
    def _rounding(self) -> Array:
        return np.asarray(DOUBT * ROUNDING * np.abs(self.point.x))

    def _feasible_part(self, step: Array) -> Array:
        """The step, up to the first limit that it is not on already."""
        active, program, step = self.active, self.active.program, finite_part(step)
        changes = np.concatenate((self.point.jacobian @ step, step))
        rooms = program.limits.slacks(self.point.values, -changes) / np.abs(changes)
        share = float(np.fmin.reduce(rooms[~active.is_active & (rooms > 0)], initial=1.0))
        return np.asarray(program.clip(self.point.x + share * step) - self.point.x)

    def _seeds(self, pairs: int) -> Iterator[Array]:
        """Directions with no symmetry and with various signs, which turn back from a bound."""
        size, active = len(self.sizes), self.active
        inward = (active.side * active.is_active)[active.program.constraint_count :]
        for number in range(pairs):
            signs = np.sign(
                irregular(size, number * size) - irregular(size, (number + pairs) * size)
            )
            seed = self.sizes * irregular(size, number) * (signs if number else 1.0)
            for direction in (seed, -seed):  # The later ones are left to slide along the bounds.
                yield direction if number else np.where(inward, inward * np.abs(seed), direction)

    def _into_weak_rows(self, seed: Array) -> Iterator[Array]:
        """The seed, changed so that it leaves each weak constraint on its feasible side."""
        active, rows = self.active, self.active.program.constraint_count
        if (is_weak := active.is_weak[:rows]).any():
            wanted = (active.side * active.reach)[:rows] * irregular(rows) * is_weak
            changes, sizes = (
                wanted - self.point.jacobian @ seed,
                self.sizes * ~active.is_active[rows:],
            )
            step = shortest_step_onto(self.point, active.is_active[:rows], sizes, changes)
            yield from [] if step is None else [seed + step]

    def _leave_plateau(self) -> Point | None:
        """Variables that have run out to where nothing depends on them go back to the reference."""
        reference = self.active.check.reference.x
        is_far = np.abs(self.point.x) > DOUBT * np.maximum(
            np.abs(reference), self.active.check.sizes
        )
        if not is_far.any():
            return None
        back = reference - self.point.x
        is_level = is_far & (np.abs(self.hessian.flat_part(back * is_far)) > np.abs(back) / 2)
        return self.probe.attempt(back * is_level).better if is_level.any() else None

    def _axes(self, is_chosen: Array) -> Iterator[Array]:
        for index in np.flatnonzero(is_chosen)[:MOST_AXES].tolist():
            axis = self.sizes * (np.arange(len(self.sizes)) == index)
            yield from (axis, -axis)

    def _leave_flat(self) -> Point | None:
        """Where generic directions are level at every length, all the others are level too."""
        probe, has_risen = self.probe, False
        program = self.active.program  # Along variables that enter only linearly, nothing can hide.
        is_nonlinear = program.nonlinear_variables() | program.structure.has_kinks
        directions = (
            d
            for d in self._flat_directions()
            if largest(probe.normalized(d) / self.sizes * is_nonlinear) > SHORT
        )
        for count, direction in enumerate(directions):
            if count >= LEVEL_ENOUGH and not has_risen and not self.active.is_weak.any():
                break
            if better := probe.along(direction) or self._turn_downhill(probe):
                return better
            has_risen |= probe.last_rise is not None
        return None

    def _flat_directions(self) -> Iterator[Array]:
        hessian, count = self.hessian, self.hessian.flat_count
        is_blind = (
            largest(hessian.values) <= hessian.doubt
            and hessian.curvature is not Curvature.UNDEFINED
        )
        is_few = count == 1 or is_large(self.active.program)
        seeds = list(
            self._seeds(min(count, MANY_SEEDS) if is_blind else 1 if is_few else FEW_SEEDS)
        )
        if count == 1:
            yield from (hessian.flat_part(seeds[0]), -hessian.flat_part(seeds[0]))
            return
        yield from map(hessian.flat_part, (*self._into_weak_rows(seeds[0]), *seeds))
        # Where sizes are guesses, one variable may swamp the others in any mixture.
        is_flat = np.abs(hessian.flat_part(seeds[0])) > VANISHING * self.sizes
        yield from map(hessian.flat_part, self._axes(is_flat & (self.probe.is_guessed | is_blind)))

    def _turn_downhill(self, probe: Probe) -> Point | None:
        """From a trial that rose, let its gradient choose other directions."""
        allowed = self.hessian.flat_part if probe.hessian else np.asarray
        has_choice = probe.hessian is None or self.hessian.flat_count > 1
        if (
            not has_choice
            or (outcome := probe.last_rise) is None
            or not outcome.point.is_differentiable
        ):
            return None
        # In a sum of separate terms, these are the variables whose terms fell.
        step = outcome.point.x - self.point.x
        falling = step * (step * outcome.point.lagrangian_gradient(probe.multipliers) < 0)
        if falling.any() and (better := probe.attempt(falling := allowed(falling)).better):
            return probe.extended(falling, better)
        first = largest(step / self.sizes)
        for _ in range(MOST_TURNS):
            gradient, rise = outcome.point.lagrangian_gradient(probe.multipliers), outcome.change
            if not (slope := float(gradient @ (descent := allowed(gradient * self.sizes**2)))) > 0:
                break
            step = step - OVERSHOOT * float(gradient @ step) / slope * descent
            if better := (outcome := probe.attempt(step)).better:
                return probe.extended(step, better)
            # At a true minimum the step only shrinks. In a narrow valley it turns.
            has_turned = largest(step / self.sizes) > (1 - OVERSHOOT) * first
            if not (has_turned and 0 < outcome.change < rise and outcome.point.is_differentiable):
                break
        return None

    def _leave_false_model(self) -> Point | None:
        """Where there is cause to doubt the Hessian, hold it against a nearby gradient."""
        program, probe = self.active.program, self.probe
        last = 0.0 if self.last_step is None else np.abs(self.last_step)
        slow = self.newton * (np.abs(self.newton) > SUPERLINEAR * last + self._rounding)
        if slow.any() and self.curvature is Curvature.POSITIVE:
            step = self.newton * max(1.0, SHORT / largest(self.newton / self.sizes))
            if self._misfits(step).any():
                self.curvature = Curvature.FLAT
                if better := probe.along(self.newton):
                    return better
        if program.structure.has_kinks:
            seeds = self._seeds(FEW_SEEDS)
            if (on_kink := np.any([self._misfits(SHORT * seed) for seed in seeds], axis=0)).any():
                self.curvature = Curvature.UNDEFINED
                return self._leave_kink(on_kink)
        elif self.last_step is None or program.hessian_pattern is None:
            is_free = ~self.active.is_held[program.constraint_count :]
            seed = next(self._seeds(1)) * is_free
            if (
                self.curvature is Curvature.POSITIVE
                and (false := self._misfits(SPACING * seed) & is_free).any()
            ):
                self.curvature = Curvature.FLAT
                return probe.along(seed * false) or probe.along(-seed * false)
        return None

    def _misfits(self, step: Array) -> Array:
        """The variables whose slopes at the end of a step are not what the Hessian predicts."""
        active, y, beside = self.active, self.active.measured.multipliers, self.point.moved(step)
        step = beside.x - self.point.x
        if active.hessian is None or not beside.is_differentiable:
            return np.asarray(step != 0)
        hessian = active.hessian_matrix
        change = beside.lagrangian_gradient(y) - self.point.lagrangian_gradient(y)
        error, predicted = change - hessian @ step, hessian @ step
        length, slopes = largest(step / self.sizes), active.weights / self.sizes
        noise = max(DOUBT * ROUNDING, active.check.program.derivative_error) * slopes
        is_false = (
            np.abs(error)
            > AGREEMENT * (active.hessian_magnitudes @ np.abs(step))
            + noise
            + SHORT * length * slopes
        )
        bend, doubt = abs(float(predicted @ step)), float(noise @ np.abs(step))
        if not active.program.structure.has_kinks:
            is_false &= (
                active.hessian_magnitudes @ self.sizes > 0
            )  # The others are flat, or set by the limits.
            return np.asarray(
                is_false | ((step != 0) & (abs(error @ step) > AGREEMENT * bend + doubt))
            )
        # A branch may jump in value, or change only a constraint.
        linear = np.append(self.point.jacobian @ step, self.point.gradient @ step)
        actual = np.append(
            beside.constraints - self.point.constraints, beside.objective - self.point.objective
        )
        reach = np.append(active.reach[: len(y)], largest(active.weights))
        has_jumped = (np.abs(actual - linear) > VANISHING * length * reach).any()
        return np.asarray(is_false if is_false.any() else (step != 0) & has_jumped)

    def _leave_kink(self, on_kink: Array) -> Point | None:
        """The multipliers belong to one piece, so on the others no inequality is held."""
        probe = Probe(self.active, is_held=self.active.is_equality)
        for direction in (*self._seeds(MANY_SEEDS), *self._axes(on_kink)):
            better = probe.along(direction) or self._turn_downhill(probe)
            if not better and not is_large(self.active.program):
                better = descend_on_pieces(probe, direction)
            if better:
                return better
        return None
