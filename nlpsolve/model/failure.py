"""Find the operation that leaves a value or a derivative undefined at a point, and describe it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from nlpsolve.model import functions
from nlpsolve.model.declarations import Model
from nlpsolve.model.formula import (
    Chain,
    Field,
    Formula,
    Operation,
    Reduction,
    Reference,
    as_root,
    children,
    names_in,
    walk,
)
from nlpsolve.model.functions import Numbers
from nlpsolve.model.indexing import SCALAR, Frame, Names, pick
from nlpsolve.model.scope import Scope
from nlpsolve.model.text import shorten
from nlpsolve.model.writing import write

Visit = tuple[Formula, Frame]

_HAS_NO_DERIVATIVE: dict[str, Callable[..., Any]] = {
    "sqrt": lambda a: a == 0,
    "asin": lambda a: np.abs(a) == 1,
    "acos": lambda a: np.abs(a) == 1,
    "acosh": lambda a: a == 1,
    "atan2": lambda a, b: (a == 0) & (b == 0),
}


def explain(model: Model, x: Numbers, constraints: Names, row: int | None, order: int) -> str:
    """`row` is the failing constraint, or None for the objective; `order` 0 means its value."""
    formulas: tuple[Formula, ...] = (model.objective,) if model.objective else ()
    subject, frame = "the objective", SCALAR
    if row is not None:
        number, position = constraints.find(row)
        subject, formulas = f"constraint {constraints[row]}", model.constraints[number].sides
        frame = constraints.families[number].frame.select(position)
    search = _Search(model, x, order)
    for formula in formulas:
        if found := search.singular(formula, frame) if order else search.undefined(formula, frame):
            return f"in {subject}, {found}"
    return f"the {('value', 'first derivative', 'second derivative')[order]} of {subject} overflows"


class _Search:
    def __init__(self, model: Model, x: Numbers, order: int) -> None:
        self.scope, self.order = Scope(model, x), order
        self.changing = {*model.variables, *model.definitions}
        for name in model.definitions:
            self.scope.lookup(name)

    def undefined(self, formula: Formula, frame: Frame) -> str:
        """Go down to the innermost part that is not finite though its own parts are."""
        if np.isfinite(self.scope.value(formula, frame)):
            return ""
        while inner := self._undefined_part(formula, frame):
            formula, frame = inner
        if isinstance(formula, Chain):
            return self._describe(formula, frame, self._fault_in_chain(formula, frame))
        if isinstance(formula, Operation) and formula.operator in functions.NUMERIC:
            values = [self.scope.value(operand, frame) for operand in formula.operands]
            return self._describe(formula, frame, functions.fault(formula.operator, values))
        return self._describe(formula, frame, f"{shorten(write(formula))} is not finite")

    def singular(self, root: Formula, root_frame: Frame) -> str:
        """The first operation that has a value here, but no derivative."""
        waiting, seen = [(root, root_frame)], set()
        while waiting:
            formula, frame = waiting.pop()
            if isinstance(formula, Operation) and (found := self._singular_here(formula, frame)):
                return found
            for part, inner in reversed(list(self._parts(formula, frame))):
                key = (part, *(np.asarray(v).tobytes() for v in inner.indices.values()))
                if key not in seen:  # a `define` may be reached along very many paths
                    seen.add(key)
                    waiting.append((part, inner))
        return ""

    def _parts(self, formula: Formula, frame: Frame) -> Iterator[Visit]:
        """What the formula's value is made from: only the branches taken, and through `define`."""
        visits: list[Visit] = []
        if isinstance(formula, Operation | Reduction) and formula.operator == "norm":
            visits = [(as_root(formula), frame)]
        elif isinstance(formula, Reduction):
            visits = [(formula.body, self.scope.expand(formula.clauses, frame)[0])]
        elif isinstance(formula, Reference):
            definition = self.scope.model.definitions.get(formula.name)
            if definition and (formula.indices or formula.name not in frame.indices):
                entries = self.scope.family(formula.name).frame
                visits = [(definition.value, entries.select(self.scope.locate(formula, frame)))]
        elif isinstance(formula, Operation) and formula.operator == "if":
            holds = np.broadcast_to(self.scope.condition(formula.operands[0], frame), len(frame))
            for branch, mask in zip(formula.operands[1:], (holds, ~holds), strict=True):
                visits.append((branch, frame.select(np.flatnonzero(mask))))
        elif isinstance(formula, Operation) and formula.operator in functions.CURVES:
            visits = [(formula.operands[0], frame)]
        elif isinstance(formula, Operation) and formula.operator == "len":
            visits = []
        elif not isinstance(formula, Field):
            visits = [(child, frame) for child in children(formula)]
        return ((part, inner) for part, inner in visits if len(inner))

    def _undefined_part(self, formula: Formula, frame: Frame) -> Visit | None:
        for part, inner in self._parts(formula, frame):
            if not (is_finite := np.isfinite(self.scope.value(part, inner))).all():
                return part, inner.select(int(np.argmin(is_finite)))
        return None

    def _fault_in_chain(self, chain: Chain, frame: Frame) -> str:
        result, *values = (self.scope.value(operand, frame) for operand in chain.operands)
        for operator, value in zip(chain.operators[1:], values, strict=True):
            pair, result = [result, value], functions.NUMERIC[operator](result, value)
            if not np.isfinite(result):
                break
        return functions.fault(operator, pair)

    def _singular_here(self, operation: Operation, frame: Frame) -> str:
        operator = operation.operator
        if operator != "^" and operator not in _HAS_NO_DERIVATIVE:
            return ""
        changes = [bool(names_in(operand) & self.changing) for operand in operation.operands]
        values = [self.scope.value(operand, frame) for operand in operation.operands]
        if operator == "^":
            base, exponent = values
            is_steep = (base == 0) & (exponent < self.order) & (exponent % 1 != 0)
            is_singular = (is_steep & changes[0]) | ((base < 0) & changes[1])
        else:
            is_singular = _HAS_NO_DERIVATIVE[operator](*values) & any(changes)
        if not np.any(is_singular):
            return ""
        first = int(np.argmax(is_singular))
        spelled = functions.spell(operator, [pick(value, first) for value in values])
        fault = f"{spelled} has no finite {'second ' * (self.order == 2)}derivative"
        return self._describe(operation, frame.select(first), fault)

    def _describe(self, formula: Formula, frame: Frame, fault: str) -> str:
        line = formula.source.place(formula.at).line
        where = f" (line {line})" if line else ""
        inner = {id(n) for r in walk(formula) if isinstance(r, Reduction) for n in walk(r)}
        values: dict[str, float] = {}
        for node in walk(formula):
            if id(node) not in inner and len(values) < 6:
                values.update(self._named_value(node, frame))
        listed = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
        return f"{shorten(write(formula))}{where} fails{listed and f' at {listed}'}: {fault}"

    def _named_value(self, node: Formula, frame: Frame) -> dict[str, float]:
        try:
            if isinstance(node, Field):
                return {write(node): self.scope.value(node, frame)}
            if not isinstance(node, Reference) or node.name in frame.indices:
                return {}
            if node.name in self.scope.declared:
                label = self.scope.family(node.name).label(self.scope.locate(node, frame))
                return {label: self.scope.value(node, frame)}
        except ValueError:  # it is a key, or stands in a branch that is not taken or in len(...)
            pass
        return {}
