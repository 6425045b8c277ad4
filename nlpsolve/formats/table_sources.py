"""Read `sets` and `tables`, from files or as they are written in the model.

A table's header is found first. Only the columns that the formulas read are then worked out.
"""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nlpsolve.core.errors import InputError, did_you_mean
from nlpsolve.formats.columns import find_column, position_of
from nlpsolve.formats.data_files import FILE_KEYS, DataFiles, choice, names_a_file
from nlpsolve.formats.document import (
    Entries,
    Items,
    Node,
    duplicate,
    known_keys,
    spellings,
    start_of,
    text_of,
    texts_of,
    wrong_kind,
)
from nlpsolve.formats.headers import find_top
from nlpsolve.formats.numerals import as_decimal, is_no_value, is_word
from nlpsolve.formats.summaries import check_rows
from nlpsolve.model.formula import Formula
from nlpsolve.model.namespace import Namespace
from nlpsolve.model.statements import parse_formula
from nlpsolve.model.tables import DataColumn, DataTable, find_header
from nlpsolve.model.text import Text, shorten
from nlpsolve.model.tokens import is_quoted

TABLE_KEYS = FILE_KEYS | spellings(key="keys", missing="")
WRITTEN_KEYS = spellings(rows="", key="keys", missing="")
SET_KEYS = FILE_KEYS | spellings(column="")
_SKIPS = {"skip": True, "error": False}
_TABLE_FORMS = "Write {file: FILE, key: COLUMN}, or rows such as `coal: {cost: 20}`."


@dataclass
class TableSource:
    name: str
    count: int
    headers: list[str]
    column: Callable[[int], DataColumn]
    key: tuple[DataColumn, ...] = ()
    skips_missing: bool = False

    def table(self, read: Collection[str], notes: list[str]) -> DataTable:
        """With the columns that have these headers."""
        columns = {header: self.column(self.headers.index(header)) for header in read}
        needed = [*self.key, *columns.values()] if self.skips_missing else []
        lacking = sorted({row for column in needed for row in _rows_without_value(column)})
        if not lacking:
            return DataTable(self.name, self.count, self.key, columns)
        first = needed[0].row_name(lacking[0])
        more = f" and {len(lacking) - 1:,} more" * (len(lacking) > 1)
        notes.append(f"Table {self.name} leaves out {first}{more}, for want of a value.")
        rows = np.delete(np.arange(self.count), lacking).tolist()
        kept = {column: column.select(rows) for column in needed}
        columns = {header: kept[column] for header, column in columns.items()}
        return DataTable(self.name, len(rows), tuple(kept[part] for part in self.key), columns)


def _rows_without_value(column: DataColumn) -> list[int]:
    """Among names, `NA` is one more name."""
    rows = np.flatnonzero(np.isnan(column.numbers)).tolist()
    if sum(is_word(column.texts[row]) for row in rows) > len(column.texts) - len(rows):
        return [row for row in rows if not column.texts[row]]
    return [row for row in rows if is_no_value(column.texts[row])]


def open_table(name: str, node: Node, files: DataFiles, names: Namespace) -> TableSource:
    subject = f"table {name}"
    if isinstance(node, Text) and not node.is_null:
        node = Entries(node, [(Text("file", node.file, node.offset), node)])
    if isinstance(node, Entries) and names_a_file(node):
        return _from_file(name, node, files, [field.column for field in names.fields])
    keys: dict[str, Node] = {"rows": node}
    if isinstance(node, Entries) and any(key.value == "rows" for key, _ in node.entries):
        keys = {
            k: value for k, (_, value) in known_keys(node.entries, WRITTEN_KEYS, subject).items()
        }
    source = _WrittenRows(name, keys["rows"], names).source()
    key = (
        [_written_key(source, text) for text in texts_of(keys["key"], "key")]
        if "key" in keys
        else []
    )
    return replace(
        source, key=tuple(key) or source.key, skips_missing=bool(choice(keys, "missing", _SKIPS))
    )


def _from_file(name: str, node: Entries, files: DataFiles, read: list[str]) -> TableSource:
    """`read` holds the columns that the formulas name, of any table. They show the header."""
    file = files.open(node, TABLE_KEYS, name, f"table {name}")
    wanted = {*read, *(text.value for text in file.texts("key") if not text.value.isdigit())}
    top = find_top(file.sheet, () if file.lacks_header else wanted)
    has_header = file.stated_header(top)
    if has_header is None and not (
        any(find_header(top.cells, header) for header in wanted)
        or all(is_word(cell) for cell in top.cells if cell.strip())
    ):
        message = f"row {top.line} has none of the headers that the model names"
        fix = "If the file has no header, give the table `columns: [NAME, ...]`."
        raise InputError(message, file.sheet.place(top.line), fix)
    check_rows(grid := file.grid(top, has_header is not False))
    key = tuple(grid.column(position_of(grid, text)) for text in file.texts("key"))
    skips = bool(choice(file.keys, "missing", _SKIPS))
    return TableSource(name, len(grid.rows), grid.headers, grid.column, key, skips)


def _written_key(source: TableSource, header: Text) -> DataColumn:
    if not (found := find_header(source.headers, header.value)):
        message = f"{source.name} has no column '{shorten(header.value)}'"
        raise header.error(message, did_you_mean(header.value[:100], source.headers))
    return source.column(found[0])


class _WrittenRows:
    """Rows by their keys, a list of rows, or a mapping of whole columns."""

    def __init__(self, name: str, node: Node, names: Namespace) -> None:
        self.name, self.names = name, names
        self.labels: list[Text] = []
        parts = node.items if isinstance(node, Items) else []
        if isinstance(node, Entries):
            parts = [value for _, value in node.entries]
        if not parts:
            raise start_of(node).error(f"table {name} has no rows", _TABLE_FORMS)
        if isinstance(node, Entries) and isinstance(parts[0], Items):
            parts = _rows_of_columns(node)
        elif isinstance(node, Entries):
            self.labels = [key for key, _ in node.entries]
        self.starts = self.labels or [start_of(part) for part in parts]
        self.rows = [self._cells(part) for part in parts]

    def _cells(self, row: Node) -> dict[str, Text]:
        if not isinstance(row, Entries):
            raise wrong_kind(row, f"a row of table {self.name}", "a mapping", _TABLE_FORMS)
        cells: dict[str, Text] = {}
        for key, value in row.entries:
            if key.value in cells:
                raise duplicate(f"the column '{shorten(key.value)}'", key, cells[key.value])
            refuse_split_number(key, value)
            cells[key.value] = text_of(value, "a cell")
        return cells

    def source(self) -> TableSource:
        headers = list(dict.fromkeys(header for row in self.rows for header in row))
        key = (written_column(self.labels, self.name),) if self.labels else ()
        column = partial(self._column, headers)
        return TableSource(self.name, len(self.rows), headers, column, key)

    def _column(self, headers: list[str], position: int) -> DataColumn:
        header = headers[position]
        cells = [
            row.get(header) or Text("", start.file, start.offset)
            for row, start in zip(self.rows, self.starts, strict=True)
        ]
        column = written_column(cells, self.name)
        others = np.flatnonzero(np.isnan(column.numbers)).tolist()
        found = {row: self._formula(cells[row]) for row in others}
        labels = [shorten(text.value) for text in self.labels] or range(1, len(cells) + 1)
        return replace(
            column,
            header=header,
            row_name=lambda row: f"row {labels[row]} of {self.name}",
            formulas={row: formula for row, formula in found.items() if formula},
        )

    def _formula(self, cell: Text) -> Formula | None:
        """A cell may be a formula of the parameters. Anything else is a name."""
        names = Namespace(self.names.declared)
        with suppress(InputError):
            formula = parse_formula(cell, names, ())
            return formula if names.is_settled else None
        return None


def _rows_of_columns(node: Entries) -> list[Node]:
    columns = [(key, texts_of(value, "a cell")) for key, value in node.entries]
    count = len(columns[0][1])
    for key, cells in columns:
        if len(cells) != count:
            raise key.error(f"this column has {len(cells)} cells, but the first has {count}")
    return [
        Entries(columns[0][1][k], [(key, cells[k]) for key, cells in columns]) for k in range(count)
    ]


def refuse_split_number(key: Text, value: Node) -> None:
    """YAML reads `{cost: 1,500}` as a cost of 1 and an empty entry called 500."""
    if key.value[:1].isdigit() and isinstance(value, Text) and not value.value:
        fix = "A comma separates entries here. Write numbers with a point and no separators."
        raise key.error(f"'{shorten(key.value)}' has no value", fix)


def written_column(cells: Sequence[Text], name: str) -> DataColumn:
    texts = [cell.value[1:-1].strip() if is_quoted(cell.value) else cell.value for cell in cells]
    decimals = [
        "" if "," in text else as_decimal(text.replace(".inf", "inf"), ".") for text in texts
    ]
    return DataColumn(
        texts, decimals, lambda row: cells[row].place(), lambda row: f"entry {row + 1} of {name}"
    )


def read_set(name: str, node: Items | Entries, files: DataFiles) -> DataTable:
    """A list of members, or the distinct values of a column."""
    subject = f"set {name}"
    if isinstance(node, Entries) and names_a_file(node):
        file = files.open(node, SET_KEYS, name, subject)
        header = file.keys.get("column") or replace(node.start, value="")
        grid, position = find_column(file, text_of(header, "column"))
        check_rows(grid)
        column = grid.column(position)
        firsts = {key: row for row, key in reversed(list(enumerate(column.keys)))}
        return DataTable.set_of(name, column.select(sorted(firsts.values())))
    if isinstance(node, Items):
        members = node.items
    else:  # {a, b, c}, as a book writes it
        members = [
            key if isinstance(value, Text) and not value.value else node
            for key, value in node.entries
        ]
    for member in members:
        if not isinstance(member, Text):
            fix = "For members with data, or with keys of several parts, declare a table."
            raise wrong_kind(member, f"a member of {subject}", "a name or a number", fix)
    return DataTable.set_of(name, written_column([text_of(one, subject) for one in members], name))
