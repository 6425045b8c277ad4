"""Newton's equations for the barrier problem, and the shifts that give them the right inertia.

    B dx - A'dy - dz    = -gradient
    A dx - d(slacks)    = -residual
    z d(gaps) + gaps dz = products - gaps z

The slacks and z are eliminated, which leaves a saddle-point system in dx and dy. Constants marked
WB are those of Wächter and Biegler's algorithm IC.
"""

import numpy as np

from nlpsolve.linalg.arrays import Array, Pattern, all_finite, largest
from nlpsolve.linalg.factorizations import ACCURATE
from nlpsolve.linalg.saddle_point import Inertia, KktSystem
from nlpsolve.subproblems.estimates import LARGEST_FIRST_MULTIPLIER
from nlpsolve.subproblems.hessians import SINGULAR
from nlpsolve.subproblems.primal_dual import Direction, Layout, State

ROUGH = 1e-4  # the accuracy of a solution that serves only as an estimate
LEAST_SLACK_CURVATURE = 1e-40  # its inverse must stay finite
USUAL_SIZE, LARGEST_SIZE = 10, 1e6  # an unknown's shift falls with its size between these
FIT_REGULARIZATION = 1e-10  # lets least squares go through dependent rows
FIRST_SHIFT, SMALLEST_SHIFT, LARGEST_SHIFT = 1e-4, 1e-20, 1e30  # WB
FIRST_GROWTH, GROWTH, DECAY = 100, 8, 3  # the factors on a shift (WB)
LARGEST_FALL = 1e3  # of the remembered shift, as the Hessian shrinks in one step
DEPENDENCE, DEPENDENCE_POWER = 1e-8, 0.25  # dependent rows get this times mu to this power (WB)
STABILIZATION = 1e-3  # or this share of the violation, if that is more
SUSPECT_MULTIPLIER = 1e4  # a hundred times the steepest slope that scaling leaves
LEVERAGE = 100  # sound rows may pass the bounds' multipliers on with this factor
NEARLY_FEASIBLE = 1e-4  # the violation within which the end game begins
DEPENDENT_AFTER, RETEST_EVERY = 3, 10  # factorizations in a row that needed that


class NewtonSystem:
    def __init__(self, layout: Layout, hessian_pattern: Pattern) -> None:
        self.layout, self.hessian_pattern = layout, hessian_pattern
        self.kkt = KktSystem(hessian_pattern, layout.program.jacobian_pattern)
        self.shift = 0.0
        self._low_rank: tuple[Array, Array, Array] | None = None

    def factorize(
        self, state: State, hessian: Array | float, shift: float = 0.0, elasticity: float = 0.0
    ) -> Inertia:
        """`shift` is added to the Hessian's diagonal, with a boxed unknown measured in its size.

        Otherwise a shift that suits the small unknowns would let the large ones hardly move. One
        that lacks a bound keeps the whole shift, or each step outwards would lengthen the next.

        `elasticity` lets each row be missed by that much for each unit of its multiplier's step.
        """
        layout, size = self.layout, self.layout.variables
        self.state, self.shift, self.elasticity, self._low_rank = state, shift, elasticity, None
        sizes = np.abs(state.unknowns * layout.is_boxed).clip(USUAL_SIZE, LARGEST_SIZE) / USUAL_SIZE
        curvature = layout.gather(state.z / state.gaps) + shift / sizes**2
        self._slack_curvature = np.maximum(curvature[size:], LEAST_SLACK_CURVATURE)
        dual = np.full(len(state.y), elasticity)
        dual[layout.slack_rows] += 1 / self._slack_curvature
        return self.kkt.factorize(hessian, state.point.jacobian_values, curvature[:size], dual)

    def subtract_low_rank(self, low_rank: tuple[Array, Array] | None) -> None:
        """From now on solve with the Hessian minus U inverse(M) U', by Woodbury's identity."""
        if low_rank is None:
            return
        padded, middle = np.pad(low_rank[0], ((0, len(self.state.y)), (0, 0))), low_rank[1]
        solved = (self.kkt.solve(np.ascontiguousarray(column)) for column in padded.T)
        found = [column for column in solved if column is not None]
        if len(found) == len(middle):
            images = np.column_stack(found)
            self._low_rank = padded, images, np.linalg.pinv(middle - padded.T @ images, SINGULAR)

    def solve(
        self, gradient: Array, residual: Array, products: Array | float, accuracy: float = ACCURATE
    ) -> Direction | None:
        """The step that removes `gradient` and `residual` and brings gaps * z to `products`."""
        layout, state, size = self.layout, self.state, self.layout.variables
        central = products / state.gaps
        slope = gradient - layout.gather(layout.signs * central)
        right_side = -np.concatenate((slope[:size], residual))
        right_side[size + layout.slack_rows] -= slope[size:] / self._slack_curvature
        solution = self.kkt.solve(right_side, accuracy)
        if solution is None or not all_finite(solution):
            return None
        if self._low_rank is not None:
            columns, images, core = self._low_rank
            solution += images @ (core @ (solution @ columns))
        x, y = solution[:size], -solution[size:]
        unknowns = np.concatenate((x, self._slack_step(x, y, slope[size:], residual)))
        gaps = layout.signs * unknowns[layout.bounded]
        return Direction(unknowns, gaps, y, central - state.z * (1 + gaps / state.gaps))

    def with_fitted_multipliers(self, state: State) -> State:
        """Least-squares y for the first Hessian, unless its size shows nearly dependent rows."""
        zeros = np.zeros(len(state.y))
        state = state.with_duals(zeros, state.z)
        if self.layout.are_rows_linear:
            return state
        unweighted = state.with_duals(zeros, np.zeros(len(state.z)))
        if self.factorize(unweighted, 0.0, 1.0, FIT_REGULARIZATION) is Inertia.CORRECT:
            fit = self.solve(state.dual_residual, zeros, 0.0, ROUGH)
            if fit is not None and largest(fit.y) <= LARGEST_FIRST_MULTIPLIER:
                return state.with_duals(fit.y, state.z)
        return state

    def _slack_step(self, x: Array, y: Array, slope: Array, residual: Array) -> Array:
        """Two equations give it. The row's is accurate far from a limit, the dual one near it."""
        rows = self.layout.slack_rows
        if not len(rows):
            return slope
        from_row = (self.state.point.jacobian @ x + residual + self.elasticity * y)[rows]
        from_dual = -(y[rows] + slope) / self._slack_curvature
        step: Array = np.where(self._slack_curvature > 1, from_dual, from_row)
        return step


def _elasticity_of_dependent_rows(state: State, mu: float) -> float:
    """Linearized, dependent rows conflict by about the violation, and y moves by that over this.

    So it shrinks only with the violation, as in Wright's stabilized SQP. Otherwise y would grow
    without limit, and with it the Hessian's negative curvature.
    """
    least: float = DEPENDENCE * min(mu, 1.0) ** DEPENDENCE_POWER
    return max(least, STABILIZATION * min(largest(state.residual), 1.0))


def _hides_dependence(state: State) -> bool:
    """Rounding can keep dependent rows' pivots from vanishing. Then only y shows it, by growing.

    Along a mesh the bounds' multipliers add up in y, which is no such sign.
    """
    explained = SUSPECT_MULTIPLIER + LEVERAGE * float(state.z.sum())
    return largest(state.y) > explained and largest(state.residual) < NEARLY_FEASIBLE


class InertiaCorrection:
    """Shifts the Hessian until Newton's step leads to a minimum, wasting few factorizations."""

    def __init__(self, system: NewtonSystem) -> None:
        self.system = system
        self.last_shift = self.last_size = 0.0
        self.dependent = 0  # factorizations in a row that had dependent rows
        self.shifted = 0  # those in a row that needed a shift
        self.guessed_enough = 0  # those in a row for which the decayed last shift was enough

    def factorize(
        self, state: State, hessian: Array, mu: float, least_shift: float, elasticity: float = 0.0
    ) -> bool:
        """Leave the system factorized with the right inertia, and say whether that succeeded."""
        for_dependence = elasticity or _elasticity_of_dependent_rows(state, mu)
        if self.dependent % RETEST_EVERY >= DEPENDENT_AFTER or _hides_dependence(state):
            elasticity = for_dependence
        self._shrink_with(hessian)
        guess = max(self.last_shift / DECAY, least_shift)
        shift = guess if self.shifted >= 2 else least_shift
        while shift <= LARGEST_SHIFT:
            values = self._with_tangents(state, hessian) if shift > least_shift else hessian
            inertia = self.system.factorize(state, values, shift, elasticity)
            if inertia is Inertia.CORRECT:
                self.dependent = self.dependent + 1 if elasticity == for_dependence else 0
                self._remember(shift, least_shift, guess)
                return True
            if inertia is Inertia.SINGULAR and elasticity < for_dependence and len(state.y):
                elasticity = for_dependence
            elif shift == least_shift:
                shift = max(GROWTH * shift, self.last_shift / DECAY or FIRST_SHIFT, SMALLEST_SHIFT)
            else:
                shift *= GROWTH if self.last_shift else FIRST_GROWTH
        return False

    def presume_dependent_rows(self) -> None:
        self.dependent = DEPENDENT_AFTER

    def _with_tangents(self, state: State, hessian: Array) -> Array:
        """A concave term in one bounded variable is replaced by its tangent, which lies above it.

        Near its bound a cost such as x^0.6 curves so much that the shift would stop all others.
        """
        layout, pattern = state.layout, self.system.hessian_pattern
        slots = pattern.lone_diagonal[hessian[pattern.lone_diagonal] < 0]
        if not len(slots):
            return hessian
        values, is_bounded = hessian.copy(), layout.gather(state.z) > 0
        values[slots[is_bounded[pattern.rows[slots]]]] = 0.0
        return values

    def _shrink_with(self, hessian: Array) -> None:
        """Negative curvature falls with the multipliers, far faster than a shift would decay."""
        size = float(np.abs(hessian).sum())
        if size < self.last_size:
            self.last_shift *= max(size / self.last_size, 1 / LARGEST_FALL)
        self.last_size = size

    def _remember(self, shift: float, least_shift: float, guess: float) -> None:
        """Once the guess has been enough twice, it is time to try without a shift again."""
        self.guessed_enough = 0 if shift > guess else self.guessed_enough + 1
        self.shifted = self.shifted + 1 if shift > least_shift and self.guessed_enough < 2 else 0
        self.last_shift = shift or self.last_shift
