"""What a model declares, whatever kind of file it came from."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import isfinite
from typing import Any, TypeAlias

from nlpsolve.core.errors import InputError
from nlpsolve.model.formula import Clause, Formula, Located, Number
from nlpsolve.model.tables import DataTable
from nlpsolve.model.text import Text


class PlainNumbers(Sequence[Number]):
    """Entries that are all plain numbers. There may be millions, so nodes are made on demand."""

    def __init__(self, texts: list[str], where: Located, values: list[float] | None = None) -> None:
        self.texts, self.where, self.values = texts, where, values or list(map(float, texts))

    @classmethod
    def of(cls, texts: list[str], where: Located) -> "PlainNumbers | None":
        """None unless each text is a finite decimal. Python's `float` alone would take more."""
        if not re.fullmatch("[-+.0-9eE]*", "".join(texts)):
            return None
        try:
            numbers = cls(texts, where)
        except ValueError:
            return None
        return numbers if all(map(isfinite, numbers.values)) else None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return [self[position] for position in range(len(self))[key]]
        return Number(self.where.source, self.where.at, self._text(key), self.values[key])

    def _text(self, position: int) -> str:
        return self.texts[position]


@dataclass(slots=True, eq=False)
class ValueList(Located):
    """A list, nested lists, values by name or a matrix. The last index runs fastest."""

    shape: tuple[int, ...]
    entries: Sequence[Formula]
    labels: tuple[DataTable | None, ...] = ()
    """The keys along each axis, or None for an axis that counts from 1. Empty if all do."""
    gap: Callable[[int], InputError] | None = None
    """The error for reading an entry that was left out, which is NaN."""


class ComputedNumbers(PlainNumbers):
    """Numbers that a rewriting has worked out, and that therefore have no text."""

    def __init__(self, values: list[float], where: Located) -> None:
        self.where, self.values = where, values

    def _text(self, position: int) -> str:
        return repr(self.values[position])


Data: TypeAlias = Formula | ValueList


def formulas_in(data: Data | None) -> Sequence[Formula]:
    """Those that can be more than a number."""
    if data is None or (isinstance(data, ValueList) and isinstance(data.entries, PlainNumbers)):
        return ()
    return data.entries if isinstance(data, ValueList) else (data,)


@dataclass(slots=True, eq=False)
class Declaration(Located):
    name: str
    clauses: tuple[Clause, ...]
    """Empty for a scalar, and for a list that brings its own indices."""


@dataclass(slots=True, eq=False)
class Parameter(Declaration):
    value: Data


@dataclass(slots=True, eq=False)
class Variable(Declaration):
    start: Data | None = None
    lower: Data | None = None
    upper: Data | None = None


@dataclass(slots=True, eq=False)
class Definition(Declaration):
    value: Formula


@dataclass(slots=True, eq=False)
class Constraint(Declaration):
    """Two sides, or the three of a range.

    Its body is the middle of a range, the left side if the right one reads no variable, and
    otherwise left minus right with a limit of zero.
    """

    relation: str
    """`==`, `<=` or `>=`."""
    sides: tuple[Formula, ...]


@dataclass(slots=True, eq=False)
class Horizon(Located):
    """A model's `time`."""

    name: str
    first: Formula
    last: Formula
    functions: frozenset[str]
    """The names that are declared with the time after them, as `x(t)` is."""
    intervals: Formula | None = None
    accuracy: Formula | None = None


@dataclass(frozen=True)
class Expectation:
    """A model's `expect`, which `batch` checks."""

    status: str | None = None
    objective: float | None = None
    tolerance: float = 1e-6
    """Relative to the larger of 1 and the expected objective."""


@dataclass(frozen=True)
class Model:
    name: str
    variables: Mapping[str, Variable]
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    definitions: Mapping[str, Definition] = field(default_factory=dict)
    tables: Mapping[str, DataTable] = field(default_factory=dict)
    """And the sets that list their members."""
    written_members: frozenset[str] = frozenset()
    """The keys that the formulas spell out."""
    objective: Formula | None = None
    sense: float = 1.0
    """1 to minimize, -1 to maximize."""
    constraints: tuple[Constraint, ...] = ()
    description: str = ""
    options: Mapping[str, object] = field(default_factory=dict)
    option_texts: Mapping[str, tuple[Text, Text]] = field(default_factory=dict)
    """Each option's key and value as written, for messages."""
    expect: Expectation | None = None
    notes: tuple[str, ...] = ()
    shadow_prices: Mapping[int, float] = field(default_factory=dict)
    """Estimates that came with the model, by constraint row."""
    horizon: Horizon | None = None

    def formulas(self) -> Iterator[Formula]:
        yield from formulas_in(self.objective)
        for parameter in self.parameters.values():
            yield from formulas_in(parameter.value)
        for variable in self.variables.values():
            for data in (variable.start, variable.lower, variable.upper):
                yield from formulas_in(data)
        yield from (definition.value for definition in self.definitions.values())
        yield from (side for constraint in self.constraints for side in constraint.sides)
