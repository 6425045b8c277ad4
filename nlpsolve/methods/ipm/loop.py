"""The interior point iteration: as published, and with the safeguards that make it global."""

from collections.abc import Generator

import numpy as np

from nlpsolve.core.program import Program
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.methods.base import Context, Iterate, Iterates
from nlpsolve.methods.ipm.barrier import choose_barrier
from nlpsolve.methods.ipm.filter_search import FilterSearch, Found
from nlpsolve.methods.ipm.hessians import Exact, choose_hessian
from nlpsolve.methods.ipm.inertia import InertiaCorrection
from nlpsolve.methods.ipm.interior import Direction, Layout, State, step_to_boundary
from nlpsolve.methods.ipm.newton import NewtonSystem
from nlpsolve.methods.ipm.options import IpmOptions
from nlpsolve.methods.ipm.restoration import Restoration
from nlpsolve.methods.ipm.starting import WARM_MU, first_state, fit_multipliers, warm_state
from nlpsolve.methods.ipm.step_rules import dual_length, primal_direction

MOST_RETRIES = 5
SHORT_STEP, MOST_SHORT_STEPS = 0.01, 10
"""So many steps this short in a row, away from the constraints, call for restoration."""


def interior_iterates(
    program: Program, start: Iterate, options: IpmOptions, context: Context
) -> Iterates:
    loop = GlobalLoop if options.safeguards else LocalLoop
    return loop(program, options, context).iterates(start)


class LocalLoop:
    """The paper's method: Newton's step, cut only to stay inside the bounds."""

    def __init__(self, program: Program, options: IpmOptions, context: Context) -> None:
        self.options, self.context, self.layout = options, context, Layout(program)
        self.hessian = choose_hessian(program, options.hessian, options.memory)
        self.system = NewtonSystem(self.layout, self.hessian.pattern)
        self.barrier = choose_barrier(options, WARM_MU if context.is_warm else options.mu)
        self.fraction = 0.99
        """The share of a gap, or of a multiplier z, that one step may use up."""

    def iterates(self, start: Iterate) -> Iterates:
        state = first_state(self.layout, start.point, 0.1)
        while not self._meets_published_test(state):
            self.system.factorize(state, self.hessian.values(state.point, state.y))
            self.fraction = 1 - min(0.01, max(state.residual_norm, 1e-14))
            if (direction := self._direction(state)) is None:
                return "Newton's step is undefined"
            direction = primal_direction(self.options.step_rule, state, direction, self.fraction)
            length = step_to_boundary(state.gaps, direction.gaps, self.fraction)
            found = Found(state.moved(direction, length), direction, length)
            if not found.state.point.is_differentiable:
                return "it stepped to where the model is undefined"
            z_length = self._dual_length(state, found)
            before, state = state, self._with_duals(state, found, z_length, z_length)
            yield self._iterate(before, state, found)
        return "the published stopping test was met"

    def _meets_published_test(self, state: State) -> bool:
        return self.options.stopping == "paper" and state.residual_norm <= self.context.tolerance

    def _direction(self, state: State) -> Direction | None:
        if self.hessian.low_rank is not None:
            self.system.subtract_low_rank(*self.hessian.low_rank)
        return self.barrier.direction(self.system, state)

    def _dual_length(self, before: State, found: Found) -> float:
        return dual_length(self.options.step_rule, before, found, self.fraction, self.barrier.mu)

    def _with_duals(self, before: State, found: Found, y_length: float, z_length: float) -> State:
        y, z = before.y + y_length * found.direction.y, before.z + z_length * found.direction.z
        self.hessian.update(before.point, found.state.point, y)
        return found.state.with_duals(y, z)

    def _iterate(self, before: State, state: State, found: Found) -> Iterate:
        columns = self.barrier.mu, found.length, self.system.shift, found.kind
        return Iterate(state.point, state.y, largest(state.point.x - before.point.x), columns)


class GlobalLoop(LocalLoop):
    """Adds the inertia correction, the filter line search and the restoration phase."""

    def iterates(self, start: Iterate) -> Iterates:
        state = self._first_state(start)
        self.search, self.inertia = FilterSearch(state), InertiaCorrection(self.system)
        self.radius, self.short_steps = np.inf, 0
        while not self._meets_published_test(state):
            if self.short_steps < MOST_SHORT_STEPS and (found := self._step(state)):
                self._learn(found)
                after = self._with_duals(
                    state, found, found.length, self._dual_length(state, found)
                )
                before, state = state, after.near_central(self.barrier.mu)
                yield self._certified(self._iterate(before, state, found))
            elif largest(state.excess(self.barrier.mu)) <= 1e-2 * self.context.tolerance:
                return "the line search found no better point"
            elif restored := (yield from self._restore(state)):
                state = restored
            else:
                return "its restoration phase could not reduce the violation"
        return "the published stopping test was met"

    def _first_state(self, start: Iterate) -> State:
        self.context.check_time()
        if self.context.is_warm:
            return warm_state(self.layout, start)
        return fit_multipliers(self.system, first_state(self.layout, start.point, 1e-2))

    def _step(self, state: State) -> Found | None:
        """Search along Newton's direction, and after a failure along a more cautious one."""
        hessian, least_shift = self.hessian.values(state.point, state.y), 0.0
        for _ in range(MOST_RETRIES):
            direction = self._convex_direction(state, hessian, least_shift)
            if direction is None:
                self.inertia.presume_dependent_rows()
                least_shift = max(100 * self.system.shift, 1e-8)
            elif found := self._search_along(state, direction):
                return found
            elif not self.barrier.become_cautious(state):
                if self.search.theta > 1e-2 * self.search.small_violation:
                    break
                least_shift = max(100 * self.system.shift, 1e-4)
                self.search.entries.clear()
        return None

    def _convex_direction(self, state: State, hessian: Array, shift: float) -> Direction | None:
        """A shift that barely suffices gives a wild step, so after one it is doubled."""
        for _ in range(2):
            self.context.check_time()
            if not self.inertia.factorize(state, hessian, self.barrier.mu, shift):
                return None
            direction, shift = self._direction(state), 2 * self.system.shift
            if direction is None or not shift or self._reach(direction) <= self.radius:
                break
        return direction

    def _search_along(self, state: State, direction: Direction) -> Found | None:
        self.search.set_mu(self.barrier.mu)
        self.fraction = max(0.99, 1 - max(self.barrier.mu, 1e-12))
        direction = primal_direction(self.options.step_rule, state, direction, self.fraction)
        return self.search.run(self.system, direction, self.barrier.products, self.fraction)

    def _reach(self, direction: Direction) -> float:
        return largest(direction.unknowns[: self.layout.variables])

    def _learn(self, found: Found) -> None:
        earlier = 0.3 * self.radius if self.radius < np.inf else 0.0
        self.radius = max(20 * found.length * self._reach(found.direction), earlier)
        is_short = found.length < SHORT_STEP and self.search.theta > self.search.small_violation
        self.short_steps = self.short_steps + 1 if is_short else 0
        is_whole = found.length == 1 and self.system.shift < 1e-4
        self.barrier.promise = abs(self.search.slope) if is_whole else np.inf
        if found.kind == "tiny":
            self.barrier.lower()

    def _certified(self, iterate: Iterate) -> Iterate:
        """The right inertia, unshifted and close by, shows that the curvature is positive."""
        is_close = iterate.step <= 0.5 * max(1.0, largest(iterate.point.x))
        iterate.is_convex = is_close and self.system.shift <= 1e-8 and type(self.hessian) is Exact
        return iterate

    def _restore(self, stuck: State) -> Generator[Iterate, None, State | None]:
        """Reduce the violation alone, until it has halved and the filter admits the point."""
        search, mu, before = self.search, self.barrier.mu, stuck
        search.set_mu(mu)
        search.entries.append((stuck.violation, search.barrier_value(stuck)))
        self.inertia, self.short_steps = InertiaCorrection(self.system), 0
        for state in Restoration(self.layout).states(stuck, max(mu, largest(stuck.residual))):
            move, before = largest(state.point.x - before.point.x), state
            yield Iterate(state.point, stuck.y, move, (mu, 0.0, 0.0, "feas"))
            share = state.violation / stuck.violation
            if share < 1e-3:
                search.entries.clear()
            if share <= 0.5 and search.admits(state.violation, search.barrier_value(state)):
                z = np.minimum(max(mu, 1e-8) / state.gaps, 1e3)
                return fit_multipliers(self.system, state.with_duals(state.y, z))
        return None
