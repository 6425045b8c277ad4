"""Conditions such as `r.from == p`, settled by sorting, at a cost in proportion to the matches.

A join only proposes pairs. The whole condition is then tried on those, as it would be on all.
"""

from typing import NamedTuple

import numpy as np

from nlpsolve.model import limits
from nlpsolve.model.expression import Expression
from nlpsolve.model.formula import Formula, Operation, names_in
from nlpsolve.model.functions import Numbers
from nlpsolve.model.indexing import Frame, distinct, ranks
from nlpsolve.model.keys import KeyEvaluator

Pairs = tuple[Numbers, Numbers]
"""Positions in the outer frame and in the inner one, sorted by the first and then the second."""


class Join(NamedTuple):
    evaluator: KeyEvaluator
    outer: Frame
    inner: Frame
    """Every value of the new index, once."""
    firsts: Numbers
    counts: Numbers
    """The stretch of the inner frame that each outer entry runs over."""

    def candidates(self, condition: Formula) -> Pairs | None:
        """Pairs outside which the condition is false, or None if no equality narrows them."""
        if _is(condition, "or"):
            return self._union([self.candidates(part) for part in _operands(condition)])
        parts = _conjuncts(condition)
        if equalities := [part for part in parts if self._is_link(part)]:
            return self._matches(equalities, parts)
        alternatives = (self.candidates(part) for part in parts if _is(part, "or"))
        return next((pairs for pairs in alternatives if pairs is not None), None)

    def _reads(self, formula: Formula) -> tuple[bool, bool]:
        """Whether it reads an outer index, and whether the inner one."""
        names = names_in(formula)
        outer = names.difference(self.inner.indices)
        return not outer.isdisjoint(self.outer.indices), len(outer) < len(names)

    def _is_link(self, part: Formula) -> bool:
        sides = {self._reads(side) for side in _operands(part)} if _is(part, "==") else None
        return sides == {(True, False), (False, True)}

    def _matches(self, equalities: list[Formula], parts: list[Formula]) -> Pairs | None:
        outer = self._passing(self.outer, [part for part in parts if not self._reads(part)[1]])
        inner = self._passing(self.inner, [p for p in parts if self._reads(p) == (False, True)])
        if not (len(outer) and len(inner)):
            return outer[:0], inner[:0]
        frames, columns = (self.outer.select(outer), self.inner.select(inner)), []
        for equality in equalities:
            sides = sorted(_operands(equality), key=lambda side: self._reads(side)[1])
            for left, right in self.evaluator.key_pairs(*zip(sides, frames, strict=True)):
                if isinstance(left, Expression) or isinstance(right, Expression):
                    return None
                spread = np.broadcast_to(left, len(outer)), np.broadcast_to(right, len(inner))
                columns.append(np.concatenate(spread))
        # With the inner entries sorted by their key and then their position, those that match
        # one outer entry lie side by side.
        groups = distinct(columns)[1] * len(self.inner)
        ordered = np.sort(groups[len(outer) :] + inner)
        lowest = groups[: len(outer)] + self.firsts[outer]
        starts = np.searchsorted(ordered, lowest)
        counts = np.searchsorted(ordered, lowest + self.counts[outer]) - starts
        if counts.sum() > limits.FAMILY_ENTRIES:
            return None
        matched = ordered[np.repeat(starts, counts) + ranks(counts)]
        return np.repeat(outer, counts), matched % len(self.inner)

    def _passing(self, frame: Frame, conditions: list[Formula]) -> Numbers:
        positions = np.arange(len(frame))
        for condition in conditions:
            if len(positions):
                positions = positions[self.evaluator.kept(condition, frame.select(positions))]
        return positions

    def _union(self, alternatives: list[Pairs | None]) -> Pairs | None:
        width = len(self.inner)
        found = [pairs[0] * width + pairs[1] for pairs in alternatives if pairs is not None]
        if len(found) < len(alternatives):
            return None
        outer, inner = np.divmod(np.unique(np.concatenate(found)), width)
        return outer, inner


def _is(formula: Formula, operator: str) -> bool:
    return isinstance(formula, Operation) and formula.operator == operator


def _operands(formula: Formula) -> tuple[Formula, ...]:
    return formula.operands if isinstance(formula, Operation) else ()


def _conjuncts(condition: Formula) -> list[Formula]:
    if not _is(condition, "and"):
        return [condition]
    return [part for operand in _operands(condition) for part in _conjuncts(operand)]
