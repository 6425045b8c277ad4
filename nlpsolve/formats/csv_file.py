"""Split CSV into rows of cells, under each separator that it might have."""

import csv
import io
import re
from functools import cached_property

from nlpsolve.core.errors import InputError, Place
from nlpsolve.formats.sheet import Row, Sheet, is_comment
from nlpsolve.model.text import File


class CsvSheet(Sheet):
    """One file, which is split once however many columns are read from it."""

    def __init__(self, file: File, notes: list[str]) -> None:
        if not file.content.strip():
            raise InputError("the file is empty", Place(file.name))
        super().__init__(file.name, notes)
        self.file = file
        self._declared = re.match(r'"?sep=(.)', file.content)
        self.separators = self._declared[1] if self._declared else ",;\t|"
        self._split: dict[tuple[str, int | None], list[Row]] = {}

    def rows(self, separator: str, most: int | None = None) -> list[Row]:
        if (separator, most) not in self._split:
            self._split[separator, most] = self._read(separator, most)
        return self._split[separator, most]

    def place(self, line: int) -> Place:
        return Place(self.name, line, 0, self._lines[line - 1])

    @cached_property
    def _lines(self) -> list[str]:
        return self.file.content.split("\n")

    def _read(self, separator: str, most: int | None) -> list[Row]:
        content = self.file.content
        content = content if most is None else "\n".join(content.split("\n", most)[:most])
        reader = csv.reader(io.StringIO(content), delimiter=separator, skipinitialspace=True)
        try:
            rows = [
                (reader.line_num, cells)
                for cells in reader
                if ("".join(cells).strip() or self._is_quoted_blank(cells, reader.line_num))
                and not is_comment(cells)
            ]
        except csv.Error as error:
            place = Place(self.name, reader.line_num)
            message = f"this is not valid CSV: {error}"
            raise InputError(message, place, "Is a quote left open?") from None
        return rows[1:] if self._declared else rows

    def _is_quoted_blank(self, cells: list[str], line: int) -> bool:
        """`""` is how an empty cell is saved in a file of one column."""
        return cells == [""] and '"' in self._lines[line - 1]
