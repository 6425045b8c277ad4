"""Records as CSV."""

import csv
import io
from collections.abc import Iterable, Sequence

from nlpsolve.batch.expectations import is_met
from nlpsolve.batch.jobs import Record
from nlpsolve.report.text import printable

_FORMULA_STARTS = tuple("=+-@＝＋－＠")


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
    variables = list(dict.fromkeys(name for one in records for name in one["variables"]))
    constraints = list(dict.fromkeys(name for one in records for name in one["multipliers"]))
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
