"""The chain rule through intermediate values w(x).

With D = dw/dx, found level by level, a row's gradient is  J_x + J_w D.  The rows' weights are
passed down to the intermediates, and then the Hessian is  H_xx + D'G + G'D,  G = H_wx + H_ww D / 2.
"""

from dataclasses import dataclass

import numpy as np

from nlpsolve.derivatives.kernel import zero_wins_product
from nlpsolve.derivatives.levels import Level
from nlpsolve.derivatives.local import add_up
from nlpsolve.derivatives.product import MOST_ENTRIES, Product, RowLayout, TooDense, plan_product
from nlpsolve.derivatives.terms import Terms
from nlpsolve.linalg.arrays import Array, Pattern

_CHEAP_ENTRIES = 500_000
"""A Hessian with this many entries, counting both triangles, is always worth holding."""
_MOST_FILL = 30
"""A larger one is held if it has at most this many entries for each in the lifted program."""


class _Sum:
    """Entries given directly, plus a product."""

    def __init__(self, rows: Array, columns: Array, product: Product, shape: tuple[int, int]):
        rows, columns = np.r_[rows, product.rows], np.r_[columns, product.columns]
        self.pattern, self._slots = Pattern.merge(rows, columns, shape)
        self._product = product
        del product.rows, product.columns

    def values(self, direct: Array, left: Array, right: Array, zero_wins: bool) -> Array:
        entries = np.concatenate((direct, self._product.values(left, right, zero_wins)))
        return add_up(self._slots, entries, len(self.pattern.rows))


@dataclass(frozen=True)
class _Link:
    """One level's part in the chain."""

    direct: Array
    """Its entries of the local Jacobian that lie in a variable's column."""
    indirect: Array
    """Those in an intermediate's column."""
    readers: Array
    sources: Array
    """The row that each indirect entry is in, and the row that it reads."""
    total: _Sum
    first: int
    """Where its values go in D."""


class JacobianChain:
    def __init__(self, terms: Terms, levels: list[Level], local: Pattern) -> None:
        self.terms = terms
        self.layout = RowLayout(
            np.zeros(terms.intermediate_count + 1, np.intp), np.zeros(0, np.intp)
        )
        self.size = 0
        self._links = []
        for level in levels[:-1]:
            self._links.append(link := self._link(level, local))
            self._append(level, link.total.pattern)
        self._outputs = self._link(levels[-1], local)
        self.pattern = self._outputs.total.pattern

    def _link(self, level: Level, local: Pattern) -> _Link:
        count = self.terms.variable_count
        entries = np.arange(*np.searchsorted(local.rows, [level.first, level.first + level.count]))
        is_direct = local.columns[entries] < count
        direct, indirect = entries[is_direct], entries[~is_direct]
        readers, inner = local.rows[indirect], local.columns[indirect] - count
        product = plan_product(readers, inner, self.layout)
        total = _Sum(local.rows[direct], local.columns[direct], product, (local.shape[0], count))
        return _Link(direct, indirect, readers, inner + self.terms.output_count, total, self.size)

    def _append(self, level: Level, pattern: Pattern) -> None:
        """Add a level's rows to D, whose storage doubles when it is full."""
        starts, columns = self.layout.starts, self.layout.columns
        first, end = level.first - self.terms.output_count, self.size + len(pattern)
        if end > MOST_ENTRIES:
            raise TooDense
        if end > len(columns):
            columns = np.r_[columns, np.zeros(max(end - len(columns), len(columns)), np.intp)]
        columns[self.size : end] = pattern.columns
        ends = np.searchsorted(pattern.rows, level.first + np.arange(level.count), side="right")
        starts[first + 1 : first + 1 + level.count] = self.size + ends
        self.layout, self.size = RowLayout(starts, columns), end
        pattern.rows = pattern.columns = np.broadcast_to(0, len(pattern))  # only its size is needed

    def values(self, local: Array, zero_wins: bool) -> tuple[Array, Array]:
        """The outputs' Jacobian, and D."""
        inner = np.empty(self.size)
        for link in self._links:
            values = link.total.values(local[link.direct], local[link.indirect], inner, zero_wins)
            inner[link.first : link.first + len(values)] = values
        link = self._outputs
        return link.total.values(local[link.direct], local[link.indirect], inner, zero_wins), inner

    def pass_down(self, weights: Array, local: Array, zero_wins: bool) -> None:
        """Give each intermediate's row its weight, from the rows that read it."""
        multiply = zero_wins_product if zero_wins else np.multiply
        for link in (self._outputs, *reversed(self._links)):
            if len(link.indirect):
                shares = multiply(weights[link.readers], local[link.indirect])
                np.add.at(weights, link.sources, shares)

    def linear_rows(self, is_locally_linear: Array) -> Array:
        is_linear = is_locally_linear.copy()
        for link in (*self._links, self._outputs):
            is_linear[link.readers[~is_linear[link.sources]]] = False
        return is_linear


class HessianChain:
    """Raises TooDense where the lifted program would be far cheaper."""

    def __init__(self, chain: JacobianChain, local: Pattern, jacobian_entries: int) -> None:
        count, extra = chain.terms.variable_count, chain.terms.intermediate_count
        most = min(max(_CHEAP_ENTRIES, _MOST_FILL * (len(local) + jacobian_entries)), MOST_ENTRIES)
        rows, columns = local.rows - count, local.columns - count
        self._xx = np.flatnonzero(rows < 0)
        self._wx = np.flatnonzero((rows >= 0) & (columns < 0))
        lower = np.flatnonzero(columns >= 0)
        # The lower triangle of H_ww with its diagonal halved will do, since G'D is added too.
        self._ww, self._halves = lower, np.where(rows[lower] == columns[lower], 0.5, 1.0)
        product = plan_product(rows[lower], columns[lower], chain.layout, most)
        self._g = _Sum(rows[self._wx], local.columns[self._wx], product, (extra, count))
        product = plan_product(self._g.pattern.columns, self._g.pattern.rows, chain.layout, most)
        first, second = product.rows, product.columns
        product.rows, product.columns = np.maximum(first, second), np.minimum(first, second)
        self._total = _Sum(local.rows[self._xx], local.columns[self._xx], product, (count, count))
        self.pattern = self._total.pattern
        self._diagonal = np.flatnonzero(self.pattern.rows == self.pattern.columns)
        self._xx_scale = np.where(rows[self._xx] == columns[self._xx], 0.5, 1.0)

    def values(self, local: Array, inner: Array, zero_wins: bool) -> Array:
        g = self._g.values(local[self._wx], local[self._ww] * self._halves, inner, zero_wins)
        values = self._total.values(local[self._xx] * self._xx_scale, g, inner, zero_wins)
        values[self._diagonal] *= 2  # G'D was folded onto one triangle, where D'G is its mirror
        return values
