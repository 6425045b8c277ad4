"""Index values, held as whole arrays, and the names and positions of a family's entries."""

import re
from bisect import bisect_right
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from math import prod
from typing import Any, overload

import numpy as np

from nlpsolve.model.functions import Numbers
from nlpsolve.model.tables import DataTable

BLOCK = 50_000
"""Entries that are worked out at a time, where all at once would take much memory."""


def pick(values: Any, positions: Any) -> Any:
    """Entries of an array. Anything else stands for the same value at every position."""
    if not isinstance(values, np.ndarray):
        return values
    picked = values[positions]
    return picked if isinstance(picked, np.ndarray) else picked.item()


def ranks(counts: Numbers) -> Numbers:
    """0, 1, ..., count - 1 for each count in turn."""
    result: Numbers = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return result


def distinct(columns: list[Numbers]) -> tuple[Numbers, Numbers]:
    """The first entry with each combination of values, and which of those each entry copies."""
    copies = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        values, codes = np.unique(column, return_inverse=True)
        keys = copies * len(values) + codes
        _, firsts, copies = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, copies


class Members:
    """The rows of a set or a table, with a column of codes for each part of their key."""

    def __init__(self, table: DataTable, codes: list[Numbers]) -> None:
        self.table, self.codes = table, codes

    def __len__(self) -> int:
        return len(self.codes[0])

    def __getstate__(self) -> dict[str, Any]:
        """A result that goes to another process takes the names along, but not the data."""
        return {"codes": self.codes, "labels": self.labels}

    @cached_property
    def labels(self) -> list[str]:
        return [self.table.label(row) for row in range(len(self))]

    def find(self, codes: list[Any]) -> Any:
        """The rows that have these keys; -1 where there is none."""
        if not len(self):
            return np.full(np.broadcast(*codes).shape, -1)[()]
        group: Any = 0
        is_found: Any = True
        for code, (values, groups) in zip(codes, self._search_tree[0], strict=True):
            place = np.minimum(np.searchsorted(values, code), len(values) - 1)
            wanted = group * len(values) + place
            group = np.minimum(np.searchsorted(groups, wanted), len(groups) - 1)
            is_found = is_found & (values[place] == code) & (groups[group] == wanted)
        rows = np.where(is_found, self._search_tree[1][group], -1)
        return rows if rows.ndim else int(rows)

    @cached_property
    def _search_tree(self) -> tuple[list[tuple[Numbers, Numbers]], Numbers]:
        """For each part, its values and the keys' beginnings up to it; then the rows in order."""
        levels, group = [], np.zeros(len(self), dtype=np.int64)
        for column in self.codes:
            values, place = np.unique(column, return_inverse=True)
            groups, group = np.unique(group * len(values) + place, return_inverse=True)
            levels.append((values, groups))
        return levels, np.argsort(group)


@dataclass(slots=True, eq=False)
class Frame:
    """The index values at which a formula is evaluated, all at once."""

    indices: Mapping[str, Any]
    """Each is one float, or an array with a value for each entry."""
    count: int | None = None
    """None for a single entry with no arrays."""
    sets: Mapping[str, Members] = field(default_factory=dict)
    """What the indices run over, other than ranges. Such an index holds rows, counted from 0."""

    def __len__(self) -> int:
        return 1 if self.count is None else self.count

    def select(self, positions: Any) -> "Frame":
        indices = {name: pick(values, positions) for name, values in self.indices.items()}
        count = len(positions) if isinstance(positions, np.ndarray) else None
        return Frame(indices, count, self.sets)

    def keeping(self, names: Container[str]) -> "Frame":
        indices = {name: values for name, values in self.indices.items() if name in names}
        return Frame(indices, self.count, {n: s for n, s in self.sets.items() if n in names})

    def with_index(self, name: str, values: Any, members: Members | None = None) -> "Frame":
        """A new index, which hides an outer one of the same name."""
        sets = {other: over for other, over in self.sets.items() if other != name}
        if members is not None:
            sets[name] = members
        return Frame({**self.indices, name: values}, self.count, sets)

    def spelled(self, name: str, position: int) -> str:
        value = int(pick(self.indices[name], position))
        return self.sets[name].labels[value] if name in self.sets else str(value)

    def describe(self, position: int = 0) -> str:
        """Such as ` when i = 3, j = 1`, to end a message."""
        listed = ", ".join(f"{name} = {self.spelled(name, position)}" for name in self.indices)
        return f" when {listed}" if listed else ""


SCALAR = Frame({})


class Family:
    """The entries of one declaration, in order: the last index runs fastest."""

    def __init__(self, name: str, frame: Frame = SCALAR) -> None:
        self.name, self.frame = name, frame
        self.columns: list[Numbers] = list(frame.indices.values())
        self.axes = [frame.sets.get(index) for index in frame.indices]
        """For each index, its set, or None if it runs over a range."""

    @classmethod
    def counting_from_one(cls, name: str, shape: tuple[int, ...]) -> "Family":
        return cls.of_list(name, shape, [None] * len(shape))

    @classmethod
    def of_list(cls, name: str, shape: tuple[int, ...], axes: list[Members | None]) -> "Family":
        frame = Frame({}, prod(shape))
        for k, rows in enumerate(np.indices(shape).reshape(len(shape), prod(shape))):
            frame = frame.with_index(f"#{k}", rows + 1.0 if axes[k] is None else rows, axes[k])
        return cls(name, frame)

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def ranges(self) -> list[range]:
        """The smallest box that holds every entry."""
        if not len(self):
            return [range(0)] * len(self.columns)
        return [range(int(column.min()), int(column.max()) + 1) for column in self.columns]

    @cached_property
    def box_size(self) -> int:
        return prod(map(len, self.ranges))

    def locate(self, indices: list[Any]) -> Any:
        """The positions of entries, given whole numbers or rows of sets; -1 where there is none."""
        keys, inside = self._keys(indices)
        if self.box_size != len(self):
            found = np.minimum(np.searchsorted(self._own_keys, keys), len(self) - 1)
            keys, inside = found, inside & (self._own_keys[found] == keys)
        if isinstance(keys, np.ndarray):
            return keys if inside.all() else np.where(inside, keys, -1)
        return int(keys) if inside else -1

    @cached_property
    def _own_keys(self) -> Numbers:
        keys: Numbers = self._keys([column.astype(np.int64) for column in self.columns])[0]
        return keys

    def _keys(self, indices: list[Any]) -> tuple[Any, Any]:
        keys: Any = None
        inside: Any = True
        for index, span in zip(indices, self.ranges, strict=True):
            keys = index - span.start if keys is None else keys * len(span) + (index - span.start)
            inside = inside & (index >= span.start) & (index < span.stop)
        return keys, inside

    def label(self, position: int) -> str:
        return entry_name(self.name, [self.frame.spelled(i, position) for i in self.frame.indices])

    def labels(self) -> list[str]:
        if not self.columns:
            return [self.name]
        template = f"{self.name.replace('%', '%%')}[{','.join(['%s'] * len(self.columns))}]"
        columns = [column.astype(np.int64).tolist() for column in self.columns]
        spelled = (
            column if members is None else map(members.labels.__getitem__, column)
            for column, members in zip(columns, self.axes, strict=True)
        )
        return [template % indices for indices in zip(*spelled, strict=True)]


def entry_name(name: str, indices: Sequence[object]) -> str:
    return f"{name}[{','.join(map(str, indices))}]" if indices else name


def as_labelled(written: str) -> str:
    """An entry as a user types it, `ship["San Diego", Topeka]`, without quotes or spare spaces."""
    if " " not in written and '"' not in written and "'" not in written:
        return written
    return re.sub(r"""["']?\s*([\[,\]])\s*["']?""", r"\1", written.strip())


class Names(Sequence[str]):
    """The names of all entries of some families, made only when they are asked for."""

    def __init__(self, families: list[Family]) -> None:
        self.families = families
        self.starts = [0, *accumulate(map(len, families))]

    def __len__(self) -> int:
        return self.starts[-1]

    def __iter__(self) -> Iterator[str]:
        for family in self.families:
            yield from family.labels()

    def find(self, position: int) -> tuple[int, int]:
        """Which family holds an entry, and where."""
        family = bisect_right(self.starts, position) - 1
        return family, position - self.starts[family]

    @overload
    def __getitem__(self, key: int) -> str: ...
    @overload
    def __getitem__(self, key: slice) -> list[str]: ...
    def __getitem__(self, key: int | slice) -> str | list[str]:
        if isinstance(key, slice):
            return [self[position] for position in range(len(self))[key]]
        return self._label(range(len(self))[key])

    def _label(self, position: int) -> str:
        family, position = self.find(position)
        return self.families[family].label(position)


class SingleNames(Names):
    """Of entries that are each a family of their own: a prefix, and then one of `endings`."""

    def __init__(self, endings: Sequence[object], prefix: str = "") -> None:
        self._endings, self._prefix = endings, prefix

    @cached_property
    def families(self) -> list[Family]:  # type: ignore[override]
        return list(map(Family, self))

    def __len__(self) -> int:
        return len(self._endings)

    def __iter__(self) -> Iterator[str]:
        return (f"{self._prefix}{ending}" for ending in self._endings)

    def find(self, position: int) -> tuple[int, int]:
        return position, 0

    def _label(self, position: int) -> str:
        return f"{self._prefix}{self._endings[position]}"
