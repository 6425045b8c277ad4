"""A Python caller's side of a solve: its settings, its start and its callback."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nlpsolve.analysis.iterates import IterateRecorder
from nlpsolve.core.errors import InputError
from nlpsolve.core.program import Program
from nlpsolve.core.progress import Observer, Progress
from nlpsolve.core.result import Result
from nlpsolve.core.settings import Settings
from nlpsolve.linalg.arrays import TINY, Array
from nlpsolve.loading import LoadedModel
from nlpsolve.solver.run import match_record, solve_model, with_starts


class Caller(Observer):
    """Solves with the caller's settings, and tells a callback's stop from Ctrl-C."""

    wants_every_start = True

    def __init__(
        self,
        settings: Settings,
        start: Mapping[str, float] | ArrayLike | None = None,
        record: Mapping[str, Any] | None = None,
        callback: Callable[[Progress], object] | None = None,
        keeps_iterates: bool = False,
    ) -> None:
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function, not {type(callback).__name__}")
        self.settings, self._start, self._record = settings, start, record
        self._callback, self._was_stopped = callback, False
        self._earlier: Result | None = None
        self._recorder = IterateRecorder(Observer()) if keeps_iterates else None

    def first_point(self, program: Program) -> Array:
        x = program.start if self._record is None else match_record(program, self._record).x
        start = _by_name(self._start, program)
        return program.clip(with_starts(x, program.variable_names, start) if start else x)

    def solve(
        self, model: LoadedModel, violation_limit: float = inf, after: Result | None = None
    ) -> Result:
        """`after` is a result to go on from, within what it has left of the limits."""
        guidance, self._earlier = self.settings.guidance, after
        limit = min(violation_limit, guidance.violation_limit)
        settings = replace(self.settings, guidance=replace(guidance, violation_limit=limit))
        start, record = _by_name(self._start, model.program), self._record
        if after:
            settings, start, record = _remaining(settings, after), after.variables, None
        result = solve_model(model, settings, start=start, warm_start=record, observer=self)
        if result.status == "interrupted" and not self._was_stopped:
            raise KeyboardInterrupt  # or a loop around this call could not be broken
        result = self._joined(after, result) if after else result
        if self._recorder:
            result = self._recorder.added_to(result, model.program.variable_names)
        return model.annotate(result)

    def iteration(self, progress: Progress) -> bool:
        if self._earlier and not progress.iteration:  # This start was the last iterate.
            return False
        progress = self._counted_on(progress)
        if self._recorder:
            self._recorder.iteration(progress)
        if self._callback is not None:
            answer = self._callback(replace(progress, x=progress.x.copy()))
            # Only a truth value counts, so that `lambda step: log.write(...)` stops nothing.
            self._was_stopped = isinstance(answer, bool | np.bool_) and bool(answer)
        return self._was_stopped

    def _counted_on(self, progress: Progress) -> Progress:
        if self._earlier is None:
            return progress
        return replace(progress, iteration=self._earlier.iterations + progress.iteration)

    def _joined(self, earlier: Result, later: Result) -> Result:
        counts = Counter(earlier.evaluations)
        counts.update(later.evaluations)
        whole = f"limit of {self.settings.max_iter} iterations"
        return replace(
            later,
            message=later.message.replace(f"limit of {later.iterations} iterations", whole),
            iterations=earlier.iterations + later.iterations,
            qp_iterations=earlier.qp_iterations + later.qp_iterations,
            evaluations=dict(counts),
            seconds=later.seconds | {"solve": earlier.seconds["solve"] + later.seconds["solve"]},
            notes=(*earlier.notes, *later.notes),
            history=[*earlier.history, *map(self._counted_on, later.history[1:])],
        )


def _remaining(settings: Settings, earlier: Result) -> Settings:
    if settings.max_iter is not None:
        settings = replace(settings, max_iter=max(settings.max_iter - earlier.iterations, 0))
    if settings.time_limit is not None:
        seconds = settings.time_limit - earlier.seconds["solve"]
        settings = replace(settings, time_limit=max(seconds, TINY))
    return settings


def _by_name(start: Any, program: Program) -> Mapping[str, float] | None:
    if start is None or isinstance(start, Mapping):
        return start
    values = np.array(start, dtype=object).ravel()
    if len(values) != program.variable_count:
        raise InputError(f"start has {len(values)} values for {program.variable_count} variables")
    return dict(zip(program.variable_names, values, strict=True))
