"""Index clauses: expanding them into frames, and summing or multiplying over them."""

from typing import Any

import numpy as np

from nlpsolve.model import functions, limits
from nlpsolve.model.evaluation import Evaluator
from nlpsolve.model.expression import MOST_SUMMANDS, Expression, Gather, Value
from nlpsolve.model.formula import Clause, Formula, Reduction
from nlpsolve.model.functions import Numbers
from nlpsolve.model.indexing import Frame, pick, ranks

_ROUNDING = 1e-9
"""How far from a whole number an index such as 0.1*30 may fall."""
_LARGEST_INDEX = 2**53
_EMPTY_RESULTS = {"sum": 0.0, "prod": 1.0, "min": np.inf, "max": -np.inf}
_BLOCK = 50_000
_MOST_COPIES = 50
"""Of a formula, when short sums inside each other are written out."""


class RangeEvaluator(Evaluator):
    _expanded = 0
    _copies = 1

    def whole_numbers(self, formula: Formula, frame: Frame, role: str) -> Any:
        """An int or an array of them."""
        values = self.data(formula, frame, role)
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
        parents = np.arange(len(frame))
        for clause in clauses:
            frame, outer = self._expand_one(clause, frame)
            parents = parents[outer]
        return frame, parents

    def _expand_one(self, clause: Clause, frame: Frame) -> tuple[Frame, Numbers]:
        firsts, counts = self._extent(clause, frame)
        outers, indices, kept = [], [], 0
        # A condition is tried on a block at a time, since it may keep few of very many entries.
        blocks = np.cumsum(counts) // _BLOCK if clause.condition else np.zeros(0)
        for block in np.split(np.arange(len(frame)), np.flatnonzero(np.diff(blocks)) + 1):
            outer = np.repeat(block, counts[block])
            index = (ranks(counts[block]) + pick(firsts, outer)).astype(float)
            if clause.condition and len(index):
                chosen = self._kept(clause.condition, _inside(frame, outer, clause, index))
                outer, index = outer[chosen], index[chosen]
            if (kept := kept + len(index)) > limits.FAMILY_ENTRIES:
                raise clause.error(f"this range keeps more than {limits.FAMILY_ENTRIES:,} entries")
            outers.append(outer)
            indices.append(index)
        if len(outers) > 1:
            outer, index = np.concatenate(outers), np.concatenate(indices)
        return _inside(frame, outer, clause, index), outer

    def _extent(self, clause: Clause, frame: Frame) -> tuple[Any, Numbers]:
        if not len(frame):
            return 0, np.zeros(0, dtype=np.int64)
        firsts = self.whole_numbers(clause.first, frame, "the start of a range")
        lasts = self.whole_numbers(clause.last, frame, "the end of a range")
        counts = np.maximum(lasts - firsts + 1, np.zeros(len(frame), dtype=np.int64))
        total, most = counts.sum(dtype=float), limits.FAMILY_ENTRIES
        if clause.condition and counts.max() <= most:
            most = limits.MODEL_ENTRIES
        if total > most:
            message = f"this range makes {total:,.0f} entries; the limit is {most:,}"
            fix = "Narrow the range itself: a condition is applied only afterwards."
            raise clause.error(message, fix if clause.condition else "")
        self._expanded += int(total)
        if self.is_strict and self._expanded > limits.MODEL_ENTRIES:
            raise clause.error(f"the model expands to more than {limits.MODEL_ENTRIES:,} entries")
        return firsts, counts

    def _kept(self, condition: Formula, frame: Frame) -> Numbers:
        holds = self.condition(condition, frame)
        if isinstance(holds, Expression):
            fix = "Write `term if condition else 0` instead."
            raise condition.error("the condition of a range cannot depend on a variable", fix)
        return np.flatnonzero(np.broadcast_to(holds, len(frame)))

    def _reduction(self, reduction: Reduction, frame: Frame) -> Value:
        """Reduce once for each distinct value of the outer indices that are really used."""
        used = {name: v for name, v in frame.indices.items() if name in reduction.free_names}
        columns = [values for values in used.values() if isinstance(values, np.ndarray)]
        if frame.count is not None and not columns:
            return self.graph.select(self._reduce(reduction, Frame(used)), 0)
        if 0 < len(columns) < sum(isinstance(v, np.ndarray) for v in frame.indices.values()):
            firsts, copies = _distinct(columns)
            if len(firsts) < len(frame):
                fewer = Frame(used, frame.count).select(firsts)
                return self.graph.select(self._reduce(reduction, fewer), copies)
        return self._reduce(reduction, Frame(used, frame.count))

    def _reduce(self, reduction: Reduction, frame: Frame) -> Value:
        if (short := self._written_out(reduction, frame)) is not None:
            return short
        inner, parents = self.expand(reduction.clauses, frame)
        counts = np.bincount(parents, minlength=len(frame))
        if reduction.operator in functions.KINKED and not counts.all():
            where = frame.describe(int(np.argmin(counts)))
            raise reduction.error(f"{reduction.operator} of an empty range{where}")
        if not len(inner):
            return _EMPTY_RESULTS[reduction.operator]
        body = self.value(reduction.body, inner)
        if isinstance(body, Expression):
            return self._reduce_expression(reduction.operator, body, parents, frame, counts == 0)
        combine = functions.NUMERIC[functions.REDUCTIONS[reduction.operator]]
        results = np.full(len(frame), _EMPTY_RESULTS[reduction.operator])
        starts = (np.cumsum(counts) - counts)[counts > 0]
        results[counts > 0] = combine.reduceat(np.broadcast_to(body, len(inner)), starts)
        if self.is_strict and not np.isfinite(results).all() and np.isfinite(body).all():
            raise reduction.error(f"this {reduction.operator} is too large a number")
        return results.item() if frame.count is None else results

    def _reduce_expression(
        self, operator: str, body: Expression, parents: Numbers, frame: Frame, is_empty: Numbers
    ) -> Value:
        if operator in functions.KINKED:
            self.kinks.add(operator)
        if operator != "sum":
            body, parents = self.graph.fold_pairs(functions.REDUCTIONS[operator], body, parents)
        gathered = Gather(body, parents, frame.count)
        if operator == "prod" and is_empty.any():
            return self.graph.add([gathered, is_empty.astype(float)])
        return gathered

    def _written_out(self, reduction: Reduction, frame: Frame) -> Value | None:
        """A few terms, as many for every entry, written out so that they can join a shape."""
        clause = reduction.clauses[0]
        if len(reduction.clauses) > 1 or clause.condition is not None:
            return None
        first = self.whole_numbers(clause.first, frame, "the start of a range")
        count = self.whole_numbers(clause.last, frame, "the end of a range") - first + 1
        if not isinstance(count, int) or not 0 < count <= MOST_SUMMANDS:
            return None
        if (copies := self._copies) * count > _MOST_COPIES:
            return None
        inner = [{**frame.indices, clause.index: first + float(step)} for step in range(count)]
        self._copies *= count
        try:
            terms = [self.value(reduction.body, Frame(indices, frame.count)) for indices in inner]
        finally:
            self._copies = copies
        if reduction.operator == "sum":
            return self.total(terms, reduction, frame)
        result, operator = terms[0], functions.REDUCTIONS[reduction.operator]
        for term in terms[1:]:
            result = self.combine(operator, [result, term], reduction, frame)
        return result


def _inside(frame: Frame, outer: Numbers, clause: Clause, index: Numbers) -> Frame:
    return Frame({**frame.select(outer).indices, clause.index: index}, len(index))


def _distinct(columns: list[Numbers]) -> tuple[Numbers, Numbers]:
    """The first entry with each combination of values, and which of those each entry copies."""
    copies = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        values, codes = np.unique(column, return_inverse=True)
        keys = copies * len(values) + codes
        _, firsts, copies = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, copies
