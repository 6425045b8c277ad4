"""Yamashita's two-phase trust-region SQP method, which needs no penalty function."""

from nlpsolve.core.program import Program
from nlpsolve.methods.base import Column, Context, Iterate, Iterates, Method, takes_dense
from nlpsolve.methods.trust_region.feasibility_phase import feasibility_phase
from nlpsolve.methods.trust_region.objective_phase import objective_phase
from nlpsolve.methods.trust_region.options import TrustRegionOptions
from nlpsolve.methods.trust_region.state import State


def _iterates(
    _: Program, start: Iterate, options: TrustRegionOptions, context: Context
) -> Iterates:
    """Each outer pass reduces the KKT residual by the factor τ."""
    state = State(start, options, context)
    enough = context.tolerance if options.stopping == "paper" else 0.0
    while (residual := state.residual) > enough:
        if residual <= state.target:
            state.begin_pass(options.reduction * residual)
        if reason := (yield from feasibility_phase(state)):
            return reason
        if state.residual > state.target and (reason := (yield from objective_phase(state))):
            return reason
    return "its residual is within the tolerance, which is the paper's test"


TRUST_REGION = Method(
    "trust-region",
    "Two-phase trust-region SQP without a penalty function.",
    _iterates,
    TrustRegionOptions,
    (Column("pass", "d", 4), Column("ph", "d", 2), Column("delta"), Column("radius")),
    paper={
        "scaling": False,
        "stopping": "paper",
        "tol": 1e-6,
        "inconsistent": "enlarge",
        "correction": False,
        "guard": False,
    },
    objection=takes_dense,
    max_iterations=10_000,
)
