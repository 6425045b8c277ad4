"""The data and the fitted values of a least-squares objective, in the model's own terms.

The solver knows only residuals. Which part of one was measured, and what it was measured against,
shows in the formula alone: a square of a difference, of which one term reads no variable.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.derivatives.compiled import CompiledProgram
from nlpsolve.linalg.arrays import Array
from nlpsolve.loading import LoadedModel
from nlpsolve.model.declarations import Model
from nlpsolve.model.defined import BriefScope
from nlpsolve.model.expression import Value
from nlpsolve.model.formula import (
    Chain,
    Field,
    Formula,
    Number,
    Operation,
    Reduction,
    Reference,
    as_root,
    children,
    names_in,
)
from nlpsolve.model.indexing import SCALAR, Frame
from nlpsolve.model.limits import room_for_trees
from nlpsolve.model.scope import Scope
from nlpsolve.model.writing import write

_CURVE_POINTS = 400
_MOST_SUMS = 6  # each has two plots


@dataclass(frozen=True, eq=False)
class Fit:
    """One sum of squares. Each array has a value for each observation."""

    name: str
    abscissa_name: str
    abscissa: Array
    measured: Array
    fitted: Array
    curve: tuple[Array, Array] | None = None
    """The fitted function between the observations too, if it has just one argument."""


def fits(model: LoadedModel, x: Array) -> list[Fit]:
    """There are none unless the objective adds up more squares than it has unknowns."""
    program = model.program
    if not isinstance(program, CompiledProgram) or not program.squares:
        return []
    unknowns = program.variable_count - np.count_nonzero(program.limits.is_equality)
    if program.squares.count <= unknowns or (objective := program.model.objective) is None:
        return []
    try:
        with room_for_trees(), np.errstate(all="ignore"):
            reader = _Reader(program.model, x)
            differences = list(reader.differences(objective, SCALAR, is_squared=False))
            sums = [one for one in differences if len(one[1]) > 1][:_MOST_SUMS]
            if found := [fit for one in sums if (fit := reader.fit(*one))]:
                return found
            # Written out term by term, as in a .nl file, the observations have only their order.
            singles = (one for one in differences if len(one[1]) == 1)
            pairs = [pair[1:] for one in singles if (pair := reader.sides(*one))]
    except InputError:  # A `define` is too large to work out.
        return []
    if len(pairs) <= max(int(unknowns), 1):
        return []
    measured, fitted = (np.concatenate(side) for side in zip(*pairs, strict=True))
    return [Fit("data", "observation", np.arange(len(measured)) + 1.0, measured, fitted)]


class _Reader:
    def __init__(self, model: Model, x: Array) -> None:
        self.model, self.x, self.scope = model, x, BriefScope(model, x)
        self.unknowns = set(model.variables)
        """With each `define` that reads a variable."""
        reads = {name: names_in(one.value) for name, one in model.definitions.items()}
        while more := {
            name for name in reads.keys() - self.unknowns if reads[name] & self.unknowns
        }:
            self.unknowns |= more

    def is_unknown(self, formula: Formula) -> bool:
        return not names_in(formula).isdisjoint(self.unknowns)

    def differences(
        self, formula: Formula, frame: Frame, is_squared: bool, through: tuple[str, ...] = ()
    ) -> Iterator[tuple[Chain, Frame]]:
        """The sums that stand inside squares, apart from their weights."""
        parts: list[Formula] = []
        if isinstance(formula, Chain) and formula.operators[0] == "+" and is_squared:
            yield formula, frame
        elif isinstance(formula, Chain):
            parts = list(filter(self.is_unknown, formula.operands))
            if formula.operators[0] == "*" and len(parts) > 1:  # r*r, or no difference at all
                parts, is_squared = parts[:1] * (not is_squared), True
        elif isinstance(formula, Operation | Reduction) and formula.operator == "norm":
            parts = [as_root(formula)]
        elif isinstance(formula, Reduction) and not is_squared:
            parts, frame = [formula.body], self.scope.expand(formula.clauses, frame)[0]
        elif isinstance(formula, Operation) and formula.operator in ("^", "sqrt", "neg", "abs"):
            parts, exponent = [formula.operands[0]], formula.operands[-1]
            is_squared |= isinstance(exponent, Number) and exponent.value == 2
        elif isinstance(formula, Reference) and formula.name in self.model.definitions.keys() - set(
            through
        ):
            positions = self.scope.locate(formula, frame)
            frame = self.scope.family(formula.name).frame.select(positions)
            parts, through = [self.model.definitions[formula.name].value], (*through, formula.name)
        for part in parts if len(frame) else ():
            yield from self.differences(part, frame, is_squared, through)

    def sides(self, difference: Chain, frame: Frame) -> tuple[int, Array, Array] | None:
        """Which term is the measurement, its values, and the fitted ones.

        It stands at one end and reads no variable. Of two, it is the one that varies, or the last.
        """
        operands = difference.operands
        known = {
            k: self._values(operands[k], frame) for k in (-1, 0) if not self.is_unknown(operands[k])
        }
        if not known:
            return None
        end = max(known, key=lambda k: bool(np.ptp(known[k]) > 0))
        measured, fitted = known[end], self._fitted(self.scope, difference, end, frame)
        # In a .nl file, y is subtracted by adding the number -y.
        term = operands[end]
        has_minus = "-" in difference.operators or any(map(_is_negated, operands))
        sign = -1 if _is_negated(term) or (isinstance(term, Number) and not has_minus) else 1
        return end, sign * measured, sign * fitted

    def fit(self, difference: Chain, frame: Frame) -> Fit | None:
        if (sides := self.sides(difference, frame)) is None or not np.ptp(sides[1]) > 0:
            return None
        end, measured, fitted = sides
        term = difference.operands[end]
        others = [operand for operand in difference.operands if operand is not term]
        arguments = self._arguments(others, frame)
        if not arguments:
            order = np.arange(len(frame)) + 1.0
            return Fit(_name(term), "observation", order, measured, fitted)
        name = max(arguments, key=lambda one: len(np.unique(arguments[one])))
        curve = self._curve(difference, end, frame, name, arguments[name], fitted)
        return Fit(_name(term), name, arguments[name], measured, fitted, curve)

    def _arguments(self, formulas: list[Formula], frame: Frame) -> dict[str, Array]:
        """The columns of data and the indices that the fitted values are computed from."""
        found: dict[str, Array] = {}
        waiting, seen = [(formula, frame) for formula in reversed(formulas)], set[str]()
        while waiting:
            formula, at = waiting.pop()
            name = formula.name if isinstance(formula, Reference) else ""
            if isinstance(formula, Reference) and name in self.model.definitions.keys() - seen:
                seen.add(name)
                inner = self.scope.family(name).frame.select(self.scope.locate(formula, at))
                waiting.append((self.model.definitions[name].value, inner))
            elif isinstance(formula, Field | Reference) and name not in self.unknowns:
                with suppress(InputError):  # a key is no number
                    if np.ptp(values := self._values(formula, at, len(frame))) > 0:
                        found.setdefault(_name(formula), values)
            elif isinstance(formula, Chain | Operation):
                waiting += [(part, at) for part in reversed(children(formula))]
            elif isinstance(formula, Reduction):
                waiting.append((formula.body, at))
        return found

    def _curve(
        self, difference: Chain, end: int, frame: Frame, name: str, abscissa: Array, fitted: Array
    ) -> tuple[Array, Array] | None:
        """Evaluate the fit again with every abscissa moved part of the way to the next one."""
        places, firsts = np.unique(abscissa, return_index=True)

        def moved_to(targets: Array) -> Array:
            scope = _Moved(self.model, self.x, name, places, targets)
            return self._fitted(scope, difference, end, frame)

        try:
            # With all observations at one place, only another argument could set them apart.
            together = moved_to(np.full(len(places), np.median(places)))
            if not np.allclose(together, together[0], rtol=1e-9, atol=0):
                return None
            shares = np.linspace(0, 1, _CURVE_POINTS // len(places) + 1, endpoint=False)
            grid = places + shares[:, None] * np.diff(places, append=places[-1])
            values = [fitted[firsts], *(moved_to(row)[firsts] for row in grid[1:])]
        except InputError:  # It is also a key, which has no values between.
            return None
        return grid.T.ravel(), np.array(values).T.ravel()

    def _fitted(self, scope: Scope, difference: Chain, end: int, frame: Frame) -> Array:
        """The other terms, taken to the other side from the one at `end`."""
        signs = [-1.0 if operator == "-" else 1.0 for operator in difference.operators]
        terms = list(zip(signs, difference.operands, strict=True))
        own, _ = terms.pop(end)
        total = sum(-own * sign * scope.value(term, frame) for sign, term in terms)
        return np.broadcast_to(total, len(frame))

    def _values(self, formula: Formula, frame: Frame, count: int = 0) -> Array:
        return np.broadcast_to(self.scope.value(formula, frame), count or len(frame))


def _is_negated(formula: Formula) -> bool:
    return isinstance(formula, Operation) and formula.operator == "neg"


class _Moved(Scope):
    """A scope in which one column of data has other values."""

    def __init__(self, model: Model, x: Array, name: str, places: Array, targets: Array) -> None:
        super().__init__(model, x)
        self._name, self._places, self._targets = name, places, targets

    def value(self, formula: Formula, frame: Frame) -> Value:
        value = super().value(formula, frame)
        if isinstance(formula, Field | Reference) and _name(formula) == self._name:
            return np.interp(value, self._places, self._targets)
        return value


def _name(formula: Formula) -> str:
    if isinstance(formula, Field):
        return formula.header or formula.column
    return formula.name if isinstance(formula, Reference) else write(formula)
