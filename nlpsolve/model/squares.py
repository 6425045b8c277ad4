"""Recognize a sum of squares, whose square root has a kink where all of them are zero."""

from typing import Any, NamedTuple

import numpy as np

from nlpsolve.model.expression import Expression, Gather, Value, is_multiple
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
        value, weight, parents = waiting.pop()
        if not isinstance(value, Expression):
            if np.all(weight * value > 0) and len(parents) >= count:
                return []
            squares.append(Square(1.0, weight * value, parents))
        elif isinstance(value, Gather):
            inner = value.parents
            waiting.append(Square(value.body, pick(weight, inner), parents[inner]))
        elif value.operator == "+":
            waiting += [Square(summand, weight, parents) for summand in value.operands]
        elif is_multiple(value):
            waiting.append(Square(value.operands[1], weight * value.operands[0], parents))
        elif value.operator == "/" and not isinstance(value.operands[1], Expression):
            waiting.append(Square(value.operands[0], np.divide(weight, value.operands[1]), parents))
        elif value.operator == "^2":
            squares.append(Square(value.operands[0], weight, parents))
        else:
            return []
    return squares if all(np.all(square.weight >= 0) for square in squares) else []
