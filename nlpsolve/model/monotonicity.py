"""Find the kinks whose variable the model presses down, so that `t >= piece` is exact for them.

That is so where a higher t makes the objective or a constraint strictly worse, and nothing better.
Pressures are passed from the rows down to the variables, and change sides with each negative
factor. Through an operation that is not known to be strictly monotone, they go both ways.
"""

from typing import Any, NamedTuple

import numpy as np

from nlpsolve.model.expression import Expression, Gather, Intermediate, Read, Value
from nlpsolve.model.functions import Numbers
from nlpsolve.model.indexing import pick
from nlpsolve.model.instance import Instance, Rows
from nlpsolve.model.smoothing import Kink

_RISING = {"+", "exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "sinh", "asinh", "tanh"}
_RISING |= {"atan", "erf", "logistic", "normcdf", "lognormcdf", "logsumexp"}
_POSITIVE = float(np.finfo(float).tiny)
"""The floor of a quantity that is positive, however small."""


class Pressure(NamedTuple):
    """For each entry, whether the model would gain if it fell, and whether if it rose."""

    down: Any
    up: Any

    def times(self, is_positive: Any, is_negative: Any) -> "Pressure":
        """Passed through a slope. One that is neither may have either sign."""
        may_keep, may_turn = np.logical_not(is_negative), np.logical_not(is_positive)
        down, up = self
        return Pressure((down & may_keep) | (up & may_turn), (up & may_keep) | (down & may_turn))


def pressures(instance: Instance, rows: Rows, kinks: list[Kink]) -> Pressure:
    """On every variable, the extra ones included."""
    walk, first = _Walk(instance, kinks), 0
    walk.press(rows.bodies[0][0], Pressure(np.True_, np.False_))
    for body, count in rows.bodies[1:]:
        span = slice(first, first := first + (1 if count is None else count))
        limits = instance.constraint_upper[span], instance.constraint_lower[span]
        walk.press(body, Pressure(*map(np.isfinite, limits)))
    for kink in reversed(kinks):  # a kink is made after those inside it
        down, up = (side[kink.columns] for side in walk.on_variables)
        inner = Pressure(down | up, (down | up) if kink.is_norm else up)
        for value, parents in kink.pieces:
            walk.press(value, Pressure(inner.down[parents], inner.up[parents]))
    return walk.on_variables


class _Walk:
    def __init__(self, instance: Instance, kinks: list[Kink]) -> None:
        floors = [np.broadcast_to(kink.floor, len(kink.columns)) for kink in kinks]
        self.lower = np.concatenate([instance.lower, *floors])
        self.upper = np.r_[instance.upper, np.full(len(self.lower) - len(instance.upper), np.inf)]
        self.on_variables = Pressure(*np.zeros((2, len(self.lower)), dtype=bool))
        self._on_sources: dict[Intermediate, Pressure] = {}
        self._changed: dict[Intermediate, None] = {}

    def press(self, value: Value, pressure: Pressure) -> None:
        self._visit(value, pressure)
        while self._changed:
            source = next(iter(self._changed))
            del self._changed[source]
            self._visit(source.value, self._on_sources[source])

    def _visit(self, value: Value, pressure: Pressure) -> None:
        if isinstance(value, Read):
            self._record(value, pressure)
        elif isinstance(value, Gather):
            spread = (np.broadcast_to(side, value.count or np.size(side)) for side in pressure)
            if value.count is None:
                spread = (np.any(side, keepdims=True).ravel() for side in pressure)
            self._visit(value.body, Pressure(*(side[value.parents] for side in spread)))
        elif isinstance(value, Expression):
            for position, operand in enumerate(value.operands):
                if isinstance(operand, Expression):
                    self._visit(operand, self._through(value, position, pressure))

    def _record(self, read: Read, pressure: Pressure) -> None:
        source, known = read.source, self.on_variables
        if source is not None:
            empty = Pressure(*np.zeros((2, source.count or 1), dtype=bool))
            known = self._on_sources.setdefault(source, empty)
        positions: Any = read.positions
        if source is not None and source.circle:  # it would be visited once for each entry
            positions, pressure = np.arange(source.count or 1), Pressure(np.True_, np.True_)
        for flags, side in zip(known, pressure, strict=True):
            places, is_pressed = np.broadcast_arrays(positions, side)
            if not flags[places[is_pressed]].all():
                flags[places[is_pressed]] = True
                self._changed.update({source: None} if source else {})

    def _through(self, operation: Expression, position: int, pressure: Pressure) -> Pressure:
        operator, operands = operation.operator, operation.operands
        if operator in _RISING:
            return pressure
        if operator == "neg":
            return Pressure(pressure.up, pressure.down)
        if operator == "*" or (operator == "/" and position == 0):
            low, high = self._range(operands[1 - position])
            is_used = (low != 0) | (high != 0)
            return Pressure(*(side & is_used for side in pressure.times(low > 0, high < 0)))
        if operator == "/":
            (low, high), is_positive = self._range(operands[0]), self._range(operands[1])[0] > 0
            return pressure.times(is_positive & (high < 0), is_positive & (low > 0))
        exponent = float(operator[1:]) if operator[0] == "^" and operator[1:] else operands[-1]
        if operator[0] == "^" and position == 0 and not isinstance(exponent, Expression):
            is_positive = self._range(operands[0])[0] > 0
            return pressure.times(is_positive & (exponent > 0), is_positive & (exponent < 0))
        return pressure.times(False, False)

    def _range(self, value: Value) -> tuple[Any, Any]:
        """Limits that a value keeps within, from the bounds on the variables."""
        if not isinstance(value, Expression):
            return value, value
        operator = value.operator
        if isinstance(value, Read) and value.source is None:
            return pick(self.lower, value.positions), pick(self.upper, value.positions)
        if operator == "+":
            lows, highs = zip(*map(self._range, value.operands), strict=True)
            return sum(lows), sum(highs)
        if operator == "neg":
            low, high = self._range(value.operands[0])
            return -high, -low
        if operator == "*":
            left, right = map(self._range, value.operands)
            corners: Numbers = np.array(np.broadcast_arrays(*(a * b for a in left for b in right)))
            corners[np.isnan(corners)] = 0.0  # zero times an infinite end
            return corners.min(axis=0), corners.max(axis=0)
        return {"exp": _POSITIVE, "^2": 0.0, "sqrt": 0.0}.get(operator, -np.inf), np.inf
