"""The interior point iteration: factorize, choose mu, search, and restore feasibility if need be."""

from collections.abc import Generator

import numpy as np

from nlpsolve.linalg.arrays import largest
from nlpsolve.linalg.kkt import Inertia
from nlpsolve.methods.base import Context, Iterate, Iterates
from nlpsolve.methods.ipm.barrier import Adaptive, Monotone, Published, dual_length_c
from nlpsolve.methods.ipm.filter_search import FilterSearch, Found
from nlpsolve.methods.ipm.hessians import Exact, choose_hessian
from nlpsolve.methods.ipm.interior import Direction, Layout, State, first_state, step_to_boundary
from nlpsolve.methods.ipm.newton import NewtonSystem
from nlpsolve.methods.ipm.options import IpmOptions
from nlpsolve.methods.ipm.restoration import Restoration
from nlpsolve.program import Program
from nlpsolve.tune import T

WARM_MU = 1e-6


def interior_iterates(
    program: Program, start: Iterate, options: IpmOptions, context: Context
) -> Iterates:
    return _InteriorLoop(program, options, context).iterates(start)


class _InteriorLoop:
    def __init__(self, program: Program, options: IpmOptions, context: Context) -> None:
        self.options, self.context, self.layout = options, context, Layout(program)
        self.hessian = choose_hessian(program, options.hessian, options.memory)
        self.system = NewtonSystem(self.layout, self.hessian.pattern)
        mu = WARM_MU if context.is_warm else options.mu
        rules = {"adaptive": Adaptive(mu), "monotone": Monotone(mu), "paper": Published(options.step_rule)}
        self.barrier = rules[options.barrier]
        self.least_shift, self.radius, self.short_steps = 0.0, np.inf, 0

    def iterates(self, start: Iterate) -> Iterates:
        state = self._first_state(start)
        self.search = FilterSearch(state)
        while not (self.options.stopping == "paper" and _residual_norm(state) <= self.context.tolerance):
            found = self._guarded_step(state) if self.options.safeguards else self._plain_step(state)
            if found is not None:
                before, state = state, self._with_dual_step(state, found)
                self.hessian.update(before.point, state.point, state.y)
                yield self._iterate(before, state, found.length, found.kind)
            elif not self.options.safeguards:
                return "Newton's step is undefined"
            elif largest(state.excess(self.barrier.mu)) <= 1e-2 * self.context.tolerance:
                return "the line search found no better point"
            elif (restored := (yield from self._restore(state))) is None:
                return "its restoration phase could not reduce the violation"
            else:
                state = restored
        return "the published stopping test was met"

    def _iterate(self, before: State, state: State, length: float, kind: str) -> Iterate:
        shift, move = self.system.shift, largest(state.point.x - before.point.x)
        is_convex = isinstance(self.hessian, Exact) and self.options.safeguards and shift <= 1e-8
        is_convex = is_convex and move <= 0.5 * max(1.0, largest(state.point.x))
        return Iterate(state.point, state.y, move, (self.barrier.mu, length, shift, kind), is_convex)

    def _first_state(self, start: Iterate) -> State:
        layout = self.layout
        if not self.options.safeguards:
            return first_state(layout, start.point, 0.1)
        if not self.context.is_warm:
            return self._with_fitted_multipliers(first_state(layout, start.point, T("push", 1e-2)))
        state = first_state(layout, start.point, WARM_MU)
        state = state.with_duals(start.multipliers, state.z)
        z = np.maximum(layout.signs * state.gradient[layout.bounded], 0.0)
        return state.with_duals(state.y, np.clip(z, WARM_MU / state.gaps, 1e3 * WARM_MU / state.gaps + z * (state.gaps < 1e-3)))

    def _with_fitted_multipliers(self, state: State) -> State:
        """Least-squares y, unless it is so large that the rows must be nearly dependent."""
        state = state.with_duals(np.zeros(len(state.y)), state.z)
        if not len(state.y) or self.layout.program.linear_rows().all() or T("nolsq", 0):
            return state
        unweighted = state.with_duals(state.y, np.zeros(len(state.z)))
        flat = np.zeros(len(self.hessian.pattern))
        if self.system.factorize(unweighted, flat, 1.0, 1e-10) is Inertia.CORRECT:
            fit = self.system.solve(state.dual_residual, state.y, 0.0, 1e-4)
            if fit is not None and largest(fit.y) <= 1e3:
                return state.with_duals(fit.y, state.z)
        return state

    def _plain_step(self, state: State) -> Found | None:
        """The paper's: Newton's step, cut only to stay inside the bounds."""
        self.system.factorize(state, self.hessian.values(state.point, state.y), 0.0, 0.0)
        if (direction := self._direction(state)) is None:
            return None
        self.fraction = 1 - min(0.01, max(_residual_norm(state), 1e-14))
        direction, share = self._common_length(state, direction)
        length = step_to_boundary(state.gaps, direction.gaps, self.fraction)
        trial = state.moved(direction, length)
        return Found(trial, direction, length) if trial.point.is_differentiable else None

    def _guarded_step(self, state: State) -> Found | None:
        if self.short_steps >= T("shorts", 10):
            self.short_steps = 0
            return None
        hessian = self.hessian.values(state.point, state.y)
        is_damped = False
        for _ in range(T("retries", 5)):
            if not self.system.factorize_convex(state, hessian, self.barrier.mu, self.least_shift):
                return None
            direction = self._direction(state)
            if direction is None:
                self.system.presume_dependent_rows()
                self.least_shift = max(100 * self.system.shift, 1e-8)
                continue
            reach = largest(direction.unknowns[: self.layout.variables])
            if self.system.shift and reach > self.radius and not is_damped:
                # A shift that barely suffices leaves a nearly singular matrix, and a wild step.
                self.least_shift, is_damped = T("damp", 2.0) * self.system.shift, True
                continue
            self.search.set_mu(self.barrier.mu)
            self.fraction = max(0.99, 1 - max(self.barrier.mu, 1e-12))
            direction, _ = self._common_length(state, direction)
            if found := self.search.run(self.system, direction, self.barrier.products, self.fraction):
                self._learn(found)
                return found
            if self.barrier.become_cautious(state):
                continue
            if self.search.theta > self.search.small_violation * 1e-2:
                return None
            self.least_shift = max(100 * self.system.shift, 1e-4)
            self.search.entries.clear()
        return None

    def _learn(self, found: Found) -> None:
        """Damp the next step if this one had to be cut hard, as a trust region would."""
        moved = found.length * largest(found.direction.unknowns[: self.layout.variables])
        self.radius = max(T("irad", 20.0) * moved, 0.3 * self.radius if self.radius < np.inf else 0.0)
        is_short = found.length < T("shortlen", 0.01) and self.search.theta > self.search.small_violation
        self.short_steps = (self.short_steps + 1) * is_short
        is_whole = found.length == 1 and self.system.shift < 1e-4
        self.barrier.promise = abs(self.search.slope) if is_whole else np.inf
        if found.kind == "tiny":
            self.barrier.lower()
        if found.trials > T("cut", 5) and self.search.theta <= self.search.small_violation:
            self.least_shift = max(T("cutup", 10) * self.system.shift, T("cutmin", 1e-6))
        else:
            self.least_shift = self.least_shift / T("cutdown", 10) if self.least_shift > 1e-10 and found.trials > 1 else 0.0

    def _direction(self, state: State) -> Direction | None:
        if self.hessian.low_rank is not None:
            self.system.subtract_low_rank(*self.hessian.low_rank)
        return self.barrier.direction(self.system, state)

    def _common_length(self, state: State, direction: Direction) -> tuple[Direction, float]:
        """Under rule A, shorten the whole step to what z allows."""
        if self.options.step_rule != "a":
            return direction, 1.0
        share = step_to_boundary(state.z, direction.z, self.fraction)
        parts = direction.unknowns, direction.gaps, direction.y, direction.z
        return Direction(*(share * part for part in parts)), share

    def _with_dual_step(self, before: State, found: Found) -> State:
        after, direction, rule = found.state, found.direction, self.options.step_rule
        length = step_to_boundary(before.z, direction.z, self.fraction)
        if rule == "a":
            length = min(length, found.length)
        elif rule == "c":
            length = dual_length_c(before, after, direction, self.barrier.mu)
        y_length = found.length if self.options.safeguards else length
        after = after.with_duals(before.y + y_length * direction.y, before.z + length * direction.z)
        if not self.options.safeguards:
            return after
        return after.with_duals(after.y, after.near_central(self.barrier.mu))

    def _restore(self, stuck: State) -> Generator[Iterate, None, State | None]:
        """Reduce the violation alone until the filter lets the iteration go on."""
        search, before = self.search, stuck
        search.set_mu(self.barrier.mu)
        search.entries.append((stuck.violation, search.barrier_value(stuck)))
        self.least_shift = 0.0
        self.system.forget_shift()
        for state in Restoration(self.layout).states(stuck, max(self.barrier.mu, largest(stuck.residual))):
            move, before = largest(state.point.x - before.point.x), state
            yield Iterate(state.point, stuck.y, move, (self.barrier.mu, 0.0, 0.0, "feas"))
            is_admitted = search.admits(state.violation, search.barrier_value(state))
            if state.violation <= T("resto", 0.5) * stuck.violation and (is_admitted or state.violation < 1e-3 * stuck.violation):
                search.entries = search.entries if is_admitted else []
                z = np.minimum(max(self.barrier.mu, 1e-8) / state.gaps, 1e3)
                return self._with_fitted_multipliers(state.with_duals(state.y, z))
        return None


def _residual_norm(state: State) -> float:
    """The paper's |r0|."""
    parts = state.dual_residual, state.residual, state.gaps * state.z
    return float(np.sqrt(sum(part @ part for part in parts)))
