"""Read the sheets of an .xlsx workbook as rows of cells, with the values that were saved in it."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time
from typing import Any

import openpyxl
from openpyxl.utils import get_column_letter

from nlpsolve.core.errors import InputError, Place
from nlpsolve.formats.numerals import Stored
from nlpsolve.formats.sheet import Row, Sheet, Unsaved, is_comment
from nlpsolve.model import limits

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_TO_BE_COMPUTED = re.compile(rb'fullCalcOnLoad="(1|true)"')


class Worksheet(Sheet):
    def __init__(self, name: str, rows: list[Row], notes: list[str]) -> None:
        super().__init__(name, notes)
        firsts = (next(k for k, cell in enumerate(cells) if cell) for _, cells in rows)
        self._margin = min(firsts, default=0)
        """The empty columns to the left of everything."""
        trimmed = ((line, cells[self._margin :]) for line, cells in rows)
        self._rows = [row for row in trimmed if not is_comment(row[1])]

    def rows(self, separator: str, most: int | None = None) -> list[Row]:
        return self._rows[:most]

    def place(self, line: int) -> Place:
        return Place(self.name)

    def cell_name(self, line: int, position: int) -> str:
        return f"cell {get_column_letter(self._margin + position + 1)}{line}"


class Workbook:
    def __init__(self, content: bytes, name: str, notes: list[str]) -> None:
        self.content, self.name, self.notes = content, name, notes
        self._sheets: dict[str, Worksheet] = {}
        with self._reading(), zipfile.ZipFile(io.BytesIO(content)) as archive:
            # zipfile gives no more of a part than its stated size, so the sizes can be trusted.
            if sum(part.file_size for part in archive.infolist()) > limits.FILE_BYTES:
                message = f"the workbook unpacks to more than {limits.FILE_BYTES // 10**6} MB"
                raise InputError(
                    message, Place(name), "Save the sheets that you need on their own."
                )
            parts = [part for part in archive.namelist() if part.endswith(".xml")]
            self._has_formulas = any(_FORMULA.search(archive.read(part)) for part in parts)
            books = (archive.read(part) for part in parts if part.endswith("workbook.xml"))
            self._is_to_be_computed = any(map(_TO_BE_COMPUTED.search, books))
            self._values = self._open(data_only=True)
        sheets = self._values.worksheets
        self.titles: list[str] = [sheet.title for sheet in sheets]
        self.visible: list[str] = [one.title for one in sheets if one.sheet_state == "visible"]

    def sheet(self, title: str) -> Sheet:
        if title not in self._sheets:
            self._sheets[title] = Worksheet(
                f"{self.name}, sheet {title}", self._rows(title), self.notes
            )
        return self._sheets[title]

    def _rows(self, title: str) -> list[Row]:
        with self._reading():
            cells = dict(self._cells(self._values, title))
            texts = {line: [_text(cell.value) for cell in row] for line, row in cells.items()}
            for line, position, formula in self._unsaved(title, cells):
                texts[line][position] = Unsaved(formula)
        return [(line, row) for line, row in texts.items() if any(row)]

    def _unsaved(self, title: str, saved: dict[int, Any]) -> list[tuple[int, int, str]]:
        """Programs that write formulas without computing them save nothing, or 0 for them all."""
        if not self._has_formulas:
            return []
        formulas = [
            (line, position, cell.value if isinstance(cell.value, str) else "=")
            for line, row in self._cells(self._open(data_only=False), title)
            for position, cell in enumerate(row)
            if cell.data_type == "f"
        ]
        results = [saved[line][position] for line, position, _ in formulas]
        if self._is_to_be_computed and not any(result.value for result in results):
            return formulas
        pairs = zip(formulas, results, strict=True)
        return [one for one, result in pairs if result.value is None and result.data_type != "str"]

    def _open(self, data_only: bool) -> Any:
        stream = io.BytesIO(self.content)
        return openpyxl.load_workbook(stream, read_only=True, data_only=data_only, keep_links=False)

    def _cells(self, book: Any, title: str) -> Iterator[tuple[int, Any]]:
        sheet, count = book[title], 0
        sheet.reset_dimensions()  # some writers state a size that is too small
        for line, row in enumerate(sheet.iter_rows(), 1):
            if (count := count + len(row) + 1) > limits.FAMILY_ENTRIES:
                message = f"sheet {title} spans more than {limits.FAMILY_ENTRIES:,} cells"
                raise InputError(message, Place(self.name), "Clear the cells far from the data.")
            if row:
                yield line, row

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """openpyxl warns of styles that it skips, and has no one exception for a damaged file."""
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except (InputError, MemoryError):
            raise
        except Exception:
            fix = "Open it in a spreadsheet program, and save it as .xlsx or CSV."
            raise InputError(
                "this is not a readable .xlsx workbook", Place(self.name), fix
            ) from None


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return Stored(repr(value).removesuffix(".0"))
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else str(value).strip().replace("\u00a0", " ")
