"""The values of a model's declared names, worked out when they are first read."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.model import limits
from nlpsolve.model.declarations import (
    Data,
    Definition,
    Model,
    PlainNumbers,
    ValueList,
    formulas_in,
)
from nlpsolve.model.expression import Expression, Intermediate, Value
from nlpsolve.model.families import FamilyEvaluator, Needed
from nlpsolve.model.formula import Formula, Reduction, Reference, names_in, walk, written_member
from nlpsolve.model.functions import CONSTANTS, Numbers
from nlpsolve.model.indexing import BLOCK, SCALAR, Family, Frame, Members, pick


@dataclass(slots=True, eq=False)
class _Unfinished:
    """A parameter that is being computed, and may refer to its own entries."""

    values: Numbers
    is_known: Numbers


class Scope(FamilyEvaluator):
    """Variables are symbols, unless `point` gives them values."""

    def __init__(self, model: Model, point: Numbers | None = None) -> None:
        super().__init__(model, is_strict=point is None)
        self.point = point
        self.recursive: dict[str, Intermediate] = {}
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
        members = family.axes[0] if len(family.axes) == 1 else None
        if members is not None and len(family) == len(members):
            return members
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
                raise Needed(reference, pick(positions, np.argmin(is_known)))
            return pick(unfinished.values, positions)
        if not _is_whole(value := self.lookup(name), positions):
            value = self.graph.select(value, positions)
        data = self._data_of(name)
        if isinstance(data, ValueList) and data.gap and np.any(is_gap := np.isnan(value)):
            raise data.gap(pick(positions, np.argmax(is_gap)))
        return value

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
            self._fill_in_blocks(values, self._data_of(name), family, f"parameter {name}")
        except Needed as needed:
            if len(family) > limits.RECURSIVE_ENTRIES:
                message = f"a recursive parameter may have {limits.RECURSIVE_ENTRIES:,} entries"
                raise needed.reference.error(f"{message}, and this has {len(family):,}") from None
            for position in range(len(family)):
                if not is_known[position]:
                    self._compute_entry((name, position))
        del self._unfinished[name]
        return values

    def _fill_in_blocks(self, values: Numbers, data: Data, family: Family, role: str) -> None:
        """Blocks keep the temporaries small, but a sum might be added up again for each."""
        if len(family) <= BLOCK or isinstance(data, ValueList) or _has_reduction(data):
            values[:] = self.fill(data, family, role)
            return
        for first in range(0, len(family), BLOCK):
            block = family.frame.select(np.arange(first, min(first + BLOCK, len(family))))
            values[first : first + BLOCK] = self._entry(data, family, block, role)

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
            except Needed as needed:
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


def _has_reduction(formula: Formula) -> bool:
    return any(isinstance(node, Reduction) for node in walk(formula))


def _is_whole(value: Value, positions: Any) -> bool:
    """Whether all of a parameter is read in its own order, which needs no copy."""
    are_arrays = isinstance(value, np.ndarray) and isinstance(positions, np.ndarray)
    return (
        are_arrays and np.size(value) == len(positions) and (positions[1:] > positions[:-1]).all()
    )


def _circular(reference: Reference, kind: str, path: list[str]) -> InputError:
    shown = path if len(path) <= 7 else [*path[:3], "...", *path[-3:]]
    fix = "Nothing may need its own value. If it is an equation to solve, make it a constraint."
    return reference.error(f"circular {kind}: {' -> '.join(shown)}", fix)
