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
    """An index, a declared name, `pi` or `inf`, or a member written without quotes."""

    name: str
    indices: tuple["Formula", ...] = ()
    is_member: bool = False


@dataclass(slots=True, eq=False)
class QuotedKey(Located):
    """A key in quotes."""

    name: str


@dataclass(slots=True, eq=False)
class Field(Located):
    """`row.column`: a cell of a table."""

    row: "Formula"
    """An index over the table, `table[key]`, or any key that only one table can mean."""
    column: str
    table: str = ""
    header: str = ""
    """With `table`, which column it is. Both are filled in once the tables have been read."""

    @property
    def row_key(self) -> tuple["Formula", ...]:
        row = self.row
        if isinstance(row, Reference) and row.name == self.table and row.indices:
            return row.indices
        return (row,)


@dataclass(slots=True, eq=False)
class Operation(Located):
    """A function, `neg`, `^`, a comparison, `and`, `or`, `not`, `in`, or `if`.

    The operands of `if` are the condition, then, and else. A range is `..` and a list is `list`.
    """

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
    """`index in domain if condition`"""

    index: str
    domain: "Formula"
    """A range, a list, or the name of a set, a table or a parameter."""
    condition: "Formula | None"

    @property
    def parts(self) -> tuple["Formula", ...]:
        return (self.domain, self.condition) if self.condition else (self.domain,)


@dataclass(slots=True, eq=False)
class Reduction(Located):
    """`sum`, `prod`, `min`, `max`, `norm` or `logsumexp` over index clauses, or a `list`."""

    operator: str
    body: "Formula"
    clauses: tuple[Clause, ...]
    free_names: frozenset[str]
    """The names it reads from outside itself."""
    family: "Formula | None" = None
    """The `w` of `sum(w)`, which the body and the clauses spell out."""


Formula: TypeAlias = Number | Reference | QuotedKey | Field | Operation | Chain | Reduction


def ends_of(domain: Formula) -> tuple[Formula, ...]:
    """The first and the last of a range, and nothing for any other domain."""
    return domain.operands if isinstance(domain, Operation) and domain.operator == ".." else ()


def written_member(formula: Formula) -> str | None:
    """The key that a formula spells, in quotes or bare."""
    if isinstance(formula, QuotedKey) or (isinstance(formula, Reference) and formula.is_member):
        return formula.name
    return None


def as_root(norm: Operation | Reduction) -> Operation:
    """A `norm` as the square root of a sum of squares."""
    source, at = norm.source, norm.at

    def square(part: Formula) -> Formula:
        return Operation(source, at, "^", (part, Number(source, at, "2", 2.0)))

    total: Formula
    if isinstance(norm, Reduction):
        total = Reduction(source, at, "sum", square(norm.body), norm.clauses, norm.free_names)
    else:
        total = Chain(source, at, "+" * len(norm.operands), tuple(map(square, norm.operands)))
    return Operation(source, at, "sqrt", (total,))


def children(formula: Formula) -> tuple[Formula, ...]:
    if isinstance(formula, Number | QuotedKey):
        return ()
    if isinstance(formula, Field):
        return formula.row_key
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
