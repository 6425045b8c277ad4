"""Open the data file that a mapping such as `{file: book.xlsx, sheet: Routes}` names."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from nlpsolve.core.errors import InputError, did_you_mean
from nlpsolve.formats.bundle import Bundle
from nlpsolve.formats.csv_file import CsvSheet
from nlpsolve.formats.document import Entries, Items, Node, fold_key, known_keys, spellings, text_of
from nlpsolve.formats.encoding import decode
from nlpsolve.formats.headers import Top
from nlpsolve.formats.sheet import Grid, Sheet
from nlpsolve.model.tables import decimal_of, find_header, fold_header
from nlpsolve.model.text import Text, shorten

if TYPE_CHECKING:
    from nlpsolve.formats.workbook import Workbook

FILE_KEYS = spellings(file="csv", sheet="", decimal="", header="", columns="")
_DECIMAL_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ","}
_ANSWERS = {"yes": True, "true": True, "no": False, "false": False}
_ZIP = b"PK\x03\x04"


def names_a_file(node: Entries) -> bool:
    """Values by name may have a key called `file` too, but its value is then no text."""
    return any(
        FILE_KEYS.get(fold_key(key.value)) == "file"
        and isinstance(value, Text)
        and not decimal_of(value.value)
        for key, value in node.entries
    )


def texts_of(node: Node, subject: str) -> list[Text]:
    """One text, or a list of them."""
    return [text_of(item, subject) for item in (node.items if isinstance(node, Items) else [node])]


@dataclass
class Request:
    """A sheet, and what the model says about how to read it."""

    sheet: Sheet
    keys: Mapping[str, Node]
    decimal: str | None
    has_header: bool | None
    names: list[str]
    """Of the columns, for a sheet that has no header."""

    def grid(self, top: Top, has_header: bool) -> Grid:
        """The rows from `top` on."""
        rows = self.sheet.rows(top.separator)
        rows = rows[bisect_left(rows, (top.line + has_header,)) :]
        if not rows:
            place = self.sheet.place(top.line)
            raise InputError("there are no rows below the header", place, "Is it the right file?")
        headers = [cell.strip() for cell in top.cells] if has_header else []
        if not headers:
            headers = [""] * max(
                len(cells) for _, cells in (rows if not top.separator else rows[:1])
            )
        if len(self.names) > len(headers):
            message = (
                f"{len(self.names)} columns are named, but {self.sheet.name} has {len(headers)}"
            )
            raise texts_of(self.keys["columns"], "columns")[0].error(message)
        headers[: len(self.names)] = self.names
        return Grid(self.sheet, top.separator, headers, rows, self.decimal)

    def repeats_names(self, top: Top) -> bool:
        pairs = zip(top.cells, self.names, strict=False)
        return all(fold_header(cell) == fold_header(name) for cell, name in pairs)


class DataFiles:
    """Each file is opened once."""

    def __init__(self, bundle: Bundle, notes: list[str]) -> None:
        self.bundle, self.notes = bundle, notes
        self._sheets: dict[tuple[str, str], Sheet] = {}
        self._workbooks: dict[str, Workbook] = {}

    def request(
        self, node: Entries, spelled: Mapping[str, str], name: str, subject: str
    ) -> Request:
        """`name` is what the model calls the data, which is also the likeliest sheet."""
        keys = {
            key: value for key, (_, value) in known_keys(node.entries, spelled, subject).items()
        }
        given = {
            key: text_of(keys[key], key)
            for key in keys.keys() & {"file", "sheet", "decimal", "header"}
        }
        decimal = has_header = None
        if (mark := given.get("decimal")) and not (
            decimal := _DECIMAL_MARKS.get(mark.value.lower())
        ):
            raise mark.error("decimal must be point or comma")
        if (answer := given.get("header")) and (
            has_header := _ANSWERS.get(answer.value.lower())
        ) is None:
            raise answer.error("header must be yes or no")
        names = (
            [text.value for text in texts_of(keys["columns"], "columns")]
            if "columns" in keys
            else []
        )
        return Request(
            self._sheet(given["file"], given.get("sheet"), name), keys, decimal, has_header, names
        )

    def _sheet(self, file: Text, sheet: Text | None, name: str) -> Sheet:
        if isinstance(content := self.bundle.fetch(file.value), str):
            fix = "Its path is taken from the folder of the model file."
            raise file.error(f"the data file {shorten(file.value, 200)} {content}", fix)
        path = str(self.bundle.beside(file.value))
        if not content.startswith(_ZIP):
            if (path, "") not in self._sheets:
                self._sheets[path, ""] = CsvSheet(decode(content, path, self.notes))
            if sheet:
                raise sheet.error(f"{path} is text, and has no sheets", "Remove `sheet:`.")
            return self._sheets[path, ""]
        if path not in self._workbooks:
            from nlpsolve.formats.workbook import Workbook  # openpyxl is slow to import

            self._workbooks[path] = Workbook(content, path)
        title = self._title(book := self._workbooks[path], sheet, name)
        if (path, title) not in self._sheets:
            self._sheets[path, title] = book.sheet(title)
        return self._sheets[path, title]

    def _title(self, book: "Workbook", sheet: Text | None, name: str) -> str:
        if found := find_header(book.titles, sheet.value if sheet else name):
            return book.titles[found[0]]
        listed = f"Its sheets are {shorten(', '.join(book.titles), 200)}."
        if sheet:
            message = f"{book.name} has no sheet '{shorten(sheet.value)}'"
            raise sheet.error(
                message, f"{did_you_mean(sheet.value[:100], book.titles)} {listed}".strip()
            )
        if not book.titles:
            raise InputError(f"{book.name} has no sheet of cells")
        first, *others = book.visible or book.titles
        if others:
            self.notes.append(
                f"{name} was read from the first sheet of {book.name}, {first}. "
                "Add `sheet:` to choose one."
            )
        return first


def position_of(grid: Grid, column: Text) -> int:
    """The column with this header, or else with this number."""
    if len(found := find_header(grid.headers, column.value)) > 1:
        message = f"two columns of {grid.sheet.name} are called '{shorten(column.value)}'"
        raise column.error(message, "Rename one.")
    if found:
        return found[0]
    if column.value in map(str, range(1, len(grid.headers) + 1)):
        return int(column.value) - 1
    names = list(filter(None, grid.headers))
    fix = did_you_mean(column.value[:100], names) or describe_columns(grid)
    raise column.error(f"{grid.sheet.name} has no column '{shorten(column.value)}'", fix)


def describe_columns(grid: Grid) -> str:
    if names := list(filter(None, grid.headers)):
        return f"Its columns are {shorten(', '.join(names), 200)}."
    count = len(grid.headers)
    return (
        f"It has no header: give a column's number, up to {count}, or add `columns: [NAME, ...]`."
    )
