"""What is added to the objective: a logarithmic barrier, or a penalty on squared violations.

Each is a function of the values (c, x). Its negative derivative estimates the multipliers.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from nlpsolve.linalg.arrays import Array
from nlpsolve.methods.descent.region import Limits


@dataclass(frozen=True)
class Barrier:
    """-ρ times the sum of the logarithms of the distances to the limits (3.6.1).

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
        multipliers: Array = self.weight * (1 / above - 1 / below - self.tilt)
        return multipliers

    def curvatures(self, values: Array) -> Array:
        above, below = self._distances(values)
        curvatures: Array = self.weight / above**2 + self.weight / below**2
        return curvatures

    def longest(self, values: Array, changes: Array) -> float:
        """The multiple of `changes` that goes nearly all the way to the nearest limit."""
        above, below = self._distances(values)
        closing = float(np.max(np.maximum(-changes / above, changes / below)))
        return 0.995 / closing if closing > 0 else inf

    def _distances(self, values: Array) -> tuple[Array, Array]:
        return values - self.limits.lower, self.limits.upper - values


def tilt_towards(limits: Limits, values: Array) -> Array:
    """The tilt that puts each lowest point ten times as far from its limit as `values`, or 10."""
    side = np.isfinite(limits.lower) * 1.0 - np.isfinite(limits.upper)
    distances = np.minimum(values - limits.lower, limits.upper - values)
    tilt: Array = side / (10 * np.maximum(1.0, distances))
    return tilt


@dataclass(frozen=True)
class Penalty:
    """ρ times the sum of the squared violations: (3.6.2), squared so that it has no kink.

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
        is_curved = (self._excess(values) != 0) | (self.limits.lower == self.limits.upper)
        curvatures: Array = 2 * self.weight * is_curved
        return curvatures

    def longest(self, values: Array, changes: Array) -> float:
        return inf

    def _excess(self, values: Array) -> Array:
        shifted = values - self.estimates / (2 * self.weight)
        excess: Array = shifted - self.limits.nearest(shifted)
        return excess
