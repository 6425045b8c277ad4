"""Find where the data of a sheet begin: under which separator, and below which title and header."""

from collections import Counter
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from nlpsolve.formats.numerals import could_be_number, is_word
from nlpsolve.formats.sheet import Row, Sheet
from nlpsolve.model.tables import find_header
from nlpsolve.model.tokens import plain

_HEADER_WITHIN = 100
"""Lines from the top."""


class Top(NamedTuple):
    """The first row below any title. It is the header, if there is one."""

    separator: str
    line: int
    cells: list[str]


def top_with_column(sheet: Sheet, name: str) -> tuple[Top, list[int]] | None:
    """The header that has this column, and its positions there. No name means the only column."""
    found: list[tuple[tuple[int, ...], Top, list[int]]] = []
    for separator in sheet.separators:
        rows = sheet.rows(separator, _HEADER_WITHIN)
        for (line, cells), (_, below) in zip(rows, [*rows[1:], (0, [])], strict=False):
            if positions := _positions(cells, name):
                has_data = positions[0] < len(below) and could_be_number(below[positions[0]])
                rank = (len(cells), has_data, -line if has_data else line, separator == ";")
                found.append((rank, Top(separator, line, cells), positions))
    return max(found)[1:] if found else None


def _positions(cells: list[str], name: str) -> list[int]:
    if not name:
        return [0] if len(cells) == 1 and not could_be_number(cells[0]) else []
    exact = [position for position, cell in enumerate(cells) if cell.strip() == name]
    folded = _fold(name)
    return exact or [position for position, cell in enumerate(cells) if _fold(cell) == folded]


@lru_cache(maxsize=8192)
def _fold(name: str) -> str:
    return " ".join(plain(name).casefold().split())


def has_several_headers(sheet: Sheet) -> bool:
    """Whether some row near the top has several cells, none of them a number."""
    rows = (cells for one in sheet.separators for _, cells in sheet.rows(one, _HEADER_WITHIN))
    return any(
        sum(bool(cell.strip()) for cell in cells) > 1 and not any(map(could_be_number, cells))
        for cells in rows
    )


def is_row_of_units(rows: list[Row]) -> bool:
    """Whether the first is like `,MW,kg`: no label or one in brackets, and words over numbers."""
    (_, cells), (_, below) = rows[0], rows[min(1, len(rows) - 1)]
    label = cells[0].strip()
    is_labelled = label == "-" or (is_word(below[0]) and label[:1] not in "([")
    if is_labelled or any(map(could_be_number, cells)):
        return False
    pairs = zip(cells, below, strict=False)
    return any((is_word(a) or a.strip() == "-") and could_be_number(b) for a, b in pairs)


def find_top(sheet: Sheet, wanted: Collection[str] = ()) -> Top:
    """The row that has most of the wanted headers, or else the first that is as wide as most."""
    separator = _separator(sheet)
    rows = sheet.rows(separator, _HEADER_WITHIN) or sheet.rows(separator) or [(0, [])]
    usual = sorted(map(_extent, rows))[len(rows) // 2]  # `statistics` is slow to import
    wide = [row for row in rows if _extent(row) >= usual or _lacks_a_corner(row[1], usual)]
    matches = [sum(bool(find_header(cells, name)) for name in wanted) for _, cells in rows]
    if any(matches):  # a title may repeat a header, but is narrower
        best = max(range(len(rows)), key=lambda k: (matches[k], _extent(rows[k]) >= usual, -k))
        return Top(separator, *rows[best])
    with_numbers = [k for k, (_, cells) in enumerate(wide) if any(map(could_be_number, cells))]
    first = with_numbers[0] if with_numbers else 0
    if first and not _is_title(wide[first - 1][1], usual):
        first -= 1
    cells = wide[first][1]
    if first and len(set(cells)) < len(cells) - 1 and is_row_of_units(wide[first:]):
        first -= 1  # headers differ from each other, and units often do not
    return Top(separator, *wide[first])


def _lacks_a_corner(cells: list[str], usual: int) -> bool:
    """A header may have no cell over the labels of the rows."""
    return sum(map(is_word, cells)) == usual - 1 > 1


def _is_title(cells: list[str], usual: int) -> bool:
    return usual > 2 and sum(bool(cell.strip()) for cell in cells) == 1


def _extent(row: Row) -> int:
    return max((position + 1 for position, cell in enumerate(row[1]) if cell.strip()), default=0)


def _separator(sheet: Sheet) -> str:
    """The one that gives most rows the same width. A comma may be a decimal mark, so it yields."""

    def agreement(separator: str) -> tuple[int, bool]:
        widths = Counter(len(cells) for _, cells in sheet.rows(separator, _HEADER_WITHIN))
        counts = [count for width, count in widths.items() if width > 1]
        return max(counts, default=0), separator != ","

    if len(sheet.separators) == 1:
        return sheet.separators[0]
    best = max(sheet.separators, key=agreement)
    lines = [",".join(cells) for _, cells in sheet.rows(best, _HEADER_WITHIN)]
    has_words = list(map(is_word, lines))
    if best == "," and has_words[:1] == [True] and not any(has_words[1:]) and "," not in lines[0]:
        return "|"  # one header over a column with decimal commas, which this leaves whole
    if agreement(best)[0]:
        return best
    rows = [line.split() for line in lines]
    is_spaced = all(len(cells) > 1 and all(map(could_be_number, cells)) for cells in rows)
    return " " if is_spaced and any(has_words) else sheet.separators[0]
