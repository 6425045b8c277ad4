"""The barrier and penalty methods: sequences of problems without constraints (3.6.1, 3.6.2)."""

from nlpsolve.core.program import Program
from nlpsolve.methods.base import Column, Method, takes_dense
from nlpsolve.methods.descent.stopping import PUBLISHED
from nlpsolve.methods.sequential.options import BarrierOptions, PenaltyOptions
from nlpsolve.methods.sequential.sequences import barrier_iterates, penalty_iterates

_COLUMNS = Column("pass", "d", 4), Column("rho"), Column("alpha")


def _takes_inequalities(program: Program) -> str:
    equalities = (program.constraint_lower == program.constraint_upper).nonzero()[0]
    if not len(equalities):
        return takes_dense(program)
    names = program.constraint_names
    which = f"'{names[int(equalities[0])]}'" if len(names) else "one constraint"
    return (
        f"it stays strictly inside the constraints, and {which} is an equality, which has no "
        "inside. Use --method ipm or --method penalty"
    )


BARRIER = Method(
    "barrier",
    "Minimizes the objective plus a fading logarithmic barrier; no equalities.",
    barrier_iterates,
    BarrierOptions,
    _COLUMNS,
    paper=PUBLISHED | {"extrapolation": False, "tilt": False},
    objection=_takes_inequalities,
    max_iterations=10_000,
)
PENALTY = Method(
    "penalty",
    "Minimizes the objective plus a growing penalty on squared violations.",
    penalty_iterates,
    PenaltyOptions,
    _COLUMNS,
    paper=PUBLISHED | {"shift": False},
    objection=takes_dense,
    max_iterations=10_000,
)
