"""`nlpsolve.solve`: one call for a model file, a mapping or plain functions."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from time import perf_counter
from typing import Any

from numpy.typing import ArrayLike

from nlpsolve.core.errors import InputError
from nlpsolve.core.progress import Progress
from nlpsolve.core.result import Result
from nlpsolve.core.settings import Settings
from nlpsolve.interfaces.caller import Caller
from nlpsolve.interfaces.problem import Problem
from nlpsolve.interfaces.records import read_record
from nlpsolve.loading import LoadedModel, load


def solve(
    model: str | PathLike[str] | Mapping[str, Any] | Problem,
    *,
    method: str | None = None,
    preset: str | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    options: Mapping[str, object] | None = None,
    parameters: Mapping[str, str | float] | None = None,
    start: Mapping[str, float] | ArrayLike | None = None,
    warm_start: Result | Mapping[str, Any] | str | PathLike[str] | None = None,
    callback: Callable[[Progress], object] | None = None,
    sensitivity: bool = False,
    statistics: bool = False,
    iterates: bool = False,
    cache: bool = False,
) -> Result:
    """Solve a model, printing nothing. A run that fails is a `Result` too: read its `status`.

    Args:
        model: A model file's path, a mapping with a model file's keys, or a `Problem`.
        method, preset, tol, max_iter, time_limit: As on the command line. Left out, the model's
            own `options` hold, and then the defaults.
        options: The method's own options, which `nlpsolve methods NAME` lists.
        parameters: New values for parameters of a file or a mapping.
        start: Starting values by name, or one for every variable in order.
        warm_start: An earlier result, its record or the record's file. Its values and
            multipliers are matched by name.
        callback: Called with each iterate, the start included. Returning True ends the run with
            the status `interrupted`.
        sensitivity: Put the derivatives by each scalar parameter in `extras["sensitivity"]`.
        statistics: Put standard errors and correlations in `extras["statistics"]`. The objective
            must be a sum of squares or a log-likelihood, in a file or a mapping.
        iterates: Put the variables at each iteration in `extras["iterates"]`.
        cache: Keep the compiled model in the user's cache folder, as the command line does.

    Raises:
        InputError: The model or an argument cannot be used.
    """
    _check_named("options", options)
    _check_named("parameters", parameters)
    if isinstance(start, Mapping):
        _check_named("start", start)
    shared: dict[str, object] = {"method": method, "preset": preset, "tol": tol}
    shared |= {"max_iter": max_iter, "time_limit": time_limit}
    given = {key: value for key, value in shared.items() if value is not None}
    settings = Settings.from_mapping({**(options or {}), **given})
    run = Caller(settings, start, _as_record(warm_start), callback, iterates)
    if not isinstance(model, str | PathLike | Mapping | Problem):
        raise InputError(f"solve takes a path, a mapping or a Problem, not {type(model).__name__}")
    if isinstance(model, Problem) and (parameters or sensitivity):
        raise InputError("a Problem has no parameters; only a model file or a mapping does")
    if isinstance(model, Problem) and statistics:
        raise InputError("statistics need the formulas of a model file or a mapping, not a Problem")
    with warnings.catch_warnings():  # SciPy and sympy add filters when a solve first imports them
        if isinstance(model, Problem):
            from nlpsolve.interfaces.function_solve import solve_functions
            from nlpsolve.interfaces.functions import FunctionProgram

            began = perf_counter()
            return solve_functions(FunctionProgram(model), run, began)
        loaded = load(model, parameters=parameters, cache=cache)
        result = run.solve(loaded)
        loaded = loaded.on_mesh_of(result.extras)
        explanations = _explanations(loaded, result, settings, sensitivity)
        result = _with_statistics(loaded, result) if statistics else result
    return replace(result, extras=result.extras | explanations)


def _check_named(keyword: str, given: object) -> None:
    if given is None or (isinstance(given, Mapping) and all(isinstance(k, str) for k in given)):
        return
    raise InputError(f"{keyword} must map names to values, not be {given!r:.40}")


def _as_record(warm_start: Any) -> Mapping[str, Any] | None:
    if isinstance(warm_start, Result):
        point = {"variables": warm_start.variables, "multipliers": warm_start.multipliers}
        return point | {"mesh": warm_start.extras.get("mesh")}
    return read_record(warm_start) if isinstance(warm_start, str | PathLike) else warm_start


def _with_statistics(model: LoadedModel, result: Result) -> Result:
    from nlpsolve.analysis.statistics import NoStatistics, statistics

    try:
        return replace(result, extras=result.extras | statistics(model, result).to_record())
    except NoStatistics as reason:
        return replace(result, notes=(*result.notes, str(reason)))


def _explanations(
    model: LoadedModel, result: Result, settings: Settings, with_sensitivity: bool
) -> dict[str, Any]:
    if result.success and with_sensitivity:
        from nlpsolve.analysis.on_kinks import model_sensitivity

        return model_sensitivity(model, result).to_record()
    if result.status != "infeasible":
        return {}
    from nlpsolve.analysis.infeasibility import explain_infeasibility

    time_limit = settings.over(Settings.from_mapping(model.options)).time_limit
    conflict = explain_infeasibility(model.program, result, time_limit)
    if conflict and conflict.interrupted:
        raise KeyboardInterrupt
    return conflict.to_record() if conflict else {}
