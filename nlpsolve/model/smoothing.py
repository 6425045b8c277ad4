"""Rewrite kinks with extra variables, which come after the model's own.

`abs`, `min`, `max` and `interp` are all maxima of smooth pieces. A maximum becomes a variable t
with a row `t - piece` for each piece. What limits those rows get is decided elsewhere.

A norm of the components r can become a length t and a direction u, with the rows `r - t u` and
`u'u`. That is exact, and suits questions about a given point, but u is arbitrary where t is zero.
For solving, the norm's tip is instead rounded to the hyperboloid `sqrt(r'r + radius^2) - radius`.
"""

from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nlpsolve.model.corners import without_a_corner
from nlpsolve.model.declarations import Model
from nlpsolve.model.expression import Expression, Gather, Value
from nlpsolve.model.formula import Chain, Formula, Operation, Reduction
from nlpsolve.model.functions import Numbers
from nlpsolve.model.indexing import Frame
from nlpsolve.model.interpolation import Curve
from nlpsolve.model.linear_terms import LinearTerms, linear_terms, ratio_of
from nlpsolve.model.scope import Scope
from nlpsolve.model.squares import squared_parts
from nlpsolve.model.text import shorten
from nlpsolve.model.writing import write


class Piece(NamedTuple):
    """Or a component of a norm. Its entry k belongs to entry `parents[k]` of the kink."""

    value: Value
    parents: Numbers


@dataclass(eq=False)
class Kink:
    formula: Formula
    columns: Numbers
    """Those of t, one for each entry."""
    pieces: list[Piece]
    floor: Any
    """What t is known to be at least."""
    is_norm: bool = False

    @cached_property
    def label(self) -> str:
        return shorten(write(self.formula))


class SmoothScope(Scope):
    """Rewrites the maxima among `chosen`, or all of them if that is None.

    Norms are rounded by `radius`, which may be 0, or get a length and a direction if it is None.
    """

    def __init__(
        self,
        model: Model,
        chosen: Container[Formula] | None,
        radius: float | None,
        shares_kinks: bool,
    ) -> None:
        super().__init__(model)
        self._chosen, self._radius, self._shares_kinks = chosen, radius, shares_kinks
        self._smooth = without_a_corner(model)
        self.rewritten: list[Kink] = []
        self._hinges: dict[object, list[tuple[LinearTerms, Expression]]] = {}

    @cached_property
    def _own_count(self) -> int:
        return sum(len(self.family(name)) for name in self.model.variables)

    @property
    def column_count(self) -> int:
        return int(self.rewritten[-1].columns[-1]) + 1 if self.rewritten else self._own_count

    def fold(self, operator: str, values: list[Value], formula: Formula, frame: Frame) -> Value:
        is_variable = any(isinstance(value, Expression) for value in values)
        if operator not in ("abs", "min", "max") or not (is_variable and self._takes(formula)):
            return super().fold(operator, values, formula, frame)
        if operator == "abs":
            values = [values[0], self.graph.negate(values[0])]
        pieces = [Piece(value, np.arange(len(frame))) for value in values]
        if not self._shares_kinks or len(values) != 2:
            return self._extreme(operator, pieces, formula, frame)
        return self._shared(operator, pieces, formula, frame)

    def _shared(self, operator: str, pieces: list[Piece], formula: Formula, frame: Frame) -> Value:
        """Kinks in one place, as in `p*max(0, v) - q*max(0, -v)`, get one variable between them.

        Its multipliers then tell whether they bend up or down together. Where a - b is c times the
        gap of an earlier kink, and c > 0, max(a, b) is b plus c times that kink's max(0, gap).
        """
        graph, sign = self.graph, -1.0 if operator == "min" else 1.0
        first, second = (piece.value for piece in pieces)
        gap = linear_terms([(first, sign), (second, -sign)])
        earlier = self._hinges.setdefault((frame.count, frozenset(gap)), [])
        for other, hinge in earlier:
            if (ratio := ratio_of(gap, other)) is not None:
                base = second if np.all(ratio > 0) else first
                return graph.add([base, graph.multiply(sign * abs(ratio), hinge)])
        extreme = self._extreme(operator, pieces, formula, frame)
        earlier.append((gap, graph.multiply(sign, graph.add([extreme, graph.negate(second)]))))
        return extreme

    def _reduce_expression(
        self, reduction: Reduction, body: Expression, parents: Numbers, frame: Frame
    ) -> Value:
        operator = reduction.operator
        if operator not in ("min", "max") or not self._takes(reduction):
            return super()._reduce_expression(reduction, body, parents, frame)
        pieces, inner = [Piece(body, parents)], reduction.body
        # The largest of many absolute values needs one variable, not one for each.
        is_of_abs = operator == "max" and isinstance(inner, Operation) and inner.operator == "abs"
        last = self.rewritten[-1] if self.rewritten else None
        is_last = last and last.formula is inner and body is self.graph.read(None, last.columns)
        if is_of_abs and is_last:
            pieces = [Piece(piece.value, parents) for piece in self.rewritten.pop().pieces]
            self._hinges.clear()  # one of them reads the variables that have gone
        return self._extreme(operator, pieces, reduction, frame)

    def _along(self, curve: Curve, x: Expression, operation: Operation, frame: Frame) -> Value:
        """The first line, plus `max(0, x - break)` times the change of slope at each break."""
        if operation.operator != "interp" or not curve.breaks or not self._takes(operation):
            return super()._along(curve, x, operation, frame)
        graph, (heights, slopes) = self.graph, np.array(curve.coefficients).T
        parents = np.repeat(np.arange(len(frame)), len(curve.breaks))
        beyond = graph.add([graph.select(x, parents), -np.tile(curve.breaks, len(frame))])
        each = np.arange(len(parents))
        hinges = self._variable(operation, [Piece(beyond, each), Piece(0.0, each)], len(each), 0.0)
        bends = graph.multiply(np.tile(np.diff(slopes), len(frame)), hinges)
        line = graph.multiply(float(slopes[0]), graph.add([x, -curve.origins[0]]))
        return graph.add([line, float(heights[0]), Gather(bends, parents, frame.count)])

    def _root(self, radicand: Expression, formula: Formula, frame: Frame) -> Value:
        graph, radius = self.graph, self._radius
        is_smooth = radius == 0 or formula in self.divisors
        if is_smooth or not (squares := squared_parts(radicand, len(frame))):
            return super()._root(radicand, formula, frame)
        if radius is not None:
            return graph.add([graph.apply("sqrt", graph.add([radicand, radius**2])), -radius])
        components = []
        for base, weight, parents in squares:
            root = np.sqrt(weight) if np.ndim(weight) else float(np.sqrt(weight))
            scaled = graph.multiply(root, base) if isinstance(base, Expression) else root
            components.append(Piece(scaled, parents))
        return self._variable(formula, components, frame.count, 0.0, is_norm=True)

    def _may_fail(self, chain: Chain, values: list[Value]) -> bool:
        """What may be undefined can now lie hidden in the pieces of a kink."""
        return any(isinstance(value, Expression) for value in values)

    def _takes(self, formula: Formula) -> bool:
        return formula not in self._smooth if self._chosen is None else formula in self._chosen

    def _extreme(self, operator: str, pieces: list[Piece], formula: Formula, frame: Frame) -> Value:
        """A minimum is minus the maximum of the negated pieces."""
        negate = self.graph.negate
        if operator == "min":
            pieces = [Piece(negate(value), parents) for value, parents in pieces]
        floor: Any = 0.0 if operator == "abs" else -np.inf
        for constant in (value for value, _ in pieces if not isinstance(value, Expression)):
            floor = np.maximum(floor, constant)
        maximum = self._variable(formula, pieces, frame.count, floor)
        return negate(maximum) if operator == "min" else maximum

    def _variable(
        self,
        formula: Formula,
        pieces: list[Piece],
        count: int | None,
        floor: Any,
        is_norm: bool = False,
    ) -> Expression:
        columns = self.column_count + np.arange(count or 1)
        self.rewritten.append(Kink(formula, columns, pieces, floor, is_norm))
        return self.graph.read(None, int(columns[0]) if count is None else columns)
