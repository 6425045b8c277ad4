"""Newton's step on the last active set, which near a solution is the subproblem's answer."""

from functools import cached_property

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import Array, dense
from nlpsolve.linalg.goldfarb_idnani import Active
from nlpsolve.methods.sqp.subproblem import Step

LARGEST_SYSTEM = 60
WORST_CONDITION = 1e9


class NewtonShortcut:
    """One symmetric eigenvalue problem gives both the step and the proof of its convexity."""

    def __init__(self, program: Program) -> None:
        self.lower = np.concatenate((program.constraint_lower, program.lower))
        self.upper = np.concatenate((program.constraint_upper, program.upper))
        self.is_inequality = self.lower < self.upper
        self.rows, self.size = program.constraint_count, program.variable_count
        self.active: Active | None = None

    @cached_property
    def normals(self) -> Array:
        """The Jacobian above the identity, made only for a model that takes the shortcut."""
        return np.eye(self.rows + self.size, self.size, -self.rows)

    def step(self, point: Point, hessian: Array, active: Active) -> Step | None:
        """The step, if it is a minimum, keeps the multipliers' signs and crosses no other limit."""
        rows, size, order = self.rows, self.size, self.size + len(active)
        if order > LARGEST_SYSTEM:
            return None
        if active != self.active:
            self._hold(active)
        self.normals[:rows] = dense(point.jacobian)
        values = np.concatenate((point.constraints, point.x))
        matrix = np.zeros((order, order))
        matrix[:size, :size], matrix[size:, :size] = hessian, self.normals[self.held]
        eigenvalues, vectors = np.linalg.eigh(matrix)
        if not _has_inertia(eigenvalues.tolist(), len(active)):
            return None
        right_side = np.concatenate((-point.gradient, self.limits - values[self.held]))
        solution = vectors @ ((right_side @ vectors) / eigenvalues)
        direction, duals = solution[:size], -solution[size:]
        reached = values + self.normals @ direction
        reached[self.held] = self.limits
        is_outside = (reached < self.lower) | (reached > self.upper)
        if np.count_nonzero(is_outside) or np.count_nonzero(duals * self.signs < 0):
            return None
        # Variables on a bound land exactly on it.
        direction[self.bounds] = reached[rows:][self.bounds] - point.x[self.bounds]
        multipliers = np.zeros(rows + size)
        multipliers[self.held] = duals
        y, z, remaining = multipliers[:rows], multipliers[rows:], np.zeros(rows)
        return Step(direction, y, z, hessian @ direction, remaining, active, 0, 0.0)

    def _hold(self, active: Active) -> None:
        self.active = active
        self.held, sides = np.array(active, dtype=np.intp).reshape(-1, 2).T
        self.limits = np.where(sides > 0, self.lower[self.held], self.upper[self.held])
        self.signs = sides * self.is_inequality[self.held]
        self.bounds = self.held[self.held >= self.rows] - self.rows


def _has_inertia(eigenvalues: list[float], negative: int) -> bool:
    """Whether exactly so many of the sorted eigenvalues are negative, and none is near zero."""
    least = max(-eigenvalues[0], eigenvalues[-1]) / WORST_CONDITION
    if negative >= len(eigenvalues) or not eigenvalues[negative] > least:
        return False
    return not negative or eigenvalues[negative - 1] < -least
