"""Notice rows that are not data: totals, means and comments, whatever their label says.

Arithmetic is the main evidence, since it is the same in every language. It can agree by chance,
so such a row is still read, and a note names it.
"""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.formats.sheet import Grid
from nlpsolve.model.functions import Numbers
from nlpsolve.model.text import shorten

_TOTAL = r"(?i)(grand |sub)?total|sum|summe|gesamt|mean|average|合計|平均"
_SUMMARY_WORD = re.compile(
    r"(?i)\b((sub-?)?tota(l|ls|le|al)|(zwischen)?summe|gesamt|sum|mean|average|median|stdev)\b"
    "|[合小総]計|[合小总]计|平均"
)
_COMMENT_SIGNS = ("#", "//", "%", "!", "*", ";")
_FOOT = 6
"""Summaries at the end of a sheet take at most so many rows."""
_MOST_COLUMNS = 30
_CHANCE = 0.02
"""A rounded mean counts as evidence if data would come as close to it less often than this."""
_ROUNDING, _MOST_PLACES = 1e-9, 9


def check_rows(grid: Grid) -> None:
    """Refuse a last row that is labelled as a total, and note the first other doubtful row."""
    if grid.is_checked or len(grid.rows) < 2:
        return
    grid.is_checked = True
    labels = grid.texts(0)
    if re.fullmatch(_TOTAL, label := labels[-1].strip(" :")):
        line = grid.rows[-1][0]
        message = f"row {line}, '{label}', looks like a summary of the rows above, not data"
        raise InputError(
            message, grid.sheet.place(line), "Remove the row, or give it another label."
        )
    columns = dict(_numbers(grid))
    doubts = [*_by_arithmetic(list(columns.values()), labels if 0 not in columns else [])]
    doubts += _by_appearance(grid, labels, columns.get(0))
    if doubts:
        row, reason = min(doubts, key=lambda doubt: doubt[0])
        label = f", '{shorten(labels[row], 30)}'," if labels[row] else ""
        where = f"In {grid.sheet.name}, row {grid.rows[row][0]}{label}"
        grid.sheet.notes.append(
            f"{where} {reason}. It was read as data; if it is not, remove all such rows."
        )


def _numbers(grid: Grid) -> Iterator[tuple[int, Numbers]]:
    """The columns that are mostly numbers, by their positions."""
    for position in range(min(len(grid.headers), _MOST_COLUMNS)):
        with suppress(InputError):  # the model may not even read this one
            if 2 * np.isfinite(numbers := grid.column(position).numbers).sum() > len(numbers):
                yield position, np.where(np.isfinite(numbers), numbers, np.nan)


def _by_appearance(
    grid: Grid, labels: list[str], numbers: Numbers | None
) -> Iterator[tuple[int, str]]:
    """Rows that look unlike most of the others."""
    lines = np.array([line for line, _ in grid.rows])
    gaps = np.flatnonzero(np.diff(lines) > 1) + 1
    is_plain = numbers is not None and not np.isnan(numbers).any()
    marked = (
        {}
        if is_plain
        else {
            "looks like a comment": [label.startswith(_COMMENT_SIGNS) for label in labels],
            "is labelled like a summary": [bool(_SUMMARY_WORD.search(label)) for label in labels],
            "has no label, unlike the others": [not label for label in labels],
        }
    )
    if numbers is not None:
        marked["begins with text where the others have a number"] = np.isnan(numbers).tolist()
    for reason, is_marked in marked.items():
        if len(grid.headers) > 1 and 0 < 2 * sum(is_marked) <= len(labels):
            yield is_marked.index(True), reason
    if len(gaps) == 1 and len(labels) - gaps[0] <= min(_FOOT, gaps[0]) and not is_plain:
        yield int(gaps[0]), "is set apart from the rows above, as a summary would be"


def _by_arithmetic(columns: list[Numbers], labels: list[str]) -> Iterator[tuple[int, str]]:
    """Rows in which most of the numbers summarize their columns."""
    if not columns:
        return
    # 10, 20, 30 is a count rather than a sum, unless its label differs in form from the others.
    counts_on = len({len(label) for label in labels[:3]}) < 2
    filled = np.sum([np.nan_to_num(column) != 0 for column in columns], axis=0)
    agreeing = np.sum([_summarizes(column, counts_on) for column in columns], axis=0)
    for row in np.flatnonzero(2 * agreeing > filled)[:1].tolist():
        others = "below" if row == 0 else "above"
        yield row, f"equals the sum, the mean or the deviation of the rows {others}"


def _summarizes(column: Numbers, counts_on: bool) -> Numbers:
    """For each row, whether its number follows from those of the others."""
    values, size = np.nan_to_num(column), len(column)
    found: Numbers = np.zeros(size, dtype=bool)
    steps = np.diff(values[: 3 if counts_on else 4])
    spread, step = np.ptp(values), _last_place(values)
    if size < 3 or not spread:
        return found
    tolerance = np.maximum(step / 2, _ROUNDING * np.abs(values)) * (1 + _ROUNDING)
    counts = np.cumsum(np.isfinite(column)) - np.isfinite(column)
    sums, sizes = (np.cumsum(part) - part for part in (values, np.abs(values)))
    is_foot = np.arange(size) >= size - _FOOT
    # A running sum of both signs wanders through the data, and would often meet it.
    is_telling = (np.abs(sums) == sizes) | (np.arange(size) == size - 1)
    found |= (np.abs(values - sums) <= tolerance) & is_telling & (np.cumsum(values != 0) > 2)
    misses = np.abs(values - sums / np.maximum(counts, 1))
    is_rare = step / spread * np.where(is_foot, 1, size) < _CHANCE
    is_exact = misses <= _ROUNDING * np.abs(values)
    has_varied = np.maximum.accumulate(values) > np.minimum.accumulate(values)
    found |= (
        (counts > 1)
        & has_varied
        & (misses <= tolerance)
        & (is_rare | (is_exact & is_foot & (size - np.arange(size) <= 2)))
    )
    found[0] = abs(2 * values[0] - values.sum()) <= tolerance[0] and np.count_nonzero(values) > 2
    for first in range(max(size - _FOOT, 3), size):
        found[first] |= _is_foot_of(values[:first], values[first:], tolerance[-1], step / spread)
    if np.allclose(steps, steps[0]) and (counts_on or size > 3):
        found[:4] &= np.arange(min(size, 4)) > len(steps)
    found &= values != 0
    return found


def _is_foot_of(data: Numbers, foot: Numbers, tolerance: float, chance: float) -> bool:
    """Whether each of the last rows is a statistic, and one of them more than a copy of a datum."""
    computed = np.array([data.sum(), data.mean(), data.std(), data.std(ddof=1), data.var(ddof=1)])
    copied = np.array([data.min(), data.max(), np.median(data), len(data)])
    is_computed, is_copied = (
        (np.abs(foot[:, None] - known) <= tolerance).any(axis=1) for known in (computed, copied)
    )
    is_rare = (len(computed) * chance) ** len(foot) < _CHANCE
    return bool(is_rare and (is_computed & ~is_copied).any() and (is_computed | is_copied).all())


def _last_place(values: Numbers) -> float:
    """The unit that all values are rounded to, or 0 if they have all their digits."""
    for places in range(_MOST_PLACES):
        scaled = values * 10.0**places
        if (np.abs(scaled - np.rint(scaled)) <= 1e-6).all():
            return 10.0**-places
    return 0.0
