"""The dual active-set method of Goldfarb and Idnani for strictly convex quadratic programs.

    minimize g'd + d'Bd / 2  subject to  row_lower <= A d <= row_upper,  lower <= d <= upper

B is given only by a matrix J with J J' = inverse(B). Rows and bounds are numbered together, rows
first, and each is active on one side: +1 at its lower limit, -1 at its upper. The steps are
numbered as in Yabe, Takahashi and Yamaki's paper on factorized quasi-Newton SQP.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import copysign, inf
from typing import TypeAlias

import numpy as np

from nlpsolve.linalg.arrays import Array, all_finite, identity, largest, norm, row_norms

Active: TypeAlias = Sequence[tuple[int, int]]
"""Pairs of a constraint's number and its side."""

DEPENDENT = 1e-11
"""A normal with less than this share of its length outside the active span lies in that span."""
CLEARLY_INDEPENDENT = 1e-8  # the same share for a guess, which need not be taken
ROUNDING = 1e-13  # the share of a row's terms by which it may seem violated
NEGLIGIBLE = 1e-10  # a dependent row may be missed by this, and by this share of the step


@dataclass(frozen=True, slots=True)
class QpSolution:
    """At a solution, B step + g = A' multipliers + bound_multipliers."""

    is_feasible: bool
    step: Array
    multipliers: Array
    bound_multipliers: Array
    active: Active
    additions: int
    """How many constraints entered the active set, those of the guess not counted."""
    fit: Callable[[Array], Array]
    """The multipliers, rows then bounds, with which the active normals best express a vector."""


def solve_qp(
    inverse_factor: Array,
    gradient: Array,
    matrix: Array,
    row_lower: Array,
    row_upper: Array,
    lower: Array,
    upper: Array,
    *,
    guess: Active = (),
    check_time: Callable[[], None] = lambda: None,
) -> QpSolution:
    """Solve the program, starting from the `guess` of its active set."""
    limits = np.concatenate((row_lower, lower)), np.concatenate((row_upper, upper))
    solver = _DualMethod(inverse_factor, gradient, matrix, *limits)
    solver.start_from(guess)
    is_feasible = solver.run(check_time)
    multipliers, rows = solver.spread(solver.duals), len(matrix)
    for index, side in solver.active:
        if index >= rows:  # An active bound is met exactly, not merely to rounding.
            solver.step[index - rows] = limits[side < 0][index]
    return QpSolution(
        is_feasible,
        solver.step,
        multipliers[:rows],
        multipliers[rows:],
        solver.active,
        solver.additions,
        lambda vector: solver.spread(solver.factors.fit(vector)),
    )


class _Factors:
    """J = [J1 J2] and U with J'N = [U; 0], where N holds the active normals.

    The inverse of U is stored, not U. It need not stay triangular, so that dropping a constraint
    is one reflection instead of a loop of rotations.
    """

    def __init__(self, inverse_factor: Array) -> None:
        self.basis = np.array(inverse_factor.T, order="C")
        self.inverse = np.zeros(self.basis.shape)
        self.count = 0

    def add_independent(self, normals: Array) -> list[int]:
        """Start with as many of the normals as are clearly independent, and say which."""
        kept = np.arange(min(len(normals), len(self.basis)))
        while len(kept):
            projected = self.basis @ normals[kept].T
            rotation, triangle = np.linalg.qr(projected, mode="complete")
            is_clear = np.abs(triangle.diagonal()) > CLEARLY_INDEPENDENT * row_norms(projected.T)
            if is_clear.all():
                count = self.count = len(kept)
                self.basis = rotation.T @ self.basis
                self.inverse[:count, :count] = np.linalg.inv(triangle[:count])
                break
            kept = kept[is_clear]
        return list(kept.tolist())

    def add(self, outside: Array, dual_direction: Array) -> None:
        """Append the normal n for which J2'n = `outside` and U^-1 J1'n = `dual_direction`."""
        count = self.count
        mirror, pivot = _reflection(outside, 0)
        free = self.basis[count:]
        free -= mirror[:, None] * (mirror @ free)
        self.inverse[count, :count] = 0.0
        self.inverse[:count, count] = dual_direction / -pivot
        self.inverse[count, count] = 1 / pivot
        self.count += 1

    def drop(self, position: int) -> None:
        inverse, used = self.inverse[: self.count, : self.count], self.basis[: self.count]
        mirror, _ = _reflection(inverse[position], -1)
        inverse -= (inverse @ mirror)[:, None] * mirror
        used -= mirror[:, None] * (mirror @ used)
        inverse[position:-1] = inverse[position + 1 :]
        self.count -= 1

    def minimize(self, gradient: Array, targets: Array) -> tuple[Array, Array]:
        """The step and the multipliers when N'd = `targets`."""
        count, inverse = self.count, self.inverse[: self.count, : self.count]
        coordinates = -(self.basis @ gradient)
        held = targets @ inverse
        duals = inverse @ (held - coordinates[:count])
        coordinates[:count] = held
        return coordinates @ self.basis, duals

    def fit(self, vector: Array) -> Array:
        duals: Array = self.inverse[: self.count, : self.count] @ (
            self.basis[: self.count] @ vector
        )
        return duals

    def reach(self, changes: Array) -> Array:
        """The shortest step, in the norm of B, that changes N'd by `changes`."""
        count = self.count
        step: Array = (changes @ self.inverse[:count, :count]) @ self.basis[:count]
        return step


def _reflection(vector: Array, axis: int) -> tuple[Array, float]:
    """Householder's m and p, for which (I - m m') vector is p times the unit vector of `axis`."""
    pivot = -copysign(norm(vector), vector[axis])
    mirror = vector.copy()
    mirror[axis] -= pivot
    return mirror / np.sqrt(-pivot * mirror[axis]), pivot


class _DualMethod:
    """Holds the minimizer on the active set, and adds violated constraints until none is left."""

    def __init__(
        self, inverse_factor: Array, gradient: Array, matrix: Array, lower: Array, upper: Array
    ) -> None:
        self.factors = _Factors(inverse_factor)
        self.gradient, self.lower, self.upper = gradient, lower, upper
        self.normals = np.concatenate((matrix, identity(len(gradient))))
        self.magnitudes = np.abs(matrix)
        self.is_inequality = lower != upper
        self.active: list[tuple[int, int]] = []
        self.tolerated: list[int] = []
        self.additions = 0
        self.step: Array = np.zeros(len(gradient))
        self.duals: Array = np.zeros(0)

    def start_from(self, guess: Active) -> None:
        """Step 0, with the equalities and the guess active, less what has the wrong sign."""
        equalities = [(index, 1) for index in (~self.is_inequality).nonzero()[0].tolist()]
        self.active = equalities + [
            (index, side)
            for index, side in guess
            if self.is_inequality[index] and abs(self._limit(index, side)) < inf
        ]
        if self.active:
            self._index_active()
            kept = self.factors.add_independent(self.normals[self.indices] * self.sides[:, None])
            self.active = [self.active[position] for position in kept]
            self.additions = sum(position < len(equalities) for position in kept)
        self._minimize_on_active()
        while guess and self.active:
            droppable = self.duals * self.is_inequality[self.indices]
            worst = int(droppable.argmin())
            if not droppable[worst] < 0:
                break
            self._drop(worst)
            self._minimize_on_active()

    def run(self, check_time: Callable[[], None]) -> bool:
        # The method is finite in exact arithmetic; the bound guards against cycling by rounding.
        for _ in range(100 + 5 * len(self.lower)):
            index, side, violation = self._most_violated()  # Step 1
            if not violation > 0:
                return all_finite(self.step)
            if not self._satisfy(index, side, violation):
                return False
            check_time()
        return False

    def spread(self, duals: Array) -> Array:
        multipliers = np.zeros(len(self.lower))
        multipliers[self.indices] = duals * self.sides
        return multipliers

    def _most_violated(self) -> tuple[int, int, float]:
        rows = len(self.magnitudes)
        values = np.concatenate((self.normals[:rows] @ self.step, self.step))
        below = self.lower - values
        violations = np.maximum(below, values - self.upper)
        violations[:rows] -= ROUNDING * (self.magnitudes @ np.abs(self.step))
        violations[self.indices] = 0.0
        if self.tolerated:
            violations[self.tolerated] = 0.0
        index = int(violations.argmax())
        return index, 1 if below[index] > 0 else -1, float(violations[index])

    def _satisfy(self, index: int, side: int, violation: float) -> bool:
        """Steps 2 to 6: raise one multiplier, dropping others as they reach zero."""
        normal, factors = side * self.normals[index], self.factors
        is_negligible = violation <= NEGLIGIBLE * (1 + largest(self.step))
        while True:
            count, projected = factors.count, factors.basis @ normal  # Step 2: h1 and h2
            outside = projected[count:]
            gain = float(outside @ outside)  # The full step is t2 = violation / gain.
            is_dependent = not gain > DEPENDENT**2 * (projected @ projected)
            if is_dependent and is_negligible:
                self.tolerated.append(index)
                return True
            dual_direction = factors.inverse[:count, :count] @ projected[:count]  # v
            position, partial = self._first_to_vanish(dual_direction)  # Step 3: t1
            if not is_dependent and violation <= partial * gain:  # Step 5: t2 <= t1, so add it.
                factors.add(outside, dual_direction)
                self.active.append((index, side))
                self.additions += 1
                self._minimize_on_active()
                return True
            if partial == inf:  # Step 4: t is infinite, so the constraints conflict.
                return False
            # With t = t1, update the violation and the multipliers. Step 5 computes d afresh.
            violation -= 0.0 if is_dependent else partial * gain
            self.duals = np.delete(self.duals - partial * dual_direction, position)
            self._drop(position)  # Step 6
            is_negligible = False

    def _first_to_vanish(self, dual_direction: Array) -> tuple[int, float]:
        falls = (dual_direction > 0) & self.is_inequality[self.indices]
        candidates = falls.nonzero()[0]
        if not len(candidates):
            return -1, inf
        ratios = self.duals[candidates] / dual_direction[candidates]
        first = int(ratios.argmin())
        return int(candidates[first]), max(float(ratios[first]), 0.0)

    def _minimize_on_active(self) -> None:
        """Compute the step afresh, since summed steps cancel badly when B is nearly singular."""
        self._index_active()
        limits = np.where(self.sides > 0, self.lower[self.indices], self.upper[self.indices])
        self.step, self.duals = self.factors.minimize(self.gradient, self.sides * limits)
        if self.active:
            missed = limits - self.normals[self.indices] @ self.step
            self.step += self.factors.reach(self.sides * missed)

    def _drop(self, position: int) -> None:
        self.factors.drop(position)
        del self.active[position]
        self.tolerated.clear()
        self._index_active()

    def _index_active(self) -> None:
        self.indices = np.array([index for index, _ in self.active], dtype=np.intp)
        self.sides = np.array([side for _, side in self.active], dtype=float)

    def _limit(self, index: int, side: int) -> float:
        return float(self.lower[index] if side > 0 else self.upper[index])
