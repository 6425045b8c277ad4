"""The job that all the others build on: load a model that travels with it, and solve it once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from nlpsolve.batch.runner import Allow, Failure
from nlpsolve.core.errors import InputError, did_you_mean
from nlpsolve.core.options import build_options
from nlpsolve.core.result import SCHEMA, Result
from nlpsolve.core.settings import Settings
from nlpsolve.core.version import __version__
from nlpsolve.loading import Bundle, LoadedModel, load
from nlpsolve.methods.registry import AUTO, METHOD_NAMES, find_method

if TYPE_CHECKING:
    from nlpsolve.linalg.arrays import Array

Record = dict[str, Any]

DEFAULT_TIME_LIMIT = 600.0
"""Without some limit, a job that hangs could not be told from one that is busy."""

_last_loaded: dict[object, LoadedModel] = {}


@dataclass(frozen=True)
class Source:
    """A model with its data, as it travels to a worker."""

    file: str
    bundle: Bundle
    parameters: Mapping[str, str | float] = field(default_factory=dict)
    cache: bool = False

    def load(self) -> LoadedModel:
        """Compiled once for as long as a worker's jobs concern the same model."""
        key = (self.file, self.bundle.digest, *sorted(self.parameters.items()))
        if key not in _last_loaded:
            _last_loaded.clear()
            _last_loaded[key] = load(self.bundle, parameters=self.parameters, cache=self.cache)
        return _last_loaded[key]


@dataclass(frozen=True)
class SolveJob:
    source: Source
    settings: Settings
    start: "Mapping[str, float] | Array | None" = None
    warm_start: Mapping[str, Any] | None = None
    keeps_history: bool = False

    @property
    def patience(self) -> float:
        return patience_for(self.settings.time_limit or DEFAULT_TIME_LIMIT)

    def run(self, allow: Allow) -> Result:
        return self.solve(self.source.load(), allow)

    def solve(self, model: LoadedModel, allow: Allow) -> Result:
        from nlpsolve.solver.run import solve_model

        time_limit = effective_settings(model, self.settings).time_limit or DEFAULT_TIME_LIMIT
        allow(patience_for(time_limit))
        start = self.start
        if start is not None and not isinstance(start, Mapping):
            start = dict(zip(model.program.variable_names, start.tolist(), strict=True))
        settings = replace(self.settings, time_limit=time_limit)
        result = solve_model(model, settings, start=start, warm_start=self.warm_start)
        return model.annotate(result if self.keeps_history else replace(result, history=()))


def patience_for(time_limit: float) -> float:
    """A solve stops itself at its limit. Well past that, it is not going to."""
    return 2 * time_limit + 20


def effective_settings(model: LoadedModel, settings: Settings) -> Settings:
    return settings.over(Settings.from_mapping(model.options))


def failure_record(file: str, name: str, method: str | None, failure: Failure) -> Record:
    """A record with the usual fields, for a job that reached no point."""
    return {
        "schema": SCHEMA,
        "version": __version__,
        "file": file,
        "name": name,
        "method": method or AUTO,
        "status": failure.status,
        "message": failure.message,
        "objective": None,
        "variables": {},
        "multipliers": {},
        "bound_multipliers": {},
        "kkt": dict.fromkeys(("stationarity", "feasibility", "complementarity")),
        "iterations": 0,
        "qp_iterations": 0,
        "evaluations": dict.fromkeys(("objective", "gradient", "hessian"), 0),
        "seconds": dict.fromkeys(("load", "solve"), 0.0),
        "notes": [],
    }


def with_effort_of(result: Result, other: Result) -> Result:
    """Add another solve's work: counts cover all that a run did, abandoned attempts included."""
    return replace(
        result,
        iterations=result.iterations + other.iterations,
        qp_iterations=result.qp_iterations + other.qp_iterations,
        evaluations={
            kind: count + other.evaluations.get(kind, 0)
            for kind, count in result.evaluations.items()
        },
        seconds=result.seconds | {"solve": result.seconds["solve"] + other.seconds["solve"]},
    )


def settings_by_method(names: Sequence[str], settings: Settings) -> list[Settings]:
    """One for each method, or `all`. An option goes to the methods that have it, and one must."""
    wanted: list[str] = []
    for name in map(str.lower, names or filter(None, [settings.method])):
        wanted += [AUTO, *METHOD_NAMES] if name == "all" else [name]
    if not wanted:
        return [settings]
    if set(wanted) == {AUTO} and settings.preset:
        raise InputError("auto has no preset", fix="Name a method, as in --method sqp.")
    known = {name: _option_names(name) for name in wanted}
    every_option = sorted(set().union(*known.values()))
    for key in settings.options:
        if key not in every_option:
            fix = did_you_mean(key, every_option) or "'nlpsolve methods NAME' lists the options."
            raise InputError(f"no method of this run has an option '{key}'", fix=fix)
    return [_narrowed(settings, name, options) for name, options in known.items()]


def _option_names(method: str) -> set[str]:
    if method == AUTO:
        return set()
    return {entry.name for entry in fields(find_method(method).options)}


def _narrowed(settings: Settings, method: str, known: set[str]) -> Settings:
    options = {key: value for key, value in settings.options.items() if key in known}
    if method == AUTO:
        return replace(settings, method=method, preset=None, options={})
    build_options(find_method(method).options, options, method)
    return replace(settings, method=method, options=options)
