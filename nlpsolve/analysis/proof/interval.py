"""Intervals of 256-bit numbers, every operation rounded outward.

This uses mpmath's low-level functions, which take the precision as an argument, so mpmath's
global precision is neither read nor changed. They round + - * / and the square root exactly.
They do not promise that for other functions, so those are computed with spare bits and widened.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from math import inf, nextafter
from typing import Any

from mpmath import libmp
from mpmath.libmp import round_ceiling, round_floor, round_nearest

PRECISION = 256
_SPARE_BITS = 64
_LARGEST_EXPONENT = 64
"""exp and sin work with as many bits as their argument has before the point, so that is capped."""


class NotProved(Exception):
    """A step of the proof fails. The text is a clause that says why."""


@dataclass(frozen=True, slots=True)
class Interval:
    """All real numbers from `low` to `high`, which are finite raw mpmath numbers."""

    low: Any
    high: Any

    @classmethod
    def of(cls, number: Fraction | float) -> "Interval":
        """The tightest enclosure. A float stands for exactly its binary value."""
        numerator, denominator = number.as_integer_ratio()
        return cls(
            libmp.from_rational(numerator, denominator, PRECISION, round_floor),
            libmp.from_rational(numerator, denominator, PRECISION, round_ceiling),
        )

    def __add__(self, other: "Interval") -> "Interval":
        low = libmp.mpf_add(self.low, other.low, PRECISION, round_floor)
        return Interval(low, libmp.mpf_add(self.high, other.high, PRECISION, round_ceiling))

    def __neg__(self) -> "Interval":
        return Interval(libmp.mpf_neg(self.high), libmp.mpf_neg(self.low))

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        if self is ONE or other is ONE:  # the commonest product in a derivative
            return other if self is ONE else self
        return Interval(*libmp.mpi_mul((self.low, self.high), (other.low, other.high), PRECISION))

    def __pow__(self, exponent: int) -> "Interval":
        if exponent < 0:
            return self.reciprocal() ** -exponent
        if exponent < 2:
            return self if exponent else ONE
        if exponent.bit_length() > _LARGEST_EXPONENT:
            raise NotProved("an exponent is too large to enclose")
        half = abs(self ** (exponent // 2))
        return half * half * self if exponent % 2 else half * half

    def __abs__(self) -> "Interval":
        return Interval(*libmp.mpi_abs((self.low, self.high), PRECISION))

    @property
    def is_positive(self) -> bool:
        return bool(libmp.mpf_sign(self.low) > 0)

    @property
    def is_negative(self) -> bool:
        return bool(libmp.mpf_sign(self.high) < 0)

    def midpoint(self) -> "Interval":
        """A single number inside."""
        total = libmp.mpf_add(self.low, self.high, PRECISION, round_nearest)
        return Interval(libmp.mpf_shift(total, -1), libmp.mpf_shift(total, -1))

    def widened(self, radius: "Interval") -> "Interval":
        return Interval((self - radius).low, (self + radius).high)

    def __float__(self) -> float:
        """An approximation, for the steps that need no rigour."""
        return float(libmp.to_float(self.midpoint().low, rnd=round_nearest))

    def floats(self) -> tuple[float, float]:
        """Floats that enclose the interval, and whose shortest decimal forms do too."""
        return _float_below(self.low), 0.0 - _float_below(libmp.mpf_neg(self.high))

    def reciprocal(self) -> "Interval":
        if not (self.is_positive or self.is_negative):
            raise NotProved("a divisor may be zero")
        low = libmp.mpf_div(libmp.fone, self.high, PRECISION, round_floor)
        return Interval(low, libmp.mpf_div(libmp.fone, self.low, PRECISION, round_ceiling))

    def sqrt(self) -> "Interval":
        if libmp.mpf_sign(self.low) < 0:
            raise NotProved("the argument of a root may be negative")
        low = libmp.mpf_sqrt(self.low, PRECISION, round_floor)
        return Interval(low, libmp.mpf_sqrt(self.high, PRECISION, round_ceiling))

    def log(self) -> "Interval":
        if not self.is_positive:
            raise NotProved("the argument of a logarithm, or the base of a power, may be 0 or less")
        return self._increasing(libmp.mpf_log)

    def exp(self) -> "Interval":
        return self._moderate()._increasing(libmp.mpf_exp)

    def atan(self) -> "Interval":
        return self._increasing(libmp.mpf_atan)

    def erf(self) -> "Interval":
        return self._moderate()._increasing(libmp.mpf_erf)

    def erfc(self) -> "Interval":
        self._moderate()
        return Interval(
            _enclose(libmp.mpf_erfc, self.high).low, _enclose(libmp.mpf_erfc, self.low).high
        )

    def sin(self) -> "Interval":
        return self._moderate()._with_unit_slope(libmp.mpf_sin)

    def cos(self) -> "Interval":
        return self._moderate()._with_unit_slope(libmp.mpf_cos)

    def _increasing(self, function: Callable[..., Any]) -> "Interval":
        return Interval(_enclose(function, self.low).low, _enclose(function, self.high).high)

    def _with_unit_slope(self, function: Callable[..., Any]) -> "Interval":
        """By the mean value theorem, for a function whose slope never exceeds 1."""
        middle = self.midpoint()
        return _enclose(function, middle.low).widened(abs(self - middle))

    def _moderate(self) -> "Interval":
        if libmp.mpf_gt(abs(self).high, libmp.mpf_shift(libmp.fone, _LARGEST_EXPONENT)):
            raise NotProved("a function's argument is too large to enclose")
        return self


def _enclose(function: Callable[..., Any], *argument: Any) -> Interval:
    value = function(*argument, PRECISION + _SPARE_BITS, round_nearest)
    error = libmp.mpf_shift(libmp.mpf_abs(value), -PRECISION)
    return Interval(value, value).widened(Interval(error, error))


def _float_below(number: Any) -> float:
    """A float is printed within half a unit of its last place, hence the step beyond."""
    nearest = float(libmp.to_float(number, rnd=round_nearest))
    if nearest.is_integer() and abs(nearest) < 2**53 and libmp.from_float(nearest) == number:
        return nearest
    below = nextafter(nearest, -inf)
    return below if libmp.mpf_le(libmp.from_float(nearest), number) else nextafter(below, -inf)


ZERO, ONE, TWO, HALF = (Interval.of(number) for number in (0, 1, 2, 0.5))
PI = _enclose(libmp.mpf_pi)
