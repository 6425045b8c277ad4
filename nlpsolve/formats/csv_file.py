"""Read a column of numbers from CSV as spreadsheets save it, and refuse to guess where unsure."""

import csv
import io
import re
from bisect import bisect_left
from math import isfinite

from nlpsolve.core.errors import InputError, Place, did_you_mean
from nlpsolve.model.declarations import PlainNumbers
from nlpsolve.model.formula import Located
from nlpsolve.model.text import File, Text, shorten
from nlpsolve.model.tokens import SIGNED_NUMBER, plain

Row = tuple[int, list[str]]
"""A line number and the cells."""

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 100
_GROUPING = {".": ",", ",": "."}
_SUMMARY = r"(?i)(grand |sub)?total|sum|summe|gesamt|mean|average|合計|平均"


class Sheet:
    """One file, which is split into cells once however many columns are read from it."""

    def __init__(self, file: File, notes: list[str]) -> None:
        if not file.content.strip():
            raise InputError("the file is empty", Place(file.name))
        self.file, self.notes = file, notes
        self._split: dict[str, list[Row]] = {}

    def column(self, column: Text, decimal: str | None) -> PlainNumbers:
        """An empty `column` means the only one. `decimal` is `.`, `,` or None to work it out."""
        file = self.file
        separator, (line, header), position = _find_header(file, column)
        if separator not in self._split:
            self._split[separator] = _rows(file, separator)
        rows = self._split[separator]
        rows, name = rows[bisect_left(rows, (line + 1,)) :], shorten(header[position].strip())
        if not rows:
            raise InputError(f"column '{name}' has no rows", _place(file, line))
        if len(header) == 1 and rows[-1][0] - rows[0][0] >= len(rows):
            self.notes.append(f"Blank lines between the numbers in {file.name} were skipped.")
        _refuse_summary(rows, file)
        where = Located(column, 0)
        if decimal != "," and separator == ",":  # most files need no care
            cells = [row[position] if len(row) == len(header) else "" for _, row in rows]
            if numbers := PlainNumbers.of(cells, where):
                return numbers
        cells = [_cell(row, position, len(header), name, file) for row in rows]
        decimal = decimal or _decimal_mark(cells, rows, separator, file)
        lines = (line for line, _ in rows)
        texts = [_number(*pair, decimal, name, file) for pair in zip(lines, cells, strict=True)]
        return PlainNumbers(texts, where)


def _place(file: File, line: int) -> Place:
    return Place(file.name, line, 0, file.content.split("\n", line)[line - 1])


def _number(line: int, cell: str, mark: str, name: str, file: File) -> str:
    if (text := _as_decimal(cell, mark)) is None or not isfinite(float(text)):
        message = f"'{shorten(cell)}' in row {line}, column '{name}', is not a number"
        fix = "Below the header, keep to plain numbers: no units, and one kind of decimal mark."
        raise InputError(message, _place(file, line), fix)
    return text


def _rows(file: File, separator: str, most: int | None = None) -> list[Row]:
    """The rows that are neither blank nor comments."""
    content = file.content if most is None else "\n".join(file.content.split("\n", most)[:most])
    reader = csv.reader(io.StringIO(content), delimiter=separator, skipinitialspace=True)
    try:
        return [
            (reader.line_num, cells)
            for cells in reader
            if ("".join(cells).strip() or cells == [""] and _is_quoted_blank(file, reader.line_num))
            and not _is_comment(cells)
        ]
    except csv.Error as error:
        place = Place(file.name, reader.line_num)
        raise InputError(
            f"this is not valid CSV: {error}", place, "Is a quote left open?"
        ) from None


def _is_quoted_blank(file: File, line: int) -> bool:
    return '""' in file.content and '"' in _place(file, line).text


def _is_comment(cells: list[str]) -> bool:
    """Not `#N/A`, nor a row that has numbers in it, such as one labelled `# 3`."""
    return cells[0].startswith("# ") and not any(map(_could_be_number, cells[1:]))


def _fold(name: str) -> str:
    return " ".join(plain(name).casefold().split())


def _find_header(file: File, column: Text) -> tuple[str, Row, int]:
    """The separator, the header and the column's position: a title may stand above them."""
    declared = re.match(r'"?sep=(.)', file.content)
    found: list[tuple[tuple[int, ...], str, Row, int]] = []
    widest: list[str] = []
    for separator in declared[1] if declared else _SEPARATORS:
        rows = _rows(file, separator, _HEADER_WITHIN)
        for (line, cells), (_, below) in zip(rows, [*rows[1:], (0, [])], strict=False):
            if len(cells) >= len(widest) and not any(map(_could_be_number, cells)):
                widest = cells if len(cells) > len(widest) or not found else widest
            for position in _matches(cells, column.value)[:1]:
                has_data = position < len(below) and _could_be_number(below[position])
                rank = (len(cells), has_data, -line if has_data else line, separator == ";")
                found.append((rank, separator, (line, cells), position))
    names = [name.strip() for name in widest if name.strip()]
    listed = f"Its columns are {shorten(', '.join(names), 200)}." if names else "It has no header."
    if not column.value and (len(names) != 1 or not found):
        raise column.error(f"say which column of {file.name} to read", f"Add `column:`. {listed}")
    if not found:
        message = f"{file.name} has no column '{shorten(column.value)}'"
        raise column.error(message, did_you_mean(column.value, names) or listed)
    _, separator, header, position = max(found)
    if len(_matches(header[1], column.value)) > 1:
        message = f"two columns are called '{shorten(column.value)}'"
        raise InputError(message, _place(file, header[0]), "Rename one.")
    return separator, header, position


def _matches(cells: list[str], name: str) -> list[int]:
    if not name:
        return [0] if len(cells) == 1 and not _could_be_number(cells[0]) else []
    exact = [position for position, cell in enumerate(cells) if cell.strip() == name]
    return exact or [position for position, cell in enumerate(cells) if _fold(cell) == _fold(name)]


def _cell(row: Row, position: int, width: int, name: str, file: File) -> str:
    line, cells = row
    if len(cells) > width and "".join(cells[width:]).strip():
        message = f"row {line} has {len(cells)} cells, but the header has {width}"
        fix = "If its numbers have commas in them, separate the columns with semicolons."
        raise InputError(message, _place(file, line), fix)
    cell = plain(cells[position]).strip() if position < len(cells) else ""
    if not cell:
        message = f"row {line} has no value in column '{name}'"
        raise InputError(message, _place(file, line), "Fill it in, or remove the row.")
    return cell


def _refuse_summary(rows: list[Row], file: File) -> None:
    line, cells = rows[-1]
    if len(rows) > 1 and re.fullmatch(_SUMMARY, label := cells[0].strip(" :")):
        message = f"row {line}, '{label}', looks like a summary of the rows above, not data"
        raise InputError(message, _place(file, line), "Remove the row, or give it another label.")


def _as_decimal(cell: str, mark: str) -> str | None:
    """The number in plain form, if the cell is one when this is its decimal mark."""
    if mark == "." and SIGNED_NUMBER.fullmatch(cell):
        return cell
    grouping = f"[{_GROUPING[mark]} '’]"
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({grouping}\d{{3}})+([{mark}]\d*)?", cell):
        cell = re.sub(grouping, "", cell)
    text = cell.replace(mark, ".")
    return text if _GROUPING[mark] not in cell and SIGNED_NUMBER.fullmatch(text) else None


def _could_be_number(cell: str) -> bool:
    return any(_as_decimal(plain(cell).strip(), mark) for mark in _GROUPING)


def _telling_mark(cell: str) -> str | None:
    """The decimal mark, if the cell is a number with one of them only."""
    if "." not in cell and "," not in cell:
        return None
    marks = [mark for mark in _GROUPING if _as_decimal(plain(cell).strip(), mark)]
    return marks[0] if len(marks) == 1 else None


def _decimal_mark(cells: list[str], rows: list[Row], separator: str, file: File) -> str:
    """From the column if it can tell. Other evidence is never taken to mean thousands."""
    if mark := next(filter(None, map(_telling_mark, cells)), None):
        return mark
    others = filter(None, (_telling_mark(cell) for _, row in rows[:1000] for cell in row))
    usual = next(others, "," if separator == ";" and len(rows[0][1]) > 1 else ".")
    for (line, _), cell in zip(rows, cells, strict=True):
        if _GROUPING[usual] in cell and _could_be_number(cell):
            message = f"'{cell}' in row {line} could be a decimal or a number of thousands"
            fix = "Add `decimal: point` or `decimal: comma` beside `csv:` in the model."
            raise InputError(message, _place(file, line), fix)
    return usual
