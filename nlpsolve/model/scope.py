"""The declared names of a model: their entries, and their values, worked out when first read."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.model import limits
from nlpsolve.model.declarations import (
    Data,
    Declaration,
    Definition,
    Model,
    Parameter,
    PlainNumbers,
    Table,
)
from nlpsolve.model.expression import Expression, Intermediate, Value
from nlpsolve.model.formula import Clause, Formula, Reference
from nlpsolve.model.functions import CONSTANTS, Numbers
from nlpsolve.model.indexing import SCALAR, Family, Frame, entry_name, pick
from nlpsolve.model.ranges import RangeEvaluator


@dataclass(slots=True, eq=False)
class _Unfinished:
    """A parameter that is being computed, and may refer to its own entries."""

    values: Numbers
    is_known: Numbers


class _Needed(Exception):
    """Raised on reading an entry that has no value yet, so that it is computed first."""

    def __init__(self, reference: Reference, position: int) -> None:
        self.reference, self.entry = reference, (reference.name, position)


class Scope(RangeEvaluator):
    """Variables are symbols, unless `point` gives them values."""

    def __init__(self, model: Model, point: Numbers | None = None) -> None:
        super().__init__(is_strict=point is None)
        self.model, self.point = model, point
        self.declared: dict[str, Declaration] = {**model.parameters, **model.variables}
        self.declared |= model.definitions
        self.recursive: dict[str, Intermediate] = {}
        self._families: dict[str, Family | None] = {}
        self._values: dict[str, Value] = {}
        self._scalars: dict[str, Value] = {}
        self._unfinished: dict[str, _Unfinished] = {}
        self._defining: dict[str, None] = {}

    @cached_property
    def offsets(self) -> dict[str, int]:
        """Where each variable's entries begin in x."""
        sizes = [len(self.family(name)) for name in self.model.variables]
        return dict(zip(self.model.variables, accumulate(sizes, initial=0), strict=False))

    def family(self, name: str) -> Family:
        if name not in self._families:
            self._families[name] = None
            self._families[name] = self.family_of(self.declared[name])
        if (family := self._families[name]) is None:
            raise self.declared[name].error(f"the range of '{name}' depends on '{name}' itself")
        return family

    def family_of(self, declaration: Declaration) -> Family:
        if not declaration.clauses:
            if isinstance(declaration, Parameter) and isinstance(declaration.value, Table):
                return Family.counting_from_one(declaration.name, declaration.value.shape)
            return Family(declaration.name)
        try:
            family = Family(declaration.name, self.expand(declaration.clauses, SCALAR)[0])
        except _Needed as needed:
            message = f"the range of '{declaration.name}' is circular"
            raise needed.reference.error(message) from None
        if family.box_size >= 2**62:
            raise declaration.error(f"the indices of '{declaration.name}' lie too far apart")
        return family

    def fill(self, data: Data, family: Family, role: str) -> Any:
        """A number for each entry of a family, or one for them all."""
        if not isinstance(data, Table):
            return self.data(data, family.frame, role) if len(family) else np.zeros(0)
        if not family.columns:
            fix = f"Declare a family, such as {family.name}[i in 1..{len(data.entries)}]."
            raise data.error(f"{role} is a list, but '{family.name}' is a single value", fix)
        box = tuple(map(len, family.ranges))
        if len(data.entries) != len(family) or (len(data.shape) > 1 and data.shape != box):
            given = " by ".join(map(str, data.shape))
            needed = " by ".join(map(str, box)) if family.box_size == len(family) else len(family)
            raise data.error(f"{role} has {given} entries, but '{family.name}' has {needed}")
        if isinstance(data.entries, PlainNumbers):
            return np.array(data.entries.values, dtype=float)
        return np.array([self.data(entry, SCALAR, role) for entry in data.entries], dtype=float)

    def lookup(self, name: str) -> Value:
        """The whole of a parameter or a `define`."""
        if name not in self._values:
            declaration = self.declared[name]
            if isinstance(declaration, Definition) and self.point is None:
                self._values[name] = self._define(declaration)
            else:
                self._values[name] = self._compute_all(name)
        return self._values[name]

    def locate(self, reference: Reference, frame: Frame) -> Any:
        """The positions, within their family, of the entries that a reference reads."""
        family = self.family(reference.name)
        if len(reference.indices) != len(family.columns):
            raise _wrong_index_count(reference, family)
        indices = [self.whole_numbers(index, frame, "an index") for index in reference.indices]
        positions = family.locate(indices) if indices else 0
        if (positions.min() if isinstance(positions, np.ndarray) else positions) < 0:
            first = int(np.argmin(positions))
            entry = entry_name(reference.name, [pick(index, first) for index in indices])
            raise reference.error(f"{entry} is out of range{frame.describe(first)}", _span(family))
        return positions

    def entries(
        self, clauses: tuple[Clause, ...], indices: Mapping[str, float] | None = None
    ) -> list[dict[str, float]]:
        """The index values of each entry, for code that walks a model one entry at a time."""
        frame = self.expand(clauses, Frame(indices or {}))[0]
        return [dict(frame.select(position).indices) for position in range(len(frame))]

    def position(self, reference: Reference, indices: Mapping[str, float]) -> int:
        return int(self.locate(reference, Frame(indices)))

    def constant(self, formula: Formula, indices: Mapping[str, float]) -> float | None:
        value = self.value(formula, Frame(indices))
        return None if isinstance(value, Expression) else float(value)

    def truth(self, condition: Formula, indices: Mapping[str, float]) -> bool | None:
        holds = self.condition(condition, Frame(indices))
        return None if isinstance(holds, Expression) else bool(holds)

    def _reference(self, reference: Reference, frame: Frame) -> Value:
        name = reference.name
        if reference.indices:
            return self._entries_of(reference, frame)
        if name in frame.indices:
            return frame.indices[name]
        if (value := self._scalars.get(name)) is None:
            if name not in self.declared:
                return CONSTANTS[name]
            value = self._scalars[name] = self._entries_of(reference, frame)
        return value

    def _entries_of(self, reference: Reference, frame: Frame) -> Value:
        name, positions = reference.name, self.locate(reference, frame)
        if name in self.model.variables:
            positions = positions + self.offsets[name]
            is_symbol = self.point is None
            return self.graph.read(None, positions) if is_symbol else pick(self.point, positions)
        if name in self._defining:
            return self.graph.read(self._recursive_source(reference), positions)
        if unfinished := self._unfinished.get(name):
            if not (is_known := unfinished.is_known[positions]).all():
                raise _Needed(reference, pick(positions, np.argmin(is_known)))
            return pick(unfinished.values, positions)
        return self.graph.select(self.lookup(name), positions)

    def _length(self, argument: Formula) -> float:
        if isinstance(argument, Reference) and argument.name in self.declared:
            ranges = self.family(argument.name).ranges
            if len(argument.indices) < len(ranges):
                family = self.family(argument.name)
                return float(len(ranges[len(argument.indices)] if len(ranges) > 1 else family))
        raise argument.error("len takes the name of a list or a family", "For example: len(w).")

    def _define(self, definition: Definition) -> Value:
        frame = self.family(definition.name).frame
        self._defining[definition.name] = None
        value = self.value(definition.value, frame) if len(frame) else np.zeros(0)
        del self._defining[definition.name]
        if (source := self.recursive.get(definition.name)) is None:
            return value
        source.value = value
        return self.graph.read(source, 0 if frame.count is None else np.arange(frame.count))

    def _recursive_source(self, reference: Reference) -> Intermediate:
        """Whether its entries really go round in a circle is seen when they are put in order."""
        if (name := reference.name) not in self.recursive:
            path = list(self._defining)
            circle = _circular(reference, "define", [*path[path.index(name) :], name])
            self.recursive[name] = Intermediate(0.0, self.family(name).frame.count, circle)
        return self.recursive[name]

    def _compute_all(self, name: str) -> Any:
        family = self.family(name)
        values, is_known = np.empty(len(family)), np.zeros(len(family), dtype=bool)
        self._unfinished[name] = _Unfinished(values, is_known)
        try:
            values[:] = self.fill(self._data_of(name), family, f"parameter {name}")
        except _Needed as needed:
            if len(family) > limits.RECURSIVE_ENTRIES:
                message = f"a recursive parameter may have {limits.RECURSIVE_ENTRIES:,} entries"
                raise needed.reference.error(f"{message}, and this has {len(family):,}") from None
            for position in range(len(family)):
                if not is_known[position]:
                    self._compute_entry((name, position))
        del self._unfinished[name]
        return values

    def _compute_entry(self, entry: tuple[str, int]) -> None:
        """Compute what the entry needs first, with a stack of our own, since chains are long."""
        waiting = {entry: None}
        while waiting:
            name, position = next(reversed(waiting))
            data, frame = self._data_of(name), self.family(name).frame.select(position)
            formula = data.entries[position] if isinstance(data, Table) else data
            try:
                value = self.data(formula, frame, f"parameter {name}")
            except _Needed as needed:
                if needed.entry in waiting:
                    path = [*list(waiting)[list(waiting).index(needed.entry) :], needed.entry]
                    labels = [self.family(name).label(position) for name, position in path]
                    raise _circular(needed.reference, "parameter", labels) from None
                waiting[needed.entry] = None
            else:
                self._unfinished[name].values[position] = value
                self._unfinished[name].is_known[position] = True
                waiting.popitem()

    def _data_of(self, name: str) -> Data:
        return (self.model.parameters.get(name) or self.model.definitions[name]).value


def _circular(reference: Reference, kind: str, path: list[str]) -> InputError:
    shown = path if len(path) <= 7 else [*path[:3], "...", *path[-3:]]
    fix = "Nothing may need its own value. If it is an equation to solve, make it a constraint."
    return reference.error(f"circular {kind}: {' -> '.join(shown)}", fix)


def _wrong_index_count(reference: Reference, family: Family) -> InputError:
    name, count = reference.name, len(family.columns)
    if not count:
        fix = f"To index it, declare it as {name}[i in 1..N]."
        return reference.error(f"'{name}' is a single value and takes no index", fix)
    noun = "1 index" if count == 1 else f"{count} indices"
    return reference.error(f"'{name}' takes {noun}, not {len(reference.indices)}", _span(family))


def _span(family: Family) -> str:
    if not len(family):
        return f"'{family.name}' has no entries."
    box = ", ".join(f"{span.start}..{span.stop - 1}" for span in family.ranges)
    extent = "are" if family.box_size == len(family) else "are only some of"
    return f"The entries {extent} {family.name}[{box}]."
