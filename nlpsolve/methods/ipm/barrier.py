"""Rules for the barrier parameter mu. Each turns a factorized system into a direction."""

from collections import deque

import numpy as np

from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.methods.ipm.interior import Direction, State, step_to_boundary
from nlpsolve.methods.ipm.newton import NewtonSystem
from nlpsolve.tune import T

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
        is_level = self.promise <= T("promise", 0.1) * self.mu and largest(state.residual) <= 10 * self.mu
        return is_level or state.error(self.mu) <= 10 * self.mu

    def lower(self) -> None:
        self.promise = np.inf
        self.mu = max(min(0.2 * self.mu, self.mu**1.5), 1e-4 * self.mu, SMALLEST_MU)

    def become_cautious(self, state: State) -> bool:
        """After a failed search: change to a safer rule, and say whether there was one."""
        return False

    def centred(self, system: NewtonSystem, state: State, bend: Array | float = 0.0) -> Direction | None:
        self.products = self.mu - bend
        return system.solve(state.gradient + self.mu * state.layout.tilt, state.excess(self.mu), self.products)


class Adaptive(Monotone):
    """Mehrotra's probing while the KKT error falls, and the monotone rule while it does not."""

    def __init__(self, mu: float) -> None:
        super().__init__(mu)
        self.is_free = True
        self.steps = 0
        """How many the monotone rule has had since it took over."""
        self.errors: deque[float] = deque(maxlen=T("refs", 4))
        self.ceiling = 0.0
        self.pairs: deque[tuple[float, float]] = deque(maxlen=50)

    def direction(self, system: NewtonSystem, state: State) -> Direction | None:
        if not len(state.z):
            return super().direction(system, state)
        error = self._mean_error(state)
        self.ceiling = self.ceiling or 1e3 * state.mean_gap
        has_progressed = len(self.errors) < T("refs", 4) or error <= 0.9999 * max(self.errors)
        pair = state.point.objective, state.violation
        margin = T("margin", 1e-5) * min(error**0.5, 1.0)
        if T("objfilter", 1) and all(pair[0] < old[0] - margin or pair[1] < 0.9 * old[1] - margin for old in self.pairs):
            has_progressed = True
        if self.is_free and not has_progressed:
            self.become_cautious(state)
        elif self.steps and has_progressed and self.is_solved(state):
            self.is_free = True
        self.steps = 0 if self.is_free else self.steps + 1
        if not self.is_free:
            return super().direction(system, state)
        self.errors.append(error)
        self.pairs.append(pair)
        return self._probe(system, state)

    def become_cautious(self, state: State) -> bool:
        was_free, self.is_free = self.is_free and len(state.z) > 0, False
        if was_free:
            self.mu = min(max(0.8 * state.mean_gap, min(T("lift", 0) * state.error(0.0), 0.1), SMALLEST_MU), self.ceiling)
            # Each return to the monotone rule starts lower, so that the two rules cannot cycle.
            self.promise, self.ceiling = np.inf, max(T("ceil", 0.5) * self.mu, 1e-3 * self.ceiling)
        return was_free

    def _probe(self, system: NewtonSystem, state: State) -> Direction | None:
        """See how far a step for mu = 0 gets, and ask for correspondingly less centring."""
        affine = system.solve(state.gradient, state.excess(T("affex", 0.1) * state.mean_gap), 0.0, T("rough", 1e-4))
        if affine is None:
            return None
        primal, dual = _lengths(state, affine)
        reached = (state.gaps + primal * affine.gaps) @ (state.z + dual * affine.z) / len(state.z)
        centring = min(max(reached / state.mean_gap, 0.0) ** 3, T("sigmax", 1.0))
        # Complementarity must not get far ahead of the other residuals, or the iterates jam.
        gain = -float(state.point.gradient @ affine.unknowns[: state.layout.variables])
        floor = T("gain", 10) * gain * (primal if T("gp", 0) else 1) / len(state.z) if system.shift or T("always", 0) else 0.0
        floor = max(min(floor, T("rise", 3) * state.mean_gap), min(1e-13, 1e-4 * state.error(0.0)))
        least = T("sigmin", 1e-4) if not system.shift else T("sigshift", 0.2)
        self.mu = max(min(max(centring, least) * state.mean_gap, self.ceiling), floor, SMALLEST_MU)
        if T("corrector", 1) and not system.shift:
            corrected = self.centred(system, state, affine.gaps * affine.z * (primal * dual if T("cw", 0) else 1))
            if corrected is not None and min(_lengths(state, corrected)) >= T("cacc", 1.0) * min(primal, dual):
                if state.violation > T("cviol", 1e-4) or state.slope(corrected, self.mu) < 0:
                    return corrected
        return self.centred(system, state)

    @staticmethod
    def _mean_error(state: State) -> float:
        parts = state.dual_residual, state.residual, state.gaps * state.z
        return sum(float(part @ part) / max(len(part), 1) for part in parts)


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


def _lengths(state: State, direction: Direction) -> tuple[float, float]:
    return step_to_boundary(state.gaps, direction.gaps, 1.0), step_to_boundary(state.z, direction.z, 1.0)


def dual_length_c(before: State, after: State, direction: Direction, mu: float) -> float:
    """Rule C: the longest step after which each z is no further from mu / gap than allowed."""
    z, change = before.z, direction.z
    if not len(z):
        return 1.0
    ceiling = 10 * max(mu, float((before.gaps * z).max()))
    lowest, highest = np.minimum(mu / (10 * after.gaps), z), np.maximum(ceiling / after.gaps, z)
    room = np.where(change < 0, lowest - z, highest - z)
    return float((room[change != 0] / change[change != 0]).min(initial=1.0))
