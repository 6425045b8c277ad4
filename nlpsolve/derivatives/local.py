"""Values and derivatives of the rows, with intermediates treated like any other variable."""

import numpy as np

from nlpsolve.derivatives.evaluator import Evaluator, Site
from nlpsolve.derivatives.kernel import is_linear
from nlpsolve.derivatives.levels import Level
from nlpsolve.derivatives.terms import Terms
from nlpsolve.linalg.arrays import Array, Pattern


def add_up(slots: Array, entries: Array, size: int) -> Array:
    """The sum of the entries in each slot."""
    return np.bincount(slots, entries, size) if len(slots) else np.zeros(size)


class LevelValues:
    def __init__(self, level: Level) -> None:
        self.first, self.count = level.first, level.count
        self._evaluator = Evaluator(level.groups, order=0)
        rows, order = self._evaluator.destinations()
        self._as_written: Array | None = None
        if (order[1:] < order[:-1]).any():
            self._as_written = np.argsort(order, kind="stable")
            rows = rows[self._as_written]
        self._rows = rows - level.first

    def values(self, site: Site) -> Array:
        entries = self._evaluator.run(site)
        if self._as_written is not None:
            entries = entries[self._as_written]
        return add_up(self._rows, entries, self.count)


class LocalJacobian:
    """Row 0 has a place for every variable, so the values begin with the whole gradient."""

    def __init__(self, terms: Terms) -> None:
        count, extra = terms.variable_count, terms.intermediate_count
        shape = (terms.output_count + extra, count + extra)
        linear = Evaluator([group for group in terms.groups if is_linear(group.shape)], order=1)
        nonlinear = [group for group in terms.groups if not is_linear(group.shape)]
        self._evaluator = Evaluator(nonlinear, order=1)
        parts = [[np.zeros(count, dtype=np.intp), np.arange(count)], linear.destinations()]
        parts.append(self._evaluator.destinations())
        rows, columns = (np.concatenate(side) for side in zip(*parts, strict=True))
        split = count + len(parts[1][0])
        del parts
        self.pattern, slots = Pattern.merge(rows, columns, shape)
        constants = linear.run(Site(np.zeros(shape[1])))
        self._constant = add_up(slots[count:split], constants, len(self.pattern))
        self._slots = slots[split:].copy()
        self.is_linear = np.ones(shape[0], dtype=bool)
        for group in nonlinear:
            self.is_linear[group.rows] = False

    def values(self, site: Site) -> Array:
        values = add_up(self._slots, self._evaluator.run(site), len(self._constant))
        values += self._constant
        return values


class LocalHessian:
    """The lower triangle of the weighted sum of the rows' Hessians."""

    def __init__(self, terms: Terms) -> None:
        size = terms.variable_count + terms.intermediate_count
        self._evaluator = Evaluator(terms.groups, order=2)
        first, second = self._evaluator.destinations()
        # In x[i]*x[j] with i = j, both mirror images land on the diagonal.
        self._doubled = np.flatnonzero(self._evaluator.mirrored() & (first == second))
        first, second = np.maximum(first, second), np.minimum(first, second)
        self.pattern, self._slots = Pattern.merge(first, second, (size, size))

    def values(self, site: Site, weights: Array) -> Array:
        entries = self._evaluator.run(site, weights)
        if len(self._doubled):
            entries[self._doubled] *= 2
        return add_up(self._slots, entries, len(self.pattern.rows))
