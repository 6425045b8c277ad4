"""The functions of the formula language, on jets.

Seven have their derivatives written out. The rest are identities in those, which the spare
precision makes affordable. Each refuses a box on which it is not twice differentiable.
"""

from collections.abc import Callable
from functools import reduce

from nlpsolve.analysis.proof.interval import HALF, ONE, PI, TWO, Interval, NotProved
from nlpsolve.analysis.proof.jet import Jet

_ONE, _TWO, _HALF = Jet(ONE), Jet(TWO), Jet(HALF)


def exp(u: Jet) -> Jet:
    value = u.value.exp()
    return u.compose(value, value, value)


def log(u: Jet) -> Jet:
    return u.compose(u.value.log(), u.value.reciprocal(), -(u.value**-2))


def sqrt(u: Jet) -> Jet:
    root = u.value.sqrt()
    if not u.gradient:
        return Jet(root)
    if not root.is_positive:
        raise NotProved("a root has no derivative at zero")
    slope = HALF * root.reciprocal()
    return u.compose(root, slope, -(HALF * slope * u.value.reciprocal()))


def sin(u: Jet) -> Jet:
    value = u.value.sin()
    return u.compose(value, u.value.cos(), -value)


def cos(u: Jet) -> Jet:
    value = u.value.cos()
    return u.compose(value, -u.value.sin(), -value)


def atan(u: Jet) -> Jet:
    slope = (ONE + u.value**2).reciprocal()
    return u.compose(u.value.atan(), slope, -(TWO * u.value * slope**2))


def erf(u: Jet) -> Jet:
    slope = TWO * PI.sqrt().reciprocal() * (-(u.value**2)).exp()
    return u.compose(u.value.erf(), slope, -(TWO * u.value * slope))


def power(base: Jet, exponent: Jet) -> Jet:
    """For an exponent that is not known to be whole."""
    if not base.gradient and base.value == Interval.of(0) and exponent.value.is_positive:
        return base
    return exp(exponent * log(base))


def asin(u: Jet) -> Jet:
    return _TWO * atan(u / (_ONE + sqrt(_ONE - u**2)))


def atan2(y: Jet, x: Jet) -> Jet:
    if x.value.is_positive:
        return atan(y / x)
    if y.value.is_positive or y.value.is_negative:
        return Jet(HALF * (PI if y.value.is_positive else -PI)) - atan(x / y)
    if x.value.is_negative and not y.gradient and y.value == Interval.of(0):
        return Jet(PI)
    raise NotProved("atan2 is at its jump")


def is_less(left: Jet, right: Jet) -> bool:
    """The same answer must hold over the whole box."""
    gap = right.value - left.value
    if not (gap.is_positive or gap.is_negative):
        raise NotProved("abs, min, max or a condition has its kink")
    return gap.is_positive


def minimum(*arguments: Jet) -> Jet:
    """Only the least needs to be clear of the others; ties among the rest do no harm."""
    least = reduce(lambda a, b: a if float(a.value - b.value) <= 0 else b, arguments)
    for other in arguments:
        if other is not least and not is_less(least, other):
            raise NotProved("min or max cannot be decided")
    return least


FUNCTIONS: dict[str, Callable[..., Jet]] = {
    "exp": exp,
    "log": log,
    "ln": log,
    "log10": lambda u: log(u) / log(Jet(Interval.of(10))),
    "log2": lambda u: log(u) / log(_TWO),
    "sqrt": sqrt,
    "sin": sin,
    "cos": cos,
    "tan": lambda u: sin(u) / cos(u),
    "asin": asin,
    "acos": lambda u: Jet(HALF * PI) - asin(u),
    "atan": atan,
    "atan2": atan2,
    "sinh": lambda u: _HALF * (exp(u) - exp(-u)),
    "cosh": lambda u: _HALF * (exp(u) + exp(-u)),
    "tanh": lambda u: _ONE - _TWO / (exp(_TWO * u) + _ONE),
    "asinh": lambda u: log(u + sqrt(u**2 + _ONE)),
    "acosh": lambda u: log(u + sqrt(u**2 - _ONE)),
    "atanh": lambda u: _HALF * log((_ONE + u) / (_ONE - u)),
    "erf": erf,
    "abs": lambda u: Jet(abs(u.value)) if not u.gradient else (-u if is_less(u, -u) else u),
    "min": minimum,
    "max": lambda *arguments: -minimum(*(-u for u in arguments)),
}
