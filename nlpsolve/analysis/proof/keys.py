"""Keys in exact arithmetic: a name is its text, and a number is a fraction."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import lru_cache
from itertools import chain, product
from typing import NamedTuple, TypeAlias

from nlpsolve.model.declarations import ValueList
from nlpsolve.model.tables import DataColumn, DataTable, decimal_of, key_of

ExactKey: TypeAlias = tuple[Fraction | int | str, ...]


class SetRow(NamedTuple):
    """The value of an index that runs over a set, a table or a list."""

    key: ExactKey
    places: Mapping[ExactKey, int]
    """Those of all the set's keys, which order its names."""


Indices: TypeAlias = Mapping[str, int | SetRow]


def exact(text: str, decimal: str | None = None) -> Fraction | str:
    decimal = decimal_of(text) if decimal is None else decimal
    key = key_of(text, decimal)
    return key if isinstance(key, str) else Fraction(decimal)


def exact_cell(column: DataColumn, row: int) -> Fraction | str:
    return exact(column.texts[row], column.decimals[row])


@lru_cache(maxsize=64)
def rows_by_key(table: DataTable) -> dict[ExactKey, int]:
    rows = range(table.count)
    return {tuple(exact_cell(part, row) for part in table.key) or (row + 1,): row for row in rows}


@lru_cache(maxsize=64)
def entries_by_key(values: ValueList) -> dict[ExactKey, int]:
    axes = [
        list(rows_by_key(labels)) if labels else [(index,) for index in range(1, length + 1)]
        for length, labels in zip(
            values.shape, values.labels or [None] * len(values.shape), strict=True
        )
    ]
    return {tuple(chain(*parts)): position for position, parts in enumerate(product(*axes))}


def key_at(indices: Iterable[int | SetRow]) -> ExactKey:
    return tuple(chain(*(one.key if isinstance(one, SetRow) else (one,) for one in indices)))
