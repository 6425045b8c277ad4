"""The two-phase trust-region SQP method of Yamashita and Yabe, which needs no penalty function."""

from nlpsolve.methods.base import Column, Context, Iterate, Iterates, Method, takes_dense
from nlpsolve.methods.trust_region.options import TrustRegionOptions
from nlpsolve.methods.trust_region.phases import TwoPhases
from nlpsolve.program import Program


def _iterates(
    _: Program, start: Iterate, options: TrustRegionOptions, context: Context
) -> Iterates:
    return TwoPhases(start, options, context).iterates()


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
