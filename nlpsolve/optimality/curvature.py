"""The second-order conditions at a KKT point (Nocedal and Wright, Numerical Optimization, 12.5).

The Lagrangian's Hessian is taken along the held limits. Each variable is scaled by its weight in
the objective, so that a curvature of 1 is as large as the terms that it comes from.
"""

from abc import ABC, abstractmethod
from collections import deque
from enum import Enum, auto
from math import inf

import numpy as np

from nlpsolve.core.program import Program
from nlpsolve.linalg.arrays import TINY, Array, Matrix, Pattern, dense, identity, irregular, largest
from nlpsolve.linalg.convexify import split_space
from nlpsolve.linalg.factorizations import PivotedSparseLdl
from nlpsolve.linalg.saddle_point import Inertia, KktSystem
from nlpsolve.optimality.active_set import ActiveSet
from nlpsolve.optimality.residuals import DISPROPORTION
from nlpsolve.subproblems.newton_system import ROUGH

DENSE_VARIABLES, DENSE_ENTRIES = 500, 5_000_000  # beyond either, sparse factorizations are used
DOUBT = 10  # curvature is uncertain by so many times the point's residual
LEAST_DOUBT, SPARSE_DOUBT = 1e-9, 1e-8  # and by this much for rounding, in each kind of algebra
SINGULAR = 1e-13  # of the largest terms: Newton's step takes any smaller curvature to be this
DEPENDENT, BLOCKED = 1e-8, 1e-10  # a smaller singular value adds no rank; a larger rate blocks
MOST_WORK, MOST_FACES = 2e6, 200  # faces of the cone times the cubed dimension; and faces alone
LEAST_FACES = 12
RIGID = 1e-12  # on the diagonal, it holds a row and keeps dependent rows regular
SHIFT_GROWTH, MOST_SHIFTS, INVERSE_ITERATIONS = 4.0, 24, 30  # in the search for negative curvature
FLAT_ITERATIONS, FLAT_SHARE = 3, 0.1  # so many leave less than this if curvature exceeds the shift


class Curvature(Enum):
    POSITIVE = auto()
    """On the whole critical cone: sufficient for a strict local minimum."""
    FLAT = auto()
    """Nowhere negative, but zero in some direction: necessary, and not sufficient."""
    NEGATIVE = auto()
    UNDECIDED = auto()
    """Negative across weak limits, which are too many to tell whether they block it."""
    UNDEFINED = auto()
    """A second derivative is missing or infinite, or the point lies on a kink."""


def is_large(program: Program) -> bool:
    variables = program.variable_count
    return variables > DENSE_VARIABLES or variables * program.constraint_count > DENSE_ENTRIES


class ReducedHessian(ABC):
    """Vectors that go in and come out are in the model's own variables."""

    curvature: Curvature
    values: Array
    flat_count: int
    """The number of flat directions, or an upper bound on it."""
    way_down: Array | None = None
    """A direction of negative curvature that the weak limits allow, if one was found."""

    def __init__(self, active: ActiveSet) -> None:
        self.active, self.scales = active, active.sizes / np.sqrt(active.weights)
        hessian = active.scaled_hessian(self.scales)
        self.pattern, self.values = hessian or (Pattern.empty(len(self.scales)), np.zeros(0))
        self.doubt = max(DOUBT * active.measured.error, LEAST_DOUBT)
        self.resolution = SINGULAR if active.program.linear_rows().all() else self.doubt
        """Negative curvature beyond this is worth a trial. Linear rows leave it exact."""
        self.allowance = self.doubt + DISPROPORTION * active.check.tolerance
        """It counts as negative only beyond what an error in the multipliers could cause."""
        self._classify()
        if hessian is None:
            self.curvature = Curvature.UNDEFINED

    @classmethod
    def of(cls, active: ActiveSet) -> "ReducedHessian":
        return (_Sparse if is_large(active.program) else _Dense)(active)

    @abstractmethod
    def _classify(self) -> None: ...

    @abstractmethod
    def flat_part(self, direction: Array) -> Array:
        """The part of a direction that keeps to the held limits and has no curvature."""

    @abstractmethod
    def newton_step(self, gradient: Array, *, is_across: bool = False) -> Array:
        """Newton's step along the held limits, or with `is_across` only its curved part."""


class _Dense(ReducedHessian):
    def _classify(self) -> None:
        active, rows = self.active, self.active.program.constraint_count
        jacobian, axes = dense(active.point.jacobian), identity(len(self.scales))
        is_free = ~active.is_held[rows:]
        held = (jacobian[active.is_held[:rows]] * self.scales)[:, is_free]
        tangent = axes[:, is_free] @ split_space(held, DEPENDENT)[1]
        hessian = tangent.T @ dense(self.pattern.symmetric(self.values)) @ tangent
        self.eigenvalues, vectors = np.linalg.eigh(hessian)
        self.vectors, self.is_flat = tangent @ vectors, self.eigenvalues <= self.doubt
        self.flat_count = int(np.count_nonzero(self.is_flat))
        self.curvature = Curvature.POSITIVE
        if self.flat_count:
            pattern, slopes = active.normals(active.is_weak)
            inward = pattern.dense(slopes) * self.scales / active.sizes
            inward *= active.side[active.is_weak, None]
            lengths = np.maximum(np.linalg.norm(inward, axis=1), TINY)
            self.curvature = self._on_cone(inward / lengths[:, None] @ self.vectors)

    def _on_cone(self, inward: Array) -> Curvature:
        is_sound, found = least_on_cone(np.diag(self.eigenvalues + self.allowance), inward)
        is_negative = found is not None
        if is_sound and self.eigenvalues[0] < -self.resolution:
            found = least_on_cone(np.diag(self.eigenvalues + self.resolution), inward)[1]
        if found is not None:
            self.way_down = self.scales * (self.vectors @ found)
        if not is_sound:
            return Curvature.NEGATIVE if is_negative else Curvature.UNDECIDED
        if len(inward) and least_on_cone(np.diag(self.eigenvalues - self.doubt), inward)[0]:
            return Curvature.POSITIVE
        return Curvature.FLAT

    def flat_part(self, direction: Array) -> Array:
        flat = self.vectors[:, self.is_flat]
        return np.asarray(self.scales * (flat @ ((direction / self.scales) @ flat)))

    def newton_step(self, gradient: Array, *, is_across: bool = False) -> Array:
        active, slopes = self.active, (gradient * self.scales) @ self.vectors
        terms = largest(active.point.gradient * active.sizes / active.weights)
        least = SINGULAR * max(largest(self.eigenvalues), terms) + TINY
        step = -slopes / np.maximum(np.abs(self.eigenvalues), least)
        return np.asarray(self.scales * (self.vectors @ (step * ~(self.is_flat & is_across))))


def least_on_cone(hessian: Array, inward: Array) -> tuple[bool, Array | None]:
    """Whether d'Hd > 0 was shown for every d other than 0 with inward @ d >= 0; or a d that fails.

    The least value on the unit sphere is taken inside some face of the cone, at the lowest
    eigenvector of that face. Faces within one that is positive definite need no visit. The
    question is NP-hard, so the faces that an eigenvector points to come first, and work is bounded.
    """
    faces: deque[frozenset[int]] = deque([frozenset()])
    seen: set[frozenset[int]] = set()
    most = min(max(MOST_WORK / max(len(hessian), 1) ** 3, LEAST_FACES), MOST_FACES)
    while faces:
        if (face := faces.popleft()) in seen:
            continue
        seen.add(face)
        if len(seen) > most:
            return False, None
        basis = split_space(inward[sorted(face)], DEPENDENT)[1]
        values, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
        if not len(values) or values[0] > 0:
            continue
        for direction in (basis @ vectors[:, 0], -basis @ vectors[:, 0]):
            if not len(blocking := np.flatnonzero(inward @ direction < -BLOCKED)):
                return False, direction
            faces.appendleft(face.union(blocking.tolist()))
        faces.extend(face | {row} for row in range(len(inward)))
    return True, None


def _rayleigh_quotient(matrix: Matrix, vector: Array) -> float:
    return float(vector @ (matrix @ vector)) / max(float(vector @ vector), TINY)


class _Sparse(ReducedHessian):
    """The inertia of one shifted KKT matrix tells the sign, and inverse iteration the direction."""

    def _classify(self) -> None:
        active, pattern = self.active, self.active.program.jacobian_pattern
        rows, size = pattern.shape
        self.is_free, is_row_held = ~active.is_held[rows:], active.is_held[:rows]
        slopes = active.point.jacobian_values * (self.scales * self.is_free)[pattern.columns]
        lengths = np.maximum(pattern.row_maxima(np.abs(slopes)), TINY)
        slopes = slopes * (is_row_held / lengths)[pattern.rows]
        self.system, self.slopes = KktSystem(self.pattern, pattern), slopes
        self.dual, seed = np.where(is_row_held, RIGID, 1.0), irregular(size) - irregular(size, size)
        self.curvature, self.flat_count = Curvature.FLAT, size
        if self._shift_from(max(self.doubt, SPARSE_DOUBT), SHIFT_GROWTH):
            self._find_way_down(seed)
        elif not self._has_flat_direction(seed):
            self.curvature, self.flat_count = Curvature.POSITIVE, 0
        elif self.resolution < self.doubt and not active.program.structure.is_convex:
            # On a fine mesh the lowest curvature is tiny, and yet its sign is certain.
            usual = self.shift
            if is_row_held.any():  # Without pivoting, a rigid row rounds so little curvature away.
                self.system = KktSystem(self.pattern, pattern, PivotedSparseLdl)
            if self._shift_from(self.resolution, SHIFT_GROWTH**2):
                self._find_way_down(seed)
            self._shift_from(usual, SHIFT_GROWTH)

    def _has_flat_direction(self, seed: Array) -> bool:
        """Whether a second filtering keeps what the first did. A seed holds too little to tell."""
        twice = self._filtered(once := self._filtered(seed, SINGULAR), SINGULAR)
        return not largest(twice) <= FLAT_SHARE * largest(once)

    def _filtered(self, part: Array, least: float = 0.0) -> Array:
        """Inverse iteration, which keeps what is flat. Zero once no more than `least` is left."""
        for _ in range(FLAT_ITERATIONS):
            if largest(part) <= least:
                return 0 * part
            part = self.shift * self._solve(part)
        return part

    def _shift_from(self, least: float, growth: float) -> bool:
        """Factorize with the first shift that makes it convex, and say if `least` was too small."""
        for count in range(MOST_SHIFTS):
            self.shift = least * growth**count
            primal = np.where(self.is_free, self.shift, 1.0)
            inertia = self.system.factorize(self.values, self.slopes, primal, self.dual)
            if inertia is Inertia.CORRECT:
                break
        return self.shift > least

    def _find_way_down(self, direction: Array) -> None:
        direction = self._lowest_eigenvector(direction)
        active, hessian = self.active, self.pattern.symmetric(self.values)
        if not (lowest := _rayleigh_quotient(hessian, direction)) < -self.allowance:
            # So faint a curvature may be the rough solves' error, unless an accurate one keeps it.
            lowest = _rayleigh_quotient(hessian, direction := self._solve(direction))
        if not lowest < -self.resolution:
            return
        side = (active.side * active.is_weak)[active.program.constraint_count :]
        candidates = direction, -direction, np.where(side, side * np.abs(direction), direction)
        allowed = [np.where(side * candidate < 0, 0.0, candidate) for candidate in candidates]
        if side.any() and all(d @ (hessian @ d) >= 0 for d in allowed):
            allowed.append(self._lowest_inward(side))
        self.way_down = self.scales * min(allowed, key=lambda d: float(d @ (hessian @ d)))
        if lowest < -self.allowance:
            self.curvature = Curvature.UNDECIDED if active.is_weak.any() else Curvature.NEGATIVE

    def _lowest_eigenvector(self, direction: Array) -> Array:
        """Inverse iteration needs no accurate solves, so none calls for a slower factorization."""
        for _ in range(INVERSE_ITERATIONS):
            direction = self._solve(direction, accuracy=inf)
            direction /= max(largest(direction), TINY)
        return direction

    def _lowest_inward(self, side: Array) -> Array:
        """The lowest direction, were it not for cross terms that can only rise inside the bounds.

        Without those terms the lowest eigenvector points inwards, by Perron and Frobenius.
        """
        rows, columns = self.pattern.rows, self.pattern.columns
        values, shift = self.values, self.shift
        can_only_rise = (rows != columns) & (side[rows] * side[columns] * values > 0)
        self.values = values * ~can_only_rise
        self._shift_from(max(self.doubt, SPARSE_DOUBT), SHIFT_GROWTH)
        direction = self._lowest_eigenvector(np.where(side, side, 1.0) * irregular(len(side)))
        self.values = values
        self._shift_from(shift, SHIFT_GROWTH)
        return np.where(side * direction < 0, 0.0, direction)

    def flat_part(self, direction: Array) -> Array:
        return np.asarray(self.scales * self._filtered(direction / self.scales))

    def newton_step(self, gradient: Array, *, is_across: bool = False) -> Array:
        step: Array = -self.scales * self._solve(gradient * self.scales)
        return step - self.flat_part(step) if is_across else step

    def _solve(self, right_side: Array, accuracy: float = ROUGH) -> Array:
        padded = np.pad(right_side * self.is_free, (0, self.system.constraint_count))
        solution = self.system.solve(padded, accuracy)
        return np.zeros(len(right_side)) if solution is None else solution[: len(right_side)]
