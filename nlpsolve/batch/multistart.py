"""Solves from many starts, and the distinct optima that they reach."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf
from time import perf_counter

import numpy as np

from nlpsolve.batch.jobs import Record, SolveJob, with_effort_of
from nlpsolve.batch.runner import Failure
from nlpsolve.core.errors import InputError
from nlpsolve.core.program import Program
from nlpsolve.core.result import Result
from nlpsolve.linalg.arrays import Array, largest

_FAR = 1e10
"""A bound beyond this stands for no bound."""
_REACH = 2.0
"""Without a bound, starts lie within this many times the size of the given start, or of 1."""
_MOST_ENTRIES = 200_000_000
_LISTED_VARIABLES = 100
_BETWEEN = (0.382, 0.707)
"""Irregular fractions of a segment, so that evenly spaced optima are not taken for a valley."""


def sampling_box(program: Program, centre: Array) -> tuple[Array, Array]:
    centre = program.clip(centre)
    reach = _REACH * np.maximum(1.0, np.abs(centre))
    lower = np.where(program.lower > -_FAR, program.lower, centre - reach)
    upper = np.where(program.upper < _FAR, program.upper, centre + reach)
    return program.clip(lower), program.clip(upper)


def latin_hypercube(lower: Array, upper: Array, count: int, seed: int) -> Iterator[Array]:
    """Cut each variable's range into `count` equal parts, and put one start in each part."""
    generator = np.random.default_rng(seed)
    parts = np.repeat(np.arange(count, dtype=np.int32)[:, None], len(lower), axis=1)
    for row in generator.permuted(parts, axis=0, out=parts):
        yield lower + (upper - lower) * (row + generator.random(len(lower))) / count


@dataclass
class Optimum:
    result: Result
    count: int = 1


class Search:
    """Hands out the jobs and sorts their outcomes, which it must be given in the same order."""

    def __init__(self, program: Program, count: int, seed: int) -> None:
        if count * program.variable_count > _MOST_ENTRIES:
            most = _MOST_ENTRIES // program.variable_count
            raise InputError(f"a model of this size takes at most {most:,} starts")
        self.program, self.count, self.seed = program, count, seed
        self.optima: list[Optimum] = []
        """The best first."""
        self.unsolved: Counter[str] = Counter()
        self._best: Result | None = None
        self._failure: Failure | None = None

    @property
    def finished(self) -> int:
        return sum(optimum.count for optimum in self.optima) + self.unsolved.total()

    def jobs(self, given: SolveJob, centre: Array, time_limit: float | None) -> Iterator[SolveJob]:
        """The given start, then the spread ones, for as long as the one time limit lasts."""
        deadline = perf_counter() + (time_limit or inf)
        yield given
        box = sampling_box(self.program, centre)
        for start in latin_hypercube(*box, self.count - 1, self.seed):
            if (remaining := deadline - perf_counter()) <= 0:
                return
            settings = replace(given.settings, time_limit=time_limit and remaining)
            yield replace(given, settings=settings, start=start, warm_start=None)

    def add(self, outcome: Result | Failure) -> None:
        if isinstance(outcome, Failure):
            if outcome.refusal:
                raise outcome.refusal
            self._failure = outcome
        elif self._best is None:
            self._best = outcome
        else:
            better, worse = sorted((self._best, outcome), key=self._rank)
            self._best = with_effort_of(better, worse)
        if isinstance(outcome, Result) and outcome.success:
            self._file(outcome)
        else:
            self.unsolved[outcome.status] += 1

    def best(self) -> Result | Failure | None:
        if self._best is None:
            return self._failure
        message = self._best.message
        if self._best.success:
            message = (
                f"{message.rstrip('.')}; it is the best that {self.finished:,} starts reached, "
                "and a better optimum may exist."
            )
        return replace(self._best, message=message, extras={"multistart": self._record()})

    def _rank(self, result: Result) -> tuple[int, float, float]:
        """A feasible ray beats every optimum. Among failures, the least violation wins."""
        objective = float(np.nan_to_num(self.program.sense * result.objective, nan=inf))
        if result.success or result.status == "unbounded":
            return int(result.success), 0.0, objective
        violation = float(np.nan_to_num(result.kkt["feasibility"], nan=inf))
        return 2, max(violation, result.tol), objective

    def _file(self, result: Result) -> None:
        for optimum in self.optima:
            if self._is_same(optimum.result, result):
                optimum.count += 1
                optimum.result = min(optimum.result, result, key=self._rank)
                break
        else:
            self.optima.append(Optimum(result))
        self.optima.sort(key=lambda optimum: self._rank(optimum.result))

    def _is_same(self, one: Result, other: Result) -> bool:
        """Equal objectives, at one point or at two with a level, feasible segment between them."""
        tolerance = max(1e-6, 100 * one.tol)
        level = tolerance * max(1.0, abs(one.objective))
        if abs(one.objective - other.objective) > level:
            return False
        if largest((one.x - other.x) / np.maximum(1.0, np.abs(one.x))) <= np.sqrt(one.tol):
            return True
        program = self.program
        with np.errstate(all="ignore"):
            between = (
                program.evaluate(program.clip(one.x + t * (other.x - one.x))) for t in _BETWEEN
            )
            return all(
                abs(program.sense * point.objective - one.objective) <= level
                and largest(program.violations(point.constraints)) <= tolerance
                for point in between
            )

    def _record(self) -> Record:
        is_small = self.program.variable_count <= _LISTED_VARIABLES
        optima = [
            {"objective": optimum.result.objective, "count": optimum.count}
            | ({"variables": optimum.result.variables} if is_small else {})
            for optimum in self.optima
        ]
        unsolved = dict(sorted(self.unsolved.items()))
        return {"starts": self.finished, "seed": self.seed, "optima": optima, "unsolved": unsolved}
