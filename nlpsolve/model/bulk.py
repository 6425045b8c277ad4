"""A long model without indices, held as arrays: formulas that are alike make up one batch."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nlpsolve.model.declarations import Model
from nlpsolve.model.expression import Expression, Gather, Graph, Value
from nlpsolve.model.formula import Formula, Reference
from nlpsolve.model.functions import CORNERLESS, Numbers
from nlpsolve.model.indexing import SCALAR, Frame
from nlpsolve.model.instance import Instance, Rows
from nlpsolve.model.limits import room_for_trees
from nlpsolve.model.scope import Scope

_MEMBER = "member"


class Batch(NamedTuple):
    """Formulas that differ only in their leaves. Each array has an entry for each formula."""

    size: int
    formulas: dict[str, Formula]
    """Named parts, of which each may read those before it. The last is the whole."""
    numbers: dict[str, Numbers]
    variables: dict[str, Numbers]
    defined: dict[str, tuple[int, Numbers]]
    """A batch of definitions, and which of its members are read."""


class Summands(NamedTuple):
    """Each member of the batch is added to a row, times a factor. Row 0 is the objective."""

    batch: Batch
    rows: Numbers
    factors: Numbers


class Linear(NamedTuple):
    rows: Numbers
    columns: Numbers
    coefficients: Numbers


@dataclass(frozen=True)
class BulkModel:
    """It has no branches, and `abs` only under a power above 1."""

    name: str
    sense: float
    notes: tuple[str, ...]
    shadow_prices: Mapping[int, float]
    instance: Instance
    definitions: list[Batch]
    summands: list[Summands]
    linear: Linear
    read_formulas: Callable[[], Model]

    @cached_property
    def written(self) -> Model:
        """The same model with a formula for each row, which only explaining it needs."""
        with room_for_trees():
            return replace(self.read_formulas(), sense=self.sense)

    def instantiate(self) -> tuple[Instance, Rows]:
        scope = _BatchScope()
        graph, count = scope.graph, len(self.instance.constraint_names)
        for batch in self.definitions:
            scope.definitions.append(scope.value_of(batch))
        parts = [
            (graph.scale(scope.value_of(batch), shared(factors)), rows)
            for batch, rows, factors in self.summands
        ]
        for chosen in (self.linear.rows == 0, self.linear.rows > 0):
            rows, columns, coefficients = (field[chosen] for field in self.linear)
            if len(rows):
                reads = graph.read(None, shared(columns))
                parts.append((graph.multiply(shared(coefficients), reads), rows))
        terms: list[Value] = [
            value if len(rows) == 1 else Gather(value, rows, None)
            for value, rows in parts
            if rows[0] == 0
        ]
        objective = graph.add(terms or [0.0])
        gathered: list[Value] = [Gather(value, rows - 1, count) for value, rows in parts if rows[0]]
        bodies = [
            (objective if self.sense > 0 else graph.negate(objective), None),
            (graph.add(gathered or [0.0]), count),
        ]
        kinks = {CORNERLESS if kink == "abs" else kink for kink in scope.kinks}
        return self.instance._replace(kinks=kinks), Rows(graph, bodies, [])


def shared(values: Numbers) -> Any:
    """One number if all are the same, and otherwise the array."""
    return values[0].item() if len(values) == 1 or (values == values[0]).all() else values


class _BatchGraph(Graph):
    """Equal arrays become one object, so that `(x - a)*(x - a)` is seen to be a square."""

    def __init__(self) -> None:
        super().__init__()
        self._arrays: dict[bytes, Numbers] = {}

    def _make(
        self, operator: str, operands: tuple[Value, ...], is_known_to_fit: bool = False
    ) -> Expression:
        known = self._arrays.setdefault
        operands = tuple(
            known(o.tobytes(), o) if isinstance(o, np.ndarray) else o for o in operands
        )
        return super()._make(operator, operands, is_known_to_fit)


class _BatchScope(Scope):
    def __init__(self) -> None:
        super().__init__(Model("", {}))
        self.graph = _BatchGraph()
        self.definitions: list[Value] = []
        self._named: dict[str, Value] = {}
        self._frame = SCALAR

    def value_of(self, batch: Batch) -> Value:
        graph, size = self.graph, batch.size
        self._frame = Frame({_MEMBER: np.arange(size)}, size) if size > 1 else SCALAR
        self._named = {name: graph.read(None, shared(at)) for name, at in batch.variables.items()}
        self._named |= batch.numbers
        for name, (number, members) in batch.defined.items():
            self._named[name] = graph.select(self.definitions[number], shared(members))
        for name, formula in batch.formulas.items():
            value = self._named[name] = self.value(formula, self._frame)
        return value

    def _reference(self, reference: Reference, frame: Frame) -> Value:
        value = self._named[reference.name]
        return value if frame is self._frame else self.graph.select(value, frame.indices[_MEMBER])
