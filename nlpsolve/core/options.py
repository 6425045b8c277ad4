"""Method options: frozen dataclasses whose fields carry a default, a range and a line of help."""

from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields
from math import inf
from typing import Any, TypeVar

from nlpsolve.core.errors import InputError, did_you_mean

_SIDES = {"least": "at least", "above": "above", "below": "below"}
_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


def option(
    default: Any,
    help: str,
    *,
    choices: tuple[str, ...] = (),
    least: float = -inf,
    above: float = -inf,
    below: float = inf,
) -> Any:
    """Declare an option. Its type is its default's; a default of None means an optional float."""
    metadata = {"help": help, "choices": choices, "least": least, "above": above, "below": below}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Options:
    """What every method has. The driver reads these two."""

    scaling: bool = option(True, "Scale the objective, constraints and variables internally.")
    stopping: str = option(
        "kkt",
        "kkt: the shared check stops the run, with repairs after a stall. "
        "paper: only the method's published test does.",
        choices=("kkt", "paper"),
    )

    @property
    def is_published(self) -> bool:
        return self.stopping == "paper"


OptionsT = TypeVar("OptionsT", bound=Options)


def build_options(kind: type[OptionsT], given: Mapping[str, object], method: str) -> OptionsT:
    """Check and convert values that may have come as text from a command line or a file."""
    declared = {entry.name: entry for entry in fields(kind)}
    values = {}
    for key, value in given.items():
        name = key.replace("-", "_").lower()
        if name not in declared:
            fix = did_you_mean(name, declared) or f"Its options are {', '.join(declared)}."
            raise InputError(f"method {method} has no option '{key}'", fix=fix)
        values[name] = convert_option(declared[name], value)
    return kind(**values)


def allowed_values(entry: Field[Any]) -> str:
    """An option's range in words, for error messages, `nlpsolve methods` and the docs."""
    if entry.metadata["choices"]:
        return ", ".join(entry.metadata["choices"])
    if isinstance(entry.default, bool):
        return "true, false"
    noun = "a whole number" if isinstance(entry.default, int) else "a number"
    sides = [(words, entry.metadata[side]) for side, words in _SIDES.items()]
    limits = [f"{side} {limit:g}" for side, limit in sides if abs(limit) < inf]
    return f"{noun} {' and '.join(limits)}".strip()


def convert_option(entry: Field[Any], value: object) -> Any:
    text = str(value).strip().lower()
    if value is None and entry.default is None:
        return None
    if entry.metadata["choices"]:
        if text in entry.metadata["choices"]:
            return text
    elif isinstance(entry.default, bool):
        if text in _TRUTH:
            return _TRUTH[text]
    elif (number := _number(text, entry)) is not None:
        return number
    raise InputError(
        f"option {entry.name} cannot be '{value}'", fix=f"It takes: {allowed_values(entry)}."
    )


def _number(text: str, entry: Field[Any]) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    if not entry.metadata["above"] < number < entry.metadata["below"]:
        return None
    if number < entry.metadata["least"]:
        return None
    if isinstance(entry.default, int):
        return int(number) if number.is_integer() else None
    return number
