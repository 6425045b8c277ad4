"""The chain rule through intermediate values w(x).

With D = dw/dx, found level by level, a row's gradient is  J_x + J_w D.  The rows' weights are
passed down to the intermediates, and then the Hessian is  H_xx + D'G + G'D,  where
G = H_wx + L D  and  L + L' = H_ww.
"""

from typing import NamedTuple

import numpy as np

from nlpsolve.derivatives.kernel import zero_wins_product
from nlpsolve.derivatives.levels import Level
from nlpsolve.derivatives.local import add_up
from nlpsolve.derivatives.product import MOST_ENTRIES, Product, RowLayout, TooDense, plan_product
from nlpsolve.derivatives.terms import Terms
from nlpsolve.linalg.arrays import Array, Pattern

_CHEAP_ENTRIES = 1_000_000
"""A matrix with this many entries is always worth holding."""
_MOST_FILL = 30
"""A larger one is held if it has at most this many entries for each in the lifted program."""
_FEW_ROWS = 50
"""So many outputs can be differentiated backwards, one at a time."""


def _affordable(lifted_entries: int) -> int:
    return min(max(_CHEAP_ENTRIES, _MOST_FILL * lifted_entries), MOST_ENTRIES)


class _Sum:
    """Entries given directly, plus a product."""

    def __init__(self, rows: Array, columns: Array, product: Product, shape: tuple[int, int]):
        rows = np.concatenate((rows, product.rows))
        columns = np.concatenate((columns, product.columns))
        del product.rows, product.columns
        self.pattern, self._slots = Pattern.merge(rows, columns, shape)
        self._product, self.size = product, len(self.pattern)

    def values(self, direct: Array, left: Array, right: Array, zero_wins: bool) -> Array:
        entries = np.concatenate((direct, self._product.values(left, right, zero_wins)))
        return add_up(self._slots, entries, self.size)


class _Link(NamedTuple):
    """One level's entries in the local Jacobian."""

    level: Level
    direct: Array
    """Those in a variable's column."""
    indirect: Array
    """Those in an intermediate's column."""
    readers: Array
    sources: Array
    """The row that each indirect entry is in, and the row that it reads."""


class Links:
    """How the levels read each other."""

    def __init__(self, terms: Terms, levels: list[Level], local: Pattern) -> None:
        self.terms, self.local = terms, local
        self.links = [self._link(level) for level in levels]

    def _link(self, level: Level) -> _Link:
        local, count = self.local, self.terms.variable_count
        entries = np.arange(*np.searchsorted(local.rows, [level.first, level.first + level.count]))
        is_direct = local.columns[entries] < count
        direct, indirect = entries[is_direct], entries[~is_direct]
        sources = local.columns[indirect] - count + self.terms.output_count
        return _Link(level, direct, indirect, local.rows[indirect], sources)

    def pass_down(self, weights: Array, local: Array, zero_wins: bool) -> None:
        """Give each intermediate's row its weight, from the rows that read it."""
        multiply = zero_wins_product if zero_wins else np.multiply
        for link in reversed(self.links):
            if len(link.indirect):
                shares = multiply(weights[link.readers], local[link.indirect])
                np.add.at(weights, link.sources, shares)

    def linear_rows(self, is_locally_linear: Array) -> Array:
        is_linear = is_locally_linear.copy()
        for link in self.links:
            is_linear[link.readers[~is_linear[link.sources]]] = False
        return is_linear


def jacobian_chain(links: Links) -> "ForwardChain | BackwardChain":
    readers = np.unique(links.links[-1].readers)
    if len(readers) > _FEW_ROWS:
        return ForwardChain(links, MOST_ENTRIES)
    try:
        return ForwardChain(links, _affordable(len(links.local)))
    except TooDense:
        return BackwardChain(links, readers)


class ForwardChain:
    """Builds D, which may have `most` entries."""

    def __init__(self, links: Links, most: int) -> None:
        self.links, terms, local = links, links.terms, links.local
        self.layout = RowLayout(np.zeros(terms.intermediate_count + 1, np.intp), np.arange(0))
        self._size, self._sums = 0, []
        shape = (local.shape[0], terms.variable_count)
        for link in links.links:
            inner = link.sources - terms.output_count
            product = plan_product(link.readers, inner, self.layout, most)
            total = _Sum(local.rows[link.direct], local.columns[link.direct], product, shape)
            self._sums.append(total)
            if link is not links.links[-1]:
                self._append(link.level, total.pattern, most)
                del total.pattern
        self.pattern = self._sums[-1].pattern

    def _append(self, level: Level, pattern: Pattern, most: int) -> None:
        """Add a level's rows to D, whose storage doubles when it is full."""
        starts, columns = self.layout
        first, end = level.first - self.links.terms.output_count, self._size + len(pattern)
        if end > most:
            raise TooDense
        if end > len(columns):
            columns = np.r_[columns, np.zeros(max(end - len(columns), len(columns)), np.intp)]
        columns[self._size : end] = pattern.columns
        ends = np.searchsorted(pattern.rows, level.first + np.arange(level.count), side="right")
        starts[first + 1 : first + 1 + level.count] = self._size + ends
        self.layout, self._size = RowLayout(starts, columns), end

    def values(self, local: Array, zero_wins: bool) -> tuple[Array, Array]:
        """The outputs' Jacobian, and D."""
        inner, end = np.empty(self._size), 0
        for link, total in zip(self.links.links, self._sums, strict=True):
            values = total.values(local[link.direct], local[link.indirect], inner, zero_wins)
            if total is not self._sums[-1]:
                inner[end : (end := end + total.size)] = values
        return values, inner


class BackwardChain:
    """Does without D: each output that reads intermediates is passed down on its own."""

    def __init__(self, links: Links, readers: Array) -> None:
        self.links, local = links, links.local
        self._direct = links.links[-1].direct
        inner = np.concatenate([link.direct for link in links.links[:-1]])
        self._reached = [(row, inner[self._rows_below(row)[local.rows[inner]]]) for row in readers]
        rows = [local.rows[self._direct], *(np.full(len(e), row) for row, e in self._reached)]
        entries = np.concatenate([self._direct, *(entries for _, entries in self._reached)])
        shape = (local.shape[0], links.terms.variable_count)
        self.pattern, self._slots = Pattern.merge(
            np.concatenate(rows), local.columns[entries], shape
        )

    def _rows_below(self, row: int) -> Array:
        is_reached: Array = np.arange(self.links.local.shape[0]) == row
        for link in reversed(self.links.links):
            is_reached[link.sources[is_reached[link.readers]]] = True
        return is_reached

    def values(self, local: Array, zero_wins: bool) -> tuple[Array, None]:
        multiply = zero_wins_product if zero_wins else np.multiply
        parts = [local[self._direct]]
        for row, entries in self._reached:
            weights = np.zeros(self.links.local.shape[0])
            weights[row] = 1.0
            self.links.pass_down(weights, local, zero_wins)
            parts.append(multiply(weights[self.links.local.rows[entries]], local[entries]))
        return add_up(self._slots, np.concatenate(parts), len(self.pattern)), None


class HessianChain:
    """Raises TooDense where the lifted program would be far cheaper."""

    def __init__(self, chain: ForwardChain, local: Pattern) -> None:
        count, extra = chain.links.terms.variable_count, chain.links.terms.intermediate_count
        most = _affordable(len(local) + len(chain.links.local))
        rows, columns = local.rows - count, local.columns - count
        self._xx, self._ww = np.flatnonzero(rows < 0), np.flatnonzero(columns >= 0)
        self._wx = np.flatnonzero((rows >= 0) & (columns < 0))
        self._halves = np.where(rows == columns, 0.5, 1.0)
        product = plan_product(rows[self._ww], columns[self._ww], chain.layout, most)
        self._g = _Sum(rows[self._wx], local.columns[self._wx], product, (extra, count))
        product = plan_product(self._g.pattern.columns, self._g.pattern.rows, chain.layout, most)
        first, second = product.rows, product.columns
        product.rows, product.columns = np.maximum(first, second), np.minimum(first, second)
        self._total = _Sum(local.rows[self._xx], local.columns[self._xx], product, (count, count))
        self.pattern = self._total.pattern
        self._diagonal = np.flatnonzero(self.pattern.rows == self.pattern.columns)

    def values(self, local: Array, inner: Array, zero_wins: bool) -> Array:
        """Find a matrix that gives the Hessian when added to its transpose, and fold it over."""
        half = local * self._halves
        g = self._g.values(half[self._wx], half[self._ww], inner, zero_wins)
        values = self._total.values(half[self._xx], g, inner, zero_wins)
        values[self._diagonal] *= 2
        return values
