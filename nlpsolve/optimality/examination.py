"""The second half of the test of a solution: no better feasible point may be found beside it.

Small residuals can mislead. They hold at a saddle, a peak or a kink, and in a valley or in units
that the reference point did not foresee. So the driver and `verify` both try, from a KKT point:

1. Newton's step, if it promises to change the leading digits of x and of the objective;
2. a direction of negative curvature;
3. directions in which curvature is zero, or the quadratic model proves false;
4. the pieces that adjoin a kink;
5. the edges of a corner at which the constraints have no true multipliers.
"""

from dataclasses import dataclass, replace

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import TINY, Array, finite_part, largest
from nlpsolve.optimality.active_set import SPACING, ActiveSet, linear_changes
from nlpsolve.optimality.corners import leave_corner
from nlpsolve.optimality.curvature import Curvature, ReducedHessian
from nlpsolve.optimality.directions import FEW_SEEDS, seeds
from nlpsolve.optimality.flat import leave_flat, leave_plateau
from nlpsolve.optimality.kinks import leave_kink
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
STRANDED = 1e6  # times its size at the start, or 1; no start is likely to be so far out
UNDIMINISHED = 0.9  # of the last step; towards the minimum of x^10, each is a little less
AGREEMENT = 0.2  # the quadratic model must predict a gradient's change this well; x^3 misses by 1/4


@dataclass(frozen=True)
class Examination:
    active: ActiveSet
    curvature: Curvature
    is_evident: bool = False
    """Whether the model's structure shows that a KKT point such as this is a minimum."""
    better: Point | None = None
    is_explained: bool = False
    """Whether the point's own residuals account for what `better` gains."""
    is_receding: bool = False
    """Whether the objective still falls, too faintly to count, on a way outwards with no end."""
    refitted: Array | None = None
    """The multipliers that the search used, if the given ones were in doubt."""

    def is_slight(self, check: KktCheck) -> bool:
        """Whether `better` gains no more than this check's tolerance."""
        gain = self.active.point.objective - self.better.objective if self.better else 0.0
        return gain <= ACCEPTABLE * check.tolerance * check.objective_unit

    def is_within_gap(self, check: KktCheck) -> bool:
        """Whether `better` gains only the gap that an interior point leaves to its limits."""
        objective = self.active.point.objective
        gain = objective - self.better.objective if self.better else 0.0
        return gain <= min(2 * Probe(self.active).gaps, check.tolerance * abs(objective))

    def is_refinement(self, check: KktCheck) -> bool:
        """Whether `better` is the same solution more closely."""
        return self.is_explained and self.is_slight(check)

    @property
    def is_minimum(self) -> bool:
        """Curvature shows nothing where multipliers exist only by grace of the tolerance."""
        is_curved = self.curvature is Curvature.POSITIVE
        return self.is_evident or (is_curved and not self.active.is_degenerate.any())

    @property
    def is_saddle(self) -> bool:
        """Negative curvature rules a point out only if no other multipliers could be used."""
        is_negative = self.curvature is Curvature.NEGATIVE and not self.is_evident
        if not is_negative or self.has_diverging_multipliers:
            return False
        return self.active.rank(margin=DISPROPORTION) == int(self.active.is_active.sum())

    @property
    def has_diverging_multipliers(self) -> bool:
        """Whether dependent limits pull against each other far harder than the objective pulls."""
        active, check = self.active, self.active.check
        slope = max(largest(active.point.gradient * active.sizes), check.objective_unit)
        forces = active.multipliers * active.reach
        return largest(forces[active.dependence[1]]) > DISPROPORTION * slope

    def is_stranded(self, check: KktCheck) -> bool:
        """Whether a fit's variables have run out to where its residuals no longer change.

        Well before that, its terms cancel so much that rounding hides the slope of the valley.
        """
        active, point = self.active, self.active.point
        if self.is_minimum or not check.program.structure.is_objective_nonnegative:
            return False
        if not point.objective > check.tolerance * check.objective_unit:
            return False
        x, digits = np.abs(point.x), ACCEPTABLE * check.tolerance
        growth = largest(x[: len(check.sizes)] / np.maximum(check.sizes, 1.0))
        is_excused = active.check.measure(point, active.measured.multipliers).stationarity > digits
        hidden_gain = ROUNDING * float(x @ (active.hessian_magnitudes @ x))
        is_hidden = is_excused and hidden_gain > digits * point.objective
        return growth > (DOUBT if is_hidden else STRANDED)

    def rescaled(self, point: Point) -> KktCheck:
        """A check with its sizes from a new point, but for variables that have none there."""
        check, size = self.active.check, len(point.x)
        is_zero = self.active.is_as_good_as_zero(point.x)
        return check.rescaled(point, np.where(is_zero, check.guessed_sizes[:size], np.abs(point.x)))


def examine(check: KktCheck, measured: Measured, last_step: Array | None = None) -> Examination:
    """`last_step` led to the point. How Newton's step compares with it shows a regular minimum."""
    point = measured.point
    found = _with_refit(check, check, measured, last_step) or _examine(check, measured, last_step)
    if found.better or not _has_shrunk(check, found.active, point):
        return found
    # The sizes at the reference are out of date, so look once more on the point's own scale.
    own = found.rescaled(point)
    y = measured.multipliers if found.refitted is None else found.refitted
    if better := _examine(own, own.measure(point, y), last_step).better:
        return replace(found, better=better, is_explained=True)
    return _with_refit(check, own, measured, last_step) or found


def _with_refit(
    check: KktCheck, judge: KktCheck, measured: Measured, last_step: Array | None
) -> Examination | None:
    """Multipliers that `judge` doubts may hide a way down, so the search is made with others."""
    if (y := judge.refitted(measured)) is None:
        return None
    if (refitted := check.measure(measured.point, y)).error ** 2 > check.tolerance:
        return None
    return replace(_examine(check, refitted, last_step), refitted=y)


def look_further(check: KktCheck, measured: Measured) -> Examination | None:
    """A way down that small gains, which go on for ever towards an inflection, have hidden."""
    further = _examine(check, measured, None, may_refine=False)
    return further if further.better and not further.is_explained else None


def _has_shrunk(check: KktCheck, active: ActiveSet, point: Point) -> bool:
    """Whether the objective and some variable are far below their sizes, and yet not zero."""
    if check.height(point) >= VANISHING * check.objective_unit:
        return False
    is_small = np.abs(point.x) < VANISHING * check.sizes
    return bool((is_small & ~active.is_as_good_as_zero(point.x)).any()) and not _is_least(active)


def _is_least(active: ActiveSet) -> bool:
    """Whether the objective is constant, or a sum of squares that is zero but for rounding."""
    if (structure := active.program.structure).is_objective_constant:
        return True
    return structure.is_objective_nonnegative and active.point.objective <= Probe(active).noise


def _examine(
    check: KktCheck, measured: Measured, last_step: Array | None, may_refine: bool = True
) -> Examination:
    program = check.program
    if program.structure.is_objective_constant:
        return Examination(ActiveSet(check, measured), Curvature.FLAT, is_evident=True)
    search = _Search(ActiveSet.with_curvature(check, measured), last_step)
    refined = (search.refine() or search.follow_slope()) if may_refine else None
    is_evident = search.is_evident()
    if (better := refined or (None if is_evident else search.escape())) is None:
        is_receding = search.is_receding()
        return Examination(search.active, search.curvature, is_evident, is_receding=is_receding)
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
        is_telling = (SUPERLINEAR * np.abs(last_step) > self._rounding).any()
        self.last_step = last_step if is_telling else None

    def refine(self) -> Point | None:
        """A point that differs in the leading digits of a variable and of the objective."""
        check, point, probe = self.active.check, self.point, self.probe
        margin, least = probe.margin, probe.digits * check.extent(point) + self._rounding
        is_outdated = check.objective_unit > ACCEPTABLE * abs(point.objective)
        if is_outdated and self.curvature is Curvature.POSITIVE:
            margin /= ACCEPTABLE**2  # After a far start the residuals are lax.
        promise = probe.gaps - float(probe.gradient @ self.newton) / 2
        would_move = probe.gaps > margin or (np.abs(self.newton) > least).any()
        if promise <= margin + probe.noise or not would_move:
            return None
        probe = Probe(self.active)  # Newton's step needs no correction across a valley.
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
                slope = better.lagrangian_gradient(probe.multipliers) @ self.newton
                is_short = slope < MODERATE * probe.gradient @ self.newton
                return probe.extended(cut * self.newton, better) if is_short else better
        return self._approach_bounds(probe, margin) if probe.gaps > margin else None

    def _approach_bounds(self, probe: Probe, margin: float) -> Point | None:
        """After a far start a bound can seem to hold, while the minimum lies short of it."""
        active, rows = self.active, len(probe.multipliers)
        is_held = np.append(active.is_held[:rows], active.is_equality[rows:])
        halfway = (probe.targets[rows:] - self.point.x) / 2
        if not float(self.point.gradient @ halfway) < -margin - probe.noise:
            return None
        return Probe(active, is_held=is_held).attempt(halfway, margin).better

    def follow_slope(self) -> Point | None:
        """A slope too faint for Newton's step to see may go on for long enough to matter."""
        active, probe = self.active, self.probe
        step = self.hessian.flat_part(self.newton) if self.hessian.flat_count else 0 * self.newton
        slope, bend = -float(probe.gradient @ step), float(step @ (active.hessian_matrix @ step))
        if not slope > DOUBT * ROUNDING * float(active.terms @ np.abs(step)):
            return None
        bend -= ROUNDING * float(np.abs(step) @ (active.hessian_magnitudes @ np.abs(step)))
        margin = probe.margin + probe.noise + DOUBT * probe.gaps
        length = min(DOUBT**2 * margin / slope, slope / max(bend, TINY**2))
        step = self._feasible_part(length * step)
        for trial in (cut * step for cut in NEWTON_CUTS):
            is_worth_trying = -float(probe.gradient @ trial) > 2 * margin
            if is_worth_trying and (better := probe.attempt(trial, margin).better):
                return probe.extended(trial, better)
        return None

    def is_evident(self) -> bool:
        """Convexity, a quadratic program that curves nowhere down, or a sum of squares at zero."""
        structure = self.active.program.structure
        is_exact = structure.is_quadratic and self.curvature in (Curvature.POSITIVE, Curvature.FLAT)
        is_exact &= self.hessian.way_down is None
        return structure.is_convex or is_exact or _is_least(self.active)

    def is_receding(self) -> bool:
        """On a tail such as exp(-x), Newton's steps lead outwards and do not shrink."""
        x, step, last = self.point.x, self.newton, self.last_step
        if last is None or not np.count_nonzero(is_outward := step * x > VANISHING * x * x):
            return False
        if not (is_outward & (step / last > UNDIMINISHED)).any():
            return False
        beyond = self.point.moved(DOUBT * step)
        is_unhindered = (beyond.x == x + DOUBT * step).all()
        return bool(is_unhindered and self.probe.change_at(beyond) < -self.probe.noise)

    def escape(self) -> Point | None:
        hessian, probe = self.hessian, self.probe
        if (way_down := hessian.way_down) is not None:
            for direction in (way_down, -way_down):
                if better := probe.along(direction, is_curved=True):
                    return better
        if better := self._leave_false_model():
            return better
        is_flat = hessian.flat_count and hessian.curvature is not Curvature.POSITIVE
        if is_flat and (better := leave_plateau(probe, hessian) or leave_flat(probe, hessian)):
            return better
        return leave_corner(self.active)

    @property
    def _rounding(self) -> Array:
        return np.asarray(DOUBT * ROUNDING * np.abs(self.point.x))

    def _feasible_part(self, step: Array) -> Array:
        """The step, up to the first limit that it is not on already."""
        active, program, step = self.active, self.active.program, finite_part(step)
        changes = linear_changes(self.point, step)
        rooms = program.limits.slacks(self.point.values, -changes) / np.abs(changes)
        share = float(np.fmin.reduce(rooms[~active.is_active & (rooms > 0)], initial=1.0))
        return np.asarray(program.clip(self.point.x + share * step) - self.point.x)

    def _leave_false_model(self) -> Point | None:
        """Where there is cause to doubt the Hessian, hold it against a nearby gradient."""
        active, program, probe = self.active, self.active.program, self.probe
        last = 0.0 if self.last_step is None else np.abs(self.last_step)
        slow = self.newton * (np.abs(self.newton) > SUPERLINEAR * last + self._rounding)
        if slow.any() and self.curvature is Curvature.POSITIVE:
            step = self.newton * max(1.0, SHORT / largest(self.newton / self.sizes))
            if _misfits(active, step).any():
                self.curvature = Curvature.FLAT
                if better := probe.along(self.newton):
                    return better
        if program.structure.has_kinks:
            misfits = [_misfits(active, SHORT * seed) for seed in seeds(active, FEW_SEEDS)]
            if (on_kink := np.any(misfits, axis=0)).any():
                self.curvature = Curvature.UNDEFINED
                return leave_kink(active, on_kink)
            return None
        is_untested = self.last_step is None or program.hessian_pattern is None
        if is_untested and self.curvature is Curvature.POSITIVE:
            is_free = ~active.is_held[program.constraint_count :]
            seed = next(seeds(active, 1)) * is_free
            if (is_false := _misfits(active, SPACING * seed) & is_free).any():
                self.curvature = Curvature.FLAT
                return probe.along(seed * is_false) or probe.along(-seed * is_false)
        return None


def _misfits(active: ActiveSet, step: Array) -> Array:
    """The variables whose slopes at the end of a step are not what the Hessian predicts."""
    point, sizes, y = active.point, active.sizes, active.measured.multipliers
    beside = point.moved(step)
    step = beside.x - point.x
    if active.hessian is None or not beside.is_differentiable:
        return np.asarray(step != 0)
    predicted, magnitudes = active.hessian_matrix @ step, active.hessian_magnitudes
    error = beside.lagrangian_gradient(y) - point.lagrangian_gradient(y) - predicted
    length, slopes = largest(step / sizes), active.weights / sizes
    noise = max(DOUBT * ROUNDING, active.check.program.derivative_error) * slopes
    allowed = AGREEMENT * (magnitudes @ np.abs(step)) + noise + SHORT * length * slopes
    is_false = np.abs(error) > allowed
    if not active.program.structure.has_kinks:
        is_false &= magnitudes @ sizes > 0  # The others are flat, or set by the limits.
        is_bent = abs(error @ step) > AGREEMENT * abs(predicted @ step) + noise @ np.abs(step)
        return np.asarray(is_false | ((step != 0) & is_bent))
    # A branch may jump in value, or change only a constraint.
    linear = np.append(point.jacobian @ step, point.gradient @ step)
    actual = np.append(beside.constraints - point.constraints, beside.objective - point.objective)
    reach = np.append(active.reach[: len(y)], largest(active.weights))
    has_jumped = (np.abs(actual - linear) > VANISHING * length * reach).any()
    return np.asarray(is_false if is_false.any() else (step != 0) & has_jumped)
