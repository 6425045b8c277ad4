"""Newton's equations for the barrier problem, with the slacks and z eliminated."""

import numpy as np

from nlpsolve.linalg.arrays import Array, Pattern, all_finite
from nlpsolve.linalg.factorizations import ACCURATE
from nlpsolve.linalg.kkt import Inertia, KktSystem
from nlpsolve.methods.ipm.interior import Direction, Layout, State
from nlpsolve.tune import T

LARGEST_SHIFT = 1e30


class NewtonSystem:
    def __init__(self, layout: Layout, hessian_pattern: Pattern) -> None:
        self.layout = layout
        self.kkt = KktSystem(hessian_pattern, layout.program.jacobian_pattern)
        self.shift = 0.0
        """What was added to the Hessian's diagonal in the current factorization."""
        self._last_shift = 0.0
        self._dependent_streak = self._failures_in_a_row = self._sufficed = 0
        self._low_rank: tuple[Array, Array, Array] | None = None

    def factorize(self, state: State, hessian: Array, shift: float, softness: float) -> Inertia:
        """`softness` lets each row be missed by that much for each unit of its multiplier's step."""
        layout, size = self.layout, self.layout.variables
        self.state, self.shift, self.softness, self._low_rank = state, shift, softness, None
        stiffness = layout.gather(state.z / state.gaps) + shift
        self._slack_stiffness = np.maximum(stiffness[size:], 1e-40)
        dual = np.full(len(state.y), softness)
        dual[layout.slack_rows] += 1 / self._slack_stiffness
        return self.kkt.factorize(hessian, state.point.jacobian_values, stiffness[:size], dual)

    def factorize_convex(
        self, state: State, hessian: Array, mu: float, least_shift: float = 0.0, softness: float = 0.0
    ) -> bool:
        """Shift the Hessian until the step leads to a minimum: algorithm IC of Wächter and Biegler."""
        regular = max(softness, T("dc", 1e-8) * min(mu, 1.0) ** 0.25)
        # Rows that were dependent three times running are presumed so, but not for ever.
        is_presumed = self._dependent_streak % 10 >= 3
        shift, softness = least_shift, regular if is_presumed else softness
        if self._failures_in_a_row >= T("skip", 2):
            # While a third of the last shift keeps failing, no shift at all would fail too.
            shift = max(shift, self._last_shift / 3)
        first_guess = max(self._last_shift / 3, least_shift)
        while shift <= LARGEST_SHIFT:
            inertia = self.factorize(state, hessian, shift, softness)
            if inertia is Inertia.CORRECT:
                self._dependent_streak = (self._dependent_streak + 1) * (softness == regular)
                self._sufficed = 0 if shift > first_guess else self._sufficed + 1
                is_needed = shift > least_shift and self._sufficed < T("suff", 2)
                self._failures_in_a_row = (self._failures_in_a_row + 1) * is_needed
                self._last_shift = shift or self._last_shift
                return True
            if inertia is Inertia.SINGULAR and softness < regular and len(state.y):
                softness = regular
            elif shift == least_shift:
                shift = max(8 * shift, self._last_shift / 3 if self._last_shift else 1e-4, 1e-20)
            else:
                shift *= 8 if self._last_shift else 100
        return False

    def forget_shift(self) -> None:
        self._last_shift = 0.0

    def presume_dependent_rows(self) -> None:
        self._dependent_streak = 3

    def subtract_low_rank(self, columns: Array, middle: Array) -> None:
        """From now on solve with the Hessian minus U inverse(M) U', by Woodbury's identity."""
        padded = np.pad(columns, ((0, len(self.state.y)), (0, 0)))
        solved = [self.kkt.solve(np.ascontiguousarray(column)) for column in padded.T]
        if all(column is not None for column in solved):
            images = np.column_stack([column for column in solved if column is not None])
            self._low_rank = padded, images, np.linalg.pinv(middle - padded.T @ images, 1e-14)

    def solve(self, gradient: Array, residual: Array, products: Array | float, accuracy: float = ACCURATE) -> Direction | None:
        """The step that removes `gradient` and `residual` and brings gaps * z to `products`."""
        layout, state, size, rows = self.layout, self.state, self.layout.variables, self.layout.slack_rows
        pull = products / state.gaps
        slope = gradient - layout.gather(layout.signs * pull)
        right_side = -np.concatenate((slope[:size], residual))
        right_side[size + rows] -= slope[size:] / self._slack_stiffness
        solution = self.kkt.solve(right_side, accuracy)
        if solution is None or not all_finite(solution):
            return None
        if self._low_rank is not None:
            columns, images, core = self._low_rank
            solution += images @ (core @ (solution @ columns))
        unknowns, y = solution[:size], -solution[size:]
        if len(rows):
            # Two equations give the slacks' step; each is accurate where the other divides by zero.
            from_row = (state.point.jacobian @ unknowns + residual + self.softness * y)[rows]
            from_dual = -(y[rows] + slope[size:]) / self._slack_stiffness
            unknowns = np.concatenate((unknowns, np.where(self._slack_stiffness > 1, from_dual, from_row)))
        gaps = layout.signs * unknowns[layout.bounded]
        return Direction(unknowns, gaps, y, pull - state.z * (1 + gaps / state.gaps))
