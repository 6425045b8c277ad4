"""Split rows into terms, and group the terms that differ only in their constants and variables.

Row 0 is the objective, the constraints follow, and then one row for each intermediate value.
Columns are the variables, and then the intermediates.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from nlpsolve.linalg.arrays import Array
from nlpsolve.model.expression import (
    BRACKET_SIZE,
    Expression,
    Gather,
    Intermediate,
    Read,
    Value,
    is_multiple,
)
from nlpsolve.model.indexing import pick
from nlpsolve.model.instance import Rows

Shape: TypeAlias = tuple[tuple[Any, ...], ...]
"""Steps in order, the last giving the value: `(operator, earlier step, ...)`, or a leaf."""
VARIABLE, CONSTANT = ("variable",), ("constant",)

_POOLED = 2000
"""A family with fewer terms is joined with the others of its shape, to save numpy calls."""


@dataclass(slots=True, eq=False)
class Group:
    """Terms of one shape. Each field is an array with a value for each term, or one for all."""

    shape: Shape
    count: int
    rows: Any
    order: Any
    """Terms are added to their rows in this order, which is the order they were written in."""
    columns: list[Any]
    constants: list[Any]

    def select(self, positions: Array) -> "Group":
        return replace(
            self,
            count=len(positions),
            rows=pick(self.rows, positions),
            order=pick(self.order, positions),
            columns=[pick(column, positions) for column in self.columns],
            constants=[pick(constant, positions) for constant in self.constants],
        )

    def spread(self, field: Any) -> Array:
        """A field as an array, even if all terms share one value."""
        return field if isinstance(field, np.ndarray) else np.full(self.count, field)


class Terms(NamedTuple):
    groups: list[Group]
    variable_count: int
    output_count: int
    """The objective and the constraints."""
    intermediate_count: int


def split_into_terms(rows: Rows, variable_count: int) -> tuple[Terms, dict[Intermediate, int]]:
    """The terms, and the number of each intermediate's first entry."""
    output_count = sum(1 if count is None else count for _, count in rows.bodies)
    splitter = _Splitter(rows, variable_count)
    first = 0
    for body, count in rows.bodies:
        splitter.add_rows(body, first, count)
        first += 1 if count is None else count
    for source in rows.recursive:  # even if unused, they are checked for circles
        splitter.allocate(source)
    while splitter.waiting:
        source = splitter.waiting.pop()
        splitter.add_rows(source.value, output_count + splitter.offsets[source], source.count)
    terms = Terms(splitter.groups(), variable_count, output_count, splitter.intermediate_count)
    return terms, splitter.offsets


class _Outline:
    """A term's steps, with its leaves set aside."""

    def __init__(self, term: Value) -> None:
        self.steps: list[tuple[Any, ...]] = []
        self.reads: list[Read] = []
        self.constants: list[Any] = []
        self._numbers: dict[Expression, int] = {}
        self._visit(term)

    def _visit(self, value: Value) -> int:
        if not isinstance(value, Expression):
            self.constants.append(value)
            self.steps.append(CONSTANT)
            return len(self.steps) - 1
        if value not in self._numbers:
            if isinstance(value, Read):
                self.reads.append(value)
                self.steps.append(VARIABLE)
            else:
                self.steps.append((value.operator, *[self._visit(o) for o in value.operands]))
            self._numbers[value] = len(self.steps) - 1
        return self._numbers[value]


class _Splitter:
    def __init__(self, rows: Rows, variable_count: int) -> None:
        self.graph, self.variable_count = rows.graph, variable_count
        self.offsets: dict[Intermediate, int] = {}
        self.waiting: list[Intermediate] = []
        self.intermediate_count = self.order = 0
        self.singles: dict[Shape, list[list[Any]]] = defaultdict(list)
        self.families: dict[Shape, list[Group]] = defaultdict(list)

    def allocate(self, source: Intermediate) -> int:
        if source not in self.offsets:
            self.offsets[source] = self.intermediate_count
            self.intermediate_count += 1 if source.count is None else source.count
            self.waiting.append(source)
        return self.offsets[source]

    def add_rows(self, body: Value, first: int, count: int | None) -> None:
        if count is None:
            self._add_written_out(body, first)
        elif count:
            self._add(body, np.arange(first, first + count), count, 1.0)

    def _add_written_out(self, body: Value, row: int) -> None:
        """Split even a short sum: a flat model's shapes repeat in its terms, not in its rows."""
        if not isinstance(body, Expression) or body.operator != "+":
            return self._add(body, row, None, 1.0)
        self._add_written_out(body.operands[0], row)
        for summand in body.operands[1:]:
            self._add(summand, row, None, 1.0)
        return None

    def _add(self, value: Value, rows: Any, count: int | None, factor: Any) -> None:
        """Add `factor * value` to the rows, opening whatever is too long to be one term."""
        if not isinstance(value, Expression):
            if isinstance(constant := factor * value, np.ndarray) or constant:
                self._record(constant, rows, count)
        elif isinstance(value, Gather):
            parents = value.parents
            self._add(value.body, pick(rows, parents), len(parents), pick(factor, parents))
        elif not value.is_long and (count is not None or not _is_long_bracket(value)):
            self._record(self._scaled(value, factor, is_single=count is None), rows, count)
        elif value.operator == "+":
            for summand in value.operands:
                self._add(summand, rows, count, factor)
        elif value.operator == "neg":
            self._add(value.operands[0], rows, count, -factor)
        elif value.operator == "/":
            self._add(value.operands[0], rows, count, np.divide(factor, value.operands[1]))
        else:
            self._add(value.operands[1], rows, count, factor * value.operands[0])

    def _scaled(self, term: Expression, factor: Any, is_single: bool) -> Value:
        """A single term always gets a coefficient, so that more of them share a shape."""
        is_one = not isinstance(factor, np.ndarray) and factor == 1
        if is_one and (is_multiple(term) or not is_single):
            return term
        return self.graph.scale(term, factor)

    def _record(self, term: Value, rows: Any, count: int | None) -> None:
        outline = _Outline(term)
        shape, constants = tuple(outline.steps), outline.constants
        columns = [self._columns(read) for read in outline.reads]
        self.order += 1
        if count is None:
            self.singles[shape].append([rows, self.order, *columns, *constants])
        else:
            self.families[shape].append(Group(shape, count, rows, self.order, columns, constants))

    def _columns(self, read: Read) -> Any:
        if read.source is None:
            return read.positions
        return read.positions + (self.variable_count + self.allocate(read.source))

    def groups(self) -> list[Group]:
        for shape, terms in self.singles.items():
            fields = [_shared_or_array(field) for field in zip(*terms, strict=True)]
            self.families[shape].append(_from_fields(shape, len(terms), fields))
        groups = []
        for family in self.families.values():
            groups += [group for group in family if group.count >= _POOLED]
            if small := [group for group in family if group.count < _POOLED]:
                groups.append(_pool(small))
        return groups


def _is_long_bracket(value: Expression) -> bool:
    """Whether it is a multiple of a sum that would make a rare shape."""
    while value.operator == "neg" or is_multiple(value) or _is_fraction(value):
        value = value.operands[is_multiple(value)]
    return value.operator == "+" and value.size > BRACKET_SIZE


def _is_fraction(value: Expression) -> bool:
    return value.operator == "/" and not isinstance(value.operands[1], Expression)


def _shared_or_array(field: tuple[Any, ...]) -> Any:
    return field[0] if field.count(field[0]) == len(field) else np.array(field)


def _from_fields(shape: Shape, count: int, fields: list[Any]) -> Group:
    split = 2 + shape.count(VARIABLE)
    return Group(shape, count, fields[0], fields[1], fields[2:split], fields[split:])


def _pool(groups: list[Group]) -> Group:
    if len(groups) == 1:
        return groups[0]
    fields = [[g.spread(f) for f in (g.rows, g.order, *g.columns, *g.constants)] for g in groups]
    joined = [np.concatenate(parts) for parts in zip(*fields, strict=True)]
    shared = [field[0].item() if (field == field[0]).all() else field for field in joined]
    return _from_fields(groups[0].shape, sum(group.count for group in groups), shared)
