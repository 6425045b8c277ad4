"""A model with kinks as a smooth program with extra variables and rows, after its own.

Where the model presses a maximum t down, `t >= piece` for all its pieces is exact: this is the
epigraph form. Anywhere else one of these rows is held as an equality, which confines the program
to the region in which that piece is the largest.
"""

from bisect import bisect_right
from collections.abc import Container
from typing import Any

import numpy as np

from nlpsolve.core.program import Program
from nlpsolve.derivatives.compiled import CompiledProgram, ExtendedProgram
from nlpsolve.derivatives.terms import split_into_terms
from nlpsolve.linalg.arrays import Array
from nlpsolve.model.expression import Expression, Gather, Value
from nlpsolve.model.formula import Formula
from nlpsolve.model.functions import CORNERLESS, JUMPS
from nlpsolve.model.indexing import Family, Frame, Names
from nlpsolve.model.instance import instantiate
from nlpsolve.model.limits import room_for_trees
from nlpsolve.model.monotonicity import pressures
from nlpsolve.model.smoothing import Kink, SmoothScope

_AS_WRITTEN = JUMPS | {CORNERLESS}
_SETTLED = 1e-13
"""A relative change below this is rounding, when the extra variables are worked out."""


def has_rewritable_kinks(program: Program) -> bool:
    """`sign` and `if` may jump, so they always stay as they are written."""
    return isinstance(program, CompiledProgram) and not program.instance.kinks <= _AS_WRITTEN


def epigraph_form(original: CompiledProgram) -> "SmoothForm | None":
    """With just the maxima that need no piece held, or None if there are none."""
    form = SmoothForm(original, radius=0.0, shares_kinks=False)
    inexact = {kink.formula for kink in form.kinks if form.needs_holding[kink.columns].any()}
    if not (exact := {kink.formula for kink in form.kinks} - inexact):
        return None
    return SmoothForm(original, exact, radius=0.0, shares_kinks=False) if inexact else form


class SmoothForm:
    """Rows and columns are numbered as in its programs. A kink goes by the column of its t."""

    def __init__(
        self,
        original: CompiledProgram,
        chosen: Container[Formula] | None = None,
        radius: float | None = None,
        shares_kinks: bool = True,
    ) -> None:
        """The options are those of `SmoothScope`."""
        self.original = original
        scope = SmoothScope(original.model, chosen, radius, shares_kinks)
        with room_for_trees(), np.errstate(all="ignore"):
            self._instance, rows = instantiate(scope)
            down, up = pressures(self._instance, rows, scope.rewritten)
            self.kinks, self._graph, self._size = scope.rewritten, rows.graph, scope.column_count
            self.needs_holding: Array = up
            self._is_unused = ~(down | up)
            self._bodies, self._row_count = rows.bodies, original.constraint_count
            maxima = [self._add_maximum(kink) for kink in self.kinks if not kink.is_norm]
            self.piece_rows, self.piece_kinks = _joined([p for kink in maxima for p in kink], 2)
            """The row `t - piece` of each piece, and its kink."""
            norms = [self._add_norm(kink) for kink in self.kinks if kink.is_norm]
            components = [part for _, parts in norms for part in parts]
            self.component_rows, self.component_kinks, self.directions = _joined(components, 3)
            """The row `r - t u` of each component of a norm, its kink, and the column of its u."""
            self.norm_rows, self.norm_kinks = _joined([lengths for lengths, _ in norms], 2)
            """The row `u'u` of each norm, and its kink."""
            self._terms = split_into_terms(rows, self._size)[0]
        del self._graph, self._bodies
        self.relaxed = self.holding(np.zeros(0, dtype=int), np.zeros(0, dtype=int))
        """The program that holds nothing."""

    def holding(self, pieces: Array, norms: Array) -> CompiledProgram:
        """The program in which these pieces are the largest, and these norms have u'u = 1."""
        instance, count = self._instance, self.original.variable_count
        extra, added = self._size - count, self._row_count - self.original.constraint_count
        lower = np.r_[instance.lower, [-np.inf] * extra]
        upper = np.r_[instance.upper, [np.inf] * extra]
        lower[self.norm_kinks] = 0.0
        unused = count + np.flatnonzero(self._is_unused[count:])
        lower[unused] = upper[unused] = 0.0
        floors = np.r_[instance.constraint_lower, np.zeros(added)]
        ceilings = np.r_[instance.constraint_upper, np.zeros(added)]
        ceilings[self.piece_rows] = np.inf
        ceilings[self.piece_rows[pieces]] = 0.0
        floors[self.norm_rows], ceilings[self.norm_rows] = -np.inf, 1.0
        floors[self.norm_rows[norms]] = 1.0
        columns, rows = np.arange(self._size), np.zeros(self._row_count, dtype=int)
        columns[self.directions] = rows[self.component_rows] = self.component_kinks
        rows[self.piece_rows], rows[self.norm_rows] = self.piece_kinks, self.norm_kinks
        columns, rows = columns[count:], rows[self.original.constraint_count :]
        extended = instance._replace(
            variable_names=Names([*instance.variable_names.families, _Extra(self.kinks, columns)]),
            constraint_names=Names([*instance.constraint_names.families, _Extra(self.kinks, rows)]),
            start=np.r_[instance.start, np.zeros(extra)],
            lacks_start=np.pad(instance.lacks_start, (0, extra)),
            lower=lower,
            upper=upper,
            constraint_lower=floors,
            constraint_upper=ceilings,
        )
        with room_for_trees(), np.errstate(all="ignore"):
            return ExtendedProgram(self.original, extended, self._terms)

    @np.errstate(all="ignore")
    def lift(self, x: Array) -> Array:
        """x with the extra variables at their values. Each pass settles one level of nesting."""
        z: Array = np.r_[x, np.zeros(self._size - len(x))]
        for _ in range(len(z) - len(x)):
            rows, before = self.relaxed.evaluate(z).constraints, z
            z = z.copy()
            z[self.piece_kinks] = -np.inf
            np.fmax.at(z, self.piece_kinks, before[self.piece_kinks] - rows[self.piece_rows])
            components = (
                rows[self.component_rows] + before[self.component_kinks] * before[self.directions]
            )
            z[self.norm_kinks] = self.lengths(components)[self.norm_kinks]
            z[self.directions] = components / z[self.component_kinks]
            z[~np.isfinite(z)] = 0.0
            if np.allclose(z, before, rtol=_SETTLED, atol=0):
                break
        return z

    def lengths(self, components: Array) -> Array:
        """For each column, the norm of the components that belong to it."""
        squares: Array = np.bincount(self.component_kinks, components**2, self._size)
        return np.asarray(np.sqrt(squares))

    def largest_pieces(self, rows: Array, among: Array | None = None) -> Array:
        """For each maximum, the piece whose row has the least value, perhaps out of only some."""
        pieces = np.arange(len(self.piece_rows)) if among is None else among
        order = pieces[np.lexsort((rows[self.piece_rows[pieces]], self.piece_kinks[pieces]))]
        firsts: Array = order[np.unique(self.piece_kinks[order], return_index=True)[1]]
        return firsts

    def _add_rows(self, body: Value, count: int | None) -> Array:
        self._bodies.append((body, count))
        first = self._row_count
        self._row_count += 1 if count is None else count
        return np.arange(first, self._row_count)

    def _used(self, kink: Kink, value: Value, parents: Array) -> tuple[Value, Array]:
        """A piece and its kinks, without those that nothing reads or that can never be largest."""
        is_kept = ~self._is_unused[columns := kink.columns[parents]]
        if not isinstance(value, Expression):
            is_kept &= value > -np.inf
        if is_kept.all():
            return value, columns
        return self._graph.select(value, np.flatnonzero(is_kept)), columns[is_kept]

    def _add_maximum(self, kink: Kink) -> list[tuple[Array, ...]]:
        graph, added = self._graph, list[tuple[Array, ...]]()
        for piece in kink.pieces:
            value, columns = self._used(kink, *piece)
            body = graph.add([graph.read(None, columns), graph.negate(value)])
            added.append((self._add_rows(body, len(columns)), columns))
        return added

    def _add_norm(self, kink: Kink) -> tuple[tuple[Array, ...], list[tuple[Array, ...]]]:
        graph, used = self._graph, kink.columns[~self._is_unused[kink.columns]]
        squares: list[Value] = []
        added: list[tuple[Array, ...]] = []
        for piece in kink.pieces:
            value, columns = self._used(kink, *piece)
            directions = self._size + np.arange(len(columns))
            self._size += len(columns)
            u = graph.read(None, directions)
            along = graph.multiply(graph.read(None, columns), u)
            rows = self._add_rows(graph.add([value, graph.negate(along)]), len(columns))
            added.append((rows, columns, directions))
            squares.append(Gather(graph.multiply(u, u), np.searchsorted(used, columns), len(used)))
        return (self._add_rows(graph.add(squares), len(used)), used), added


def _joined(parts: list[tuple[Array, ...]], width: int) -> list[Any]:
    return [np.concatenate([np.zeros(0, int), *(one[k] for one in parts)]) for k in range(width)]


class _Extra(Family):
    """Extra variables or rows. A message calls each by the formula of its kink."""

    def __init__(self, kinks: list[Kink], columns: Array) -> None:
        super().__init__("", Frame({}, len(columns)))
        self._kinks, self._columns = kinks, columns

    def label(self, position: int) -> str:
        number = bisect_right(self._kinks, self._columns[position], key=lambda k: k.columns[0]) - 1
        return self._kinks[number].label

    def labels(self) -> list[str]:
        return [self.label(position) for position in range(len(self))]
