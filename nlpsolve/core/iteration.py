"""What passes between a method and the driver: iterates one way, and the limits the other."""

from collections.abc import Generator
from dataclasses import dataclass
from math import inf
from time import perf_counter
from typing import TypeAlias

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array

Columns: TypeAlias = tuple[float | int | str, ...]


@dataclass(slots=True)
class Iterate:
    """A point inside the bounds, with estimates of y. The shared check derives z from them."""

    point: Point
    multipliers: Array
    step: float = 0.0
    """The largest change of a variable on the way here."""
    columns: Columns = ()
    """One value for each of the method's `columns`."""
    is_extrapolated: bool = False
    """Whether the step was longer than Newton's, and so shows no rate of convergence."""
    is_unfinished: bool = False
    """Whether the next step would still gain digits, even if the residuals are small already."""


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
