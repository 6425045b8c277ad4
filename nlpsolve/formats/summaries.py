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
_FOOT = 6  # rows at the end of a sheet, where summaries usually stand
_MOST_COLUMNS = 30  # more add time and no certainty
_CHANCE = 0.02  # a match is evidence if plain data would give it less often than this
_ROUNDING = 1e-9  # of a number that is shown with all its digits
_MOST_PLACES = 9  # a number with more decimals counts as shown so


def check_rows(grid: Grid) -> None:
    """Refuse a last row that is labelled as a total, and note the first other doubtful row."""
    if grid.is_checked or len(grid.rows) < 2:
        return
    grid.is_checked, sheet, labels = True, grid.sheet, grid.texts(0)
    if re.fullmatch(_TOTAL, label := labels[-1].strip(" :")):
        line = grid.rows[-1][0]
        message = f"row {line}, '{label}', looks like a summary of the rows above, not data"
        raise InputError(message, sheet.place(line), "Remove the row, or give it another label.")
    columns = dict(_numbers(grid))
    doubts = [
        *_by_arithmetic(list(columns.values()), [""] * len(labels) if 0 in columns else labels),
        *_by_appearance(grid, labels, columns.get(0)),
    ]
    if doubts:
        row, reason = min(doubts, key=lambda doubt: doubt[0])
        label = f", '{shorten(labels[row], 30)}'," if labels[row] else ""
        sheet.notes.append(
            f"In {sheet.name}, row {grid.rows[row][0]}{label} {reason}. "
            "It was read as data; if it is not, remove all such rows."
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
    """Rows whose first cell is unlike most. `numbers` are those cells, if most are numbers."""
    if len(grid.headers) == 1 or (numbers is not None and not np.isnan(numbers).any()):
        return
    signs = {
        "looks like a comment": [label.startswith(_COMMENT_SIGNS) for label in labels],
        "is labelled like a summary": [bool(_SUMMARY_WORD.search(label)) for label in labels],
        "has no label, unlike the others": [not label for label in labels],
    }
    if numbers is not None:
        signs["begins with text where the others have a number"] = np.isnan(numbers).tolist()
    for reason, has_sign in signs.items():
        if 0 < 2 * sum(has_sign) <= len(labels):
            yield has_sign.index(True), reason
    gaps = np.flatnonzero(np.diff([line for line, _ in grid.rows]) > 1) + 1
    if len(gaps) == 1 and len(labels) - gaps[0] <= min(_FOOT, gaps[0]):
        yield int(gaps[0]), "is set apart from the rows above, as a summary would be"


def _by_arithmetic(columns: list[Numbers], labels: list[str]) -> Iterator[tuple[int, str]]:
    """The first row in which most of the numbers summarize their columns."""
    if not columns or len(labels) < 3:
        return
    lengths = np.array([len(label) for label in labels])
    longest_above = np.r_[np.inf, np.maximum.accumulate(lengths)[:-1]]
    stands_out = lengths > 2 * longest_above
    filled, agreeing = np.zeros((2, len(labels)))
    for column in (_NumberColumn(numbers) for numbers in columns):
        found = column.sums(stands_out) | column.means(stands_out) | column.statistics()
        # 10, 20, 30 is no sum if 40 follows, or if its labels are all of one form.
        steps = np.diff(column.values[: 4 if np.ptp(lengths[:3]) else 3])
        if np.allclose(steps, steps[0]) and (len(steps) > 2 or not np.ptp(lengths[:3])):
            found[: len(steps) + 1] = False
        filled += column.values != 0
        agreeing += found & (column.values != 0)
    for row in np.flatnonzero(2 * agreeing > filled)[:1].tolist():
        others = "below" if row == 0 else "above"
        yield row, f"equals the sum, the mean or the deviation of the rows {others}"


class _NumberColumn:
    """Each test says for every row whether its number follows from the others."""

    def __init__(self, numbers: Numbers) -> None:
        values = self.values = np.nan_to_num(numbers)
        self.counts = np.cumsum(np.isfinite(numbers)) - np.isfinite(numbers)
        self.totals = np.cumsum(values) - values
        """With `counts`, of the rows above."""
        step = _last_place(values)
        self.tolerance = step / 2 + _ROUNDING * np.abs(values)
        self.chance = step / np.ptp(values) if np.ptp(values) else 1.0
        """That one number of the data matches a given one, to the places that are shown."""
        self.rows_left = np.arange(len(values), 0, -1)

    def sums(self, stands_out: Numbers) -> Numbers:
        """Of the rows above or, for the first row, of all those below."""
        values, totals = self.values, self.totals
        # A running sum of both signs wanders through the data, and would often meet it.
        has_one_sign = np.abs(totals) == np.cumsum(np.abs(values)) - np.abs(values)
        is_telling = (has_one_sign | (self.rows_left == 1)) & (np.cumsum(values != 0) > 2)
        found: Numbers = (np.abs(values - totals) <= self.tolerance) & (is_telling | stands_out)
        is_on_top = abs(2 * values[0] - values.sum()) <= self.tolerance[0]
        found[0] = is_on_top and np.count_nonzero(values) > 2
        return found

    def means(self, stands_out: Numbers) -> Numbers:
        """Of the rows above. Where chance matches are common, only an exact one in a likely row."""
        values = self.values
        misses = np.abs(values - self.totals / np.maximum(self.counts, 1))
        is_rare = self.chance * np.where(self.rows_left <= _FOOT, 1, len(values)) < _CHANCE
        is_likely = (misses <= _ROUNDING * np.abs(values)) & (stands_out | (self.rows_left <= 2))
        has_varied = np.maximum.accumulate(values) > np.minimum.accumulate(values)
        found: Numbers = (misses <= self.tolerance) & has_varied & (is_rare | is_likely)
        found &= self.counts > 1
        return found

    def statistics(self) -> Numbers:
        """From that row on, each is a statistic, and one of them more than a copy of a datum."""
        found = np.zeros(len(self.values), dtype=bool)
        for first in range(max(len(found) - _FOOT, 3), len(found)):
            data, foot = self.values[:first], self.values[first:]
            mean = (total := data.sum()) / first
            squares = np.square(data - mean).sum()
            variance = squares / (first - 1)
            computed = total, mean, np.sqrt(squares / first), np.sqrt(variance), variance
            if not (is_computed := self._is_among(computed, first)).any():
                continue
            ordered = np.sort(data)
            median = (ordered[(first - 1) // 2] + ordered[first // 2]) / 2
            is_copied = self._is_among((ordered[0], ordered[-1], median, first), first)
            is_rare = (len(computed) * self.chance) ** len(foot) < _CHANCE
            is_all = (is_computed | is_copied).all()
            found[first] = is_rare and is_all and (is_computed & ~is_copied).any()
        return found

    def _is_among(self, known: tuple[float, ...], first: int) -> Numbers:
        """For each row from `first` on."""
        misses = np.abs(self.values[first:, None] - np.array(known))
        return np.asarray((misses <= self.tolerance[first:, None]).any(axis=1))


def _last_place(values: Numbers) -> float:
    """The unit that all values are rounded to, or 0 if they have all their digits."""
    for places in range(_MOST_PLACES):
        if (np.round(values, places) == values).all():
            return 10.0**-places
    return 0.0
