"""Solves from many starts, and the distinct optima that they reach."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from nlpsolve.batch.jobs import SolveJob, with_effort_of
from nlpsolve.batch.runner import Failure
from nlpsolve.core.errors import InputError
from nlpsolve.core.program import Program
from nlpsolve.core.result import Result
from nlpsolve.linalg.arrays import Array
from nlpsolve.solver.optima import Optima
from nlpsolve.solver.start import latin_hypercube, sampling_box

if TYPE_CHECKING:
    from nlpsolve.derivatives.collocated import Collocated

_MOST_ENTRIES = 200_000_000


class Search:
    """Hands out the jobs and sorts their outcomes, which it must be given in the same order."""

    def __init__(
        self, program: Program, count: int, seed: int, collocated: "Collocated | None" = None
    ) -> None:
        """With time, `program` is that of `collocated`, and optima are compared on its mesh."""
        if count * program.variable_count > _MOST_ENTRIES:
            most = _MOST_ENTRIES // program.variable_count
            raise InputError(f"a model of this size takes at most {most:,} starts")
        self.program, self.count, self.seed = program, count, seed
        self._collocated = collocated
        self._reached = Optima(program)
        self.optima, self.unsolved = self._reached.distinct, self._reached.unsolved
        self._best: Result | None = None
        self._failure: Failure | None = None

    @property
    def finished(self) -> int:
        return self._reached.starts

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
            x = outcome.x
            if first := self._collocated:
                x = first.on_mesh_of(outcome.extras).variables.moved_to(first.variables, x)
            self._reached.add(x, outcome.objective, outcome.tol)
        else:
            self.unsolved[outcome.status] += 1

    def best(self) -> Result | Failure | None:
        if self._best is None:
            return self._failure
        return self._reached.added_to(self._best, self.seed)

    def _rank(self, result: Result) -> tuple[int, float, float]:
        """A feasible ray beats every optimum. Among failures, the least violation wins."""
        objective = float(np.nan_to_num(self.program.sense * result.objective, nan=inf))
        if result.success or result.status == "unbounded":
            return int(result.success), 0.0, objective
        violation = float(np.nan_to_num(result.kkt["feasibility"], nan=inf))
        return 2, max(violation, result.tol), objective
