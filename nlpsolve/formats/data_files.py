"""Open the data file that a mapping such as `{file: book.xlsx, sheet: Routes}` names."""

import codecs
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from nlpsolve.core.errors import InputError, Place, did_you_mean
from nlpsolve.formats.bundle import Bundle
from nlpsolve.formats.csv_file import CsvSheet
from nlpsolve.formats.document import (
    Entries,
    Node,
    fold_key,
    known_keys,
    spellings,
    text_of,
    texts_of,
)
from nlpsolve.formats.encoding import decode
from nlpsolve.formats.headers import Top, is_row_of_units
from nlpsolve.formats.numerals import could_be_number
from nlpsolve.formats.sheet import Grid, Sheet
from nlpsolve.model.tables import decimal_of, find_header, fold_header
from nlpsolve.model.text import Text, shorten

if TYPE_CHECKING:
    from nlpsolve.formats.workbook import Workbook

FILE_KEYS = spellings(file="csv", sheet="", decimal="", header="", columns="", encoding="")
_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_ANSWERS = {"yes": True, "no": False, "true": True, "false": False}
_ZIP = b"PK\x03\x04"
_Choice = TypeVar("_Choice")


def names_a_file(node: Entries) -> bool:
    """Values by name may have a key called `file` too, but its value is then a number."""
    return any(
        FILE_KEYS.get(fold_key(key.value)) == "file"
        and isinstance(value, Text)
        and not decimal_of(value.value)
        for key, value in node.entries
    )


def choice(keys: Mapping[str, Node], key: str, choices: Mapping[str, _Choice]) -> _Choice | None:
    """What an optional key says. The first two choices are the usual spellings."""
    if key not in keys:
        return None
    if (text := text_of(keys[key], key)).value.lower() not in choices:
        raise text.error(f"{key} must be {' or '.join(list(choices)[:2])}")
    return choices[text.value.lower()]


@dataclass
class DataFile:
    """A sheet, and what the model says about how to read it."""

    sheet: Sheet
    keys: Mapping[str, Node]

    def texts(self, key: str) -> list[Text]:
        return texts_of(self.keys[key], key) if key in self.keys else []

    @property
    def lacks_header(self) -> bool:
        """Whether the model says so, or names the columns itself."""
        return "columns" in self.keys or choice(self.keys, "header", _ANSWERS) is False

    def stated_header(self, top: Top) -> bool | None:
        """Whether the first row is a header, if that follows from the model."""
        if (answer := choice(self.keys, "header", _ANSWERS)) is not None:
            return answer
        pairs = zip(top.cells, names := self.texts("columns"), strict=False)
        return all(fold_header(a) == fold_header(b.value) for a, b in pairs) if names else None

    def grid(self, top: Top, has_header: bool) -> Grid:
        """The rows from `top` on."""
        sheet, names = self.sheet, self.texts("columns")
        rows = sheet.rows(top.separator)
        rows = rows[bisect_left(rows, (top.line + has_header,)) :]
        if not rows:
            raise InputError("there are no rows below the header", sheet.place(top.line))
        if has_header and is_row_of_units(rows):
            sheet.notes.append(f"Row {rows[0][0]} of {sheet.name} was skipped, as one of units.")
            rows = rows[1:]
        width = len(rows[0][1]) if top.separator else max(len(cells) for _, cells in rows)
        headers = [cell.strip() for cell in top.cells] if has_header else []
        if not (has_header and top.separator):  # a workbook stores no empty cells at a row's end
            headers += [""] * (width - len(headers))
        if len(names) > len(headers):
            message = f"{len(names)} columns are named, but {sheet.name} has {len(headers)}"
            raise names[-1].error(message)
        headers[: len(names)] = [name.value for name in names]
        decimal = choice(self.keys, "decimal", _DECIMAL_MARKS)
        return sheet.grid(top.separator, headers, rows, decimal)


class DataFiles:
    """Each file is opened once."""

    def __init__(self, bundle: Bundle, notes: list[str]) -> None:
        self.bundle, self.notes = bundle, notes
        self._texts: dict[tuple[str, str | None], Sheet] = {}
        self._workbooks: dict[str, Workbook] = {}

    def open(self, node: Entries, spelled: Mapping[str, str], name: str, subject: str) -> DataFile:
        """`name` is what the model calls the data, which is also the likeliest sheet."""
        keys = {key: one for key, (_, one) in known_keys(node.entries, spelled, subject).items()}
        file = text_of(keys["file"], "file")
        sheet = text_of(keys["sheet"], "sheet") if "sheet" in keys else None
        if isinstance(content := self.bundle.fetch(file.value), str):
            fix = "Its path is taken from the folder of the model file."
            raise file.error(f"the data file {shorten(file.value, 200)} {content}", fix)
        path = str(self.bundle.beside(file.value))
        if content.startswith(_ZIP):
            return DataFile(self._worksheet(content, path, sheet, name), keys)
        encoding = _encoding(text_of(keys["encoding"], "encoding")) if "encoding" in keys else None
        if (path, encoding) not in self._texts:
            text = decode(content, path, guesses := list[str](), encoding)
            self.notes += [f"{guess} If that is wrong, add `encoding:`." for guess in guesses]
            self._texts[path, encoding] = CsvSheet(text, self.notes)
        if sheet:
            raise sheet.error(f"{path} is text, and has no sheets", "Remove `sheet:`.")
        return DataFile(self._texts[path, encoding], keys)

    def _worksheet(self, content: bytes, path: str, title: Text | None, name: str) -> Sheet:
        if path not in self._workbooks:
            from nlpsolve.formats.workbook import Workbook  # openpyxl is slow to import

            self._workbooks[path] = Workbook(content, path, self.notes)
        book = self._workbooks[path]
        if found := find_header(book.titles, title.value if title else name):
            sheets = [book.sheet(book.titles[found[0]])]
        elif title:
            listed = f"Its sheets are {shorten(', '.join(book.titles), 200)}."
            fix = did_you_mean(title.value[:100], book.titles) or listed
            raise title.error(f"{path} has no sheet '{shorten(title.value)}'", fix)
        else:
            sheets = list(map(book.sheet, book.visible))
            sheets = list(filter(_holds_data, sheets)) or [one for one in sheets if one.rows("")]
        if not (sheets and sheets[0].rows("")):
            raise InputError("the sheet is empty", Place(sheets[0].name if sheets else path))
        if len(sheets) > 1:
            self.notes.append(f"{name} was read from {sheets[0].name}. `sheet:` chooses another.")
        return sheets[0]


def _holds_data(sheet: Sheet) -> bool:
    """Unlike a cover or a page of remarks."""
    rows = sheet.rows("")
    return len(rows) > 1 and any(could_be_number(cell) for _, cells in rows for cell in cells)


def _encoding(name: Text) -> str:
    try:
        "".encode(name.value)  # refuses codecs that are not for text, too
        return codecs.lookup(name.value).name
    except (LookupError, ValueError):
        fix = "Some are utf-8, cp1252, cp1251, gbk, cp949 and shift_jis."
        raise name.error(f"there is no encoding '{shorten(name.value)}'", fix) from None
