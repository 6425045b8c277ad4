"""Newton's equations for the barrier problem, with the slacks and z eliminated."""

import numpy as np

from nlpsolve.linalg.arrays import Array, Pattern, all_finite
from nlpsolve.linalg.factorizations import ACCURATE
from nlpsolve.linalg.saddle_point import Inertia, KktSystem
from nlpsolve.methods.ipm.interior import Direction, Layout, State

ROUGH = 1e-4
"""The accuracy of a solution that serves only as an estimate."""


class NewtonSystem:
    def __init__(self, layout: Layout, hessian_pattern: Pattern) -> None:
        self.layout = layout
        self.kkt = KktSystem(hessian_pattern, layout.program.jacobian_pattern)
        self.shift = 0.0
        self._low_rank: tuple[Array, Array, Array] | None = None

    def factorize(
        self, state: State, hessian: Array | None, shift: float = 0.0, softness: float = 0.0
    ) -> Inertia:
        """`shift` is added to the Hessian's diagonal.

        `softness` lets each row be missed by that much for each unit of its multiplier's step.
        """
        layout, size = self.layout, self.layout.variables
        self.state, self.shift, self.softness, self._low_rank = state, shift, softness, None
        stiffness = layout.gather(state.z / state.gaps) + shift
        self._slack_stiffness = np.maximum(stiffness[size:], 1e-40)
        dual = np.full(len(state.y), softness)
        dual[layout.slack_rows] += 1 / self._slack_stiffness
        values = 0.0 if hessian is None else hessian
        return self.kkt.factorize(values, state.point.jacobian_values, stiffness[:size], dual)

    def subtract_low_rank(self, columns: Array, middle: Array) -> None:
        """From now on solve with the Hessian minus U inverse(M) U', by Woodbury's identity."""
        padded = np.pad(columns, ((0, len(self.state.y)), (0, 0)))
        solved = (self.kkt.solve(np.ascontiguousarray(column)) for column in padded.T)
        found = [column for column in solved if column is not None]
        if len(found) == len(middle):
            images = np.column_stack(found)
            self._low_rank = padded, images, np.linalg.pinv(middle - padded.T @ images, 1e-14)

    def solve(
        self, gradient: Array, residual: Array, products: Array | float, accuracy: float = ACCURATE
    ) -> Direction | None:
        """The step that removes `gradient` and `residual` and brings gaps * z to `products`."""
        layout, state, size = self.layout, self.state, self.layout.variables
        pull = products / state.gaps
        slope = gradient - layout.gather(layout.signs * pull)
        right_side = -np.concatenate((slope[:size], residual))
        right_side[size + layout.slack_rows] -= slope[size:] / self._slack_stiffness
        solution = self.kkt.solve(right_side, accuracy)
        if solution is None or not all_finite(solution):
            return None
        if self._low_rank is not None:
            columns, images, core = self._low_rank
            solution += images @ (core @ (solution @ columns))
        x, y = solution[:size], -solution[size:]
        unknowns = np.concatenate((x, self._slack_step(x, y, slope[size:], residual)))
        gaps = layout.signs * unknowns[layout.bounded]
        return Direction(unknowns, gaps, y, pull - state.z * (1 + gaps / state.gaps))

    def _slack_step(self, x: Array, y: Array, slope: Array, residual: Array) -> Array:
        """Two equations give it. The row's is accurate far from a limit, the dual one near it."""
        rows = self.layout.slack_rows
        if not len(rows):
            return slope
        from_row = (self.state.point.jacobian @ x + residual + self.softness * y)[rows]
        from_dual = -(y[rows] + slope) / self._slack_stiffness
        step: Array = np.where(self._slack_stiffness > 1, from_dual, from_row)
        return step
