"""The functions of the formula language, on jets.

A few have their derivatives written out. The rest are identities in those, which the spare
precision makes affordable. Each refuses a box on which it is not twice differentiable.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import reduce

from mpmath import bernfrac

from nlpsolve.analysis.proof.interval import HALF, ONE, PI, TWO, ZERO, Interval, NotProved
from nlpsolve.analysis.proof.jet import Jet

_ONE, _TWO, _HALF = Jet(ONE), Jet(TWO), Jet(HALF)
_STIRLING_FROM, _STIRLING_TERMS = 64, 40
"""From this argument on, so many terms of Stirling's series leave an error below 1e-85."""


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


def erfc(u: Jet) -> Jet:
    slope = -(TWO * PI.sqrt().reciprocal() * (-(u.value**2)).exp())
    return u.compose(u.value.erfc(), slope, -(TWO * u.value * slope))


def normcdf(u: Jet) -> Jet:
    return _HALF * erfc(-u / sqrt(_TWO))


def lgamma(u: Jet) -> Jet:
    """Stirling's series at z = u + n, brought back by Gamma(z + 1) = z Gamma(z).

    For z > 0, the series of log Gamma and of its two derivatives each err by less than their
    first omitted term (DLMF 5.11(ii), and the same integral for the derivatives).
    """
    if not u.value.is_positive:
        raise NotProved("the argument of lgamma may be 0 or less")
    steps = [u.value + Interval.of(k) for k in range(_STIRLING_FROM + 1)]
    z, inverse = steps[-1], steps.pop().reciprocal()
    value = (z - HALF) * z.log() - z + HALF * (TWO * PI).log()
    slope, curvature = z.log() - HALF * inverse, inverse + HALF * inverse**2
    for k in range(1, _STIRLING_TERMS + 1):
        term = Interval.of(Fraction(*map(int, bernfrac(2 * k)))) * inverse ** (2 * k)
        term = ZERO.widened(abs(term)) if k == _STIRLING_TERMS else term
        value += term * z * Interval.of(Fraction(1, 2 * k * (2 * k - 1)))
        slope -= term * Interval.of(Fraction(1, 2 * k))
        curvature += term * inverse
    for step in steps:
        value = value - step.log()
        slope = slope - step.reciprocal()
        curvature = curvature + step**-2
    return u.compose(value, slope, curvature)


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
    "erfc": erfc,
    "expm1": lambda u: exp(u) - _ONE,
    "log1p": lambda u: log(_ONE + u),
    "logistic": lambda u: _ONE / (_ONE + exp(-u)),
    "logsumexp": lambda *arguments: log(Jet.sum(*map(exp, arguments))),
    "normcdf": normcdf,
    "normpdf": lambda u: exp(-_HALF * u**2) / sqrt(Jet(TWO * PI)),
    "lognormcdf": lambda u: log(normcdf(u)),
    "lgamma": lgamma,
    "abs": lambda u: Jet(abs(u.value)) if not u.gradient else (-u if is_less(u, -u) else u),
    "min": minimum,
    "max": lambda *arguments: -minimum(*(-u for u in arguments)),
}
