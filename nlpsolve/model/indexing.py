"""Index values, held as whole arrays, and the names and positions of a family's entries."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from math import prod
from typing import Any, overload

import numpy as np

from nlpsolve.model.functions import Numbers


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


@dataclass(slots=True, eq=False)
class Frame:
    """The index values at which a formula is evaluated, all at once."""

    indices: Mapping[str, Any]
    """Each is one float, or an array with a value for each entry."""
    count: int | None = None
    """None for a single entry with no arrays."""

    def __len__(self) -> int:
        return 1 if self.count is None else self.count

    def select(self, positions: Any) -> "Frame":
        indices = {name: pick(values, positions) for name, values in self.indices.items()}
        return Frame(indices, len(positions) if isinstance(positions, np.ndarray) else None)

    def describe(self, position: int = 0) -> str:
        """Such as ` when i = 3, j = 1`, to end a message."""
        values = self.select(position).indices
        listed = ", ".join(f"{name} = {value:.0f}" for name, value in values.items())
        return f" when {listed}" if listed else ""


SCALAR = Frame({})


class Family:
    """The entries of one declaration, in order: the last index runs fastest."""

    def __init__(self, name: str, frame: Frame = SCALAR) -> None:
        self.name, self.frame = name, frame
        self.columns: list[Numbers] = list(frame.indices.values())

    @classmethod
    def counting_from_one(cls, name: str, shape: tuple[int, ...]) -> "Family":
        columns = np.indices(shape, dtype=float).reshape(len(shape), prod(shape)) + 1
        return cls(name, Frame({f"#{k}": c for k, c in enumerate(columns)}, prod(shape)))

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
        """The positions of entries, given their whole-number indices; -1 where there is none."""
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
        return entry_name(self.name, [column[position] for column in self.columns])

    def labels(self) -> list[str]:
        if not self.columns:
            return [self.name]
        template = f"{self.name.replace('%', '%%')}[{','.join(['%d'] * len(self.columns))}]"
        columns = (column.astype(np.int64).tolist() for column in self.columns)
        return [template % indices for indices in zip(*columns, strict=True)]


def entry_name(name: str, indices: Sequence[float]) -> str:
    return f"{name}[{','.join(str(int(index)) for index in indices)}]" if indices else name


class Names(Sequence[str]):
    """The names of all entries of some families, made only when they are asked for."""

    def __init__(self, families: list[Family]) -> None:
        self.families = families
        self._starts = [0, *accumulate(map(len, families))]

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[str]:
        for family in self.families:
            yield from family.labels()

    def find(self, position: int) -> tuple[int, int]:
        """Which family holds an entry, and where."""
        family = bisect_right(self._starts, position) - 1
        return family, position - self._starts[family]

    @overload
    def __getitem__(self, key: int) -> str: ...
    @overload
    def __getitem__(self, key: slice) -> list[str]: ...
    def __getitem__(self, key: int | slice) -> str | list[str]:
        if isinstance(key, slice):
            return [self[position] for position in range(len(self))[key]]
        family, position = self.find(range(len(self))[key])
        return self.families[family].label(position)
