"""What makes the interior point method global, after Wächter and Biegler (WB).

The Hessian is shifted until Newton's direction leads to a minimum, a filter judges the step along
it, and where no step passes a restoration phase lowers the violation alone.
"""

from collections.abc import Generator, Iterator
from math import inf

import numpy as np

from nlpsolve.core.iteration import Context, Iterate
from nlpsolve.globalization.barrier_rules import Monotone
from nlpsolve.globalization.filter import FilterSearch
from nlpsolve.globalization.line_search import NO_BETTER_POINT
from nlpsolve.globalization.restoration import Restoration
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.subproblems.hessians import Hessian
from nlpsolve.subproblems.newton_system import (
    FIRST_GROWTH,
    FIRST_SHIFT,
    InertiaCorrection,
    NewtonSystem,
)
from nlpsolve.subproblems.primal_dual import Direction, PrimalStep, State

COLD_PUSH = 1e-2  # off the bounds, relative to their size (WB)
WARM_MU = 1e-6  # for a warm start, which is pushed off its bounds by as much
WARM_NEAR, WARM_SPREAD = 1e-3, 1e3  # beyond this gap, z stays within this factor of mu / gap
LEAST_FRACTION, LEAST_MARGIN = 0.99, 1e-12  # the fraction to the boundary is 1 - mu within these
MOST_RETRIES = 5
NEGLIGIBLE_SHIFT = 1e-8  # the least that is tried after a singular matrix
FEASIBLE = 1e-2  # a violation below this share of what counts as small needs no restoration
SHORT_STEP, MOST_SHORT_STEPS = 0.01, 10  # so many in a row, while infeasible, call for it
RADIUS_GROWTH, RADIUS_MEMORY = 20, 0.3  # the radius is so many steps, or this share of the last
FRESH_START = 1e-3  # restoration that leaves this share of the violation empties the filter
LEAST_RESET_MU, LARGEST_RESET_MULTIPLIER = 1e-8, 1e3  # for z after restoration (WB)


class InteriorSteps:
    def __init__(
        self, system: NewtonSystem, hessian: Hessian, barrier: Monotone, context: Context
    ) -> None:
        self.system, self.hessian, self.barrier, self.context = system, hessian, barrier, context
        self.inertia = InertiaCorrection(system)
        self.radius, self.short_steps = inf, 0

    def first_state(self, start: Iterate, push: float) -> State:
        self.context.check_time()
        if self.context.is_warm:
            state = self._warm_state(start)
        else:
            state = self.system.layout.interior(start.point, push)
            state = self.system.with_fitted_multipliers(state)
        self.filter = FilterSearch(self.system, state)
        return state

    def directions(self, state: State) -> Iterator[Direction]:
        """Newton's direction, and for each search that fails a more cautious one."""
        least_shift = 0.0
        for _ in range(MOST_RETRIES if self.short_steps < MOST_SHORT_STEPS else 0):
            direction = self._convex_direction(state, self.hessian.values(), least_shift)
            if direction is None:
                self.inertia.presume_dependent_rows()
                least_shift = max(FIRST_GROWTH * self.system.shift, NEGLIGIBLE_SHIFT)
                continue
            yield direction
            if not self.barrier.become_cautious(state):
                if self.filter.theta > FEASIBLE * self.filter.small_violation:
                    return
                least_shift = max(FIRST_GROWTH * self.system.shift, FIRST_SHIFT)
                self.filter.entries.clear()

    def fraction(self, state: State) -> float:
        return max(LEAST_FRACTION, 1 - max(self.barrier.mu, LEAST_MARGIN))

    def search(self, state: State, direction: Direction, fraction: float) -> PrimalStep | None:
        self.filter.set_mu(self.barrier.mu)
        if step := self.filter.along(direction, self.barrier.products, fraction):
            self._learn(step)
        return step

    def with_safe_duals(self, state: State) -> State:
        return state.near_central(self.barrier.mu)

    def recover(self, stuck: State) -> Generator[Iterate, None, State | str]:
        """Reduce the violation alone, until it has halved and the filter admits the point."""
        search, mu, before = self.filter, self.barrier.mu, stuck
        if largest(stuck.excess(mu)) <= FEASIBLE * self.context.tolerance:
            return NO_BETTER_POINT
        search.set_mu(mu)
        search.entries.append((stuck.violation, search.barrier_value(stuck)))
        self.inertia, self.short_steps = InertiaCorrection(self.system), 0
        for state in Restoration(stuck.layout).states(stuck, max(mu, largest(stuck.residual))):
            distance, before = largest(state.point.x - before.point.x), state
            yield Iterate(state.point, stuck.y, distance, (mu, 0.0, 0.0, "feas"))
            if (share := state.violation / stuck.violation) < FRESH_START:
                search.entries.clear()
            if 2 * share <= 1 and search.admits(state.violation, search.barrier_value(state)):
                z = np.minimum(max(mu, LEAST_RESET_MU) / state.gaps, LARGEST_RESET_MULTIPLIER)
                return self.system.with_fitted_multipliers(state.with_duals(state.y, z))
        return "its restoration phase could not reduce the violation"

    def _warm_state(self, start: Iterate) -> State:
        """Keeps the given y, and takes z from the slopes that press on the nearby bounds."""
        layout = self.system.layout
        state = layout.interior(start.point, WARM_MU)
        state = state.with_duals(start.multipliers, state.z)
        slopes, central = layout.signs * state.gradient[layout.bounded], WARM_MU / state.gaps
        most = np.where(state.gaps < WARM_NEAR, inf, WARM_SPREAD * central)
        return state.with_duals(state.y, np.clip(slopes, central, most))

    def _convex_direction(self, state: State, hessian: Array, shift: float) -> Direction | None:
        """A shift that barely suffices gives far too long a step, so after one it is doubled."""
        for _ in range(2):
            self.context.check_time()
            if not self.inertia.factorize(state, hessian, self.barrier.mu, shift):
                return None
            self.system.subtract_low_rank(self.hessian.low_rank)
            direction, shift = self.barrier.direction(self.system, state), 2 * self.system.shift
            if direction is None or not shift or self._reach(direction) <= self.radius:
                break
        return direction

    def _reach(self, direction: Direction) -> float:
        return largest(direction.unknowns[: self.system.layout.variables])

    def _learn(self, step: PrimalStep) -> None:
        earlier = RADIUS_MEMORY * self.radius if self.radius < inf else 0.0
        self.radius = max(RADIUS_GROWTH * step.length * self._reach(step.direction), earlier)
        is_short = step.length < SHORT_STEP and self.filter.theta > self.filter.small_violation
        self.short_steps = self.short_steps + 1 if is_short else 0
        is_whole = step.length == 1 and self.system.shift < FIRST_SHIFT
        self.barrier.decrement = abs(self.filter.slope) if is_whole else inf
        if step.kind == "tiny":
            self.barrier.lower()
