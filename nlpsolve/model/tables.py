"""Tables of data with named rows. A set is a table that has nothing but its key."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import TypeAlias
from unicodedata import normalize

import numpy as np

from nlpsolve.core.errors import InputError, Place, did_you_mean
from nlpsolve.model.formula import Formula, written_member
from nlpsolve.model.functions import Numbers
from nlpsolve.model.text import shorten
from nlpsolve.model.tokens import SIGNED_NUMBER, plain
from nlpsolve.model.writing import write

Key: TypeAlias = float | str
"""What tells two rows apart. A number counts by its value, so that `7`, `07` and `7.0` agree."""
_LARGEST_KEY = 1e15
"""A longer serial number has more digits than a float, and is therefore a name."""
MOST_SUGGESTED = 5000
"""Keys that are searched for one with a similar spelling."""


def decimal_of(text: str) -> str:
    """The text if it is a plain number, and otherwise nothing."""
    return text if SIGNED_NUMBER.fullmatch(text) else ""


def key_of(text: str, decimal: str) -> Key:
    if decimal and abs(number := float(decimal)) < _LARGEST_KEY:
        return number
    return " ".join((text if text.isascii() else normalize("NFC", plain(text))).split())


def fold_case(key: Key) -> Key:
    return key.casefold() if isinstance(key, str) else key


@lru_cache(maxsize=4096)
def fold_header(header: str) -> str:
    """A header as a formula names it: `Cost (per MWh)` is `cost_per_mwh`."""
    letters = normalize("NFC", plain(header)).casefold()
    return "_".join(re.sub(r"[\s!-/:-@\[-`{-~°€£¥‘-”]", " ", letters).split())


def find_header(headers: Sequence[str], name: str) -> list[int]:
    """The positions of the headers that are spelled so, or failing that, nearly so."""
    exact = [position for position, header in enumerate(headers) if header.strip() == name]
    folded = fold_header(name)
    return exact or [k for k, header in enumerate(headers) if folded == fold_header(header) != ""]


@dataclass(eq=False)
class DataColumn:
    texts: Sequence[str]
    """As the user spelled them."""
    decimals: Sequence[str]
    """Each as a plain number, or empty where it is none."""
    place: Callable[[int], Place]
    row_name: Callable[[int], str]
    """Such as `row 3` or `cell C4`."""
    header: str = ""
    formulas: Mapping[int, Formula] = field(default_factory=dict)
    """By row, for cells such as `1/3` in a table that is written in the model."""

    @cached_property
    def numbers(self) -> Numbers:
        """NaN where a cell is no number."""
        return np.array([float(decimal or "nan") for decimal in self.decimals])

    @cached_property
    def keys(self) -> list[Key]:
        if (np.abs(self.numbers) < _LARGEST_KEY).all():
            return list(self.numbers.tolist())
        return list(map(key_of, self.texts, self.decimals))

    def select(self, rows: Sequence[int]) -> "DataColumn":
        return DataColumn(
            [self.texts[row] for row in rows],
            [self.decimals[row] for row in rows],
            lambda row: self.place(rows[row]),
            lambda row: self.row_name(rows[row]),
            self.header,
            {new: self.formulas[row] for new, row in enumerate(rows) if row in self.formulas},
        )

    def with_cell(self, row: int, formula: Formula) -> "DataColumn":
        texts, decimals, name = list(self.texts), list(self.decimals), written_member(formula)
        texts[row] = write(formula) if name is None else name
        decimals[row] = decimal_of(texts[row])
        formulas = {other: one for other, one in self.formulas.items() if other != row}
        formulas |= {row: formula} if name is None else {}
        return replace(self, texts=texts, decimals=decimals, formulas=formulas)

    def describe(self, row: int) -> str:
        return self.row_name(row) + f", column '{shorten(self.header)}'" * bool(self.header)

    def error(self, row: int, complaint: str, fix: str = "") -> InputError:
        message = f"'{shorten(self.texts[row])}' in {self.describe(row)}, {complaint}"
        return InputError(message, self.place(row), fix)

    def empty(self, row: int, fix: str) -> InputError:
        column = f" in column '{shorten(self.header)}'" * bool(self.header)
        return InputError(f"{self.row_name(row)} has no value{column}", self.place(row), fix)


@dataclass(eq=False)
class DataTable:
    name: str
    count: int
    key: tuple[DataColumn, ...] = ()
    """Empty if the rows count from 1."""
    columns: Mapping[str, DataColumn] = field(default_factory=dict)
    """Those that the model reads, by their headers."""
    is_set: bool = False

    @classmethod
    def set_of(cls, name: str, column: DataColumn) -> "DataTable":
        return cls(name, len(column.texts), (column,), is_set=True)

    def __post_init__(self) -> None:
        """Refuse a key that is missing or doubled, or that differs from another only in case."""
        for column in self.key:
            if "" in column.texts:
                raise column.empty(column.texts.index(""), "Every row needs a key.")
        rows: dict[tuple[Key, ...], int] = {}
        for row, key in enumerate(zip(*(map(fold_case, c.keys) for c in self.key), strict=True)):
            if (first := rows.setdefault(key, row)) != row:
                raise self._doubled(first, row)

    @property
    def width(self) -> int:
        """How many parts a key has."""
        return len(self.key) or 1

    def label(self, row: int) -> str:
        return ",".join(column.texts[row] for column in self.key) or str(row + 1)

    def suggest(self, label: str) -> str:
        """The fix for a key that the table lacks."""
        if not (self.key and self.count):
            return f"Its rows count from 1 to {self.count:,}; `key:` would give them names."
        labels = [self.label(row) for row in range(min(self.count, MOST_SUGGESTED))]
        near = "" if decimal_of(label) else did_you_mean(label, labels)
        listed = f"Its keys are {shorten(', '.join(labels), 100)}."
        return f"{near or listed} They come from {self.key[0].place(0).file}."

    def _doubled(self, first: int, second: int) -> InputError:
        column, fault = self.key[0], "is given twice"
        if any(part.keys[first] != part.keys[second] for part in self.key):
            fault = f"differs only in case from '{shorten(self.label(first))}'"
        message = f"the key '{shorten(self.label(second))}' in {column.describe(second)}, {fault}"
        fix = f"The first is in {column.describe(first)}. Rename or remove one."
        return InputError(message, column.place(second), fix)
