"""Arithmetic on what a formula comes to: an exact fraction for as long as possible, else a jet.

Exact constants settle what no enclosure can: that 4/2 is a whole exponent, that 3*0.1 <= 0.3,
and that a lower limit equals an upper one.
"""

import operator
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from math import floor, prod
from typing import Any, TypeAlias

from nlpsolve.analysis.proof import functions
from nlpsolve.analysis.proof.interval import Interval, NotProved
from nlpsolve.analysis.proof.jet import Jet
from nlpsolve.model.interpolation import curve_through

Value: TypeAlias = Fraction | Jet | float
"""The only floats are the infinities, which stand for absent limits."""

_MOST_BITS = 4096
_LARGEST_DECIMAL_EXPONENT = 1000
_INDEX_ROUNDING = Fraction(1, 10**9)

COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_EXACT: dict[str, Callable[..., Any]] = {"abs": abs, "min": min, "max": max}


def literal(text: str) -> Value:
    decimal = Decimal(text)
    if decimal.is_infinite():
        return float(decimal)
    if abs(decimal.adjusted()) > _LARGEST_DECIMAL_EXPONENT:
        raise NotProved(f"the number {text:.30} is too extreme to enclose")
    return Fraction(decimal)


def as_jet(value: Value) -> Jet:
    if isinstance(value, float):
        raise NotProved("inf takes part in arithmetic")
    return value if isinstance(value, Jet) else Jet(Interval.of(value))


def total(terms: Sequence[Value]) -> Value:
    exact = _bounded(sum((term for term in terms if isinstance(term, Fraction)), Fraction(0)))
    jets = [as_jet(term) for term in terms if not isinstance(term, Fraction)]
    if not jets:
        return exact
    return Jet.sum(*jets, as_jet(exact)) if exact else Jet.sum(*jets)


def product(factors: Sequence[Value]) -> Value:
    exact: Value = Fraction(1)
    jets = []
    for factor in factors:
        if isinstance(factor, Fraction) and isinstance(exact, Fraction):
            exact = _bounded(exact * factor)
        else:
            jets.append(as_jet(factor))
    if not jets:
        return exact
    if exact != 1:
        jets.insert(0, as_jet(exact))
    return prod(jets[1:], start=jets[0])


def power(base: Value, exponent: Value) -> Value:
    if not isinstance(exponent, Fraction) or exponent.denominator != 1:
        return functions.power(as_jet(base), as_jet(exponent))
    if isinstance(base, Fraction) and base and _bits(base) * abs(exponent) <= _MOST_BITS:
        return base ** int(exponent)
    if base == 0 and exponent > 0:
        return base
    return as_jet(base) ** int(exponent)


def apply(name: str, arguments: Sequence[Value]) -> Value:
    if name in _EXACT and not any(isinstance(argument, Jet) for argument in arguments):
        exact: Value = _EXACT[name](arguments[0] if name == "abs" else arguments)
        return exact
    if name == "sign":
        is_zero = arguments[0] == 0
        return Fraction(0 if is_zero else -1 if compare("<", arguments[0], Fraction(0)) else 1)
    if name == "round":
        scale = Fraction(10) ** (whole_number(arguments[1]) if arguments[1:] else 0)
        size = total([product([apply("abs", arguments[:1]), scale]), Fraction(1, 2)])
        return product([apply("sign", arguments[:1]), _floor(size) / scale])
    if name == "floor":
        return _floor(arguments[0])
    if name == "ceil":
        return -_floor(-arguments[0])
    if name == "mod":
        number, modulus = arguments
        times = _floor(product([number, power(modulus, Fraction(-1))]))
        return total([number, product([-times, modulus])])
    return functions.FUNCTIONS[name](*map(as_jet, arguments))


def interpolate(name: str, x: Value, xs: Sequence[Value], ys: Sequence[Value]) -> Value:
    """A box must lie within one piece, since even a spline's curvature jumps between them."""
    if not all(isinstance(point, Fraction) for point in (*xs, *ys)):
        raise NotProved(f"the points of {name} are not all rational numbers")
    curve = curve_through(name, xs, ys)
    try:
        piece = sum(compare(">=", x, start) for start in curve.breaks)
    except NotProved:
        raise NotProved(f"{name} is at one of its points") from None
    offset, result = total([x, -curve.origins[piece]]), curve.coefficients[piece][-1]
    for coefficient in curve.coefficients[piece][-2::-1]:
        result = total([product([result, offset]), coefficient])
    found: Value = result
    return found


def compare(relation: str, left: Value, right: Value) -> bool:
    if isinstance(left, Jet) or isinstance(right, Jet):
        is_less = functions.is_less(as_jet(left), as_jet(right))
        return COMPARISONS[relation](*((0, 1) if is_less else (1, 0)))
    return COMPARISONS[relation](left, right)


def index(value: Value) -> Fraction | int:
    """A key that was computed. One such as 0.25 may be a member of a set."""
    if isinstance(value, Fraction) and abs(value - round(value)) > _INDEX_ROUNDING:
        return value
    return whole_number(value)


def whole_number(value: Value) -> int:
    """An index. The language lets one such as sqrt(9) miss a whole number by a rounding error."""
    number = value if isinstance(value, Fraction) else Fraction(float(as_jet(value).value))
    if abs(number - round(number)) > _INDEX_ROUNDING:
        raise NotProved("an index is not a whole number in exact arithmetic")
    return round(number)


def _floor(value: Value) -> Fraction:
    if isinstance(value, Fraction):
        return Fraction(floor(value))
    low, high = as_jet(value).value.floats()
    if not -(2**53) < low <= high < 2**53 or floor(low) != floor(high):
        raise NotProved("floor, ceil or mod is at its jump")
    return Fraction(floor(low))


def _bits(number: Fraction) -> int:
    return max(number.numerator.bit_length(), number.denominator.bit_length())


def _bounded(number: Fraction) -> Value:
    return number if _bits(number) <= _MOST_BITS else as_jet(number)
