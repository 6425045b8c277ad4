"""The quadratic subproblem: minimize g's + s'Bs / 2 over the steps s in a linearized region."""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from nlpsolve.core.iteration import Context
from nlpsolve.core.limits import Limits
from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array, dense, identity, largest, norm
from nlpsolve.linalg.goldfarb_idnani import Active, solve_qp

MOST_ELASTIC_ROWS = 500  # each adds a variable to a dense QP; with more, restoration takes over
LARGEST_NEWTON_SYSTEM = 60  # beyond this order an eigenvalue problem costs more than the QP
WORST_CONDITION = 1e9  # of a matrix whose condition is squared on the way to a step
DAMPED_SHARE = 0.3  # a step that fills its box costs the square of this share of the violation


@dataclass(frozen=True, slots=True)
class Step:
    """The solution of a subproblem."""

    vector: Array
    multipliers: Array
    bound_multipliers: Array
    active: Active
    product: Array
    """B times the vector, from the subproblem's optimality condition."""
    remaining: Array
    """Each constraint's violation after the step, by its linearization."""
    elasticity: float = 0.0
    additions: int = 0
    """How many limits entered the active set on the way."""

    @classmethod
    def along(cls, vector: Array, multipliers: Array) -> "Step":
        """A step that was found without a quadratic program."""
        zeros = np.zeros(len(vector))
        return cls(vector, multipliers, zeros, (), zeros, np.zeros(len(multipliers)))

    @property
    def duals(self) -> Array:
        """The multipliers of all the limits."""
        return np.concatenate((self.multipliers, self.bound_multipliers))


@dataclass(frozen=True)
class Region:
    """The steps s for which (A s, s) lies within the limits."""

    limits: Limits
    matrix: Array
    context: Context

    @classmethod
    def around(cls, point: Point, context: Context, limits: Limits | None = None) -> "Region":
        """The steps that meet the program's limits, or those given, to first order."""
        limits = limits or point.program.limits
        return cls(limits.shifted(-point.values), dense(point.jacobian), context)

    @classmethod
    def tangent(cls, point: Point, context: Context) -> "Region":
        """The steps that leave every violation as it is: A s = 0, with a slack for each row."""
        limits = point.program.limits
        return cls(limits.shifted(-limits.nearest(point.values)), dense(point.jacobian), context)

    def within(self, limits: Limits) -> "Region":
        return Region(limits, self.matrix, self.context)

    def boxed(self, radius: float) -> "Region":
        reach = np.repeat((inf, radius), self.matrix.shape)
        lower, upper = np.maximum(self.limits.lower, -reach), np.minimum(self.limits.upper, reach)
        return self.within(Limits(np.minimum(lower, upper), np.maximum(lower, upper)))

    def changes(self, step: Array) -> Array:
        return np.concatenate((self.matrix @ step, step))

    def excess(self, step: Array) -> Array:
        return self.limits.excess(self.changes(step))

    def near(self, distance: float = 0.0) -> Active:
        """The limits that a step of zero breaks, or comes within `distance` of."""
        return self.limits.near(np.zeros(len(self.limits.lower)), distance)

    def normals(self, active: Active) -> Array:
        """The gradients of the equalities and of the active limits."""
        chosen = self.limits.is_equality.copy()
        chosen[[index for index, _ in active]] = True
        return np.asarray(self._all_normals[chosen])

    def minimize(
        self,
        inverse_factor: Array,
        gradient: Array,
        guess: Active = (),
        *,
        elasticity: float = 0.0,
        hessian: Array | None = None,
    ) -> Step | None:
        """The step for J J' = inverse(B), or None if the limits conflict.

        With `elasticity` they never do: a row may be missed by v at the cost v^2 / (2 elasticity).
        If B is a modification of a `hessian`, the multipliers are those of the unmodified step.
        """
        (rows, size), matrix, padded = self.matrix.shape, self.matrix, gradient
        lower, upper = self.limits.lower, self.limits.upper
        elastic = self._elastic_rows() if elasticity else np.zeros(0, dtype=np.intp)
        if (extra := len(elastic)) > MOST_ELASTIC_ROWS:
            return None
        if extra:  # Each elastic row gets a free variable that absorbs its violation.
            inverse_factor, columns = np.pad(inverse_factor, (0, extra)), np.zeros((rows, extra))
            inverse_factor[size:, size:] = np.sqrt(elasticity) * np.eye(extra)
            columns[elastic, np.arange(extra)] = 1.0
            padded, matrix = np.pad(gradient, (0, extra)), np.hstack((matrix, columns))
            lower, upper = np.append(lower, [-inf] * extra), np.append(upper, [inf] * extra)
        limits = (lower[:rows], upper[:rows], lower[rows:], upper[rows:])
        check_time = self.context.check_time
        found = solve_qp(
            inverse_factor, padded, matrix, *limits, guess=guess, check_time=check_time
        )
        self.context.qp_iterations += found.additions
        if not found.is_feasible:
            return None
        vector, y, z = found.step[:size], found.multipliers, found.bound_multipliers[:size]
        product, remaining = y @ self.matrix + z - gradient, np.zeros(rows)
        remaining[elastic] = np.abs(found.step[size:])
        if hessian is not None and rows and not elasticity:
            fitted = found.fit(gradient + hessian @ vector)[:rows]
            y = np.where(self.limits.is_equality[:rows] | (fitted * y > 0), fitted, 0.0)
        return Step(vector, y, z, found.active, product, remaining, elasticity, found.additions)

    def shortest(self, guess: Active = ()) -> Step | None:
        size = self.matrix.shape[1]
        return self.minimize(np.eye(size), np.zeros(size), guess)

    def least_violation(self, radius: float) -> Array:
        """The step within a box that minimizes the rows' violation, lightly damped."""
        rows, size = self.matrix.shape
        excess = self.excess(nothing := np.zeros(size))[:rows]
        if not (slope := norm(excess @ self.matrix)) > 0:
            return nothing
        damping = min(np.square(DAMPED_SHARE * norm(excess) / radius), slope / radius)
        damping = max(damping, np.square(largest(self.matrix) / WORST_CONDITION))
        factor = np.eye(size) / np.sqrt(damping)
        step = self.boxed(radius).minimize(factor, nothing, self.near(), elasticity=1.0)
        return nothing if step is None else step.vector.clip(-radius, radius)

    def newton_step(self, hessian: Array, gradient: Array, active: Active) -> Step | None:
        """Newton's step with the `active` limits held, if it solves the subproblem.

        It does if it is a minimum, keeps the multipliers' signs and crosses no other limit. One
        symmetric eigenvalue problem gives both the step and the proof of its convexity.
        """
        (rows, size), limits = self.matrix.shape, self.limits
        if (order := size + len(active)) > LARGEST_NEWTON_SYSTEM:
            return None
        held, normals = np.array([index for index, _ in active], dtype=np.intp), self._all_normals
        targets = [(limits.lower if side > 0 else limits.upper)[index] for index, side in active]
        matrix = np.zeros((order, order))
        matrix[:size, :size], matrix[size:, :size] = hessian, normals[held]
        eigenvalues, vectors = np.linalg.eigh(matrix)
        if not _has_inertia(eigenvalues.tolist(), len(active)):
            return None
        solution = vectors @ ((np.concatenate((-gradient, targets)) @ vectors) / eigenvalues)
        reached, duals = normals @ solution[:size], np.zeros(rows + size)
        reached[held], duals[held] = targets, -solution[size:]  # Bounds are met exactly.
        if any(duals[i] * side < 0 and limits.lower[i] < limits.upper[i] for i, side in active):
            return None
        if np.count_nonzero(limits.excess(reached)):
            return None
        vector = reached[rows:]
        return Step(vector, duals[:rows], duals[rows:], active, hessian @ vector, np.zeros(rows))

    @cached_property
    def _all_normals(self) -> Array:
        return np.concatenate((self.matrix, identity(self.matrix.shape[1])))

    def _elastic_rows(self) -> Array:
        """All of them, or among very many just the violated ones."""
        rows, size = self.matrix.shape
        return np.flatnonzero(
            (self.excess(np.zeros(size))[:rows] != 0) | (rows <= MOST_ELASTIC_ROWS)
        )


def _has_inertia(eigenvalues: list[float], negative: int) -> bool:
    """Whether exactly so many of the sorted eigenvalues are negative, and none is near zero."""
    least = max(-eigenvalues[0], eigenvalues[-1]) / WORST_CONDITION
    if negative >= len(eigenvalues) or not eigenvalues[negative] > least:
        return False
    return not negative or eigenvalues[negative - 1] < -least
