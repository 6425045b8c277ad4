"""Line-search SQP: `sqp`, `fsqp`, `gsqp` and `nonmonotone` share one loop.

They differ in how the Hessian is held (`hessians`) and in which full steps pass (`acceptance`).
"""

from nlpsolve.core.program import Program
from nlpsolve.methods.base import Column, Context, Iterate, Iterates, Method, takes_dense
from nlpsolve.methods.sqp.acceptance import Monotone, Plain, VariantA, VariantB
from nlpsolve.methods.sqp.hessians import CholeskyFactor, InverseFactor, choose_hessian
from nlpsolve.methods.sqp.loop import SqpLoop
from nlpsolve.methods.sqp.options import FactorizedOptions, NonmonotoneOptions, SqpOptions


def _sqp(program: Program, start: Iterate, options: SqpOptions, context: Context) -> Iterates:
    hessian = choose_hessian(program, options.hessian, options)
    return SqpLoop(program, options, context, hessian, Monotone()).iterates(start)


def _fsqp(
    program: Program, start: Iterate, options: FactorizedOptions, context: Context
) -> Iterates:
    hessian = InverseFactor(program.variable_count, options, options.family_parameter)
    return SqpLoop(program, options, context, hessian, Monotone()).iterates(start)


def _gsqp(
    program: Program, start: Iterate, options: FactorizedOptions, context: Context
) -> Iterates:
    hessian = CholeskyFactor(program.variable_count, options, options.family_parameter)
    return SqpLoop(program, options, context, hessian, Monotone()).iterates(start)


def _nonmonotone(
    program: Program, start: Iterate, options: NonmonotoneOptions, context: Context
) -> Iterates:
    hessian = choose_hessian(program, options.hessian, options)
    rule = {"a": VariantA, "b": VariantB, "plain": Plain}[options.variant](options)
    return SqpLoop(program, options, context, hessian, rule).iterates(start)


_COLUMNS = (
    Column("alpha", ".2g", 7),
    Column("penalty"),
    Column("qp", "d", 4),
    Column("kind", "s", 4),
)
_UNGUARDED = {
    "scaling": False,
    "stopping": "paper",
    "penalty": 10,
    "penalty_rule": "fixed",
    "sufficient_decrease": 0.1,
    "safeguards": False,
    "correction": False,
}
_FACTORIZED_PAPER = _UNGUARDED | {"merit": "max", "tol": 1e-6}

SQP = Method(
    "sqp",
    "Line-search SQP with the exact Hessian made convex, or damped BFGS.",
    _sqp,
    SqpOptions,
    _COLUMNS,
    _FACTORIZED_PAPER | {"hessian": "bfgs"},
    takes_dense,
)
FSQP = Method(
    "fsqp",
    "SQP that updates an inverse factor of the quasi-Newton matrix for Goldfarb-Idnani.",
    _fsqp,
    FactorizedOptions,
    _COLUMNS,
    _FACTORIZED_PAPER,
    takes_dense,
)
GSQP = Method(
    "gsqp",
    "The iterates of fsqp, from an updated Cholesky factor.",
    _gsqp,
    FactorizedOptions,
    _COLUMNS,
    _FACTORIZED_PAPER,
    takes_dense,
)
NONMONOTONE = Method(
    "nonmonotone",
    "SQP that lets the merit function rise for a step, against the Maratos effect.",
    _nonmonotone,
    NonmonotoneOptions,
    _COLUMNS,
    _UNGUARDED | {"hessian": "identity", "margin": 0},
    takes_dense,
)
