"""The proof itself, for a guess of which conditions are active.

Let F(x, y) = (grad f + A'y, h), where h holds the active conditions and A is their Jacobian.
Newton's method, which needs no rigour, finds a centre z where F is about 1e-40. On a box around it:

1. Krawczyk's test shows that F has a zero.
2. The inactive conditions are positive, and the multipliers -y of active inequalities are too.
3. F' has as many negative eigenvalues as A has rows. So A has full rank and the Lagrangian's
   Hessian is positive definite on its null space (Gould's inertia theorem).

These are the second-order sufficient conditions, so the zero is a strict local minimizer.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from nlpsolve.analysis.proof.conditions import EQUAL, ConditionId, Conditions, Enclosure
from nlpsolve.analysis.proof.interval import ONE, Interval, NotProved
from nlpsolve.analysis.proof.jet import Jet
from nlpsolve.analysis.proof.matrices import (
    IntervalMatrix,
    balanced_inverse,
    krawczyk_contracts,
    negative_eigenvalues,
)
from nlpsolve.linalg.arrays import Array, all_finite, largest

_BOX = 2.0**-100
"""The box's relative radius: so small that interval overestimation hardly matters."""
_CONVERGED = 2.0**-130
_STALE_JACOBIAN = 1e-11
"""After a step this short the Jacobian is kept, and second derivatives are not computed again."""
_MOST_STEPS = 16
_NEGLIGIBLE = 1e-25
"""Only for the wording: a margin this near zero is called zero rather than negative."""


class Singular(NotProved):
    """The KKT system has no regular solution here."""


class TooFar(NotProved):
    """Newton's method leaves the neighbourhood of the point."""


@dataclass(frozen=True)
class Minimizer:
    box: list[Interval]
    objective: Interval


class Argument:
    """`guess` holds the active conditions with estimates of their multipliers."""

    def __init__(
        self,
        conditions: Conditions,
        x: Array,
        guess: Mapping[ConditionId, float],
        name: Callable[[int], str],
    ) -> None:
        self._conditions, self._name = conditions, name
        self._x, self._active = x, list(guess)
        self._centre = [
            Interval.of(value) for value in (*x.tolist(), *(-y for y in guess.values()))
        ]

    def conclude(self, allowed: Array) -> Minimizer:
        """Raises NotProved unless a minimizer lies within `allowed` of x."""
        residual = self._refine(allowed)
        reach = _BOX * self._scales()
        box = [z.widened(Interval.of(r)) for z, r in zip(self._centre, reach.tolist(), strict=True)]
        enclosure = self._conditions.over(box[: len(self._x)], with_hessians=True)
        jacobian = self._system(enclosure, box)[1]
        if not krawczyk_contracts(residual, jacobian, reach):
            raise Singular
        self._require_strictness(
            enclosure, dict(zip(self._active, box[len(self._x) :], strict=True))
        )
        negative = negative_eigenvalues(jacobian)
        if negative is None:
            raise Singular
        if negative != len(self._active):
            raise NotProved(
                "this is a stationary point but no optimum: curvature improves the objective "
                "along the active constraints"
            )
        return Minimizer(box[: len(self._x)], enclosure.objective.value)

    def _refine(self, allowed: Array) -> IntervalMatrix:
        """Move the centre by Newton's method, and return the enclosure of F there."""
        size, length = len(self._x), np.inf
        for _ in range(_MOST_STEPS):
            is_fresh = length > _STALE_JACOBIAN
            enclosure = self._conditions.over(self._centre[:size], with_hessians=is_fresh)
            residual, jacobian = self._system(enclosure, self._centre)
            if is_fresh:
                try:
                    inverse = balanced_inverse(jacobian.middle)
                except np.linalg.LinAlgError:
                    raise Singular from None
            step = inverse @ residual.middle[:, 0]
            if not all_finite(step):
                raise Singular
            if (length := largest(step / self._scales())) <= _CONVERGED:
                return residual
            moves = map(Interval.of, step.tolist())
            self._centre = [
                (z - move).midpoint() for z, move in zip(self._centre, moves, strict=True)
            ]
            distances = np.abs(np.array([float(z) for z in self._centre[:size]]) - self._x)
            if (distances > allowed).any():
                worst = int(np.argmax(distances / allowed))
                raise TooFar(
                    "the point is not close to a regular KKT point: Newton's method moves a "
                    f"variable by {distances[worst]:.1e}, where {allowed[worst]:.1e} is allowed"
                )
        raise Singular

    def _system(self, at: Enclosure, z: list[Interval]) -> tuple[IntervalMatrix, IntervalMatrix]:
        """Enclosures of F and of F'. Without Hessians in `at`, the latter lacks them too."""
        size = len(self._x)
        if not all(key in at.conditions for key in self._active):
            raise NotProved("a conditional constraint changes its branch beside the point")
        active = [at.conditions[key] for key in self._active]
        terms = [(ONE, at.objective), *zip(z[size:], active, strict=True)]
        lagrangian = Jet.combination(at.objective.value, terms)
        residual = {(index, 0): entry for index, entry in lagrangian.gradient.items()}
        triangle = dict(lagrangian.hessian or {})
        for row, condition in enumerate(active, start=size):
            residual[row, 0] = condition.value
            triangle |= {(row, column): entry for column, entry in condition.gradient.items()}
        whole = triangle | {(column, row): entry for (row, column), entry in triangle.items()}
        count = len(z)
        enclosing = IntervalMatrix.enclosing
        return enclosing(residual, (count, 1)), enclosing(whole, (count, count))

    def _require_strictness(
        self, enclosure: Enclosure, active: Mapping[ConditionId, Interval]
    ) -> None:
        for (index, side), condition in enclosure.conditions.items():
            is_active = (index, side) in active
            margin = -active[index, side] if is_active else condition.value
            if is_active if side == EQUAL else margin.is_positive:
                continue
            name = self._name(index)
            if side != EQUAL and float(margin) > -_NEGLIGIBLE:
                raise NotProved(f"the point is degenerate: {name} is active with a zero multiplier")
            if is_active:
                raise NotProved(f"the objective improves on leaving {name}, which is active here")
            raise NotProved(f"{name} does not hold at the stationary point nearby")

    def _scales(self) -> Array:
        return np.maximum(np.abs([float(z) for z in self._centre]), 1.0)
