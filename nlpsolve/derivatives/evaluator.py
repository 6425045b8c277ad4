"""Run the kernels of many groups, and gather all that they return in one array of entries."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np

from nlpsolve.derivatives.kernel import Arithmetic, Kernel, kernel_for
from nlpsolve.derivatives.terms import Group
from nlpsolve.linalg.arrays import Array

_FEW_TERMS = 16
"""Below this, a call on floats for each term is quicker than numpy's cost for each operation."""
_MANY_TERMS = 400
"""From here on it pays to add up entries that share a destination, and to look for slices."""
_PIECE = 16_384
"""Terms evaluated at a time, so that a kernel's temporaries stay in the processor's cache."""


class Site:
    """Where kernels are run, and what they leave there for the derivatives that may follow."""

    __slots__ = ("inner", "kept", "local", "z", "zero_wins")

    def __init__(self, z: Array, zero_wins: bool = False) -> None:
        self.z, self.zero_wins = z, zero_wins
        """The variables followed by the intermediates, and whether 0 times anything is 0."""
        self.kept: dict[tuple[Group, int], dict[int, Any]] = {}
        """The results of costly calls, for each piece of each group."""
        self.local: Array | None = None
        self.inner: Array | None = None
        """For the chain rule: the local Jacobian, and the intermediates' own."""

    @property
    def arithmetic(self) -> Arithmetic:
        return "zero wins" if self.zero_wins else "arrays"


class Evaluator:
    """The terms' values (order 0), first derivatives (1) or weighted second derivatives (2)."""

    def __init__(self, groups: list[Group], order: int) -> None:
        kernels = [(group, kernel_for(group.shape)) for group in groups]
        active = [(group, kernel) for group, kernel in kernels if kernel.sources[order]]
        self._few = _FewTerms([pair for pair in active if pair[0].count < _FEW_TERMS], order)
        self._many = [_ManyTerms(*pair, order) for pair in active if pair[0].count >= _FEW_TERMS]
        self._size = self._few.size + sum(block.size for block in self._many)

    def destinations(self) -> list[Array]:
        """Where each entry belongs: two arrays, as `_destinations` describes."""
        parts = [self._few.destinations()]
        for block in self._many:
            parts += block.destinations()
        return [np.concatenate(side, dtype=np.intp) for side in zip(*parts, strict=True)]

    def run(self, site: Site, weights: Array | None = None) -> Array:
        few = self._few.run(site, weights)
        if not self._many:
            return np.array(few, dtype=float)
        entries, end = np.empty(self._size), len(few)
        entries[:end] = few
        for block in self._many:
            block.run(site, weights, entries[end : (end := end + block.size)])
        return entries

    def mirrored(self) -> Array:
        """Hessian entries that lie off their shape's diagonal, and so stand for two."""
        parts = [np.array(self._few.mirrored, dtype=bool)]
        for block in self._many:
            parts.append(np.repeat([a != b for a, b in block.kernel.pairs], block.sizes))
        return np.concatenate(parts)


def _destinations(group: Group, kernel: Kernel, order: int) -> list[tuple[Any, Any]]:
    """For each result of a kernel: row and order of adding, row and column, or two columns."""
    if order == 0:
        return [(group.rows, group.order)]
    if order == 1:
        return [(group.rows, group.columns[slot]) for slot in kernel.slots]
    return [(group.columns[first], group.columns[second]) for first, second in kernel.pairs]


def _listed(field: Any, count: int) -> list[Any]:
    return field.tolist() if isinstance(field, np.ndarray) else [field] * count


class _FewTerms:
    """Small groups, called term by term with arguments picked from one list of floats."""

    def __init__(self, groups: list[tuple[Group, Kernel]], order: int) -> None:
        self.groups, self.order = groups, order
        columns = [c for g, _ in groups for field in g.columns for c in _listed(field, g.count)]
        places = {column: place for place, column in enumerate(dict.fromkeys(columns))}
        self.columns = np.array(list(places), dtype=np.intp)
        rows = [r for g, _ in groups for r in _listed(g.rows, g.count)] if order == 2 else []
        self.rows = np.array(rows, dtype=np.intp)
        self.constants: list[float] = []
        self.getters: list[tuple[Kernel, Callable[[list[Any]], Any]]] = []
        self.mirrored: list[bool] = []
        self.size = 0
        for group, kernel in groups:
            self._add(group, kernel, places)
        self.calls = [(kernel.function(order, "floats"), get) for kernel, get in self.getters]

    def _add(self, group: Group, kernel: Kernel, places: dict[int, int]) -> None:
        """The list holds the variables, then a weight for each term, then the constants."""
        fields = [[places[c] for c in _listed(field, group.count)] for field in group.columns]
        for constant in group.constants:
            first = len(places) + len(self.rows) + len(self.constants)
            fields.append(list(range(first, first + group.count)))
            self.constants += map(float, _listed(constant, group.count))
        if self.order == 2:
            first = len(places) + len(self.getters)
            fields.append(list(range(first, first + group.count)))
            self.mirrored += [a != b for a, b in kernel.pairs] * group.count
        for term in zip(*fields, strict=True):
            picker = itemgetter(*term) if len(term) > 1 else itemgetter(slice(term[0], term[0] + 1))
            self.getters.append((kernel, picker))
        self.size += group.count * len(_destinations(group, kernel, self.order))

    def destinations(self) -> tuple[Array, Array]:
        firsts, seconds = list[int](), list[int]()
        for group, kernel in self.groups:
            results = _destinations(group, kernel, self.order)
            for side, found in ((0, firsts), (1, seconds)):
                by_result = [_listed(result[side], group.count) for result in results]
                found += [place for term in zip(*by_result, strict=True) for place in term]
        return np.array(firsts, dtype=np.intp), np.array(seconds, dtype=np.intp)

    def run(self, site: Site, weights: Array | None) -> list[Any]:
        arguments = site.z[self.columns].tolist()
        if weights is not None:
            arguments += weights[self.rows].tolist()
        arguments += self.constants
        entries: list[Any] = []
        if not site.zero_wins:
            try:
                for function, get in self.calls:
                    entries += function(*get(arguments))
            except (ArithmeticError, ValueError):  # numpy's scalars give NaN or infinity instead
                entries = []
            else:
                return entries
        arguments = list(np.array(arguments))
        for kernel, get in self.getters:
            entries += kernel.function(self.order, site.arithmetic)({}, *get(arguments))
        return entries


class _ManyTerms:
    """One group, evaluated on arrays."""

    def __init__(self, group: Group, kernel: Kernel, order: int) -> None:
        self.group, self.kernel, self.order = group, kernel, order
        kernel.function(order, "arrays")
        is_large = group.count >= _MANY_TERMS
        self.sizes = [
            1 if is_large and not any(isinstance(s, np.ndarray) for s in sides) else group.count
            for sides in _destinations(group, kernel, order)
        ]
        """For each result: 1 if all terms add to one place, and so are added up here."""
        self.size, self.has_totals = sum(self.sizes), 1 in self.sizes
        self.pieces = [
            self._piece(slice(first, min(first + _PIECE, group.count)), is_large)
            for first in range(0, group.count, _PIECE)
        ]

    def _piece(self, span: slice, is_large: bool) -> tuple[slice, list[Any], list[Any], Any]:
        def indices(field: Any) -> Any:
            if not isinstance(field, np.ndarray):
                return field
            return _as_slice(field[span]) if is_large else field

        group = self.group
        constants = [
            c[span] if isinstance(c, np.ndarray) else np.float64(c) for c in group.constants
        ]
        rows = indices(group.rows) if self.order == 2 else None
        return span, [indices(column) for column in group.columns], constants, rows

    def destinations(self) -> list[tuple[Array, Array]]:
        results = zip(_destinations(self.group, self.kernel, self.order), self.sizes, strict=True)
        return [(_sized(first, size), _sized(second, size)) for (first, second), size in results]

    def run(self, site: Site, weights: Array | None, entries: Array) -> None:
        function = self.kernel.function(self.order, site.arithmetic)
        if self.has_totals:
            entries[:] = 0.0
        for span, columns, constants, rows in self.pieces:
            weight = () if weights is None else (weights[rows],)
            kept = site.kept.setdefault((self.group, span.start), {})
            results = function(kept, *[site.z[column] for column in columns], *constants, *weight)
            first = 0
            for result, size in zip(results, self.sizes, strict=True):
                if size > 1:
                    entries[first + span.start : first + span.stop] = result
                elif isinstance(result, np.ndarray) and result.ndim:
                    entries[first] += np.add.reduce(result)
                else:
                    entries[first] += result * (span.stop - span.start)
                first += size


def _sized(field: Any, size: int) -> Array:
    return field if isinstance(field, np.ndarray) else np.full(size, field)


def _as_slice(indices: Array) -> Array | slice:
    """Evenly spaced indices as a slice, which reads without copying."""
    first, last = int(indices[0]), int(indices[-1])
    step = int(indices[1]) - first if len(indices) > 1 else 1
    if step > 0 and last - first == step * (len(indices) - 1) and (np.diff(indices) == step).all():
        return slice(first, last + 1, step)
    return indices
