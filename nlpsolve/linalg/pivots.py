"""The choice of small pivots that can be eliminated together, with little fill and little growth.

A node is a row of the symmetric matrix, so a variable or a constraint. Its neighbours are the
other nodes in that row, and eliminating it joins them all.
"""

import numpy as np

from nlpsolve.linalg.arrays import Array, Pattern, all_finite, irregular

MOST_NEIGHBOURS = 10
"""Of a pivot. The products to be listed grow with the square, so larger ones are left alone."""
THRESHOLD = 1e-6
"""A pivot must be this share of the largest entry beside it."""


class Pivots:
    """Single nodes and pairs. `nodes` has the singles, the pairs' variables and then their rows."""

    def __init__(self, pattern: Pattern, singles: Array, links: Array) -> None:
        """`links` are the entries that join the two nodes of each pair."""
        self.nodes = np.concatenate((singles, pattern.columns[links], pattern.rows[links]))
        self._diagonal, self._links = pattern.diagonal[self.nodes], links
        self._ends = len(singles), len(singles) + len(links)
        alone, variables, rows = np.split(np.arange(len(self.nodes)), self._ends)
        self.partners = np.concatenate((alone, rows, variables))

    def __len__(self) -> int:
        return len(self.nodes)

    def inverse(self, values: Array) -> tuple[Array, int | None]:
        """Each node's entries in its own column and its partner's, and the negative eigenvalues.

        Their count is None if a pivot is singular.
        """
        singles, first, second = np.split(values[self._diagonal], self._ends)
        link = values[self._links]
        determinant = first * second - link * link
        with np.errstate(all="ignore"):
            across = -link / determinant
            own = 1 / singles, second / determinant, first / determinant
        inverse = np.concatenate((*own, np.zeros(len(singles)), across, across)).reshape(2, -1)
        if not all_finite(inverse):
            return inverse, None
        negative = np.count_nonzero(singles < 0) + np.count_nonzero(determinant < 0)
        return inverse, int(negative + 2 * np.count_nonzero((determinant > 0) & (first < 0)))


def separable(pattern: Pattern, count: int) -> Array:
    """Which nodes are among the first `count`, the variables, and joined to no other of those."""
    is_separable = np.arange(pattern.shape[0]) < count
    is_product = (pattern.rows < count) & (pattern.rows != pattern.columns)
    is_separable[pattern.rows[is_product]] = is_separable[pattern.columns[is_product]] = False
    return is_separable


def choose_variables(pattern: Pattern, values: Array, count: int) -> tuple[Pivots, Array]:
    """Pivots for separable variables, and which rows have a diagonal of their own to pivot on."""
    graph, is_separable = _Graph(pattern, values), separable(pattern, count)
    # With one neighbour, a pivot of any size only adds to that neighbour's diagonal.
    leaves = graph.take_singles(is_separable & (graph.degrees <= 1) & (graph.diagonal != 0))
    links = graph.take_definitions(is_separable)
    singles = np.concatenate((leaves, graph.take_singles(is_separable & graph.is_large)))
    return Pivots(pattern, singles, links), graph.is_large & (np.arange(pattern.shape[0]) >= count)


def choose_singles(pattern: Pattern, values: Array, is_wanted: Array) -> Pivots:
    graph = _Graph(pattern, values)
    return Pivots(pattern, graph.take_singles(is_wanted & graph.is_large), np.zeros(0, dtype=int))


class _Graph:
    """The matrix's nodes and edges, from which one round's pivots are taken."""

    def __init__(self, pattern: Pattern, values: Array) -> None:
        self._size = pattern.shape[0]
        self._edges = np.flatnonzero(pattern.rows != pattern.columns)
        self._rows, self._columns = pattern.rows[self._edges], pattern.columns[self._edges]
        self._weights, self.diagonal = np.abs(values[self._edges]), values[pattern.diagonal]
        self.degrees, self._beside = np.zeros(self._size, dtype=np.intp), np.zeros(self._size)
        for ends in self._rows, self._columns:
            self.degrees += np.bincount(ends, minlength=self._size)
            np.maximum.at(self._beside, ends, self._weights)
        self._costs = self.degrees + irregular(self._size) / 2  # The fraction breaks ties.
        self._is_free = self.degrees <= MOST_NEIGHBOURS
        self.is_large = np.abs(self.diagonal) > THRESHOLD * self._beside

    def take_definitions(self, is_separable: Array) -> Array:
        """Entries that pair a variable with the shortest row that has no other separable one."""
        links = np.flatnonzero(is_separable[self._columns])
        rows, variables, link = self._rows[links], self._columns[links], self._weights[links]
        first, second = self.diagonal[variables], self.diagonal[rows]
        beside_first, beside_second = self._beside[variables], self._beside[rows]
        growth = np.maximum(  # Duff and Reid's test of a 2 by 2 pivot
            np.abs(second) * beside_first + link * beside_second,
            np.abs(first) * beside_second + link * beside_first,
        )
        is_fit = np.abs(first * second - link * link) > THRESHOLD * growth
        is_fit &= (np.bincount(rows)[rows] == 1) & self._is_free[rows] & self._is_free[variables]
        is_fit &= self.degrees[rows] + self.degrees[variables] - 2 <= MOST_NEIGHBOURS
        links = links[is_fit][np.argsort(self.degrees[rows[is_fit]], kind="stable")]
        links = links[np.unique(self._columns[links], return_index=True)[1]]
        return np.asarray(self._edges[links[self._take(self._rows[links], self._columns[links])]])

    def take_singles(self, is_wanted: Array) -> Array:
        nodes = np.flatnonzero(is_wanted & self._is_free)
        return nodes[self._take(nodes, nodes)]

    def _take(self, first: Array, second: Array) -> Array:
        """Which of these pivots cost less than all that they touch. Their neighbours must stay."""
        is_taken = np.ones(len(first), dtype=bool)
        if not len(first):
            return is_taken
        rows, columns, owners = self._rows, self._columns, np.full(self._size, -1)
        owners[first] = owners[second] = np.arange(len(first))
        one, other = owners[rows], owners[columns]
        clashes = np.flatnonzero((one != other) & (np.minimum(one, other) >= 0))
        one, other, costs = one[clashes], other[clashes], self._costs[first] + self._costs[second]
        is_taken[np.where(costs[one] > costs[other], one, other)] = False
        is_gone = np.zeros(self._size, dtype=bool)
        is_gone[first[is_taken]] = is_gone[second[is_taken]] = True
        for nodes in is_gone, rows[is_gone[columns]], columns[is_gone[rows]]:
            self._is_free[nodes] = False
        return is_taken
