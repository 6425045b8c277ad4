"""Nonmonotone SQP, from the paper of that subject; our copy names no author.

Near a solution the merit function F = f + ρV, where V is the sum of the violations, may refuse the
full steps that converge superlinearly. That is the Maratos effect. Variants A and B take such a
step as long as F stays below a reference value ω. A *good* step passes Armijo's test (2.4).
"""

from dataclasses import dataclass
from math import hypot

from nlpsolve.core.iteration import Context, Iterate, Iterates
from nlpsolve.core.options import option
from nlpsolve.core.program import Point, Program
from nlpsolve.globalization.merit import COLUMNS, MeritSearch
from nlpsolve.globalization.sqp_steps import HESSIAN_HELP, UNGUARDED, LineSearchOptions, SqpSteps
from nlpsolve.linalg.arrays import finite_part, largest, norm
from nlpsolve.methods.base import MET_PUBLISHED_TEST, PUBLISHED, Method, takes_dense
from nlpsolve.subproblems.hessians import choose_hessian
from nlpsolve.subproblems.qp import Step


@dataclass(frozen=True)
class NonmonotoneOptions(LineSearchOptions):
    variant: str = option(
        "a",
        "a: full steps while the KKT residual falls. b: while a reference value falls. "
        "plain: the monotone search that the paper compares with.",
        choices=("a", "b", "plain"),
    )
    hessian: str = option("exact", HESSIAN_HELP, choices=("exact", "bfgs", "identity"))
    margin: float = option(
        10.0,
        "The reference value starts this many times max(1, |F|, penalty) above the merit F.",
        least=0,
    )
    delta: float = option(1000.0, "Variant a: the first bound on the KKT residual.", above=0)
    nu: float = option(0.5, "Variant a: the factor on that bound.", above=0, below=1)
    beta: float = option(0.1, "Variant b: the weight of the current merit.", above=0, below=1)


def iterates(
    program: Program, start: Iterate, options: NonmonotoneOptions, context: Context
) -> Iterates:
    point, hessian = start.point, choose_hessian(program, options.hessian)
    subproblem = SqpSteps(start, hessian, options, context)
    search = MeritSearch(subproblem)
    rule = _FullStepRule(search, options)
    tolerates = {"a": rule.variant_a, "b": rule.variant_b, "plain": None}[options.variant]
    # Step 1: minimize d'Gd / 2 + ∇f'd on the linearized constraints, and stop if R(x, y) is small.
    while step := subproblem.at(point):
        if options.is_published:
            if search.last:
                yield search.iterate(point, step.multipliers, step)
            if _residual(point, step) <= context.tolerance:
                return MET_PUBLISHED_TEST
        # Step 2: take the full step if the variant tolerates it. Otherwise backtrack until
        # F(x + αd) <= F(x) + θαΔ, which is the plain search (2.4). Then update G.
        accepted = search.along(step, tolerates)
        point = accepted.point
        hessian.update(point, subproblem.multipliers, accepted.product)
        if not options.is_published:  # The driver tests the new x at once, which saves a QP.
            yield search.iterate(point, subproblem.multipliers, step)
    return subproblem.failure


class _FullStepRule:
    """ω is kept as a point and a headroom above its F, so that the weights in F may change."""

    def __init__(self, search: MeritSearch, options: NonmonotoneOptions) -> None:
        self.search, self.merit, self.options = search, search.merit, options
        self.delta, self.headroom = options.delta, 0.0
        self.reference: Point | None = None

    def variant_a(self, trial: Point, is_good: bool) -> bool:
        """If |R(x, y)| <= δ and F(x + d) < ω, take the step and set δ = ν |R(x, y)|.

        The paper allows ω to keep its first value, and here it does.
        """
        omega, residual = self._omega(), _residual(self.search.point, self.search.step)
        if is_taken := residual <= self.delta and self.merit(trial) < omega:
            self.delta = self.options.nu * residual
        return is_taken

    def variant_b(self, trial: Point, is_good: bool) -> bool:
        """If F(x + d) - ω <= β (F(x) - ω) + θΔ, take it; ω becomes F(x) if good, else F(x + d).

        The paper's θ2 is taken to be the θ of (2.4).
        """
        omega, options, search = self._omega(), self.options, self.search
        allowed = (
            options.beta * (search.value - omega) + options.sufficient_decrease * search.predicted
        )
        if is_taken := self.merit(trial) - omega <= allowed:
            self.reference, self.headroom = search.point if is_good else trial, 0.0
        return is_taken

    def _omega(self) -> float:
        """As published it starts at F(x0), which refuses the first full steps; hence the margin."""
        if self.reference is None:
            size = max(1.0, abs(self.search.value), largest(self.merit.weights))
            self.reference, self.headroom = self.search.point, self.options.margin * size
        return self.merit(self.reference) + self.headroom


def _residual(point: Point, step: Step) -> float:
    """|R(x, y)|, which stacks the Lagrangian's gradient, y'g(x) and V(x)."""
    stationarity = point.lagrangian_gradient(step.multipliers) - step.bound_multipliers
    products = abs(step.duals) * point.program.limits.slacks(point.values, step.duals)
    return hypot(norm(stationarity), finite_part(products).sum(), point.violations.sum())


NONMONOTONE = Method(
    "nonmonotone",
    "SQP that lets the merit function rise for a step, against the Maratos effect.",
    iterates,
    NonmonotoneOptions,
    COLUMNS,
    PUBLISHED | UNGUARDED | {"hessian": "identity", "margin": 0},
    takes_dense,
)
