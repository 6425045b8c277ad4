"""What a method is: a generator of iterates, with its options and its columns in the log.

A method neither counts iterations nor judges its own answer. The driver hands it a start inside
the bounds, where values and first derivatives are finite, and measures each iterate that it
yields. When it can go no further it returns a clause that says why.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from nlpsolve.core.iteration import Context, Iterate, Iterates
from nlpsolve.core.options import Options
from nlpsolve.core.program import Program
from nlpsolve.core.progress import Column
from nlpsolve.subproblems.hessians import DENSE_VARIABLES

DENSE_JACOBIAN_ENTRIES = 20_000_000
PUBLISHED = {"scaling": False, "stopping": "paper"}
"""What every preset begins with."""
MET_PUBLISHED_TEST = "the published stopping test was met"


def takes_any(program: Program) -> str:
    return ""


def takes_dense(program: Program) -> str:
    """Refuse, before anything is allocated, a model too large for dense matrices."""
    variables, constraints = program.variable_count, program.constraint_count
    if variables <= DENSE_VARIABLES and variables * constraints <= DENSE_JACOBIAN_ENTRIES:
        return ""
    return (
        f"it works with dense matrices, and {variables:,} variables with {constraints:,} "
        "constraints are too many for that. Use --method ipm"
    )


@dataclass(frozen=True)
class Method:
    name: str
    summary: str
    iterates: Callable[[Program, Iterate, Any, Context], Iterates]
    """Called with the program, the start, an instance of `options` and the context."""
    options: type[Options]
    columns: tuple[Column, ...] = ()
    """At most 28 characters in all, counting a space before each, to fit 80 columns."""
    paper: Mapping[str, object] = field(default_factory=dict)
    """The option values of `--preset paper`. The key `tol` is the paper's tolerance."""
    objection: Callable[[Program], str] = takes_any
    """Why the method cannot take a program, naming one that can; empty if it can."""
    max_iterations: int = 3000
    patience: int = 1
    """How many times longer than a Newton-like method it may go without clear progress."""
    is_sparse: bool = False
    """Whether it gains from a lifted program, which has more variables and a sparse Hessian."""
