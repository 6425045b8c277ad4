"""Reading the point out of a result record, whichever solver wrote it."""

import json
from collections.abc import Mapping
from contextlib import suppress
from math import isfinite
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from nlpsolve.core.errors import InputError, Place, did_you_mean
from nlpsolve.core.program import Program
from nlpsolve.formats.encoding import decode
from nlpsolve.linalg.arrays import Array

_SHAPE = 'A record holds the point as {"variables": {"x": 1.5, "y": 2}}.'


def read_record(path: str | PathLike[str]) -> dict[str, Any]:
    """One JSON object, in any encoding that a model file may have."""
    file = str(path)
    try:
        text = decode(Path(path).read_bytes(), file, []).content
    except OSError as error:
        raise InputError(f"cannot read the record: {error.strerror}", Place(file)) from None
    try:
        record = json.loads(text)
    except json.JSONDecodeError as error:
        raise _syntax_error(error, file) from None
    except (ValueError, RecursionError):
        raise InputError("this is not a JSON record", Place(file), _SHAPE) from None
    if not isinstance(record, dict):
        raise InputError("this JSON is not a result record", Place(file), _SHAPE)
    return record


def point_from_record(program: Program, record: Mapping[str, Any]) -> Array:
    """Every variable's value: by name, or by position from a list or keys that count up."""
    given, names = record.get("variables"), program.variable_names
    if not given or not isinstance(given, Mapping | list):
        raise InputError("the record holds no point", fix=_SHAPE)
    if isinstance(given, Mapping):
        given = _in_order({str(key): value for key, value in given.items()}, program)
    if len(given) != len(names):
        raise InputError(f"the record has {len(given)} variables, but the model has {len(names)}")
    return np.array([_number(name, value) for name, value in zip(names, given, strict=True)])


def _in_order(given: dict[str, Any], program: Program) -> list[Any]:
    names = program.variable_names
    if given.keys() == set(names):
        return [given[name] for name in names]
    for first in (0, 1):
        positions = [str(position) for position in range(first, first + len(given))]
        if given.keys() == set(positions):
            return [given[position] for position in positions]
    missing = [name for name in names if name not in given]
    fix = "Is it a result of this model, with the same parameters?"
    if unknown := given.keys() - set(names):
        stranger = min(unknown)
        fix = did_you_mean(stranger, missing[:1000]) or fix
        raise InputError(f"the record has a variable '{stranger}' that the model lacks", fix=fix)
    raise InputError(f"the record has no value for the variable '{missing[0]}'", fix=fix)


def _number(name: str, value: Any) -> float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        with suppress(OverflowError):
            if isfinite(value):
                return float(value)
    raise InputError(f"the record's value for '{name}' is not a finite number: {value!r:.40}")


def _syntax_error(error: json.JSONDecodeError, file: str) -> InputError:
    place = Place(file, error.lineno, error.colno, error.doc.split("\n")[error.lineno - 1])
    if error.msg == "Extra data":
        return InputError("the file holds more than one record", place, "Keep only one line.")
    return InputError(f"this is not valid JSON: {error.msg.lower()}", place, _SHAPE)
