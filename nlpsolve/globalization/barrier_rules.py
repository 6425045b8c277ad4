"""Rules for the barrier parameter mu. Each turns a factorized system into a direction.

Constants marked WB are Wächter and Biegler's. Those marked NWW are from Nocedal, Wächter and
Waltz's paper on adaptive barrier strategies.
"""

from collections import deque
from math import inf

from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.subproblems.newton_system import NEARLY_FEASIBLE, ROUGH, NewtonSystem
from nlpsolve.subproblems.primal_dual import Direction, State, step_to_boundary

SOLVED_WITHIN = 10  # a barrier problem is solved once its residual is this many mu (WB)
LINEAR_FALL, POWER = 0.2, 1.5  # mu falls by this factor, or to this power (WB)
FASTEST_FALL, MOST_FALLS = 1e-4, 4  # in one fall, and falls in one iteration
SMALLEST_MU, USUAL_FLOOR = 1e-30, 1e-13  # below the second only if the residuals are too
CURVED_FALL = 0.1  # on curved constraints, mu falls no further than this factor or to its square
VIOLATION_SHARE = 1e-2  # mu is not lowered below this share of the violation
END_GAME = 1e-8  # or below its square, which Newton's step should leave, if that is above this
MEHROTRA_POWER = 3  # centring is this power of the share of the gap that a probe leaves
RETURN_SHARE = 0.8  # of the mean gap, with which the monotone rule takes over (NWW)
CEILING = 1e3  # mu stays below this many times the first mean gap, as in Ipopt
LARGEST_RISE = 3  # of mu over the mean gap, on a step with negative curvature
REMEMBERED_ERRORS, ERROR_FALL = 4, 0.9999  # the first test of progress (NWW)
REMEMBERED_PAIRS, PAIR_MARGIN, VIOLATION_FALL = 50, 1e-5, 0.9  # the second, a filter (NWW)


class Monotone:
    """Fiacco and McCormick: lower mu, superlinearly, whenever the barrier problem is solved."""

    def __init__(self, mu: float) -> None:
        self.mu = mu
        self.decrement = inf
        """The decrease of the barrier function that the last step predicted, if it was whole."""
        self.products: Array | float = mu
        """What the last direction aimed gaps * z at."""

    def direction(self, system: NewtonSystem, state: State) -> Direction | None:
        for _ in range(MOST_FALLS):
            if not self.is_solved(state):
                break
            self.lower()
        return self.centred(system, state)

    def is_solved(self, state: State) -> bool:
        """By the residuals, or by Newton's decrement, which does not depend on the units."""
        enough = SOLVED_WITHIN * self.mu
        is_level = self.decrement <= self.mu / SOLVED_WITHIN and largest(state.residual) <= enough
        return is_level or state.error(self.mu) <= enough

    def lower(self) -> None:
        lowered = min(LINEAR_FALL * self.mu, self.mu**POWER)
        self.mu, self.decrement = max(lowered, FASTEST_FALL * self.mu, SMALLEST_MU), inf

    def become_cautious(self, state: State) -> bool:
        """After a failed search: change to a safer rule, and say whether there was one."""
        return False

    def centred(
        self, system: NewtonSystem, state: State, corrector: Array | float = 0.0
    ) -> Direction | None:
        """Newton's step to the central path. `corrector` is the products' second-order change."""
        self.products = self.mu - corrector
        gradient = state.gradient + self.mu * state.layout.damping_gradient
        return system.solve(gradient, state.excess(self.mu), self.products)


class Adaptive(Monotone):
    """Mehrotra's probing while the iterates progress, and the monotone rule while they do not."""

    def __init__(self, mu: float) -> None:
        super().__init__(mu)
        self.is_free, self.ceiling = True, 0.0
        self.has_stepped = False
        """Whether the monotone rule has had a step since it took over."""
        self.errors: deque[float] = deque(maxlen=REMEMBERED_ERRORS)
        self.pairs: deque[tuple[float, float]] = deque(maxlen=REMEMBERED_PAIRS)

    def direction(self, system: NewtonSystem, state: State) -> Direction | None:
        if not len(state.z):
            return super().direction(system, state)
        self.ceiling = self.ceiling or CEILING * state.mean_gap
        if not self._is_progress(state):
            self.become_cautious(state)
        elif self.has_stepped and self.is_solved(state):
            self.is_free = True
        self.has_stepped = not self.is_free
        if not self.is_free:
            return super().direction(system, state)
        self.errors.append(state.mean_square_error)
        self.pairs.append((state.point.objective, state.violation))
        return self._probe(system, state)

    def become_cautious(self, state: State) -> bool:
        was_free, self.is_free = self.is_free and len(state.z) > 0, False
        if was_free:
            self.mu = min(max(RETURN_SHARE * state.mean_gap, SMALLEST_MU), self.ceiling)
            # Each return to the monotone rule starts lower, so that the two rules cannot cycle.
            self.decrement, self.ceiling = inf, max(self.mu / 2, self.ceiling / CEILING)
        return was_free

    def _is_progress(self, state: State) -> bool:
        """Whether the state beats the recent free iterates, in error or as a filter judges."""
        error = state.mean_square_error
        if len(self.errors) < REMEMBERED_ERRORS or error <= ERROR_FALL * max(self.errors):
            return True
        margin = PAIR_MARGIN * min(error**0.5, 1.0)
        return all(
            state.point.objective < objective - margin
            or state.violation < VIOLATION_FALL * violation - margin
            for objective, violation in self.pairs
        )

    def _probe(self, system: NewtonSystem, state: State) -> Direction | None:
        """See how far a step for mu = 0 gets, and ask for correspondingly less centring."""
        excess = state.excess(state.mean_gap / SOLVED_WITHIN)
        if (affine := system.solve(state.gradient, excess, 0.0, ROUGH)) is None:
            return None
        primal, dual = _lengths(state, affine)
        reached = float((state.gaps + primal * affine.gaps) @ (state.z + dual * affine.z))
        share = min(reached / len(state.z) / max(state.mean_gap, SMALLEST_MU), 1.0)
        centring = max(share**MEHROTRA_POWER, _least_centring(state, is_convex=not system.shift))
        floor = _least_mu(state, affine, is_convex=not system.shift)
        self.mu = max(min(centring * state.mean_gap, self.ceiling), floor)
        corrected = None if system.shift else self.centred(system, state, affine.gaps * affine.z)
        if corrected is not None and min(_lengths(state, corrected)) >= min(primal, dual):
            # Near the constraints, a corrected direction must lead downhill.
            is_downhill = state.violation > NEARLY_FEASIBLE or state.slope(corrected, self.mu) < 0
            if is_downhill:
                return corrected
        return self.centred(system, state)


def _least_centring(state: State, is_convex: bool) -> float:
    """The probe is only as good as the Hessian, which on curved constraints changes with mu.

    Their multipliers fall with a large mu, and so does the curvature that kept the probe short. If
    mu fell at once, the iterates would be left far from the solution with no barrier to guide them.
    """
    if not is_convex:
        return LINEAR_FALL
    if state.layout.are_rows_linear:
        return FASTEST_FALL
    return max(min(CURVED_FALL, state.mean_gap), FASTEST_FALL)


def _least_mu(state: State, affine: Direction, is_convex: bool) -> float:
    """With a long way to go, a small mu makes the iterates crawl along the bounds.

    Nor may mu run ahead of feasibility. Where the solution is not unique, mu is all the curvature
    there is, so steps of rounding error over mu would keep the constraints violated. That
    cannot happen if all of them are linear.
    """
    floor = max(min(USUAL_FLOOR, FASTEST_FALL * state.error(0.0)), SMALLEST_MU)
    violation = 0.0 if state.layout.are_rows_linear else largest(state.residual)
    pace = min(VIOLATION_SHARE * violation, max(violation * violation, END_GAME))
    floor = max(floor, min(pace, state.mean_gap))
    if is_convex:
        return floor
    gain = -state.slope(affine, 0.0) / len(state.z)
    return max(min(SOLVED_WITHIN * gain, LARGEST_RISE * state.mean_gap), floor)


def _lengths(state: State, direction: Direction) -> tuple[float, float]:
    primal = step_to_boundary(state.gaps, direction.gaps, 1.0)
    return primal, step_to_boundary(state.z, direction.z, 1.0)
