"""Newton's method on the objective plus a barrier or a penalty."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import inf, isfinite

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array, largest, norm
from nlpsolve.linalg.convexify import convex_inverse_factor
from nlpsolve.methods.base import Context
from nlpsolve.methods.descent.region import Region, moved, values_at
from nlpsolve.methods.descent.search import Rule, Trial, rounding, search
from nlpsolve.methods.descent.second_derivatives import HessianSource
from nlpsolve.methods.descent.stall import StallWatch
from nlpsolve.methods.sequential.terms import Barrier, Penalty

_ARMIJO_WOLFE = Rule(1e-4, -inf, 0.9, interpolates=True, patience=3)


@dataclass(frozen=True)
class Descent:
    """Where a step ended."""

    point: Point
    multipliers: Array
    stationarity: float
    decrement: float
    """The first-order decrease that the whole Newton step promised."""
    length: float


class NewtonDescent:
    """Only the Lagrangian's Hessian is ever estimated: the term's steep part is known exactly."""

    def __init__(self, start: Point, hessian: str, line_search: str, context: Context) -> None:
        self.hessians, self.context = HessianSource(start.program, hessian), context
        self.rule = _ARMIJO_WOLFE if line_search == "wolfe" else Rule.exact(line_search)
        self.radius = max(1.0, norm(start.x))

    def steps(
        self, point: Point, term: Barrier | Penalty, previous: Barrier | None = None
    ) -> Iterator[Descent]:
        """Descend until no step helps.

        The first step takes its curvature from the `previous` barrier, so that it extrapolates
        along the path of minimizers (Fiacco and McCormick). With the new one it would overshoot.
        """
        watch = StallWatch(patience=5)
        while descent := self._step(point, term, previous or term):
            yield descent
            point, previous = descent.point, None
            if watch.has_stalled(descent.stationarity, _total(term, point)):
                return

    def _step(
        self, point: Point, term: Barrier | Penalty, curved: Barrier | Penalty
    ) -> Descent | None:
        values, rows = values_at(point), len(point.constraints)
        duals, curvatures = term.multipliers(values), curved.curvatures(values)
        region, gradient = term.limits.region(point), _gradient(term, point)
        hessian = self.hessians.at(point, curved.multipliers(values)[:rows])
        hessian = hessian + (region.matrix.T * curvatures[:rows]) @ region.matrix
        direction = self._direction(region, hessian + np.diag(curvatures[rows:]), gradient, term)
        changes = region.changes(direction)
        longest = term.longest(values, changes)
        attempt = partial(_attempt, point, term, gradient, direction, longest)
        trial = search(attempt, 1.0, self.rule) if direction.any() and longest > 0 else None
        if trial is None:
            return None
        self._resize(trial.length, norm(direction))
        # Near the end ρ magnifies the rounding in c. The linearized estimate is free of that.
        is_whole = trial.length == 1
        duals = (
            duals - curvatures * changes if is_whole else term.multipliers(values_at(trial.point))
        )
        end, program = trial.point, point.program
        residual = end.lagrangian_gradient(duals[:rows]) - duals[rows:]
        if isinstance(term, Penalty):
            residual = residual.clip(end.x - program.upper, end.x - program.lower)
        return Descent(
            end, duals[:rows], largest(residual), -trial.slope / trial.length, trial.length
        )

    def _direction(
        self, region: Region, hessian: Array, gradient: Array, term: Barrier | Penalty
    ) -> Array:
        """A barrier keeps the bounds by itself. Under a penalty they limit the step."""
        rows, size = region.matrix.shape
        if not np.isfinite(hessian).all():
            return np.zeros(size)
        if isinstance(term, Barrier):
            factor = convex_inverse_factor(hessian, np.zeros((0, size)), gradient, self.radius)
            return np.asarray(factor @ -(gradient @ factor))
        box = Region(region.lower[rows:], region.upper[rows:], np.zeros((0, size)))
        pressed = [(i, side) for i, side in box.near(0.0, 1e-12) if side * gradient[i] > 0]
        factor = convex_inverse_factor(hessian, box.normals(pressed), gradient, self.radius)
        return box.minimize(factor, gradient, self.context, pressed).step.clip(box.lower, box.upper)

    def _resize(self, length: float, distance: float) -> None:
        if length >= 1:
            self.radius = min(max(self.radius, 2 * length * distance), 1e30)
        elif length < 0.1:
            self.radius = max(self.radius / 4, min(self.radius, distance), 1e-30)


def _total(term: Barrier | Penalty, point: Point) -> float:
    return point.objective + term.value(values_at(point))


def _gradient(term: Barrier | Penalty, point: Point) -> Array:
    duals, rows = term.multipliers(values_at(point)), len(point.constraints)
    gradient: Array = point.lagrangian_gradient(duals[:rows]) - duals[rows:]
    return gradient


def _attempt(
    origin: Point,
    term: Barrier | Penalty,
    gradient: Array,
    direction: Array,
    longest: float,
    length: float,
) -> Trial | None:
    program, step = origin.program, min(length, longest) * direction
    point, before = moved(origin, step), _total(term, origin)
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
