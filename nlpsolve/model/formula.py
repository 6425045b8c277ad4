"""Formula trees: what the user wrote, with numbers kept as text and nothing simplified."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from nlpsolve.core.errors import InputError, Place


class Source(Protocol):
    """Where nodes came from. Places are worked out only when a message needs one."""

    def place(self, at: int) -> Place: ...


@dataclass(slots=True, eq=False, repr=False)
class Located:
    source: Source
    at: int

    def error(self, message: str, fix: str = "") -> InputError:
        return InputError(message, self.source.place(self.at), fix)


@dataclass(slots=True, eq=False)
class Number(Located):
    text: str
    """The exact decimal, or `inf`. It may have a sign."""
    value: float


@dataclass(slots=True, eq=False)
class Reference(Located):
    """An index, a declared name, or else `pi` or `inf`."""

    name: str
    indices: tuple["Formula", ...] = ()


@dataclass(slots=True, eq=False)
class Operation(Located):
    """A function, `neg`, `^`, a comparison, `and`, `or`, `not`, or `if` (condition, then, else)."""

    operator: str
    operands: tuple["Formula", ...]


@dataclass(slots=True, eq=False)
class Chain(Located):
    """A sum or a product of any length, taken from left to right."""

    operators: str
    """One for each operand: `+` then any of `+-`, or `*` then any of `*/`."""
    operands: tuple["Formula", ...]


@dataclass(slots=True, eq=False)
class Clause(Located):
    """`index in first..last if condition`"""

    index: str
    first: "Formula"
    last: "Formula"
    condition: "Formula | None"

    @property
    def parts(self) -> tuple["Formula", ...]:
        return (self.first, self.last, *([self.condition] if self.condition else []))


@dataclass(slots=True, eq=False)
class Reduction(Located):
    """`sum`, `prod`, `min` or `max` over index clauses."""

    operator: str
    body: "Formula"
    clauses: tuple[Clause, ...]
    free_names: frozenset[str]
    """The names it reads from outside itself."""


Formula: TypeAlias = Number | Reference | Operation | Chain | Reduction


def children(formula: Formula) -> tuple[Formula, ...]:
    if isinstance(formula, Number):
        return ()
    if isinstance(formula, Reference):
        return formula.indices
    if isinstance(formula, Reduction):
        return (formula.body, *(part for clause in formula.clauses for part in clause.parts))
    return formula.operands


def walk(*formulas: Formula) -> Iterator[Formula]:
    """Every node of the formulas, parents first."""
    waiting = list(reversed(formulas))
    while waiting:
        yield (node := waiting.pop())
        waiting += reversed(children(node))


def names_in(*formulas: Formula) -> set[str]:
    return {node.name for node in walk(*formulas) if isinstance(node, Reference)}
