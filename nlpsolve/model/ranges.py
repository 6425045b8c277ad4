"""Index clauses: expanding them into frames, and summing or multiplying over them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.model import functions, limits
from nlpsolve.model.expression import MOST_SUMMANDS, Expression, Gather, Value
from nlpsolve.model.formula import Clause, Formula, Operation, Reduction, as_root, ends_of
from nlpsolve.model.functions import Numbers
from nlpsolve.model.indexing import BLOCK, SCALAR, Frame, Members, distinct, pick, ranks
from nlpsolve.model.joins import Join, Pairs
from nlpsolve.model.keys import KeyEvaluator

_ROUNDING = 1e-9
"""How far from a whole number an index such as 0.1*30 may fall."""
_LARGEST_INDEX = 2**53
_EMPTY_RESULTS = {"sum": 0.0, "prod": 1.0, "min": np.inf, "max": -np.inf, "logsumexp": -np.inf}
_MOST_COPIES = 50
"""Of a formula, when short sums inside each other are written out."""


class RangeEvaluator(KeyEvaluator):
    _expanded = 0
    _copies = 1

    def whole_numbers(self, formula: Formula, frame: Frame, role: str) -> Any:
        """An int or an array of them."""
        return self.as_whole(self.data(formula, frame, role), formula, frame, role)

    def as_whole(self, values: Any, formula: Formula, frame: Frame, role: str) -> Any:
        if isinstance(values, float) and values.is_integer() and abs(values) < _LARGEST_INDEX:
            return int(values)
        if isinstance(values, np.ndarray) and ((small := values.astype(np.int32)) == values).all():
            return small.astype(np.int64)
        rounded = np.rint(values)
        is_whole = (np.abs(values - rounded) <= _ROUNDING) & (np.abs(rounded) < _LARGEST_INDEX)
        if not is_whole.all():
            first = int(np.argmin(is_whole))
            found = f"{pick(values, first):.12g}{frame.describe(first)}"
            if abs(pick(rounded, first)) >= _LARGEST_INDEX:
                raise formula.error(f"{role} is too large: {found}")
            fix = "Round it with floor(...) or ceil(...)."
            raise formula.error(f"{role} must be a whole number, not {found}", fix)
        return rounded.astype(np.int64) if isinstance(values, np.ndarray) else int(rounded)

    def expand(self, clauses: tuple[Clause, ...], frame: Frame) -> tuple[Frame, Numbers]:
        """The inner frame, and for each of its entries the outer entry that it belongs to."""
        parents, is_single = np.arange(len(frame)), len(frame) == 1
        for clause in clauses:
            frame, outer = self._expand_one(clause, frame)
            is_long = is_single and len(outer) > BLOCK  # then its zeros need no memory
            parents = np.broadcast_to(0, len(outer)) if is_long else parents[outer]
        return frame, parents

    def _expand_one(self, clause: Clause, frame: Frame) -> tuple[Frame, Numbers]:
        members = None if ends_of(clause.domain) else self.members(clause.domain)
        firsts, counts = self._extent(clause, members, frame)
        matches = self._matches(clause, members, frame, firsts, counts)
        self._count_entries(clause, counts if matches is None else np.array([len(matches[0])]))
        outers, indices, kept = [], [], 0
        for outer, index in _all_pairs(clause, firsts, counts) if matches is None else [matches]:
            if clause.condition and len(index):
                chosen = self.kept(clause.condition, _inside(frame, outer, clause, index, members))
                outer, index = outer[chosen], index[chosen]
            if (kept := kept + len(index)) > limits.FAMILY_ENTRIES:
                raise clause.error(f"this range keeps more than {limits.FAMILY_ENTRIES:,} entries")
            outers.append(outer)
            indices.append(index)
        if len(outers) > 1:
            outer, index = np.concatenate(outers), np.concatenate(indices)
        return _inside(frame, outer, clause, index, members), outer

    def _extent(self, clause: Clause, members: Members | None, frame: Frame) -> tuple[Any, Numbers]:
        """For each outer entry, the index's first value and how many it takes."""
        if members is not None or not len(frame):
            return 0, np.full(len(frame), 0 if members is None else len(members))
        first, last = ends_of(clause.domain)
        firsts = self.whole_numbers(first, frame, "the start of a range")
        lasts = self.whole_numbers(last, frame, "the end of a range")
        return firsts, np.maximum(lasts - firsts + 1, np.zeros(len(frame), dtype=np.int64))

    def _matches(
        self, clause: Clause, members: Members | None, frame: Frame, firsts: Any, counts: Numbers
    ) -> Pairs | None:
        """The outer entries and index values that a join leaves to be tried, if there is one."""
        if clause.condition is None or len(frame) < 2:
            return None
        lowest, total = np.min(firsts), counts.sum(dtype=float)
        span = int(np.max(firsts + counts) - lowest)
        if not 0 < span <= min(total, limits.FAMILY_ENTRIES):
            return None
        inner = _inside(SCALAR, np.zeros(span, int), clause, lowest + np.arange(span), members)
        join = Join(self, frame, inner, np.broadcast_to(firsts - lowest, len(frame)), counts)
        try:
            pairs = join.candidates(clause.condition)
        except InputError:
            # The join reads each side on its own, perhaps where another part would have guarded it.
            if total > limits.MODEL_ENTRIES:
                raise
            return None
        return None if pairs is None else (pairs[0], pairs[1] + lowest)

    def _count_entries(self, clause: Clause, counts: Numbers) -> None:
        total, most = counts.sum(dtype=float), limits.FAMILY_ENTRIES
        if clause.condition and counts.max(initial=0) <= most:
            most = limits.MODEL_ENTRIES
        if total > most:
            message = f"this range makes {total:,.0f} entries; the limit is {most:,}"
            fix = "Narrow the range itself, or match its index with the outer ones by ==."
            raise clause.error(message, fix if clause.condition else "")
        self._expanded += int(total)
        if self.is_strict and self._expanded > limits.MODEL_ENTRIES:
            raise clause.error(f"the model expands to more than {limits.MODEL_ENTRIES:,} entries")

    def _points(self, listing: Formula) -> list[float]:
        role = "the points of a curve"
        if isinstance(listing, Reduction):
            inner = self.expand(listing.clauses, SCALAR)[0]
            points = np.broadcast_to(
                self.data(listing.body, inner, role) if len(inner) else 0, len(inner)
            )
        else:
            assert isinstance(listing, Operation)
            points = np.array([self.data(entry, SCALAR, role) for entry in listing.operands])
        if not np.isfinite(points).all():
            raise listing.error(f"{role} must be finite")
        return list(points.tolist())

    def _reduction(self, reduction: Reduction, frame: Frame) -> Value:
        """Reduce once for each distinct value of the outer indices that are really used."""
        if reduction.operator == "norm":
            return self.value(as_root(reduction), frame)
        used = frame.keeping(reduction.free_names)
        columns = [values for values in used.indices.values() if isinstance(values, np.ndarray)]
        if frame.count is not None and not columns:
            return self.graph.select(self._reduce(reduction, used.select(0)), 0)
        if 0 < len(columns) < sum(isinstance(v, np.ndarray) for v in frame.indices.values()):
            firsts, copies = distinct(columns)
            if len(firsts) < len(frame):
                return self.graph.select(self._reduce(reduction, used.select(firsts)), copies)
        return self._reduce(reduction, used)

    def _reduce(self, reduction: Reduction, frame: Frame) -> Value:
        if (short := self._written_out(reduction, frame)) is not None:
            return short
        inner, parents = self.expand(reduction.clauses, frame)
        counts = np.bincount(parents, minlength=len(frame))
        if reduction.operator not in ("sum", "prod") and not counts.all():
            where = frame.describe(int(np.argmin(counts)))
            raise reduction.error(f"{reduction.operator} of an empty range{where}")
        if not len(inner):
            return _EMPTY_RESULTS[reduction.operator]
        body = self.value(reduction.body, inner)
        if isinstance(body, Expression):
            return self._reduce_expression(reduction, body, parents, frame)
        combine = functions.NUMERIC[functions.REDUCTIONS[reduction.operator]]
        results = np.full(len(frame), _EMPTY_RESULTS[reduction.operator])
        starts = (np.cumsum(counts) - counts)[counts > 0]
        results[counts > 0] = combine.reduceat(np.broadcast_to(body, len(inner)), starts)
        if self.is_strict and not np.isfinite(results).all() and np.isfinite(body).all():
            raise reduction.error(f"this {reduction.operator} is too large a number")
        return results.item() if frame.count is None else results

    def _reduce_expression(
        self, reduction: Reduction, body: Expression, parents: Numbers, frame: Frame
    ) -> Value:
        if (operator := reduction.operator) in functions.KINKED:
            self.kinks.add(operator)
        if operator != "sum":
            body, parents = self.graph.fold_pairs(functions.REDUCTIONS[operator], body, parents)
        gathered = Gather(body, parents, frame.count)
        if (
            operator == "prod"
            and (is_empty := np.bincount(parents, minlength=len(frame)) == 0).any()
        ):
            return self.graph.add([gathered, is_empty.astype(float)])
        return gathered

    def _written_out(self, reduction: Reduction, frame: Frame) -> Value | None:
        """A few terms, as many for every entry, written out so that they can join a shape."""
        clause = reduction.clauses[0]
        if len(reduction.clauses) > 1 or clause.condition or not (ends := ends_of(clause.domain)):
            return None
        first = self.whole_numbers(ends[0], frame, "the start of a range")
        count = self.whole_numbers(ends[1], frame, "the end of a range") - first + 1
        if not isinstance(count, int) or not 0 < count <= MOST_SUMMANDS:
            return None
        if (copies := self._copies) * count > _MOST_COPIES:
            return None
        inner = [frame.with_index(clause.index, first + float(step)) for step in range(count)]
        self._copies *= count
        try:
            terms = [self.value(reduction.body, one) for one in inner]
        finally:
            self._copies = copies
        if reduction.operator == "sum":
            return self.total(terms, reduction, frame)
        operator = functions.REDUCTIONS[reduction.operator]
        return self.fold(operator, terms, reduction, frame) if count > 1 else terms[0]


def _all_pairs(clause: Clause, firsts: Any, counts: Numbers) -> Iterator[Pairs]:
    """A block at a time if there is a condition, since it may keep few of very many entries."""
    blocks = np.cumsum(counts) // BLOCK if clause.condition else np.zeros(0)
    for block in np.split(np.arange(len(counts)), np.flatnonzero(np.diff(blocks)) + 1):
        outer = np.repeat(block, counts[block])
        yield outer, ranks(counts[block]) + pick(firsts, outer)


def _inside(
    frame: Frame, outer: Numbers, clause: Clause, index: Numbers, members: Members | None
) -> Frame:
    values = index.astype(float) if members is None else index
    return frame.select(outer).with_index(clause.index, values, members)
