"""The primal-dual interior point method of Yabe and Yamashita.

With w = (x, y, z) and r0(w) = (∇f - A'y - z, g, XZe), each iteration solves Newton's equations

    G dx - A'dy - dz = -(∇f - A'y - z),    A dx = -g,    Z dx + X dz = μe - XZe

and moves as far as one of the rules A, B and C allows. The paper's x >= 0 stands here for the gaps
to all finite limits. Its theory is local; `InteriorSteps` adds what a distant start needs.
The steps are numbered as in the paper's prototype algorithm.
"""

from collections.abc import Generator, Iterator
from dataclasses import astuple, dataclass
from weakref import finalize

import numpy as np

from nlpsolve.core.iteration import Context, Iterate, Iterates
from nlpsolve.core.options import Options, option
from nlpsolve.core.program import Program
from nlpsolve.core.progress import Column
from nlpsolve.globalization.barrier_rules import Adaptive, Monotone
from nlpsolve.globalization.interior_steps import COLD_PUSH, WARM_MU, InteriorSteps
from nlpsolve.linalg.arrays import largest
from nlpsolve.methods.base import MET_PUBLISHED_TEST, PUBLISHED, Method
from nlpsolve.subproblems.hessians import choose_hessian
from nlpsolve.subproblems.newton_system import NewtonSystem
from nlpsolve.subproblems.primal_dual import Direction, Layout, PrimalStep, State, step_to_boundary

# The paper leaves these open.
PUSH = 0.1  # the start is moved this far inside its bounds
CENTRING = 0.1  # ζ1, in the bound on μ
WIDEST_MARGIN, NARROWEST_MARGIN = 0.01, 1e-14  # 1 - γ is |r0|, within these
SPREAD = 10  # ML and MU of rule C


@dataclass(frozen=True)
class IpmOptions(Options):
    step_rule: str = option(
        "b",
        "a: one length for primal and dual. b: one each. c: the dual length keeps z near mu/x.",
        choices=("a", "b", "c"),
    )
    hessian: str = option(
        "exact",
        "The Lagrangian's Hessian. Without second derivatives, exact means bfgs or lbfgs by size.",
        choices=("exact", "bfgs", "lbfgs"),
    )
    memory: int = option(10, "With lbfgs: how many steps are remembered.", above=0, below=1000)
    barrier: str = option(
        "adaptive",
        "How mu is chosen: by a probing step, after each barrier problem, or from x'z.",
        choices=("adaptive", "monotone", "paper"),
    )
    mu: float = option(0.1, "The first barrier parameter.", above=0)
    push: float = option(
        COLD_PUSH,
        "With safeguards: how far a cold start moves off its bounds, as a share of their size.",
        above=0,
        below=0.5,
    )
    safeguards: bool = option(
        True, "The filter line search, inertia correction and feasibility restoration."
    )


def iterates(program: Program, start: Iterate, options: IpmOptions, context: Context) -> Iterates:
    hessian = choose_hessian(program, options.hessian, memory=options.memory)
    system, barrier = NewtonSystem(Layout(program), hessian.pattern), _barrier(options, context)
    steps = (InteriorSteps if options.safeguards else _LocalSteps)(
        system, hessian, barrier, context
    )
    finalize(steps, system.kkt.pass_on_ordering)  # The final check reuses it.
    rule = options.step_rule
    state = steps.first_state(start, options.push)  # Step 0: x > 0, z > 0 and any y.
    while not (options.is_published and state.residual_norm <= context.tolerance):
        hessian.update(state.point, state.y)  # G is the Hessian of L, or a quasi-Newton matrix.
        # Steps 1 and 2: choose μ, and solve Newton's equations.
        for direction in steps.directions(state):
            # Step 3: choose γ, and go αx = step(x, dx), or under rule A only as far as z can.
            gamma = steps.fraction(state)
            if step := steps.search(state, _shortened(rule, state, direction, gamma), gamma):
                break
        else:
            if isinstance(outcome := (yield from steps.recover(state)), str):
                return outcome
            state = outcome
            continue
        # Step 4: move z by the rule's αz, and y by αx or αz.
        z_length = _dual_length(rule, state, step, gamma, barrier.mu)
        y_length = step.length if options.safeguards else z_length
        y, z = state.y + y_length * step.direction.y, state.z + z_length * step.direction.z
        distance = largest(step.state.point.x - state.point.x)
        state = steps.with_safe_duals(step.state.with_duals(y, z))
        columns = barrier.mu, step.length, system.shift, step.kind
        yield Iterate(state.point, y, distance, columns)
    return MET_PUBLISHED_TEST


def _shortened(rule: str, state: State, direction: Direction, gamma: float) -> Direction:
    """Rule A has one length for x and z, so the whole step is first cut to what z allows."""
    if rule != "a":
        return direction
    share = step_to_boundary(state.z, direction.z, gamma)
    return Direction(*(share * part for part in astuple(direction)))


def _dual_length(rule: str, before: State, step: PrimalStep, gamma: float, mu: float) -> float:
    """αz: rule A takes αx, rule B takes step(z, dz), and rule C keeps z near μ / x."""
    z, change, gaps = before.z, step.direction.z, step.state.gaps
    if rule != "c":
        length = step_to_boundary(z, change, gamma)
        return min(length, step.length) if rule == "a" else length
    # MU grows with the products, since a constant one stops z from ever growing.
    ceiling = SPREAD * float((before.gaps * z).max(initial=mu))
    lowest, highest = np.minimum(mu / (SPREAD * gaps), z), np.maximum(ceiling / gaps, z)
    room = np.where(change < 0, lowest - z, highest - z)
    return float((room[change != 0] / change[change != 0]).min(initial=1.0))


class _PublishedBarrier(Monotone):
    """μ = ζ1 m min(1, x'z), where m is the mean product x_i z_i under rule A, else the least."""

    def __init__(self, step_rule: str) -> None:
        super().__init__(0.0)
        self.step_rule = step_rule

    def direction(self, system: NewtonSystem, state: State) -> Direction | None:
        if len(products := state.gaps * state.z):
            typical = products.mean() if self.step_rule == "a" else products.min()
            self.mu = self.products = CENTRING * float(typical) * min(1.0, float(products.sum()))
        return system.solve(state.gradient, state.residual, self.mu)


def _barrier(options: IpmOptions, context: Context) -> Monotone:
    if options.barrier == "paper":
        return _PublishedBarrier(options.step_rule)
    rule = Adaptive if options.barrier == "adaptive" else Monotone
    return rule(WARM_MU if context.is_warm else options.mu)


class _LocalSteps(InteriorSteps):
    """The method as published: Newton's step, cut only to stay inside the bounds."""

    failure = "Newton's step is undefined"

    def first_state(self, start: Iterate, push: float) -> State:
        return self.system.layout.interior(start.point, PUSH)

    def directions(self, state: State) -> Iterator[Direction]:
        self.system.factorize(state, self.hessian.values())
        self.system.subtract_low_rank(self.hessian.low_rank)
        if direction := self.barrier.direction(self.system, state):
            yield direction
            self.failure = "it stepped to where the model is undefined"

    def fraction(self, state: State) -> float:
        """γ tends to 1 as fast as r0 to 0, which makes the last steps superlinear."""
        return 1 - min(WIDEST_MARGIN, max(state.residual_norm, NARROWEST_MARGIN))

    def search(self, state: State, direction: Direction, fraction: float) -> PrimalStep | None:
        length = step_to_boundary(state.gaps, direction.gaps, fraction)
        trial = state.moved(direction, length)
        return PrimalStep(trial, direction, length) if trial.point.is_differentiable else None

    def with_safe_duals(self, state: State) -> State:
        return state

    def recover(self, stuck: State) -> Generator[Iterate, None, str]:
        yield from ()
        return self.failure


IPM = Method(
    "ipm",
    "Primal-dual interior point method with a filter line search; sparse, for any size.",
    iterates,
    IpmOptions,
    (Column("mu"), Column("alpha", ".2g", 7), Column("shift", ".0e", 5), Column("kind", "s", 4)),
    PUBLISHED | {"barrier": "paper", "safeguards": False},
    is_sparse=True,
)
