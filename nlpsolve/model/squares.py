"""Recognize a sum of squares: an objective of least squares, or a norm under its square root."""

from typing import Any, NamedTuple

import numpy as np

from nlpsolve.model.expression import Expression, Gather, Read, Value, is_multiple
from nlpsolve.model.functions import Numbers
from nlpsolve.model.indexing import pick


class Square(NamedTuple):
    """Entry k adds `weight[k] * base[k]^2` to entry `parents[k]` of the sum."""

    base: Value
    weight: Any
    parents: Numbers


def squared_parts(radicand: Expression, count: int) -> list[Square]:
    """The squares that it adds up. There are none if it is anything else, or is never zero."""
    squares, waiting = [], [Square(radicand, 1.0, np.arange(count))]
    while waiting:
        value, weight, parents = part = waiting.pop()
        if not isinstance(value, Expression):
            if np.all(weight * value > 0) and len(parents) >= count:
                return []
            squares.append(Square(1.0, weight * value, parents))
        elif value.operator == "^2":
            squares.append(Square(value.operands[0], weight, parents))
        elif summands := _summands(part):
            waiting += summands
        else:
            return []
    return squares if all(np.all(square.weight >= 0) for square in squares) else []


def objective_squares(objective: Value) -> list[Square]:
    """The squares that an objective adds up, in order, apart from its constant; or none.

    A model of any other kind is given up at its first term that is no square.
    """
    squares, waiting = [], [Square(objective, 1.0, np.zeros(1, dtype=int))]
    while waiting:
        value, weight, parents = part = waiting.pop()
        if not isinstance(value, Expression):
            continue
        if square := _as_square(part):
            if not np.all(square.weight >= 0):
                return []
            squares.append(square)
        elif isinstance(value, Read) and (source := value.source) and not source.circle:
            # A long `define`. Each of its entries has the weights of all that read it.
            positions, weights, _ = np.broadcast_arrays(value.positions, weight, parents)
            totals = np.bincount(positions, weights, source.count or 1)
            entries = np.zeros(len(totals), dtype=int)
            waiting.append(Square(source.value, totals if source.count else totals[0], entries))
        elif summands := _summands(part):
            waiting += reversed(summands)
        else:
            return []
    return squares


def under_root(objective: Value) -> Value:
    """The sum inside a norm or a root mean square, which has the same minimum; else as given."""
    inner = objective
    while isinstance(inner, Expression) and inner.operator != "sqrt":
        parts = _summands(Square(inner, 1.0, np.zeros(1, dtype=int)))
        if len(parts) != 1 or isinstance(inner, Gather) or not parts[0].weight > 0:
            return objective
        inner = parts[0].base
    return inner.operands[0] if isinstance(inner, Expression) else objective


def _as_square(term: Square) -> Square | None:
    """A term `r^2` or `r*r`, or `w*r*r`, which is read as `(w*r)*r`."""
    value, weight, parents = term
    if value.operator == "^2":
        return Square(value.operands[0], weight, parents)
    if value.operator != "*" or is_multiple(value):
        return None
    left, right = value.operands
    if is_multiple(left) and not is_multiple(right):
        weight, left = weight * left.operands[0], left.operands[1]
    return Square(right, weight, parents) if _is_same(left, right) else None


def _is_same(one: Value, other: Value) -> bool:
    """Equal expressions are one object only if their arrays are, and `y[i]` makes a new one."""
    if one is other:
        return True
    if not (isinstance(one, Expression) and isinstance(other, Expression)):
        return type(one) is type(other) and np.array_equal(one, other)
    if isinstance(one, Read | Gather) or one.operator != other.operator:
        return False
    is_as_long = len(one.operands) == len(other.operands)
    return is_as_long and all(map(_is_same, one.operands, other.operands))


def _summands(term: Square) -> list[Square]:
    """The weighted parts of a sum or a multiple. Any other operation has none."""
    value, weight, parents = term
    if isinstance(value, Gather):
        return [Square(value.body, pick(weight, value.parents), parents[value.parents])]
    if value.operator == "+":
        return [Square(summand, weight, parents) for summand in value.operands]
    if value.operator == "neg":
        return [Square(value.operands[0], -weight, parents)]
    if is_multiple(value):
        return [Square(value.operands[1], weight * value.operands[0], parents)]
    if value.operator == "/" and not isinstance(value.operands[1], Expression):
        return [Square(value.operands[0], np.divide(weight, value.operands[1]), parents)]
    return []
