"""Expressions: formulas with their indices resolved and their data worked out.

One expression stands for a whole family of entries: its constants and the positions it reads are
arrays. Equal expressions are one object. Where a nonlinear operation would grow large, an operand
is cut off as an intermediate value, so everything that has to be differentiated stays small.
Every rewriting here leaves the floating-point value, and the domain, as they were written.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.model.functions import COMPARISONS, LOGIC, PARTIAL, Numbers
from nlpsolve.model.indexing import pick, ranks

LARGEST_SIZE = 90
MOST_READS = 10
"""A shape's Hessian has up to half the square of this many entries."""
MOST_SUMMANDS = 7
BRACKET_SIZE = 12
"""A bracketed sum up to this size stays whole, so that `1e9*(x - y)` is rounded as written."""

Value: TypeAlias = Any
"""An Expression, a float, or an array with a float for each entry of the frame."""


class Expression:
    """An operation on values, at least one of which is an expression."""

    __slots__ = ("count", "is_long", "operands", "operator", "reads", "size")

    def __init__(self, operator: str, operands: tuple[Value, ...]) -> None:
        self.operator, self.operands = operator, operands
        count, size, is_long = None, 1, len(operands) > MOST_SUMMANDS
        reads: frozenset[int] = frozenset()
        for operand in operands:
            if isinstance(operand, Expression):
                count = count or operand.count
                size += operand.size
                is_long = is_long or operand.is_long
                if not is_long:
                    reads = reads | operand.reads if reads else operand.reads
            else:
                size += 1
                count = len(operand) if isinstance(operand, np.ndarray) else count
        self.count: int | None = count
        """The number of entries, or None if one value serves them all."""
        self.size: int = size
        self.reads: frozenset[int] = reads
        self.is_long: bool = is_long or size > LARGEST_SIZE or len(reads) > MOST_READS
        """Too large for one shape. Only sums and their multiples are left so."""


@dataclass(slots=True, eq=False)
class Intermediate:
    """Values that are computed first and then read like variables."""

    value: Value
    count: int | None
    circle: InputError | None = None
    """For a `define` that refers to itself: the error if some entry needs its own value."""


class Read(Expression):
    """Entries of the variables, or of an intermediate."""

    __slots__ = ("positions", "source")

    def __init__(self, source: Intermediate | None, positions: Any) -> None:
        super().__init__("read", ())
        self.source, self.positions, self.reads = source, positions, frozenset([id(self)])
        self.count = len(positions) if isinstance(positions, np.ndarray) else None


class Gather(Expression):
    """A sum over an inner frame: entry k of the body adds to entry `parents[k]`."""

    __slots__ = ("body", "parents")

    def __init__(self, body: Value, parents: Numbers, count: int | None) -> None:
        super().__init__("gather", ())
        self.body, self.parents, self.count, self.is_long = body, parents, count, True


def may_be_undefined(value: Value) -> bool:
    """Whether it holds a logarithm, a division by a variable or the like."""
    waiting, seen = [value], set()
    while waiting:
        if not isinstance(part := waiting.pop(), Expression) or part in seen:
            continue
        seen.add(part)
        operator = part.operator
        is_quotient = operator == "/" and isinstance(part.operands[1], Expression)
        if is_quotient or operator in PARTIAL or operator == "^" or operator.startswith("^-"):
            return True
        waiting += parts_of(part)
    return False


def parts_of(expression: Expression) -> tuple[Value, ...]:
    """What it is computed from, through sums over indices and intermediates too."""
    if isinstance(expression, Gather):
        return (expression.body,)
    if isinstance(expression, Read) and expression.source:
        return (expression.source.value,)
    return expression.operands


def is_multiple(expression: Expression) -> bool:
    """Whether it is a constant times an expression. The constant always comes first."""
    return expression.operator == "*" and not isinstance(expression.operands[0], Expression)


class Graph:
    """Makes expressions, each of them once."""

    def __init__(self) -> None:
        self._made: dict[tuple[Any, ...], Expression] = {}

    def read(self, source: Intermediate | None, positions: Any) -> Expression:
        key = (source, positions.tobytes() if isinstance(positions, np.ndarray) else positions)
        if (made := self._made.get(key)) is None:
            made = self._made[key] = Read(source, positions)
        return made

    def negate(self, value: Value) -> Value:
        if not isinstance(value, Expression):
            return -value
        if value.operator == "neg":
            return value.operands[0]
        if is_multiple(value):
            return self._make("*", (-value.operands[0], value.operands[1]))
        return self._make("neg", (value,))

    def add(self, summands: list[Value]) -> Value:
        return self._make("+", tuple(summands)) if len(summands) > 1 else summands[0]

    def multiply(self, left: Value, right: Value) -> Expression:
        if not isinstance(right, Expression):
            left, right = right, left
        if not isinstance(left, Expression):
            if right.operator == "neg":
                left, right = -left, right.operands[0]
            return self._make("*", (left, right))
        return self.apply("^2", left) if left is right else self.apply("*", left, right)

    def scale(self, value: Value, factor: Any) -> Value:
        """A multiple with one coefficient, even if 1, so that `x`, `-x` and `2*x` share a shape."""
        if not isinstance(value, Expression):
            return factor * value
        if is_multiple(value):
            return self.multiply(factor * value.operands[0], value.operands[1])
        return self.multiply(factor, value)

    def divide(self, left: Value, right: Value) -> Expression:
        if isinstance(right, Expression):
            return self.apply("/", left, right)
        return self._make("/", (left, right))

    def apply(self, operator: str, *operands: Value) -> Expression:
        """A nonlinear operation. Its largest operands are cut off until it fits in a shape."""
        while (made := self._make(operator, operands)).is_long:
            largest = max(filter(_can_be_cut, operands), key=_bulk, default=None)
            if largest is None:  # a long condition, which has no derivative to grow
                made.is_long = False
                break
            operands = tuple(self.cut(o) if o is largest else o for o in operands)
        return made

    def cut(self, expression: Expression, positions: Any = None) -> Expression:
        """Read an expression, or some of its entries, as an intermediate."""
        if (whole := self._made.get(key := ("cut", expression))) is None:
            count = expression.count
            source = Intermediate(expression, count)
            whole = self._made[key] = Read(source, 0 if count is None else np.arange(count))
        return whole if positions is None else self.select(whole, positions)

    def select(self, value: Value, positions: Any) -> Value:
        """Some entries of a value, for use in another frame."""
        if not isinstance(value, Expression):
            return pick(value, positions)
        if isinstance(value, Read):
            return self.read(value.source, pick(value.positions, positions))
        if value.is_long:
            return self.cut(value, positions)
        if value.count is None:
            return value
        operands = [self.select(operand, positions) for operand in value.operands]
        return self._make(value.operator, tuple(operands), is_known_to_fit=True)

    def fold_pairs(self, operator: str, body: Value, parents: Numbers) -> tuple[Value, Numbers]:
        """Combine neighbours with the same parent, over and over, until each parent has one.

        A product of n factors then needs log2(n) layers of intermediates, and no division.
        """
        while (counts := np.bincount(parents)).max() > 1:
            rank = ranks(counts)
            firsts = np.flatnonzero(rank % 2 == 0)
            is_paired = rank[firsts] + 1 < counts[parents[firsts]]
            lefts, singles = firsts[is_paired], firsts[~is_paired]
            pairs = self.apply(operator, self.select(body, lefts), self.select(body, lefts + 1))
            parts: list[Value] = [Gather(pairs, np.flatnonzero(is_paired), len(firsts))]
            if len(singles):
                rest = self.select(body, singles)
                parts.append(Gather(rest, np.flatnonzero(~is_paired), len(firsts)))
            body, parents = self.add(parts), parents[firsts]
        return body, parents

    def _make(
        self, operator: str, operands: tuple[Value, ...], is_known_to_fit: bool = False
    ) -> Expression:
        try:
            made = self._made.get(key := (operator, *operands))
        except TypeError:  # arrays cannot be hashed, so they are told apart by identity
            parts = [(id(o),) if isinstance(o, np.ndarray) else o for o in operands]
            made = self._made.get(key := (operator, *parts))
        if made is None:
            made = self._made[key] = Expression(operator, operands)
            made.is_long = made.is_long and not is_known_to_fit
        return made


def _can_be_cut(value: Value) -> bool:
    if not isinstance(value, Expression) or isinstance(value, Read):
        return False
    return value.operator not in COMPARISONS and value.operator not in LOGIC


def _bulk(expression: Expression) -> tuple[bool, int]:
    return expression.is_long, expression.size
