"""What commands have in common: reading a model, the solver's settings, and output files."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import isfinite
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from nlpsolve.core.errors import InputError
from nlpsolve.core.files import check_writable, is_stream
from nlpsolve.core.settings import Settings
from nlpsolve.methods.registry import AUTO, find_method

if TYPE_CHECKING:
    from nlpsolve.batch.jobs import Source
    from nlpsolve.batch.runner import Runner
    from nlpsolve.loading import LoadedModel

_PICTURE_FORMATS = ("png", "svg", "pdf")
_WRITTEN_BY = {
    "output": ("JSON", ("json", "jsonl")),
    "csv": ("CSV", ("csv", "tsv", "xlsx", "xls")),
    "plot": ("a picture", _PICTURE_FORMATS),
    "report": ("an HTML page", ("html", "htm")),
    "junit": ("JUnit XML", ("xml",)),
}
"""For each flag, what it writes, and the extensions of those who want that."""


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The flags of `flags.reading`."""

    parameters: Mapping[str, str]
    no_cache: bool

    def load(self, file: str) -> "LoadedModel":
        from nlpsolve.loading import load

        return load(file, parameters=self.parameters, cache=not self.no_cache)

    def source(self, file: str) -> "Source":
        from nlpsolve.batch.jobs import Source
        from nlpsolve.loading import pack

        return Source(file, pack(file), self.parameters, not self.no_cache)


@dataclass(frozen=True, kw_only=True)
class Solving(Reading):
    """The flags of `flags.solving`."""

    preset: str | None
    options: Mapping[str, str]
    tol: float | None
    max_iter: int | None
    time_limit: float | None

    def settings(self, method: str | None = None) -> Settings:
        method = method and method.lower()
        if method not in (None, AUTO):
            find_method(method)
        flags = Settings(method, self.preset, self.tol, self.max_iter, self.time_limit)
        return flags.over(Settings.from_mapping(self.options))


def start_values(words: Mapping[str, str]) -> dict[str, float]:
    return {name: number(word, f"--start {name}") for name, word in words.items()}


def number(word: str, what: str) -> float:
    try:
        if isfinite(value := float(word)):
            return value
    except ValueError:
        pass
    fix = "Repeat the flag for each name." if "=" in word else ""
    raise InputError(f"{what} must be a finite number, not '{word}'", fix=fix)


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse outputs that cannot be written, or that would overwrite an input or each other."""
    taken = {os.path.realpath(path) for path in inputs if path}
    for path in outputs:
        if path is None:
            continue
        check_writable(path)
        if os.path.realpath(path) in taken and not is_stream(path):
            raise InputError(
                f"cannot write {path}: this command already reads or writes that file",
                fix="Give the output a name of its own.",
            )
        taken.add(os.path.realpath(path))


def extension_notes(**outputs: str | None) -> list[str]:
    """For a command's output flags: a note on each name that looks meant for another of them."""
    return [
        f"{path} will hold {_WRITTEN_BY[flag][0]}, which is what --{flag} writes. "
        f"For {_WRITTEN_BY[other][0]}, use --{other}."
        for flag, path in outputs.items()
        for other in outputs
        if path and other != flag and _extension(path) in _WRITTEN_BY[other][1]
    ]


def picture_format(path: str) -> str:
    """The format that the name after `--plot` asks for."""
    if (extension := _extension(path)) in _PICTURE_FORMATS:
        return extension
    fixes = (
        f"For {content}, use --{flag}."
        for flag, (content, extensions) in _WRITTEN_BY.items()
        if extension in extensions and flag != "junit"
    )
    message = f"--plot needs a name ending in .png, .svg or .pdf, not {path}"
    raise InputError(message, fix=next(fixes, ""))


def _extension(path: str) -> str:
    return PurePath(path).suffix[1:].lower()


def json_text(record: Mapping[str, Any]) -> str:
    # Indenting uses Python's slow encoder, and nobody reads a long record by eye.
    size = len(record.get("variables", ())) * (1 + len(record.get("iterates", ())))
    is_short = size + len(record.get("multipliers", ())) + len(record.get("defined", ())) <= 2000
    return json.dumps(record, indent=2 if is_short else None, allow_nan=False) + "\n"


def require_plots(flag: str) -> None:
    from importlib.util import find_spec

    if find_spec("matplotlib") is None:
        raise InputError(
            f"{flag} needs matplotlib, which is not installed",
            fix="Install it with: pip install 'nlpsolve[plot]'",
        )


def open_runner(jobs: int | None, scheduler: str | None) -> "Runner":
    """The runner that `--jobs` and `--scheduler` ask for."""
    if scheduler is None:
        from nlpsolve.batch.local import LocalRunner, processor_count

        return LocalRunner(jobs or processor_count())
    from nlpsolve.batch.cluster import ClusterRunner

    return ClusterRunner(scheduler, jobs)
