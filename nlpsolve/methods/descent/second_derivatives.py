"""The Lagrangian's Hessian and its products, whether or not the program has second derivatives."""

from math import sqrt

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import EPSILON, Array, dense, finite_part, largest
from nlpsolve.linalg.quasi_newton import damped_bfgs
from nlpsolve.methods.descent.region import moved


class HessianSource:
    """Dense matrices for successive points: `exact`, `bfgs`, `objective` or `identity`."""

    def __init__(self, program: Program, kind: str) -> None:
        is_missing = program.hessian_pattern is None and kind != "identity"
        self.kind = "bfgs" if is_missing else kind
        self._estimate = np.eye(program.variable_count)
        self._last: Point | None = None
        self._is_scaled = False

    def at(self, point: Point, multipliers: Array) -> Array:
        if self.kind == "bfgs":
            self._update(point, multipliers)
        if self.kind in ("bfgs", "identity"):
            return self._estimate
        weights = multipliers if self.kind == "exact" else np.zeros(len(multipliers))
        hessian = dense(point.program.hessian(point, weights))
        # An entry such as that of x^1.5 at 0 says nothing usable; step control covers for it.
        return finite_part(hessian)

    def _update(self, point: Point, multipliers: Array) -> None:
        last, self._last = self._last, point
        if last is None or last is point:
            return
        step = point.x - last.x
        change = point.lagrangian_gradient(multipliers) - last.lagrangian_gradient(multipliers)
        if not self._is_scaled and step @ change > 0:
            self._estimate = self._estimate * min((step @ change) / (step @ step), 1e10)
        self._is_scaled = True
        self._estimate = damped_bfgs(self._estimate, step, change)


def hessian_product(point: Point, multipliers: Array, vector: Array, *, is_exact: bool) -> Array:
    """The Lagrangian's Hessian times a vector, exactly or by a difference of gradients.

    Entries that cannot be computed are zero.
    """
    if is_exact and point.program.hessian_pattern is not None:
        product = point.program.hessian(point, multipliers) @ vector
    else:
        product = _difference(point, multipliers, vector)
    return finite_part(product)


def _difference(point: Point, multipliers: Array, vector: Array) -> Array:
    """Each variable moves forwards or backwards along the vector, whichever its bounds allow."""
    program, product = point.program, np.zeros(len(vector))
    if not vector.any():
        return product
    accuracy = sqrt(max(EPSILON, program.derivative_error))
    spacing = accuracy * max(1.0, largest(point.x)) / largest(vector)
    ahead = point.x + spacing * vector
    fits = program.clip(ahead) == ahead
    for part, signed in ((vector * fits, spacing), (vector * ~fits, -spacing)):
        if part.any() and (nearby := moved(point, signed * part)).is_differentiable:
            change = nearby.lagrangian_gradient(multipliers) - point.lagrangian_gradient(
                multipliers
            )
            product += change / signed
    return product
