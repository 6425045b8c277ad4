"""Solve a loaded model, with starts given by name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import isfinite
from typing import Any

import numpy as np

from nlpsolve.core.errors import InputError, did_you_mean
from nlpsolve.core.program import Program
from nlpsolve.core.progress import Observer
from nlpsolve.core.result import Result
from nlpsolve.core.settings import Settings
from nlpsolve.derivatives.compiled import CompiledProgram
from nlpsolve.derivatives.smooth_form import has_rewritable_kinks
from nlpsolve.linalg.arrays import Array
from nlpsolve.loading import LoadedModel
from nlpsolve.model.indexing import as_labelled
from nlpsolve.solver.domain_edge import with_domain_edge
from nlpsolve.solver.driver import WarmStart, solve_program
from nlpsolve.solver.piecewise import PiecewiseSolve
from nlpsolve.solver.series import Series


def solve_model(
    model: LoadedModel,
    settings: Settings | None = None,
    *,
    start: Mapping[str, float] | None = None,
    warm_start: Mapping[str, Any] | None = None,
    observer: Observer | None = None,
) -> Result:
    """`warm_start` is a result record. `start` overrides it, and `settings` the file's options."""
    program = model.program
    settings = (settings or Settings()).over(Settings.from_mapping(model.options))
    warm = None if warm_start is None else match_record(program, warm_start)
    x = program.start if warm is None else warm.x
    x = with_starts(x, program.variable_names, start) if start else x
    unset = _unset(program, start or {}) if warm is None else None
    if has_rewritable_kinks(program) and not settings.preset:
        assert isinstance(program, CompiledProgram)
        series = Series(program, settings, observer or Observer())
        result = series.conclude(PiecewiseSolve(series).run(x, warm, unset))
    else:
        result = solve_program(
            program, settings, start=x, warm=warm, observer=observer, unset=unset
        )
    result = with_domain_edge(program, result)
    seconds = result.seconds | {"load": model.seconds + result.seconds["load"]}
    return replace(result, name=model.name, file=model.file, seconds=seconds)


def _unset(program: Program, starts: Mapping[str, float]) -> Array | None:
    """The variables that have a start neither in the model nor among `starts`."""
    if program.lacks_start is None or not starts:
        return program.lacks_start
    marks = np.where(program.lacks_start, np.nan, 0.0)
    return np.asarray(np.isnan(with_starts(marks, program.variable_names, starts)))


def match_record(program: Program, record: Mapping[str, Any]) -> WarmStart:
    """Values and multipliers by name. What the record lacks keeps the model's start, or zero."""
    variables = record.get("variables") if isinstance(record, Mapping) else None
    if not isinstance(variables, Mapping):
        raise InputError(
            "the warm start is not a result record: it has no 'variables'",
            fix="Write one with `nlpsolve run FILE --output RESULT.json`.",
        )
    if not any(name in variables for name in program.variable_names):
        raise InputError("the warm start has none of this model's variables")
    multipliers = record.get("multipliers")
    multipliers = multipliers if isinstance(multipliers, Mapping) else {}
    return WarmStart(
        _by_name(program.variable_names, variables, program.start),
        _by_name(program.constraint_names, multipliers, np.zeros(program.constraint_count)),
    )


def _by_name(names: Sequence[str], given: Mapping[str, Any], defaults: Array) -> Array:
    values = defaults.copy()
    for index, name in enumerate(names):
        if (value := given.get(name)) is not None:
            values[index] = _number(name, value)
    return values


def with_starts(x: Array, names: Sequence[str], starts: Mapping[str, float]) -> Array:
    """A family's name, such as `x`, sets all its entries; `x[2]` sets one and wins."""
    wanted = {as_labelled(name): _number(name, value) for name, value in starts.items()}
    x, used = x.copy(), set()
    for index, name in enumerate(names):
        for key in (name.partition("[")[0], as_labelled(name)):
            if key in wanted:
                x[index] = wanted[key]
                used.add(key)
    for unknown in sorted(wanted.keys() - used):
        fix = did_you_mean(unknown, names[:10_000])
        raise InputError(f"there is no variable '{unknown}' to start", fix=fix)
    return x


def _number(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = float("nan")
    if not isfinite(number):
        raise InputError(f"the start of '{name}' must be a finite number, not {value!r}")
    return number
