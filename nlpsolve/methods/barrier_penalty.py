"""The barrier and penalty methods of the chapter on gradient and Newton methods (3.6.1, 3.6.2).

Each minimizes a sequence of functions without constraints, every one from the last result. The
added term is a function of the values (c, x), whose negative derivative estimates the multipliers.
The chapter gives no schedule for the weight ρ, and no method for the minimizations.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from math import inf, isfinite

import numpy as np

from nlpsolve.core.iteration import Context, Iterate, Iterates
from nlpsolve.core.limits import Limits
from nlpsolve.core.options import option
from nlpsolve.core.program import Point, Program
from nlpsolve.core.progress import Column
from nlpsolve.globalization.line_search import (
    ARMIJO,
    BLIND_CUT,
    EXACT_SEARCHES,
    SHORTEST_CUT,
    WOLFE,
    Bracketing,
    Trial,
    rounding,
)
from nlpsolve.globalization.projection import first_phase
from nlpsolve.globalization.stall import NO_PROGRESS, StallWatch
from nlpsolve.linalg.arrays import Array, all_finite, finite_part, largest, norm
from nlpsolve.linalg.convexify import convex_inverse_factor
from nlpsolve.methods.base import PUBLISHED, Method, takes_dense
from nlpsolve.methods.chapter import HESSIAN_HELP, SMALL_CHANGE, ChapterOptions
from nlpsolve.subproblems.estimates import kkt_residual
from nlpsolve.subproblems.hessians import SelfScaled, choose_hessian
from nlpsolve.subproblems.qp import Region

MOST_STEPS = 500  # then a minimization is left unfinished, and the next one takes over
IDLE_STEPS, IDLE_PASSES = 5, 12  # so many without progress are a stall
LEAST_WEIGHT, MOST_WEIGHT = 1e-30, 1e24  # beyond these, one part is lost in the other's rounding
COLD_MARGIN, WARM_MARGIN, LEAST_MARGIN = 1e-2, 1e-5, 1e-12  # of the start, inside its limits
NARROWING = 100  # the factor on a margin that cannot be reached
FRACTION = 0.995  # of the distance to the nearest limit that a step may use up
TILT_DISTANCE = 10  # times a limit's first distance, where its tilted barrier is lowest
BARRIER_DECREMENT, BARRIER_SLOPE = 0.1, 10  # times ρ: a minimization ends below both
PENALTY_SLOPE = 1e-2  # times the violation: the same for a penalty
FAST_FALL = 0.1  # a violation that falls by this factor in a pass needs no larger ρ
STRAYED = 10  # a violation that grows by this factor in a pass shows that ρ is too small
TOUCHING, LARGEST_RADIUS = 1e-12, 1e30  # a bound this near is reached; radii stay finite


@dataclass(frozen=True)
class SequentialOptions(ChapterOptions):
    hessian: str = option("exact", HESSIAN_HELP, choices=("exact", "bfgs"))
    line_search: str = option(
        "wolfe",
        "wolfe applies Armijo's and Wolfe's tests; bisection and secant are exact.",
        choices=("wolfe", *EXACT_SEARCHES),
    )


@dataclass(frozen=True)
class BarrierOptions(SequentialOptions):
    rho: float = option(1.0, "The barrier's first weight.", above=0)
    factor: float = option(0.1, "Multiplies rho after each minimization.", above=0, below=1)
    extrapolation: bool = option(True, "Begin each minimization along the path of the minimizers.")
    tilt: bool = option(True, "Keep the barrier of a one-sided limit from pushing without end.")


@dataclass(frozen=True)
class PenaltyOptions(SequentialOptions):
    rho: float = option(10.0, "The penalty's first weight.", above=0)
    factor: float = option(10.0, "Multiplies rho after a minimization.", above=1)
    shift: bool = option(
        True,
        "Shift the limits by the multiplier estimates, and raise rho only when the violation "
        "falls slowly.",
    )


def barrier_iterates(
    program: Program, start: Iterate, options: BarrierOptions, context: Context
) -> Iterates:
    """3.6.1: minimize f - ρ Σ log(slack) from a strictly feasible start, as ρ falls to 0."""
    limits, point = program.limits, start.point
    # A warm start that misses the constraints is about as far from the new solution.
    distance = max(WARM_MARGIN, largest(point.violations))
    margin = min(distance, COLD_MARGIN) if context.is_warm else COLD_MARGIN
    for inside in _move_inside(point, margin, context):
        yield Iterate(inside, start.multipliers, largest(inside.x - point.x), (0, "", ""))
        point = inside
    if not _is_interior(point):
        return "no point was found strictly inside the constraints, as a barrier needs"
    # On the path of minimizers, ρ is a multiplier times its distance from the limit.
    weight = margin * max(largest(start.multipliers), margin) if context.is_warm else options.rho
    newton, tilt = NewtonDescent(point, options, context), _tilt(point) * options.tilt
    barrier, previous, before, idle_passes = Barrier(limits, weight, tilt), None, None, 0
    for number in count(1):
        context.check_time()
        for descent in newton.steps(point, barrier, previous):
            yield descent.iterate(point, number, barrier.weight)
            point = descent.point
            error = max(descent.decrement / BARRIER_DECREMENT, descent.stationarity / BARRIER_SLOPE)
            if error <= barrier.weight:
                break
        if before and options.stops(start.point, before, point):
            return SMALL_CHANGE
        idle_passes = idle_passes + 1 if point is before else 0
        if barrier.weight < LEAST_WEIGHT or idle_passes >= IDLE_PASSES:
            break
        previous, before = barrier if options.extrapolation else None, point
        barrier = Barrier(limits, barrier.weight * options.factor, tilt)
    return "weakening the barrier no longer helps"


def penalty_iterates(
    program: Program, start: Iterate, options: PenaltyOptions, context: Context
) -> Iterates:
    """3.6.2: minimize f + ρ Σ violation² as ρ rises. With `shift`, the augmented Lagrangian."""
    point, before, missed = start.point, None, inf
    weight, estimates = options.rho, start.multipliers * options.shift
    newton, watch = NewtonDescent(point, options, context), StallWatch(IDLE_PASSES)
    for number in count(1):
        context.check_time()
        if weight > MOST_WEIGHT:
            break
        penalty = Penalty(program.limits, weight, np.pad(estimates, (0, program.variable_count)))
        ceiling, multipliers = STRAYED * max(1.0, point.violation), estimates
        for descent in newton.steps(point, penalty):
            if descent.point.violation > ceiling:
                # The penalty is too weak to hold the objective, which may fall for ever out there.
                missed, before, multipliers = 0.0, None, estimates
                break
            yield descent.iterate(point, number, weight)
            point, multipliers = descent.point, descent.multipliers
            if descent.stationarity <= PENALTY_SLOPE * min(1.0, penalty.missed(point.values)):
                break
        if before and options.stops(start.point, before, point):
            return SMALL_CHANGE
        if watch.has_stalled(kkt_residual(point, multipliers), objective=point.objective):
            return NO_PROGRESS
        earlier, missed, before = missed, penalty.missed(point.values), point
        if not (options.shift and missed < FAST_FALL * earlier):
            weight *= options.factor
        estimates = multipliers * options.shift
    return "the penalty's weight has grown beyond use"


@dataclass(frozen=True)
class Barrier:
    """-ρ times the sum of the logarithms of the distances to the limits.

    The logarithm of a one-sided limit falls for ever, and would push a variable on which the
    objective is flat to infinity. The linear term ρ `tilt`'(c, x) gives it a lowest point.
    """

    limits: Limits
    weight: float
    tilt: Array

    def value(self, values: Array) -> float:
        distances = np.concatenate(self._distances(values))
        if not (distances > 0).all():
            return inf
        return self.weight * float(self.tilt @ values - np.log(distances[distances < inf]).sum())

    def multipliers(self, values: Array) -> Array:
        above, below = self._distances(values)
        return np.asarray(self.weight * (1 / above - 1 / below - self.tilt))

    def curvatures(self, values: Array) -> Array:
        above, below = self._distances(values)
        return np.asarray(self.weight / above**2 + self.weight / below**2)

    def longest(self, values: Array, changes: Array) -> float:
        """The multiple of `changes` that goes nearly all the way to the nearest limit."""
        above, below = self._distances(values)
        closing = float(np.max(np.maximum(-changes / above, changes / below)))
        return FRACTION / closing if closing > 0 else inf

    def _distances(self, values: Array) -> tuple[Array, Array]:
        return values - self.limits.lower, self.limits.upper - values


@dataclass(frozen=True)
class Penalty:
    """ρ times the sum of the squared violations. The chapter's are not squared, and have a kink.

    With `estimates` y, each limit is shifted by y / 2ρ, as Powell proposed. The minimizer then
    tends to the solution as y does, without ρ growing for ever.
    """

    limits: Limits
    weight: float
    estimates: Array

    def value(self, values: Array) -> float:
        excess = self._excess(values)
        return self.weight * float(excess @ excess)

    def multipliers(self, values: Array) -> Array:
        return -2 * self.weight * self._excess(values)

    def curvatures(self, values: Array) -> Array:
        return np.asarray(2 * self.weight * ((self._excess(values) != 0) | self.limits.is_equality))

    def longest(self, values: Array, changes: Array) -> float:
        return inf

    def missed(self, values: Array) -> float:
        """The largest violation, or slack of a constraint that has a multiplier estimate."""
        return largest(self.multipliers(values) - self.estimates) / (2 * self.weight)

    def _excess(self, values: Array) -> Array:
        return self.limits.excess(values - self.estimates / (2 * self.weight))


@dataclass(frozen=True)
class Descent:
    """Where a step of a minimization ended."""

    point: Point
    multipliers: Array
    stationarity: float
    decrement: float
    """The first-order decrease that the whole Newton step promised."""
    length: float

    def iterate(self, origin: Point, number: int, weight: float) -> Iterate:
        distance = largest(self.point.x - origin.x)
        return Iterate(self.point, self.multipliers, distance, (number, weight, self.length))


class NewtonDescent:
    """Only the Lagrangian's Hessian is ever estimated: the term's steep part is known exactly."""

    def __init__(self, start: Point, options: SequentialOptions, context: Context) -> None:
        self.hessian = choose_hessian(start.program, options.hessian, SelfScaled)
        self.context, self.radius = context, max(1.0, norm(start.x))
        self.bracketing = Bracketing(ARMIJO, -inf, WOLFE, interpolates=True, patience=3)
        if options.line_search != "wolfe":
            self.bracketing = Bracketing.exact(options.line_search)

    def steps(
        self, point: Point, term: Barrier | Penalty, previous: Barrier | None = None
    ) -> Iterator[Descent]:
        """Descend until no step helps.

        The first step takes its curvature from the `previous` barrier, so that it extrapolates
        along the path of minimizers (Fiacco and McCormick). With the new one it would overshoot.
        """
        watch = StallWatch(IDLE_STEPS)
        for _ in range(MOST_STEPS):
            if (descent := self._step(point, term, previous or term)) is None:
                return
            yield descent
            point, previous = descent.point, None
            if watch.has_stalled(descent.stationarity, objective=_total(term, point)):
                return

    def _step(
        self, point: Point, term: Barrier | Penalty, curved: Barrier | Penalty
    ) -> Descent | None:
        values = point.values
        rows = len(point.constraints)
        region = Region.around(point, self.context)
        curvatures, gradient = curved.curvatures(values), _gradient(term, point)
        self.hessian.update(point, curved.multipliers(values)[:rows])
        hessian = self.hessian.matrix() + (region.matrix.T * curvatures[:rows]) @ region.matrix
        direction = self._direction(region, hessian + np.diag(curvatures[rows:]), gradient, term)
        changes = region.changes(direction)
        if not (direction.any() and (longest := term.longest(values, changes)) > 0):
            return None
        attempt = partial(_attempt, point, term, gradient, direction, longest)
        if (trial := self.bracketing.search(attempt, 1.0)) is None:
            return None
        self._resize(trial.length, norm(direction))
        # Near the end ρ magnifies the rounding in c. The linearized estimate is free of that.
        end, linearized = trial.point, term.multipliers(values) - curvatures * changes
        duals = linearized if trial.length == 1 else term.multipliers(end.values)
        residual = end.lagrangian_gradient(duals[:rows]) - duals[rows:]
        if isinstance(term, Penalty):
            residual = residual.clip(end.x - end.program.upper, end.x - end.program.lower)
        decrement = -trial.slope / trial.length
        return Descent(end, duals[:rows], largest(residual), decrement, trial.length)

    def _direction(
        self, region: Region, hessian: Array, gradient: Array, term: Barrier | Penalty
    ) -> Array:
        """A barrier keeps the bounds by itself. Under a penalty they limit the step."""
        (rows, size), limits = region.matrix.shape, region.limits
        if not all_finite(hessian):
            return np.zeros(size)
        if isinstance(term, Barrier):
            factor = convex_inverse_factor(hessian, np.zeros((0, size)), gradient, self.radius)
            return np.asarray(factor @ -(gradient @ factor))
        box = Region(
            Limits(limits.lower[rows:], limits.upper[rows:]), region.matrix[:0], self.context
        )
        pressed = [(i, side) for i, side in box.near(TOUCHING) if side * gradient[i] > 0]
        factor = convex_inverse_factor(hessian, box.normals(pressed), gradient, self.radius)
        step = box.minimize(factor, gradient, pressed)
        return box.limits.nearest(step.vector) if step else np.zeros(size)

    def _resize(self, length: float, distance: float) -> None:
        if length >= 1:
            self.radius = min(max(self.radius, 2 * length * distance), LARGEST_RADIUS)
        elif length < SHORTEST_CUT:
            self.radius = max(
                BLIND_CUT * self.radius, min(self.radius, distance), 1 / LARGEST_RADIUS
            )


def _total(term: Barrier | Penalty, point: Point) -> float:
    return point.objective + term.value(point.values)


def _gradient(term: Barrier | Penalty, point: Point) -> Array:
    duals, rows = term.multipliers(point.values), len(point.constraints)
    return np.asarray(point.lagrangian_gradient(duals[:rows]) - duals[rows:])


def _attempt(
    origin: Point,
    term: Barrier | Penalty,
    gradient: Array,
    direction: Array,
    longest: float,
    length: float,
) -> Trial | None:
    program, step = origin.program, min(length, longest) * direction
    point, before = origin.moved(step), _total(term, origin)
    if not (point.is_finite and isfinite(after := _total(term, point))):
        return None
    inside = step.clip(program.lower - origin.x, program.upper - origin.x)
    return Trial(
        point,
        min(length, longest),
        slope=float(gradient @ inside),
        measured=after - before,
        noise=rounding(before),
        gradient_at=partial(_gradient, term),
        tangent=step if length <= 1 else step * (inside == step),
        is_longest=length >= longest,
    )


def _tilt(point: Point) -> Array:
    limits, values = point.program.limits, point.values
    side = np.isfinite(limits.lower) * 1.0 - np.isfinite(limits.upper)
    distances = limits.slacks(values, limits.nearer_sides(values))
    return np.asarray(side / (TILT_DISTANCE * np.maximum(1.0, distances)))


def _is_interior(point: Point) -> bool:
    limits, values = point.program.limits, point.values
    return bool(((limits.lower < values) & (values < limits.upper)).all())


def _move_inside(point: Point, margin: float, context: Context) -> Iterator[Point]:
    """The first phase's points for limits drawn in by a margin, narrower if that fails."""
    lower, upper = point.program.limits.lower, point.program.limits.upper
    sizes = [
        np.minimum(upper - lower, np.maximum(1.0, np.abs(finite_part(side))))
        for side in (lower, upper)
    ]
    while margin > LEAST_MARGIN and not _is_interior(point):
        inner = Limits(lower + margin * sizes[0], upper - margin * sizes[1])
        margin, step = margin / NARROWING, -inner.excess(point.values)[len(point.constraints) :]
        if step.any():
            if not (pushed := point.moved(step)).is_differentiable:
                continue
            yield (point := pushed)
        points = first_phase(point, inner, context)
        while not _is_interior(point) and (closer := next(points, None)):
            yield (point := closer)


def _takes_inequalities(program: Program) -> str:
    equalities = np.flatnonzero(program.constraint_lower == program.constraint_upper)
    if not len(equalities):
        return takes_dense(program)
    names = program.constraint_names
    which = f"'{names[int(equalities[0])]}'" if len(names) else "one constraint"
    return (
        f"it stays strictly inside the constraints, and {which} is an equality, which has no "
        "inside. Use --method ipm or --method penalty"
    )


_COLUMNS = Column("pass", "d", 4), Column("rho"), Column("alpha")

BARRIER = Method(
    "barrier",
    "Minimizes the objective plus a fading logarithmic barrier; no equalities.",
    barrier_iterates,
    BarrierOptions,
    _COLUMNS,
    PUBLISHED | {"extrapolation": False, "tilt": False},
    _takes_inequalities,
    max_iterations=10_000,
)
PENALTY = Method(
    "penalty",
    "Minimizes the objective plus a growing penalty on squared violations.",
    penalty_iterates,
    PenaltyOptions,
    _COLUMNS,
    PUBLISHED | {"shift": False},
    takes_dense,
    max_iterations=10_000,
)
