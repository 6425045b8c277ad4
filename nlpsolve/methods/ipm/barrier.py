"""Rules for the barrier parameter mu. Each turns a factorized system into a direction."""

from collections import deque

import numpy as np

from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.methods.ipm.interior import Direction, State, step_to_boundary
from nlpsolve.methods.ipm.newton import ROUGH, NewtonSystem
from nlpsolve.methods.ipm.options import IpmOptions

SMALLEST_MU = 1e-30


class Monotone:
    """Fiacco and McCormick: lower mu, superlinearly, whenever the barrier problem is solved."""

    def __init__(self, mu: float) -> None:
        self.mu = mu
        self.promise = np.inf
        """The decrease of the barrier function that the last step predicted, if it was whole."""
        self.products: Array | float = mu
        """What the last direction aimed gaps * z at."""

    def direction(self, system: NewtonSystem, state: State) -> Direction | None:
        for _ in range(4):
            if not self.is_solved(state):
                break
            self.lower()
        return self.centred(system, state)

    def is_solved(self, state: State) -> bool:
        """By the residuals, or by the last step's promise, which does not depend on the units."""
        is_level = self.promise <= 0.1 * self.mu and largest(state.residual) <= 10 * self.mu
        return is_level or state.error(self.mu) <= 10 * self.mu

    def lower(self) -> None:
        self.promise = np.inf
        self.mu = max(min(0.2 * self.mu, self.mu**1.5), 1e-4 * self.mu, SMALLEST_MU)

    def become_cautious(self, state: State) -> bool:
        """After a failed search: change to a safer rule, and say whether there was one."""
        return False

    def centred(
        self, system: NewtonSystem, state: State, bend: Array | float = 0.0
    ) -> Direction | None:
        """Newton's step to the central path. `bend` is the products' second-order change."""
        self.products = self.mu - bend
        gradient = state.gradient + self.mu * state.layout.tilt
        return system.solve(gradient, state.excess(self.mu), self.products)


class Adaptive(Monotone):
    """Mehrotra's probing while the iterates progress, and the monotone rule while they do not."""

    def __init__(self, mu: float) -> None:
        super().__init__(mu)
        self.is_free = True
        self.has_stepped = False
        """Whether the monotone rule has had a step since it took over."""
        self.ceiling = 0.0
        self.record = _Record()

    def direction(self, system: NewtonSystem, state: State) -> Direction | None:
        if not len(state.z):
            return super().direction(system, state)
        self.ceiling = self.ceiling or 1e3 * state.mean_gap
        if not self.record.is_beaten_by(state):
            self.become_cautious(state)
        elif self.has_stepped and self.is_solved(state):
            self.is_free = True
        self.has_stepped = not self.is_free
        if not self.is_free:
            return super().direction(system, state)
        self.record.add(state)
        return self._probe(system, state)

    def become_cautious(self, state: State) -> bool:
        was_free, self.is_free = self.is_free and len(state.z) > 0, False
        if was_free:
            self.mu = min(max(0.8 * state.mean_gap, SMALLEST_MU), self.ceiling)
            # Each return to the monotone rule starts lower, so that the two rules cannot cycle.
            self.promise, self.ceiling = np.inf, max(0.5 * self.mu, 1e-3 * self.ceiling)
        return was_free

    def _probe(self, system: NewtonSystem, state: State) -> Direction | None:
        """See how far a step for mu = 0 gets, and ask for correspondingly less centring."""
        affine = system.solve(state.gradient, state.excess(0.1 * state.mean_gap), 0.0, ROUGH)
        if affine is None:
            return None
        primal, dual = _lengths(state, affine)
        reached = float((state.gaps + primal * affine.gaps) @ (state.z + dual * affine.z))
        share = min(reached / len(state.z) / max(state.mean_gap, SMALLEST_MU), 1.0)
        centring = max(share**3, 0.2 if system.shift else 1e-4)
        floor = self._floor(state, affine, is_convex=not system.shift)
        self.mu = max(min(centring * state.mean_gap, self.ceiling), floor)
        corrected = None if system.shift else self.centred(system, state, affine.gaps * affine.z)
        if corrected is not None and min(_lengths(state, corrected)) >= min(primal, dual):
            is_downhill = state.violation > 1e-4 or state.slope(corrected, self.mu) < 0
            if is_downhill:
                return corrected
        return self.centred(system, state)

    @staticmethod
    def _floor(state: State, affine: Direction, is_convex: bool) -> float:
        """With a long way to go, a small mu makes the iterates crawl along the bounds."""
        floor = max(min(1e-13, 1e-4 * state.error(0.0)), SMALLEST_MU)
        if is_convex:
            return floor
        gain = -state.slope(affine, 0.0) / len(state.z)
        return max(min(10 * gain, 3 * state.mean_gap), floor)


class _Record:
    """The recent free iterates, and Nocedal, Wächter and Waltz's two tests of progress."""

    def __init__(self) -> None:
        self.errors: deque[float] = deque(maxlen=4)
        self.pairs: deque[tuple[float, float]] = deque(maxlen=50)

    def add(self, state: State) -> None:
        self.errors.append(state.mean_square_error)
        self.pairs.append((state.point.objective, state.violation))

    def is_beaten_by(self, state: State) -> bool:
        error = state.mean_square_error
        if len(self.errors) < 4 or error <= 0.9999 * max(self.errors):
            return True
        margin = 1e-5 * min(error**0.5, 1.0)
        return all(
            state.point.objective < objective - margin or state.violation < 0.9 * violation - margin
            for objective, violation in self.pairs
        )


class Published(Monotone):
    """The paper's: mu falls with the square of x'z, which makes the last steps superlinear."""

    def __init__(self, step_rule: str) -> None:
        super().__init__(0.0)
        self.step_rule = step_rule

    def direction(self, system: NewtonSystem, state: State) -> Direction | None:
        if len(products := state.gaps * state.z):
            typical = products.mean() if self.step_rule == "a" else products.min()
            self.mu = self.products = 0.1 * float(typical) * min(1.0, float(products.sum()))
        return system.solve(state.gradient, state.residual, self.mu)


def choose_barrier(options: IpmOptions, mu: float) -> Monotone:
    if options.barrier == "paper":
        return Published(options.step_rule)
    return Adaptive(mu) if options.barrier == "adaptive" else Monotone(mu)


def _lengths(state: State, direction: Direction) -> tuple[float, float]:
    primal = step_to_boundary(state.gaps, direction.gaps, 1.0)
    return primal, step_to_boundary(state.z, direction.z, 1.0)
