"""Evaluates a model's formula trees, as written, over a box.

Nothing of the solver's own evaluation is used, not even for indices and conditions, since in
floating point `i*0.1 <= 0.3` selects other terms than it does on paper.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import product
from math import inf
from typing import TypeAlias

from nlpsolve.analysis.proof import values
from nlpsolve.analysis.proof.interval import PI, NotProved
from nlpsolve.analysis.proof.jet import Jet
from nlpsolve.analysis.proof.values import Value
from nlpsolve.model.declarations import Data, Declaration, Definition, Model, Parameter, Table
from nlpsolve.model.formula import Chain, Clause, Formula, Number, Operation, Reduction, Reference

MOST_OPERATIONS = 2_000_000
"""For one evaluation, counting each operation of a formula and each derivative that it carries."""
_DEEPEST_REFERENCE = 20

Indices: TypeAlias = Mapping[str, int]
Entry: TypeAlias = tuple[str, tuple[int, ...]]
_CONSTANTS: dict[str, Value] = {"pi": Jet(PI), "inf": inf}


class _Postponed(Exception):
    """An entry deep in a recursion, to be computed first so that the stack stays short."""


class Formulas:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._named: dict[str, Parameter | Definition] = {**model.parameters, **model.definitions}
        self._families: dict[str, dict[tuple[int, ...], int]] = {}
        self._parameters: dict[Entry, Value] = {}
        self._at_box: dict[Entry, Value] = {}
        self._operations = self._depth = 0

    def variables(self) -> list[Entry]:
        declared = self._model.variables.values()
        return [(variable.name, key) for variable in declared for key in self._family(variable)]

    def move_to(self, box: Sequence[Jet]) -> None:
        self._at_box = dict(zip(self.variables(), box, strict=True))
        self._operations = 0

    def entries(self, clauses: tuple[Clause, ...], outer: Indices | None = None) -> list[Indices]:
        entries: list[Indices] = [outer or {}]
        for clause in clauses:
            entries = [inner for indices in entries for inner in self._range(clause, indices)]
        return entries

    def value(self, data: Data, indices: Indices, position: int = 0) -> Value:
        """`position` is the entry's place in its family, which picks the entry of a table."""
        formula = data.entries[position] if isinstance(data, Table) else data
        if self._depth:
            return self._evaluate(formula, indices)
        waiting: list[Entry] = []
        while True:
            try:
                if not waiting:
                    return self._evaluate(formula, indices)
                self._entry(waiting[-1])
                waiting.pop()
            except _Postponed as postponed:
                waiting.append(postponed.args[0])

    def _evaluate(self, formula: Formula, indices: Indices) -> Value:
        if isinstance(formula, Number):
            return values.literal(formula.text)
        if isinstance(formula, Reference):
            return self._reference(formula, indices)
        if isinstance(formula, Chain):
            result = self._chain(formula, indices)
        elif isinstance(formula, Reduction):
            result = self._reduction(formula, indices)
        else:
            result = self._operation(formula, indices)
        carried = len(result.gradient) + len(result.hessian or ()) if isinstance(result, Jet) else 0
        self._spend(1 + carried)
        return result

    def _chain(self, chain: Chain, indices: Indices) -> Value:
        operands = []
        for sign, formula in zip(chain.operators, chain.operands, strict=True):
            operand = self._evaluate(formula, indices)
            if sign == "/":
                operand = values.power(operand, Fraction(-1))
            operands.append(-operand if sign == "-" else operand)
        return values.total(operands) if chain.operators[0] in "+-" else values.product(operands)

    def _reduction(self, reduction: Reduction, indices: Indices) -> Value:
        entries = self.entries(reduction.clauses, indices)
        terms = [self._evaluate(reduction.body, inner) for inner in entries]
        if reduction.operator in ("sum", "prod"):
            return values.total(terms) if reduction.operator == "sum" else values.product(terms)
        if not terms:
            raise NotProved(f"{reduction.operator} has an empty range in exact arithmetic")
        return values.apply(reduction.operator, terms)

    def _operation(self, operation: Operation, indices: Indices) -> Value:
        name, operands = operation.operator, operation.operands
        if name == "if":
            return self._evaluate(operands[1 if self._holds(operands[0], indices) else 2], indices)
        if name == "len":
            return Fraction(self._length(operands[0]))
        arguments = [self._evaluate(operand, indices) for operand in operands]
        if name == "neg":
            return -arguments[0]
        return values.power(*arguments) if name == "^" else values.apply(name, arguments)

    def _holds(self, condition: Formula, indices: Indices) -> bool:
        assert isinstance(condition, Operation)
        if condition.operator in values.COMPARISONS:
            left, right = (self.value(side, indices) for side in condition.operands)
            return values.compare(condition.operator, left, right)
        parts = (self._holds(part, indices) for part in condition.operands)
        if condition.operator == "not":
            return not next(parts)
        return all(parts) if condition.operator == "and" else any(parts)

    def _reference(self, reference: Reference, indices: Indices) -> Value:
        name = reference.name
        if name in indices and not reference.indices:
            return Fraction(indices[name])
        if name not in self._named and name not in self._model.variables:
            return _CONSTANTS[name]
        key = tuple(values.whole_number(self._evaluate(i, indices)) for i in reference.indices)
        return self._entry((name, key))

    def _entry(self, entry: Entry) -> Value:
        name, key = entry
        known = self._parameters if name in self._model.parameters else self._at_box
        if entry in known:
            return known[entry]
        if self._depth >= _DEEPEST_REFERENCE:
            raise _Postponed(entry)
        self._depth += 1
        try:
            declared = self._named.get(name)
            if declared is None or key not in self._family(declared):
                raise NotProved(f"an index of {name} is out of range in exact arithmetic")
            names = (clause.index for clause in declared.clauses)
            indices = dict(zip(names, key, strict=False))  # a plain list names no index
            known[entry] = self.value(declared.value, indices, self._family(declared)[key])
        finally:
            self._depth -= 1
        return known[entry]

    def _family(self, declared: Declaration) -> dict[tuple[int, ...], int]:
        """The position of each entry, by its indices."""
        if declared.name not in self._families:
            data = declared.value if isinstance(declared, Parameter) else None
            if isinstance(data, Table) and not declared.clauses:
                keys = list(product(*(range(1, length + 1) for length in data.shape)))
            else:
                names = [clause.index for clause in declared.clauses]
                keys = [
                    tuple(map(each.__getitem__, names)) for each in self.entries(declared.clauses)
                ]
            if isinstance(data, Table) and len(keys) != len(data.entries):
                raise NotProved(f"{declared.name} has other entries in exact arithmetic")
            self._families[declared.name] = {key: position for position, key in enumerate(keys)}
        return self._families[declared.name]

    def _length(self, argument: Formula) -> int:
        assert isinstance(argument, Reference)
        declared = self._named.get(argument.name) or self._model.variables[argument.name]
        keys = self._family(declared)
        if all(len(key) == 1 for key in keys):
            return len(keys)
        column = [key[len(argument.indices)] for key in keys]
        return max(column) - min(column) + 1

    def _range(self, clause: Clause, indices: Indices) -> list[Indices]:
        first, last = (values.whole_number(self.value(end, indices)) for end in clause.parts[:2])
        self._spend(max(last - first + 1, 0) * 10)
        entries = ({**indices, clause.index: index} for index in range(first, last + 1))
        test = clause.condition
        return [entry for entry in entries if test is None or self._holds(test, entry)]

    def _spend(self, operations: int) -> None:
        self._operations += operations
        if self._operations > MOST_OPERATIONS:
            raise NotProved(f"the formulas take more than {MOST_OPERATIONS:,} interval operations")
