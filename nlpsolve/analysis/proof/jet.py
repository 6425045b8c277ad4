"""Enclosures of a value and of its first and second derivatives, carried through arithmetic."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeVar

from nlpsolve.analysis.proof.interval import ONE, TWO, Interval

_Index = TypeVar("_Index")


@dataclass(frozen=True, slots=True)
class Jet:
    """A function over a box. Derivatives that are not listed are exactly zero."""

    value: Interval
    gradient: dict[int, Interval] = field(default_factory=dict)
    hessian: dict[tuple[int, int], Interval] | None = field(default_factory=dict)
    """The lower triangle, or None where second derivatives were not asked for."""

    @classmethod
    def variable(cls, index: int, value: Interval, with_hessian: bool) -> "Jet":
        return cls(value, {index: ONE}, {} if with_hessian else None)

    @classmethod
    def combination(cls, value: Interval, terms: Iterable[tuple[Interval, "Jet"]]) -> "Jet":
        """The given value, with the derivatives of the sum of weight * jet."""
        gradient: dict[int, Interval] = {}
        hessian: dict[tuple[int, int], Interval] | None = {}
        for weight, jet in terms:
            _accumulate(gradient, jet.gradient, weight)
            if hessian is None or jet.hessian is None:
                hessian = None
            else:
                _accumulate(hessian, jet.hessian, weight)
        return cls(value, gradient, hessian)

    @classmethod
    def sum(cls, first: "Jet", *rest: "Jet") -> "Jet":
        value = sum((jet.value for jet in rest), first.value)
        return cls.combination(value, ((ONE, jet) for jet in (first, *rest)))

    def __add__(self, other: "Jet") -> "Jet":
        return Jet.sum(self, other)

    def __neg__(self) -> "Jet":
        return Jet.combination(-self.value, [(-ONE, self)])

    def __sub__(self, other: "Jet") -> "Jet":
        return self + -other

    def __mul__(self, other: "Jet") -> "Jet":
        """(uv)'' = v u'' + u v'' + u'v'^T + v'u'^T."""
        terms = [(other.value, self), (self.value, other)]
        product = Jet.combination(self.value * other.value, terms)
        if product.hessian is not None:
            for i, left in self.gradient.items():
                row = {
                    (max(i, j), min(i, j)): TWO * right if i == j else right
                    for j, right in other.gradient.items()
                }
                _accumulate(product.hessian, row, left)
        return product

    def __truediv__(self, other: "Jet") -> "Jet":
        return self * other**-1

    def __pow__(self, exponent: int) -> "Jet":
        """A whole power. u^0 is 1 everywhere, as in floating point."""
        if exponent in (0, 1):
            return self if exponent else Jet(ONE)
        if not self.gradient:
            return Jet(self.value**exponent)
        slope = Interval.of(exponent) * self.value ** (exponent - 1)
        curvature = Interval.of(exponent * (exponent - 1)) * self.value ** (exponent - 2)
        return self.compose(self.value**exponent, slope, curvature)

    def compose(self, value: Interval, slope: Interval, curvature: Interval) -> "Jet":
        """f(u), from enclosures of f, f' and f'' over u: f(u)'' = f' u'' + f'' u'u'^T."""
        composed = Jet.combination(value, [(slope, self)])
        if composed.hessian is not None:
            for i, left in self.gradient.items():
                row = {(i, j): right for j, right in self.gradient.items() if j <= i}
                _accumulate(composed.hessian, row, curvature * left)
        return composed


def _accumulate(
    total: dict[_Index, Interval], entries: dict[_Index, Interval], weight: Interval
) -> None:
    for key, entry in entries.items():
        term = weight * entry
        total[key] = total[key] + term if key in total else term
