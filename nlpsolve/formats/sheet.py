"""Rows of cells from a CSV file or a workbook, and the columns below their header."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nlpsolve.core.errors import InputError, Place
from nlpsolve.formats.numerals import GROUPING, Stored, as_decimal, could_be_number, telling_mark
from nlpsolve.model.tables import DataColumn

Row = tuple[int, list[str]]
"""A line number and the cells."""

_SAMPLED_ROWS = 1000
"""Of other columns, when one does not show its own decimal mark."""


class Unsaved(str):
    """A formula in a workbook that was saved without its value."""


class Sheet(ABC):
    separators: Sequence[str] = ("",)
    """Those that the cells might be separated by. A workbook needs none."""

    def __init__(self, name: str, notes: list[str]) -> None:
        self.name, self.notes = name, notes
        self._grids: dict[tuple[object, ...], Grid] = {}

    def grid(
        self, separator: str, headers: list[str], rows: list[Row], decimal: str | None
    ) -> "Grid":
        """Made once, however many columns are read from it."""
        if (identity := (separator, rows[0][0], decimal, *headers)) not in self._grids:
            self._grids[identity] = Grid(self, separator, headers, rows, decimal)
        return self._grids[identity]

    @abstractmethod
    def rows(self, separator: str, most: int | None = None) -> list[Row]:
        """Those that are neither blank nor comments, perhaps only from the first few lines."""

    @abstractmethod
    def place(self, line: int) -> Place: ...

    def cell_name(self, line: int, position: int) -> str:
        return f"row {line}"


def is_comment(cells: list[str]) -> bool:
    """Not `#N/A`, nor a row that has numbers in it, such as one labelled `# 3`."""
    return cells[0].startswith("# ") and not any(map(could_be_number, cells[1:]))


@dataclass(eq=False)
class Grid:
    """The data of a sheet. Each column is worked out when it is first asked for."""

    sheet: Sheet
    separator: str
    headers: list[str]
    """Empty texts if the sheet has no header."""
    rows: list[Row]
    decimal: str | None = None
    """`.`, `,`, or None to work it out."""
    is_checked: bool = field(default=False, init=False)
    """For rows that are not data."""
    _columns: dict[int, DataColumn] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        width = len(self.headers)
        for line, cells in self.rows if self.separator else ():
            if len(cells) > width and "".join(cells[width:]).strip():
                above = "the header" if any(self.headers) else "the first row"
                message = f"row {line} has {len(cells)} cells, but {above} has {width}"
                fix = "If its numbers have commas in them, separate the columns with semicolons."
                raise InputError(message, self.sheet.place(line), fix)

    def texts(self, position: int) -> list[str]:
        cells = [row[position] if position < len(row) else "" for _, row in self.rows]
        if not self.separator:
            return cells
        cells = list(map(str.strip, cells))
        has_hard_spaces = "\u00a0" in "".join(cells)
        return [cell.replace("\u00a0", " ") for cell in cells] if has_hard_spaces else cells

    def column(self, position: int) -> DataColumn:
        if position in self._columns:
            return self._columns[position]
        sheet, rows, texts = self.sheet, self.rows, self.texts(position)
        column = DataColumn(
            texts,
            texts,
            lambda row: sheet.place(rows[row][0]),
            lambda row: sheet.cell_name(rows[row][0], position),
            self.headers[position] or str(position + 1) * (len(self.headers) > 1),
        )
        if not self._is_plain(column):
            for row in (row for row, text in enumerate(texts) if isinstance(text, Unsaved)):
                fix = "Open the workbook in a spreadsheet program and save it, to compute them."
                raise column.error(row, "is a formula with no saved value", fix)
            mark = self.decimal or self._decimal_mark(column)
            column = replace(column, decimals=[as_decimal(text, mark) for text in texts])
        return self._columns.setdefault(position, column)

    def _is_plain(self, column: DataColumn) -> bool:
        """Most columns need no care. Unless commas separate them, a point may group digits."""
        joined = "".join(column.texts)
        if not re.fullmatch("[-+.0-9eE]*", joined):
            return False
        is_stored = not self.separator and all(isinstance(text, Stored) for text in column.texts)
        if "." in joined and not is_stored and (self.decimal == "," or self.separator != ","):
            return False
        try:
            return not np.isinf(column.numbers).any()
        except ValueError:
            return False

    def _decimal_mark(self, column: DataColumn) -> str:
        """From the column if it can tell, and else from the others, or from the separator."""
        if mark := next(filter(None, map(telling_mark, column.texts)), None):
            return mark
        is_european = self.separator == ";" and len(self.rows[0][1]) > 1
        mark = next(iter(self._marks_shown), "," if is_european else ".")
        for row, text in enumerate(column.texts):
            if GROUPING[mark] in text and not isinstance(text, Stored) and could_be_number(text):
                if len(self._marks_shown) != 1:
                    fix = "Add `decimal: point` or `decimal: comma` beside the file in the model."
                    raise column.error(row, "could be a decimal or a number of thousands", fix)
                doubt = column.error(row, f"was read as {as_decimal(text, mark)}").message
                reason = f"since other columns have '{mark}' as their decimal mark"
                self.sheet.notes.append(f"In {self.sheet.name}, {doubt}, {reason}.")
                break
        return mark

    @cached_property
    def _marks_shown(self) -> list[str]:
        """The decimal marks of the cells that can be read in only one way."""
        cells = (cell for _, row in self.rows[:_SAMPLED_ROWS] for cell in row)
        return list(dict.fromkeys(filter(None, map(telling_mark, cells))))
