"""Values from a data file: one column, values by name, or a matrix with or without labels."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from nlpsolve.formats.columns import describe_columns, find_column, position_of
from nlpsolve.formats.data_files import FILE_KEYS, DataFile, DataFiles
from nlpsolve.formats.document import Entries, fold_key, spellings
from nlpsolve.formats.headers import Top, find_top
from nlpsolve.formats.numerals import as_decimal, is_no_value, is_word
from nlpsolve.formats.sheet import Grid
from nlpsolve.formats.summaries import check_rows
from nlpsolve.model.declarations import PlainNumbers, ValueList
from nlpsolve.model.formula import Located
from nlpsolve.model.tables import DataColumn, DataTable, fold_case
from nlpsolve.model.text import Text, shorten

VALUE_KEYS = FILE_KEYS | spellings(column="", key="")
_SAMPLED_ROWS = 100
_SYMMETRY = 1e-9


def read_values(node: Entries, files: DataFiles, name: str, subject: str) -> ValueList:
    file, where = files.open(node, VALUE_KEYS, name, subject), Located(node.start, 0)
    key, column = file.texts("key"), file.texts("column")
    if len(column) > 1:
        raise column[1].error("only one column can be named", "Leave `column:` out for a matrix.")
    if column or (not key and any(fold_key(text.value) == "csv" for text, _ in node.entries)):
        grid, position = find_column(file, column[0] if column else replace(node.start, value=""))
        return _list(grid, [position_of(grid, text) for text in key], position, name, where)
    top, grid = _grid(file, key)
    labels = [position_of(grid, text) for text in key] or _label_columns(grid)
    if not (positions := _number_columns(grid, labels)):
        message = f"{grid.sheet.name} has no column of numbers"
        raise node.start.error(message, describe_columns(grid))
    if len(positions) == 1:
        return _list(grid, labels, positions[0], name, where)
    across = _headers(grid, positions, top.line) if any(grid.headers) else None
    return _matrix(grid, labels, positions, across, name, where)


def _grid(file: DataFile, key: list[Text]) -> tuple[Top, Grid]:
    wanted = [text.value for text in key if not text.value.isdigit()]
    top = find_top(file.sheet, [] if file.lacks_header else wanted)
    rows = file.sheet.rows(top.separator, top.line + _SAMPLED_ROWS)
    below = [cells for line, cells in rows if line > top.line]
    if (has_header := file.stated_header(top)) is None:
        has_header = bool(wanted) or _looks_like_header(file, top, [cells[0] for cells in below])
    is_short = all(len(cells) == len(top.cells) + 1 and cells[-1].strip() for cells in below)
    if has_header and below and is_short and top.cells[0].strip() and is_word(below[0][0]):
        top = top._replace(cells=["", *top.cells])  # R writes no header over its row labels
    return top, file.grid(top, has_header)


def _looks_like_header(file: DataFile, top: Top, first_column: list[str]) -> bool:
    """Whether the first row is unlike the others. Numbers in order may be labels or data."""
    corner, *rest = top.cells or [""]
    if _are_words(rest) or (
        is_word(corner) and (any(map(is_word, rest)) or not _are_words(first_column))
    ):
        return True
    subject, notes = f"Row {top.line} of {file.sheet.name} was read as", file.sheet.notes
    steps = _steps(rest)
    is_in_order = bool(steps) and (min(steps) > 0 or max(steps) < 0)
    if not corner.strip():
        return is_in_order or all(cell.strip().isdigit() for cell in rest)
    if is_word(corner) and is_in_order and all(cell.strip().isdigit() for cell in rest):
        notes.append(f"{subject} the header. If it is data, add `header: no`.")
        return True
    if len(steps) > 0 and set(_steps(top.cells)) == {1} and not all(map(str.isdigit, first_column)):
        notes.append(f"{subject} data. If it is a header, add `header: yes`.")
    return False


def _label_columns(grid: Grid) -> list[int]:
    """As many columns of names as tell the rows apart, or a first one that the header sets off."""
    corner, *rest = grid.headers
    named = [k for k in range(len(grid.headers)) if _are_words(_sample(grid, k))]
    for position in named:
        repeats_headers = set(grid.texts(position)) <= set(grid.headers)
        if repeats_headers or (not grid.headers[position] and any(rest)):
            return [position]
    for count in range(1, len(named)):
        if len(set(zip(*map(grid.texts, named[:count]), strict=True))) == len(grid.rows):
            return named[:count]
    if named or not any(rest):
        return named
    first = grid.texts(0)
    if not (corner and any(map(is_word, rest))):
        return [0]
    is_distinct = all(map(str.isdigit, first)) and len(set(first)) == len(first) > 2
    if is_distinct and first != [str(row + 1) for row in range(len(first))]:
        grid.sheet.notes.append(
            f"The rows of {grid.sheet.name} count from 1. If its first column labels them, "
            f"add `key: {shorten(corner)}`."
        )
    return []


def _number_columns(grid: Grid, labels: list[int]) -> list[int]:
    """Under headers, columns of remarks can be passed over, since nothing goes by position."""
    others = [position for position in range(len(grid.headers)) if position not in labels]
    if any(grid.headers):
        return [k for k in others if grid.headers[k] and not _are_remarks(_sample(grid, k))]
    while others and not any(grid.texts(others[-1])):
        others.pop()
    return others


def _list(grid: Grid, labels: list[int], position: int, name: str, where: Located) -> ValueList:
    check_rows(grid)
    if len(grid.headers) == 1 and grid.rows[-1][0] - grid.rows[0][0] >= len(grid.rows):
        grid.sheet.notes.append(
            f"Blank lines between the numbers in {grid.sheet.name} were skipped."
        )
    _require_numbers(column := grid.column(position), may_be_empty=False)
    keys = (_row_labels(grid, labels, name),) if labels else ()
    numbers = PlainNumbers(list(column.decimals), where, column.numbers.tolist())
    return ValueList(where.source, 0, (len(numbers),), numbers, keys)


def _matrix(
    grid: Grid,
    labels: list[int],
    positions: list[int],
    headers: DataColumn | None,
    name: str,
    where: Located,
) -> ValueList:
    if not labels:  # a total that has a label is never read by mistake
        check_rows(grid)
    columns, shape = list(map(grid.column, positions)), (len(grid.rows), len(positions))
    for column in columns:
        _require_numbers(column, may_be_empty=shape[0] > 1)
    rows = zip(*(column.decimals for column in columns), strict=True)
    numbers = PlainNumbers([decimal or "nan" for row in rows for decimal in row], where)
    down = _row_labels(grid, labels, name) if labels else None
    across = DataTable.set_of(name, _spelled_like(down, headers, grid)) if headers else None
    if shape[0] == 1 and not down:
        return ValueList(where.source, 0, shape[1:], numbers, (across,) if across else ())
    matrix = np.reshape(numbers.values, shape)
    if not down and shape[0] == shape[1] and np.allclose(matrix, matrix.T, _SYMMETRY, 0):
        down = across  # a symmetric matrix needs its labels only once
    values = ValueList(where.source, 0, shape, numbers, (down, across) if down or across else ())
    fix = "A formula reads it. Fill it in, even if it is 0."
    values.gap = lambda entry: columns[entry % shape[1]].empty(entry // shape[1], fix)
    return values


def _row_labels(grid: Grid, positions: list[int], name: str) -> DataTable:
    return DataTable(name, len(grid.rows), tuple(map(grid.column, positions)), is_set=True)


def _headers(grid: Grid, positions: list[int], line: int) -> DataColumn:
    sheet, texts = grid.sheet, [grid.headers[position] for position in positions]
    return DataColumn(
        texts,
        [as_decimal(text, ".") or as_decimal(text, ",") for text in texts],
        lambda _: sheet.place(line),
        lambda k: f"{sheet.cell_name(line, positions[k])} (header {positions[k] + 1})",
    )


def _spelled_like(rows: DataTable | None, headers: DataColumn, grid: Grid) -> DataColumn:
    """Headers are matched without regard to case, so those that repeat the rows take their keys."""
    if rows is None or rows.width > 1 or set(headers.keys) == set(rows.key[0].keys):
        return headers
    spelled = dict(zip(map(fold_case, rows.key[0].keys), rows.key[0].texts, strict=True))
    if set(map(fold_case, headers.keys)) != spelled.keys():
        return headers
    grid.sheet.notes.append(
        f"The headers of {grid.sheet.name} differ in case from its row labels, which were used."
    )
    return replace(headers, texts=[spelled[fold_case(key)] for key in headers.keys])


def _require_numbers(column: DataColumn, may_be_empty: bool) -> None:
    for row in np.flatnonzero(np.isnan(column.numbers)).tolist():
        if may_be_empty and is_no_value(column.texts[row]):
            continue
        if not column.texts[row]:
            raise column.empty(row, "Fill it in, or remove the row.")
        fix = "Below the header, keep to plain numbers: no units, and one kind of decimal mark."
        raise column.error(row, "is not a number", fix)


def _sample(grid: Grid, position: int) -> list[str]:
    rows = grid.rows[:_SAMPLED_ROWS]
    return [cells[position] if position < len(cells) else "" for _, cells in rows]


def _are_words(cells: Sequence[str]) -> bool:
    return 2 * sum(map(is_word, cells)) > len(cells)


def _are_remarks(cells: Sequence[str]) -> bool:
    return any(map(is_word, cells)) and all(is_word(one) or is_no_value(one) for one in cells)


def _steps(cells: Sequence[str]) -> list[float]:
    """The differences between neighbours, if all are numbers."""
    decimals = [as_decimal(cell, ".") or as_decimal(cell, ",") for cell in cells]
    return [float(b) - float(a) for a, b in pairwise(decimals)] if all(decimals) else []
