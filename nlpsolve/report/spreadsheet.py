"""Records and solutions as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, repeat

import numpy as np

from nlpsolve.batch.continuation import comparable
from nlpsolve.batch.expectations import is_met
from nlpsolve.batch.jobs import Record
from nlpsolve.core.result import Result
from nlpsolve.linalg.arrays import Array
from nlpsolve.model.tables import decimal_of
from nlpsolve.report.entries import Axis, Entries
from nlpsolve.report.text import printable

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_NUMBERS = ("value", "lower", "upper", "shadow_price", "standard_error")
_ROWS_AT_A_TIME = 50_000  # so that only the text, and not every cell, is ever held


def batch_csv(records: Sequence[Record]) -> str:
    words = ("file", "name", "method", "status")
    residuals = ("stationarity", "feasibility", "complementarity")
    counts = ("objective", "gradient", "hessian")
    headings = [
        *words,
        "as_expected",
        "objective",
        *residuals,
        "iterations",
        *(f"{kind}_evaluations" for kind in counts),
        "load_seconds",
        "solve_seconds",
        "message",
    ]
    rows = (
        [
            *(record[key] for key in words),
            "yes" if is_met(record) else "no",
            record["objective"],
            *(record["kkt"].get(kind) for kind in residuals),
            record["iterations"],
            *(record["evaluations"].get(kind) for kind in counts),
            record["seconds"]["load"],
            record["seconds"]["solve"],
            record["message"],
        ]
        for record in records
    )
    return _csv_text(headings, rows)


def sweep_csv(parameter: str, records: Sequence[Record]) -> str:
    variables = list(
        dict.fromkeys(name for one in records for name in comparable(one, "variables"))
    )
    constraints = list(
        dict.fromkeys(name for one in records for name in comparable(one, "multipliers"))
    )
    headings = [parameter, "status", "objective", "iterations", "entered", "left", *variables]
    rows = (
        [
            record["sweep"]["value"],
            record["status"],
            record["objective"],
            record["iterations"],
            " | ".join(record["sweep"]["entered"]),
            " | ".join(record["sweep"]["left"]),
            *map(record["variables"].get, variables),
            *map(record["multipliers"].get, constraints),
        ]
        for record in records
    )
    return _csv_text([*headings, *(f"shadow price of {name}" for name in constraints)], rows)


def solution_csv(result: Result, entries: Sequence[Entries], errors: Array | None) -> str:
    """A row for each entry. Families over the same set share the columns of its key."""
    keys = list(dict.fromkeys(chain.from_iterable(map(_key_headings, entries))))
    numbers = _NUMBERS if errors is not None else _NUMBERS[:-1]
    pieces = [_line(map(_cell, ["kind", "name", *keys, *numbers]))]
    objective = Entries("objective", "defined", (), np.array([result.objective]))
    for family in (objective, *entries):
        kind = "objective" if family is objective else family.kind
        columns = [family.values, family.lower, family.upper, family.prices]
        if errors is not None:
            has_errors = family.kind == "variable" and family.first is not None
            columns.append(errors[family.first :][: len(family)] if has_errors else None)
        for first in range(0, len(family), _ROWS_AT_A_TIME):
            part = slice(first, first + _ROWS_AT_A_TIME)
            parts = (cells for axis in family.axes for cells in _key_cells(axis, part))
            own = dict(zip(_key_headings(family), parts, strict=True))
            cells = [
                repeat(_cell(kind)),
                map(_cell, family.singles[part]) if family.singles else repeat(_cell(family.name)),
                *(own.get(key, repeat("")) for key in keys),
                *(repeat("") if one is None else _number_cells(one[part]) for one in columns),
            ]
            pieces.append("".join(map(_line, zip(*cells, strict=False))))
    return "".join(pieces)


def _key_headings(family: Entries) -> list[str]:
    """A heading that is taken, as by the first index of `cov[a, b]`, gets a number."""
    taken = ["kind", "name", *_NUMBERS]
    for heading in (heading for axis in family.axes for heading in axis.headings):
        numbered = (f"{heading}_{number}" for number in range(2, len(taken) + 3))
        taken.append(next(one for one in chain([heading], numbered) if one not in taken))
    return taken[2 + len(_NUMBERS) :]


def _key_cells(axis: Axis, part: slice) -> Iterator[list[str]]:
    """A column for each part of the key. Each distinct key is spelled once."""
    codes, places = np.unique(axis.codes[part], return_inverse=True)
    if axis.members is None:
        spelled = [[f"{code:.15g}" for code in codes.tolist()]]
    else:
        keys = zip(*map(axis.parts, codes.tolist()), strict=True)
        spelled = [[_cell(text) for text in texts] for texts in keys]
    return ([cells[place] for place in places.tolist()] for cells in spelled)


def _number_cells(values: Array) -> list[str]:
    """In full, and empty where there is no finite number."""
    cells = list(map(repr, (values + 0.0).tolist()))
    for position in np.flatnonzero(~np.isfinite(values)).tolist():
        cells[position] = ""
    return cells


def _cell(text: str) -> str:
    """Quoted as in `_csv_text`. A key such as -5 is a number, and no formula."""
    return '"{}"'.format(str(decimal_of(text) or _inert(text)).replace('"', '""'))


def _line(cells: Iterable[str]) -> str:
    return ",".join(cells) + "\r\n"


def _csv_text(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    # Text is quoted, so that a semicolon in it cannot start a cell where that is the separator.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_inert, headings))
    writer.writerows([_inert(cell) for cell in row] for row in rows)
    return text.getvalue()


def _inert(cell: object) -> object:
    """A leading apostrophe makes a spreadsheet keep as text what it would run as a formula."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
