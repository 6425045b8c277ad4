"""A model over a box, in the proof's form: minimize f subject to conditions h >= 0 and h == 0."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import inf
from typing import TypeAlias

from nlpsolve.analysis.proof.formulas import Formulas
from nlpsolve.analysis.proof.interval import Interval, NotProved
from nlpsolve.analysis.proof.jet import Jet
from nlpsolve.analysis.proof.keys import Indices
from nlpsolve.analysis.proof.values import Value, as_jet, total
from nlpsolve.model.declarations import Data, Model, ValueList

ConditionId: TypeAlias = tuple[int, int]
"""A constraint or variable, numbered as in `stacked_values`, and one of the three sides below."""
LOWER, EQUAL, UPPER = 1, 0, -1
_Quantity: TypeAlias = tuple[Value, Value, Value]


@dataclass(frozen=True)
class Enclosure:
    objective: Jet
    """The function that is minimized: the user's, times the model's sense."""
    conditions: dict[ConditionId, Jet]


class Conditions:
    def __init__(self, model: Model, variable_count: int, constraint_count: int) -> None:
        self._model, self._formulas = model, Formulas(model)
        self._rows = [
            (constraint, indices)
            for constraint in model.constraints
            for indices in self._formulas.entries(constraint.clauses)
        ]
        if (len(self._formulas.variables()), len(self._rows)) != (variable_count, constraint_count):
            raise NotProved(
                "the model has other entries in exact arithmetic than in floating point"
            )

    def over(self, box: Sequence[Interval], with_hessians: bool) -> Enclosure:
        """Every formula is evaluated, so success shows that all are smooth on the whole box."""
        x = [Jet.variable(index, side, with_hessians) for index, side in enumerate(box)]
        self._formulas.move_to(x)
        stated = self._model.objective
        objective = as_jet(Fraction(0) if stated is None else self._formulas.value(stated, {}))
        conditions = {
            (index, side): as_jet(gap)
            for index, quantity in enumerate((*self._constraints(), *self._bounds(x)))
            for side, gap in _gaps(*quantity)
            if not (isinstance(gap, Fraction) and (gap == 0 or (gap > 0 and side != EQUAL)))
        }
        return Enclosure(objective if self._model.sense > 0 else -objective, conditions)

    def _constraints(self) -> Iterator[_Quantity]:
        for constraint, indices in self._rows:
            sides = [self._formulas.value(side, indices) for side in constraint.sides]
            if len(sides) == 3:
                first, body, last = sides
                yield (first, body, last) if constraint.relation == "<=" else (last, body, first)
            else:
                body, limit = sides
                lower = -inf if constraint.relation == "<=" else limit
                yield lower, body, inf if constraint.relation == ">=" else limit

    def _bounds(self, x: Sequence[Jet]) -> Iterator[_Quantity]:
        jets = iter(x)
        for variable in self._model.variables.values():
            entries = self._formulas.entries(variable.clauses)
            lower = self._limits(variable.lower, entries, -inf)
            upper = self._limits(variable.upper, entries, inf)
            yield from ((low, next(jets), high) for low, high in zip(lower, upper, strict=True))

    def _limits(self, data: Data | None, entries: list[Indices], missing: float) -> list[Value]:
        if data is None:
            return [missing] * len(entries)
        if isinstance(data, ValueList) and not data.labels and len(data.entries) != len(entries):
            raise NotProved("a list of bounds has other entries in exact arithmetic")
        return [self._formulas.value(data, each, place) for place, each in enumerate(entries)]


def _gaps(lower: Value, body: Value, upper: Value) -> Iterator[tuple[int, Value]]:
    """Two limits make an equality only if they are the same formula or exactly the same number."""
    if lower is upper or (isinstance(lower, Fraction) and lower == upper):
        yield EQUAL, total([body, -lower])
        return
    if lower != -inf and body != inf:
        yield LOWER, total([body, -lower])
    if upper != inf and body != -inf:
        yield UPPER, total([upper, -body])
