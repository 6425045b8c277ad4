"""The times that a model names, as shares of its horizon, and the mesh that it begins with."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.model.dynamics import Clauses, Dynamics, is_call, needed_clauses
from nlpsolve.model.expression import Expression
from nlpsolve.model.formula import Formula, Reduction, children
from nlpsolve.model.functions import Numbers
from nlpsolve.model.indexing import SCALAR, Frame, pick
from nlpsolve.model.mesh import Mesh
from nlpsolve.model.scope import Scope
from nlpsolve.model.text import shorten
from nlpsolve.model.writing import write

FIRST_INTERVALS = 20
DEFAULT_ACCURACY = 1e-6
MOST_FIXED_INTERVALS = 1_000_000
_MOST_READINGS, _MOST_CORNERS = 100, 2000  # with more, an edge at each costs more than it gains
_ROUNDING = 1e-12  # a share this near to an end is that end


class HorizonTimes:
    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, self._scope = dynamics, Scope(dynamics.model)
        horizon = self._horizon = dynamics.horizon
        self._ends = [self._scope.value(end, SCALAR) for end in (horizon.first, horizon.last)]
        self.is_free = [isinstance(end, Expression) for end in self._ends]
        """For each end, whether it depends on a variable."""
        if not (any(self.is_free) or -np.inf < self._ends[0] < self._ends[1] < np.inf):
            message = "the horizon from {:g} to {:g} has no finite, positive length"
            raise horizon.last.error(message.format(*self._ends), "Write the earlier time first.")
        self.accuracy = DEFAULT_ACCURACY
        if horizon.accuracy:
            self.accuracy = self._scope.data(horizon.accuracy, SCALAR, "accuracy")
            if not 0 < self.accuracy < 1:
                raise horizon.accuracy.error("the accuracy must lie between 0 and 1")

    def first_mesh(self) -> Mesh:
        if (intervals := self._horizon.intervals) is None:
            return Mesh.uniform(FIRST_INTERVALS).including(self.landmarks)
        count = self._scope.whole_numbers(intervals, SCALAR, "the number of intervals")
        if not 1 <= count <= MOST_FIXED_INTERVALS:
            message = f"a mesh has from 1 to {MOST_FIXED_INTERVALS:,} intervals, not {count:,}"
            raise intervals.error(message)
        return Mesh.uniform(count)

    @cached_property
    def landmarks(self) -> Numbers:
        """Where an edge belongs: at an input's corners, and where a function is read."""
        readings = [np.zeros(0)]
        for reading, clauses in self._dynamics.readings:
            if (shares := self.shares(children(reading)[1], clauses)) is not None:
                readings.append(shares)
        few = np.unique(np.concatenate(readings))
        return np.append(self.corners, few if len(few) <= _MOST_READINGS else [])

    @cached_property
    def corners(self) -> Numbers:
        found = [np.zeros(0)]
        for formula, clauses in self._dynamics.corners:
            placed = [(formula, clauses)]
            if isinstance(formula, Reduction) and formula.operator == "list":
                placed = [(formula.body, formula.clauses)]
            elif is_call(formula, "list"):
                placed = [(entry, ()) for entry in children(formula)]
            with suppress(InputError):  # in a branch that is never taken, it may be undefined
                found += [one for part in placed if (one := self.shares(*part)) is not None]
        shares = np.unique(np.concatenate(found))
        shares = shares[(shares > 0) & (shares < 1)]
        return shares if len(shares) <= _MOST_CORNERS else np.zeros(0)

    def shares(self, when: Formula, clauses: Clauses) -> Numbers | None:
        """One for each entry of the needed clauses, or None if a variable moves them."""
        frame = self._frame(when, clauses)
        if not len(frame):
            return np.zeros(0)
        is_fixed = not (any(self.is_free) or isinstance(self._scope.value(when, frame), Expression))
        found = []
        for scope in [self._scope] if is_fixed else self._trials:
            first, last = (
                scope.value(end, SCALAR) for end in (self._horizon.first, self._horizon.last)
            )
            share = np.divide(
                scope.value(when, self._frame(when, clauses, scope)) - first, last - first
            )
            found.append(np.broadcast_to(share, len(frame)))
        if not np.allclose(found[0], found[-1], rtol=0, atol=_ROUNDING):
            return None
        nearest = np.clip(np.round(found[0]), 0, 1)
        return np.where(np.abs(found[0] - nearest) <= _ROUNDING, nearest, found[0])

    def outside(self, when: Formula, clauses: Clauses, position: int) -> InputError:
        frame, horizon = self._frame(when, clauses), self._horizon
        time, first, last = (
            shorten(write(formula))
            if isinstance(value, Expression)
            else f"{pick(value, position):.15g}"
            for formula, value in zip(
                (when, horizon.first, horizon.last),
                (self._scope.value(when, frame), *self._ends),
                strict=True,
            )
        )
        message = f"the time {time} lies outside the horizon{frame.describe(position)}"
        return when.error(message, f"The horizon runs from {first} to {last}.")

    def _frame(self, when: Formula, clauses: Clauses, scope: Scope | None = None) -> Frame:
        own = needed_clauses(when, clauses)
        return (scope or self._scope).expand(own, SCALAR)[0] if own else SCALAR

    @cached_property
    def _trials(self) -> list[Scope]:
        """Two unrelated points. A share that is the same at both, as that of T/2, is constant."""
        model = self._dynamics.model
        size = sum(len(self._scope.family(name)) for name in model.variables)
        return [Scope(model, x) for x in np.random.default_rng(0).uniform(1, 2, (2, size))]
