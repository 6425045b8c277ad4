"""The declared names of a model: their entries, and their values, worked out when first read."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from math import isnan, prod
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
    ValueList,
    formulas_in,
)
from nlpsolve.model.expression import Expression, Intermediate, Value
from nlpsolve.model.formula import Formula, Number, Reference, names_in, written_member
from nlpsolve.model.functions import CONSTANTS, Numbers
from nlpsolve.model.indexing import SCALAR, Family, Frame, Members, entry_name, pick
from nlpsolve.model.keys import KeyPart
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
        super().__init__(model, is_strict=point is None)
        self.point = point
        self.declared: dict[str, Declaration] = {**model.parameters, **model.variables}
        self.declared |= model.definitions
        self.recursive: dict[str, Intermediate] = {}
        self._families: dict[str, Family | None] = {}
        self._values: dict[str, Value] = {}
        self._scalars: dict[str, Value] = {}
        self._unfinished: dict[str, _Unfinished] = {}
        self._defining: dict[str, None] = {}
        self._holds_names: dict[str, bool] = {}
        self._orders: dict[str, Numbers] = {}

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
            if isinstance(declaration, Parameter) and isinstance(declaration.value, ValueList):
                return self._own_family(declaration.name, declaration.value)
            return Family(declaration.name)
        try:
            family = Family(declaration.name, self.expand(declaration.clauses, SCALAR)[0])
        except _Needed as needed:
            message = f"the range of '{declaration.name}' is circular"
            raise needed.reference.error(message) from None
        if family.box_size >= 2**62:
            raise declaration.error(f"the indices of '{declaration.name}' lie too far apart")
        return family

    def _own_family(self, name: str, values: ValueList) -> Family:
        labels = values.labels or (None,) * len(values.shape)
        return Family.of_list(name, values.shape, [self.rows_of(t) if t else None for t in labels])

    def fill(self, data: Data, family: Family, role: str) -> Any:
        """A number for each entry of a family, or one for them all."""
        if not isinstance(data, ValueList):
            return self._entry(data, family, family.frame, role) if len(family) else np.zeros(0)
        order = self.order_in(data, family, role)
        if isinstance(data.entries, PlainNumbers):
            return np.array(data.entries.values, dtype=float)[order]
        entries = [self._entry(entry, family, SCALAR, role) for entry in data.entries]
        return np.array(entries, dtype=float)[order]

    def _entry(self, formula: Formula, family: Family, frame: Frame, role: str) -> Any:
        if self.holds_names(family.name) and written_member(formula) is not None:
            return self.keys(formula, frame)[0].codes
        return self.data(formula, frame, role)

    def order_in(self, data: ValueList, family: Family, role: str) -> Numbers:
        """For each entry of a family, the position of its value in a list."""
        if data.labels and self.declared[family.name].clauses:
            return self._by_name(data, family, role)
        if not family.columns:
            fix = f"Declare a family, such as {family.name}[i in 1..{len(data.entries)}]."
            raise data.error(f"{role} is a list, but '{family.name}' is a single value", fix)
        box = tuple(map(len, family.ranges))
        if len(data.entries) != len(family) or (len(data.shape) > 1 and data.shape != box):
            given = " by ".join(map(str, data.shape))
            needed = " by ".join(map(str, box)) if family.box_size == len(family) else len(family)
            raise data.error(f"{role} has {given} entries, but '{family.name}' has {needed}")
        return np.arange(len(family))

    def _by_name(self, data: ValueList, family: Family, role: str) -> Numbers:
        frame, own = family.frame, self._own_family(role, data)
        indices = [Reference(data.source, data.at, index) for index in frame.indices]
        parts = [part for index in indices for part in self.keys(index, frame)]
        if len(parts) != _key_width(own):
            message = (
                f"{role} has keys of {_key_width(own)} parts, but '{family.name}' of {len(parts)}"
            )
            raise data.error(message)
        for labels, part in zip(data.labels, parts, strict=False):
            if (
                labels
                and part.members is not None
                and labels.width == part.members.table.width == 1
            ):
                self.require_subset(labels, part.members)
        order: Numbers = self._find(own, parts, frame)
        if (order < 0).any():
            raise data.error(f"{role} has no value{frame.describe(int(np.argmin(order)))}")
        if data.gap and len(gaps := [k for k in order.tolist() if _is_gap(data.entries[k])]):
            raise data.gap(gaps[0])
        return order

    def holds_names(self, name: str) -> bool:
        """Whether it is a parameter such as `source: Seattle`, whose values are keys."""
        if name not in self._holds_names:
            value = parameter.value if (parameter := self.model.parameters.get(name)) else None
            members = (written_member(entry) for entry in formulas_in(value))
            self._holds_names[name] = any(member is not None for member in members)
        return self._holds_names[name]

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
        parts = [part for index in reference.indices for part in self.data_keys(index, frame)]
        if len(parts) != _key_width(family):
            raise _wrong_index_count(reference, family, len(parts))
        positions = self._find(family, parts, frame) if parts else 0
        if (positions.min() if isinstance(positions, np.ndarray) else positions) < 0:
            first = int(np.argmin(positions))
            entry = entry_name(family.name, [self.spell(pick(part.codes, first)) for part in parts])
            cells = [
                f" {part.origin(first)}" for part in parts if part.column and part.members is None
            ]
            fix = _span(family) + "".join(cells)
            raise reference.error(f"{entry} is out of range{frame.describe(first)}", fix)
        return positions

    def _find(self, family: Family, parts: list[KeyPart], frame: Frame) -> Any:
        """The positions of the entries with these keys, or -1. A key must be in its set."""
        indices, rest = [], iter(parts)
        for members in family.axes:
            if members is not None:
                key = [next(rest) for _ in members.codes]
                indices.append(self.rows_with(members, key, frame))
                continue
            part = next(rest)
            if self.has_names(part.codes):
                name = self.spell(pick(part.codes, np.argmax(self.is_name(part.codes))))
                message = f"'{name}' is a name, but the entries of {family.name} are numbered"
                fix = (
                    "Names are never matched by position. Give the values by name, or with labels."
                )
                raise part.formula.error(message, fix)
            indices.append(self.as_whole(part.codes, part.formula, frame, "an index"))
        return family.locate(indices)

    def _reference(self, reference: Reference, frame: Frame) -> Value:
        name = reference.name
        if not reference.indices:
            if name in frame.indices and name not in frame.sets:
                return frame.indices[name]
            if name in frame.indices or reference.is_member:
                return self._keyed(reference, frame)
            if (value := self._scalars.get(name)) is not None:
                return value
        if name in self.model.tables:
            fix = f"Run an index over it, as in `for k in {name}`."
            raise reference.error(f"'{name}' is a set or a table, not a number", fix)
        if name not in self.declared:
            return CONSTANTS[name]
        if self.holds_names(name):
            return self._keyed(reference, frame)
        value = self._entries_of(reference, frame)
        if not reference.indices:
            self._scalars[name] = value
        return value

    def _named_entries(self, reference: Reference, frame: Frame) -> Any | None:
        return self._entries_of(reference, frame) if self.holds_names(reference.name) else None

    def _members_of_parameter(self, reference: Reference) -> Members:
        """An index runs over the keys of values by name, and over the values of a list."""
        name = reference.name
        family = self.family(name) if name in self.declared else Family(name)
        if (
            len(family.axes) == 1
            and family.axes[0] is not None
            and len(family) == len(family.axes[0])
        ):
            return family.axes[0]
        if name not in self.model.parameters or family.axes != [None]:
            fix = f"Write a range such as 1..{name}, or name a set, a table or a list."
            raise reference.error(f"an index cannot run over '{name}'", fix)
        return self.listed(self.lookup(name), name, reference)

    def _reads_variables(self, formula: Formula, value: Value) -> bool:
        if self.point is None:
            return isinstance(value, Expression)
        return not names_in(formula).isdisjoint({*self.model.variables, *self.model.definitions})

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
        value = self.graph.select(self.lookup(name), positions)
        data = self._data_of(name)
        if isinstance(data, ValueList) and data.gap and np.any(is_gap := np.isnan(value)):
            raise data.gap(pick(positions, np.argmax(is_gap)))
        return value

    def _length(self, argument: Formula) -> float:
        if isinstance(argument, Reference) and argument.name in self.model.tables:
            return float(self.model.tables[argument.name].count)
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
            if isinstance(data, ValueList):
                formula = data.entries[self._order_of(name, data)[position]]
            else:
                formula = data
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

    def _order_of(self, name: str, data: ValueList) -> Numbers:
        if name not in self._orders:
            self._orders[name] = self.order_in(data, self.family(name), f"parameter {name}")
        return self._orders[name]

    def _data_of(self, name: str) -> Data:
        return (self.model.parameters.get(name) or self.model.definitions[name]).value


def _circular(reference: Reference, kind: str, path: list[str]) -> InputError:
    shown = path if len(path) <= 7 else [*path[:3], "...", *path[-3:]]
    fix = "Nothing may need its own value. If it is an equation to solve, make it a constraint."
    return reference.error(f"circular {kind}: {' -> '.join(shown)}", fix)


def _is_gap(entry: Formula) -> bool:
    return isinstance(entry, Number) and isnan(entry.value)


def _key_width(family: Family) -> int:
    return sum(1 if members is None else len(members.codes) for members in family.axes)


def _wrong_index_count(reference: Reference, family: Family, given: int) -> InputError:
    name, count = reference.name, _key_width(family)
    if not count:
        fix = f"To index it, declare it as {name}[i in 1..N]."
        return reference.error(f"'{name}' is a single value and takes no index", fix)
    noun = "1 index" if count == 1 else f"{count} indices"
    fix = _span(family) + " For all of them, use an index with `for`." * (not given)
    return reference.error(f"'{name}' takes {noun}, not {given}", fix)


def _span(family: Family) -> str:
    if not len(family):
        return f"'{family.name}' has no entries."
    spans = list(zip(family.ranges, family.axes, strict=True))
    box = ", ".join(f"{s.start}..{s.stop - 1}" if m is None else m.table.name for s, m in spans)
    size = prod(len(span if members is None else members) for span, members in spans)
    extent = "are" if size == len(family) else "are only some of"
    return f"The entries {extent} {family.name}[{box}]."
