"""An expression as a weighted sum of its parts, to tell when two are multiples of each other."""

from typing import Any, TypeAlias

import numpy as np

from nlpsolve.model.expression import Expression, Value, is_multiple

LinearTerms: TypeAlias = dict[Expression | None, Any]
"""The weight of each part. That of None is the constant term."""
_ROUNDING = 1e-14


def linear_terms(weighted: list[tuple[Value, Any]]) -> LinearTerms:
    terms: LinearTerms = {None: 0.0}
    while weighted:
        value, weight = weighted.pop()
        if not isinstance(value, Expression):
            terms[None] = terms[None] + weight * value
        elif value.operator == "+":
            weighted += [(summand, weight) for summand in value.operands]
        elif value.operator == "neg":
            weighted.append((value.operands[0], -weight))
        elif is_multiple(value):
            weighted.append((value.operands[1], weight * value.operands[0]))
        elif value.operator == "/" and not isinstance(value.operands[1], Expression):
            weighted.append((value.operands[0], np.divide(weight, value.operands[1])))
        else:
            terms[value] = terms.get(value, 0.0) + weight
    return terms


def ratio_of(terms: LinearTerms, others: LinearTerms) -> Any | None:
    """The factor between sums of the same parts, if it has one sign for all their entries."""
    part = next(part for part in terms if part is not None)
    ratio = np.divide(terms[part], others[part])
    if not (np.isfinite(ratio).all() and ((ratio > 0).all() or (ratio < 0).all())):
        return None
    agree = all(np.allclose(terms[k], ratio * others[k], _ROUNDING, 0) for k in terms)
    return (ratio if ratio.ndim else float(ratio)) if agree else None
