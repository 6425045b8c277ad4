"""The entries of each declaration, and which of them a reference or a listed value means."""

from math import isnan, prod
from typing import Any

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.model.declarations import (
    Declaration,
    Model,
    Parameter,
    ValueList,
)
from nlpsolve.model.formula import Formula, Number, Reference
from nlpsolve.model.functions import Numbers
from nlpsolve.model.indexing import SCALAR, Family, Frame, entry_name, pick
from nlpsolve.model.keys import KeyPart
from nlpsolve.model.ranges import RangeEvaluator


class Needed(Exception):
    """Raised on reading an entry that has no value yet, so that it is computed first."""

    def __init__(self, reference: Reference, position: int) -> None:
        self.reference, self.entry = reference, (reference.name, position)


class FamilyEvaluator(RangeEvaluator):
    def __init__(self, model: Model, is_strict: bool) -> None:
        super().__init__(model, is_strict)
        self.declared: dict[str, Declaration] = {**model.parameters, **model.variables}
        self.declared |= model.definitions
        self._families: dict[str, Family | None] = {}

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
        except Needed as needed:
            message = f"the range of '{declaration.name}' is circular"
            raise needed.reference.error(message) from None
        if family.box_size >= 2**62:
            raise declaration.error(f"the indices of '{declaration.name}' lie too far apart")
        return family

    def _own_family(self, name: str, values: ValueList) -> Family:
        labels = values.labels or (None,) * len(values.shape)
        return Family.of_list(name, values.shape, [self.rows_of(t) if t else None for t in labels])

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
            cells = (part.origin(first) for part in parts if part.column and part.members is None)
            fix = " ".join([_span(family), *cells])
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
                fix = "Names are never matched by position. Give values by name, or labels."
                raise part.formula.error(message, fix)
            indices.append(self.as_whole(part.codes, part.formula, frame, "an index"))
        return family.locate(indices)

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
            counts = f"{_key_width(own)} parts, but '{family.name}' of {len(parts)}"
            raise data.error(f"{role} has keys of {counts}")
        for labels, part in zip(data.labels, parts, strict=False):
            members = part.members
            if labels and members is not None and labels.width == members.table.width == 1:
                self.require_subset(labels, members)
        order: Numbers = self._find(own, parts, frame)
        if (order < 0).any():
            raise data.error(f"{role} has no value{frame.describe(int(np.argmin(order)))}")
        if data.gap and len(gaps := [k for k in order.tolist() if _is_gap(data.entries[k])]):
            raise data.gap(gaps[0])
        return order

    def _length(self, argument: Formula) -> float:
        if isinstance(argument, Reference) and argument.name in self.model.tables:
            return float(self.model.tables[argument.name].count)
        if isinstance(argument, Reference) and argument.name in self.declared:
            ranges = self.family(argument.name).ranges
            if len(argument.indices) < len(ranges):
                family = self.family(argument.name)
                return float(len(ranges[len(argument.indices)] if len(ranges) > 1 else family))
        raise argument.error("len takes the name of a list or a family", "For example: len(w).")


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
