"""SQP with factorized quasi-Newton updates, by Yabe, Takahashi and Yamaki.

The paper's SQP, GSQP and FSQP take the same steps. They differ in what they store of the matrix B:
B itself, its Cholesky factor, or the matrix J with J J' = inverse(B) that Goldfarb and Idnani's QP
method works with. Their updates are in `subproblems/hessians.py`.
"""

from dataclasses import dataclass

from nlpsolve.core.iteration import Context, Iterate, Iterates
from nlpsolve.core.options import option
from nlpsolve.core.program import Point, Program
from nlpsolve.globalization.merit import COLUMNS, MeritSearch
from nlpsolve.globalization.sqp_steps import HESSIAN_HELP, UNGUARDED, LineSearchOptions, SqpSteps
from nlpsolve.linalg.arrays import finite_part, largest, norm
from nlpsolve.methods.base import MET_PUBLISHED_TEST, PUBLISHED, Method, takes_dense
from nlpsolve.subproblems.hessians import CholeskyFactor, Hessian, InverseFactor, choose_hessian
from nlpsolve.subproblems.qp import Step


@dataclass(frozen=True)
class SqpOptions(LineSearchOptions):
    hessian: str = option("exact", HESSIAN_HELP, choices=("exact", "bfgs"))


@dataclass(frozen=True)
class FactorizedOptions(LineSearchOptions):
    update: str = option("bfgs", "The quasi-Newton formula.", choices=("bfgs", "dfp", "broyden"))
    phi: float = option(0.5, "With broyden: 0 is BFGS and 1 is DFP.", least=0)

    @property
    def family_parameter(self) -> float:
        return {"bfgs": 0.0, "dfp": 1.0}.get(self.update, self.phi)


def iterates(
    start: Iterate, hessian: Hessian, options: LineSearchOptions, context: Context
) -> Iterates:
    point, subproblem = start.point, SqpSteps(start, hessian, options, context)
    search = MeritSearch(subproblem)
    # Step 1: minimize d'Bd / 2 + ∇f'd on the linearized constraints, which gives d and λ.
    while step := subproblem.at(point):
        # Step 2: test the present x with the new λ. The paper counts an iteration here.
        if options.is_published:
            yield search.iterate(point, step.multipliers, step)
            if _largest_residual(point, step) <= context.tolerance:
                return MET_PUBLISHED_TEST
        # Step 3: take the first α in 1, τ, τ², ... with θ(x + αd) <= θ(x) - ω α d'Bd. With
        # adaptive weights, the fall that the subproblem predicts for θ stands in for d'Bd.
        accepted = search.along(step)
        # Step 4: move by s = αd. `update` forms y = ∇L(x + s, λ) - ∇L(x, λ), with the new λ.
        point = accepted.point
        # Step 5: damp y by (3.5), and update B by (3.6), or J by (4.1) or (4.2). The subproblem
        # has given Bs, so FSQP never needs B.
        hessian.update(point, subproblem.multipliers, accepted.product)
        if not options.is_published:  # The driver tests the new x at once, which saves a QP.
            yield search.iterate(point, subproblem.multipliers, step)
    return subproblem.failure


def _largest_residual(point: Point, step: Step) -> float:
    """Test (5.1): the Lagrangian's gradient, each violation, and each λ times its slack."""
    stationarity = point.lagrangian_gradient(step.multipliers) - step.bound_multipliers
    products = step.duals * point.program.limits.slacks(point.values, step.duals)
    return max(norm(stationarity), largest(point.violations), largest(finite_part(products)))


def _sqp(program: Program, start: Iterate, options: SqpOptions, context: Context) -> Iterates:
    return iterates(start, choose_hessian(program, options.hessian), options, context)


def _gsqp(
    program: Program, start: Iterate, options: FactorizedOptions, context: Context
) -> Iterates:
    hessian = CholeskyFactor(program.variable_count, options.family_parameter)
    return iterates(start, hessian, options, context)


def _fsqp(
    program: Program, start: Iterate, options: FactorizedOptions, context: Context
) -> Iterates:
    hessian = InverseFactor(program.variable_count, options.family_parameter)
    return iterates(start, hessian, options, context)


# The paper's merit function is θ = f + r max(0, g_1, ..., g_m), with r = 10, ω = 0.1 and τ = 0.5.
_PAPER = PUBLISHED | UNGUARDED | {"merit": "max", "tol": 1e-6}

SQP = Method(
    "sqp",
    "Line-search SQP with the exact Hessian made convex, or damped BFGS.",
    _sqp,
    SqpOptions,
    COLUMNS,
    _PAPER | {"hessian": "bfgs"},
    takes_dense,
)
FSQP = Method(
    "fsqp",
    "SQP that updates an inverse factor of the quasi-Newton matrix for Goldfarb-Idnani.",
    _fsqp,
    FactorizedOptions,
    COLUMNS,
    _PAPER,
    takes_dense,
)
GSQP = Method(
    "gsqp",
    "The iterates of fsqp, from an updated Cholesky factor.",
    _gsqp,
    FactorizedOptions,
    COLUMNS,
    _PAPER,
    takes_dense,
)
