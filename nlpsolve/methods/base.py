"""What a method is: a generator of iterates, with its options and its columns in the log.

A method neither counts iterations nor judges its own answer. The driver hands it a start inside
the bounds, where values and first derivatives are finite, and measures each iterate that it
yields. When it can go no further it returns a clause that says why.
"""

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from math import inf
from time import perf_counter
from typing import Any, TypeAlias

from nlpsolve.core.program import Point, Program
from nlpsolve.core.progress import Column as Column
from nlpsolve.linalg.arrays import Array
from nlpsolve.methods.options import Options

Columns: TypeAlias = tuple[float | int | str, ...]

DENSE_VARIABLES = 3000
DENSE_JACOBIAN_ENTRIES = 20_000_000


@dataclass(slots=True)
class Iterate:
    """A point inside the bounds, with estimates of y. The shared check derives z from them."""

    point: Point
    multipliers: Array
    step: float = 0.0
    """The largest change of a variable on the way here."""
    columns: Columns = ()
    """One value for each of the method's `columns`."""
    is_convex: bool = False
    """Whether the factorization for this step showed positive curvature on the constraints."""


class OutOfTime(Exception):
    """Raised through a method, from an evaluation or `Context.check_time`, to the driver."""


@dataclass
class Context:
    """What a method shares with the driver."""

    tolerance: float
    deadline: float = inf
    is_warm: bool = False
    """Whether the start and its multipliers come from a solution of a nearby problem."""
    qp_iterations: int = 0

    def check_time(self) -> None:
        if perf_counter() > self.deadline:
            raise OutOfTime


Iterates: TypeAlias = Generator[Iterate, None, str]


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
