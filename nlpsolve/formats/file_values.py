"""Values from a data file: one column, values by name, or a whole matrix."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.formats.data_files import (
    FILE_KEYS,
    DataFiles,
    Request,
    describe_columns,
    position_of,
    texts_of,
)
from nlpsolve.formats.document import Entries, fold_key, spellings, text_of
from nlpsolve.formats.headers import Top, find_top, top_with_column
from nlpsolve.formats.numerals import as_decimal, could_be_number, is_no_value, is_word
from nlpsolve.formats.sheet import Grid, Sheet
from nlpsolve.formats.summaries import check_rows
from nlpsolve.model.declarations import PlainNumbers, ValueList
from nlpsolve.model.formula import Located
from nlpsolve.model.tables import DataColumn, DataTable
from nlpsolve.model.text import Text, shorten

VALUE_KEYS = FILE_KEYS | spellings(column="", key="")
_PLAIN_NUMBERS = "Below the header, keep to plain numbers: no units, and one kind of decimal mark."


class FileValues:
    def __init__(self, files: DataFiles) -> None:
        self.files, self.notes = files, files.notes
        self._grids: dict[tuple[object, ...], Grid] = {}
        self._checked: set[Grid] = set()

    def read(self, node: Entries, name: str, subject: str) -> ValueList:
        request = self.files.request(node, VALUE_KEYS, name, subject)
        keys, where = request.keys, Located(node.start, 0)
        column = text_of(keys["column"], "column") if "column" in keys else None
        key = texts_of(keys["key"], "key") if "key" in keys else []
        is_list = any(fold_key(text.value) == "csv" for text, _ in node.entries)
        if column or (is_list and not key):
            grid, position = self.find_column(
                request, column or Text("", node.start.file, node.start.offset)
            )
            return self._values(
                grid, [position_of(grid, text) for text in key], [position], name, where
            )
        top = find_top(request.sheet, [text.value for text in key])
        grid = self._grid(request, top, self._has_header(request, top, bool(key)))
        labels = [position_of(grid, text) for text in key] or self._label_column(grid)
        used = {k for _, row in grid.rows for k, cell in enumerate(row) if cell.strip()}
        others = [
            k
            for k, header in enumerate(grid.headers)
            if k not in labels and (header or (k in used and not any(grid.headers)))
        ]
        if not others:
            raise node.start.error(
                f"{grid.sheet.name} has no column of numbers", describe_columns(grid)
            )
        return self._values(grid, labels, others, name, where, top)

    def find_column(self, request: Request, column: Text) -> tuple[Grid, int]:
        """An empty `column` means the only one."""
        sheet, top = request.sheet, find_top(request.sheet, [column.value])
        is_said = request.has_header is False or bool(request.names)
        found = None if is_said else top_with_column(sheet, column.value)
        if found and self._is_header(sheet, found[0], column):
            if len(found[1]) > 1:
                message = f"two columns are called '{shorten(column.value)}'"
                raise InputError(message, sheet.place(found[0].line), "Rename one.")
            return self._grid(request, found[0], True), found[1][0]
        if column.value.isdigit() or not column.value:
            top = find_top(sheet)
        is_named = not column.value.isdigit() and any(map(is_word, top.cells))
        grid = self._grid(request, top, self._has_header(request, top, is_named))
        if column.value:
            return grid, position_of(grid, column)
        if len(grid.headers) > 1:
            fix = f"Add `column:`. {describe_columns(grid)} For a matrix, write `file:` for `csv:`."
            raise column.error(f"say which column of {sheet.name} to read", fix)
        return grid, 0

    def _is_header(self, sheet: Sheet, found: Top, column: Text) -> bool:
        """A title over several columns is no header, and nor is a datum that equals `column: 2`."""
        top = find_top(sheet)
        if not column.value:
            return len(top.cells) == 1 or not any(map(is_word, top.cells))
        if column.value not in map(str, range(1, len(found.cells) + 1)):
            return True
        if found.line == top.line and not any(map(is_word, found.cells[1:])):
            self.notes.append(
                f"Row {found.line} of {sheet.name} was read as the header, since it has a cell "
                f"'{column.value}'. If it is data, add `header: no`."
            )
        return found.line <= top.line

    def _grid(self, request: Request, top: Top, has_header: bool) -> Grid:
        identity = request.sheet, *top[:2], has_header, request.decimal, *request.names
        if identity not in self._grids:
            below = [
                row
                for line, row in request.sheet.rows(top.separator)[: top.line + 1]
                if line > top.line
            ]
            if (
                has_header
                and below
                and len(below[0]) == len(top.cells) + 1
                and is_word(below[0][0])
                and below[0][-1].strip()
            ):
                top = top._replace(cells=["", *top.cells])  # R writes no header over its row labels
            self._grids[identity] = request.grid(top, has_header)
        return self._grids[identity]

    def _has_header(self, request: Request, top: Top, is_named: bool) -> bool:
        """Whether the first row is unlike the rest. Whole numbers in order may be either."""
        if request.has_header is not None or request.names:
            return request.has_header or (request.has_header is None and request.repeats_names(top))
        corner, *rest = top.cells or [""]
        below = [row[0] for line, row in request.sheet.rows(top.separator) if line > top.line]
        if is_named or any(map(is_word, rest)) or (rest and not corner.strip()):
            return True
        if is_word(corner) and not _are_words(below):
            return True
        is_labelled, name = is_word(corner), request.sheet.name
        steps = _steps(rest if is_labelled else top.cells)
        if is_labelled and steps and min(steps) > 0:
            self.notes.append(
                f"Row {top.line} of {name} was read as the header. If it is data, add `header: no`."
            )
            return True
        if (
            not is_labelled
            and len(steps) > 1
            and set(steps) == {1}
            and not all(map(str.isdigit, below))
        ):
            self.notes.append(
                f"Row {top.line} of {name} was read as data. If it is a header, add `header: yes`."
            )
        return False

    def _label_column(self, grid: Grid) -> list[int]:
        """The first, if it holds names, or if the header shows that it is unlike the others."""
        corner, *rest = grid.headers
        first = grid.texts(0)
        if not rest:
            return []
        if (
            _are_words(first)
            or first == rest
            or (any(rest) and not (corner and any(map(is_word, rest))))
        ):
            return [0]
        is_distinct = all(map(str.isdigit, first)) and len(set(first)) == len(first) > 2
        if corner and is_distinct and first != [str(k + 1) for k in range(len(first))]:
            self.notes.append(
                f"The rows of {grid.sheet.name} count from 1. If its first column labels them, "
                f"add `key: {shorten(corner)}`."
            )
        return []

    def _values(
        self,
        grid: Grid,
        labels: list[int],
        positions: list[int],
        name: str,
        where: Located,
        top: Top | None = None,
    ) -> ValueList:
        if (not labels or len(positions) == 1) and grid not in self._checked:
            self._checked.add(grid)
            check_rows(grid, self.notes)
            if len(grid.headers) == 1 and grid.rows[-1][0] - grid.rows[0][0] >= len(grid.rows):
                self.notes.append(
                    f"Blank lines between the numbers in {grid.sheet.name} were skipped."
                )
        columns = [grid.column(position) for position in positions]
        count, key = len(grid.rows), tuple(map(grid.column, labels))
        down = DataTable(name, count, key, is_set=True) if key else None
        if len(columns) == 1:
            _require_numbers(columns[0], may_be_empty=False)
            numbers = PlainNumbers(list(columns[0].decimals), where)
            return ValueList(where.source, 0, (count,), numbers, (down,) if down else ())
        assert top is not None
        across = _column_labels(grid, positions, top.line, name) if any(grid.headers) else None
        for column in columns:
            _require_numbers(column, may_be_empty=count > 1)
        rows = zip(*(column.decimals for column in columns), strict=True)
        numbers = PlainNumbers([decimal or "nan" for row in rows for decimal in row], where)
        if count == 1 and not down:
            return ValueList(where.source, 0, (len(columns),), numbers, (across,) if across else ())
        matrix = np.reshape(numbers.values, (count, len(columns)))
        if not down and count == len(columns) and np.allclose(matrix, matrix.T, rtol=1e-9, atol=0):
            down = across  # a symmetric matrix needs its labels only once

        def gap(entry: int) -> InputError:
            row, column = divmod(entry, len(columns))
            return columns[column].empty(row, "A formula reads it. Fill it in, even if it is 0.")

        axes = (down, across) if down or across else ()
        return ValueList(where.source, 0, (count, len(columns)), numbers, axes, gap)


def _are_words(cells: Sequence[str]) -> bool:
    return 2 * sum(map(is_word, cells)) > len(cells)


def _steps(cells: Sequence[str]) -> list[int]:
    """The differences between neighbours, if all are whole numbers."""
    texts = [cell.strip() for cell in cells]
    if not all(text.isascii() and text.isdigit() and could_be_number(text) for text in texts):
        return []
    return [int(after) - int(before) for before, after in pairwise(texts)]


def _require_numbers(column: DataColumn, may_be_empty: bool) -> None:
    for row in np.flatnonzero(np.isnan(column.numbers)).tolist():
        if may_be_empty and is_no_value(column.texts[row]):
            continue
        if column.texts[row]:
            raise column.error(row, "is not a number", _PLAIN_NUMBERS)
        raise column.empty(row, "Fill it in, or remove the row.")


def _column_labels(grid: Grid, positions: list[int], line: int, name: str) -> DataTable:
    sheet, texts = grid.sheet, [grid.headers[position] for position in positions]
    column = DataColumn(
        texts,
        [as_decimal(text, ".") or as_decimal(text, ",") for text in texts],
        lambda _: sheet.place(line),
        lambda k: f"{sheet.cell_name(line, positions[k])}, column {positions[k] + 1}",
    )
    return DataTable.set_of(name, column)
