"""Evaluates a model's formula trees, as written, over a box.

Nothing of the solver's own evaluation is used, not even for indices and conditions, since in
floating point `i*0.1 <= 0.3` selects other terms than it does on paper.
"""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from math import inf
from typing import TypeAlias

from nlpsolve.analysis.proof import keys, values
from nlpsolve.analysis.proof.interval import PI, NotProved
from nlpsolve.analysis.proof.jet import Jet
from nlpsolve.analysis.proof.keys import ExactKey, Indices, SetRow
from nlpsolve.analysis.proof.values import Value
from nlpsolve.model.declarations import Data, Declaration, Definition, Model, Parameter, ValueList
from nlpsolve.model.formula import (
    Chain,
    Clause,
    Field,
    Formula,
    Number,
    Operation,
    QuotedKey,
    Reduction,
    Reference,
    as_root,
    ends_of,
    written_member,
)
from nlpsolve.model.functions import CURVES
from nlpsolve.model.tables import DataColumn

MOST_OPERATIONS = 2_000_000
"""For one evaluation, counting each operation of a formula and each derivative that it carries."""
_OPERATIONS_PER_ENTRY = 10
_DEEPEST_REFERENCE = 20

Entry: TypeAlias = tuple[str, ExactKey]
_CONSTANTS: dict[str, Value] = {"pi": Jet(PI), "inf": inf}


class _Postponed(Exception):
    """An entry deep in a recursion, to be computed first so that the stack stays short."""


def _number(key: ExactKey) -> Fraction:
    """Loading has refused any model in which a name stands for a number."""
    return Fraction(key[0])


class Formulas:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._named: dict[str, Parameter | Definition] = {**model.parameters, **model.definitions}
        self._families: dict[str, dict[ExactKey, tuple[int, Indices]]] = {}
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
        """`position` is the entry's place in its family, which picks the entry of a list."""
        formula = self._formula(data, indices, position)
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

    def _formula(self, data: Data, indices: Indices, position: int) -> Formula:
        if not isinstance(data, ValueList):
            return data
        if data.labels and indices:
            position = keys.entries_by_key(data).get(keys.key_at(indices.values()), -1)
        if not 0 <= position < len(data.entries):
            raise NotProved("a list has other entries in exact arithmetic")
        return data.entries[position]

    def _evaluate(self, formula: Formula, indices: Indices) -> Value:
        if isinstance(formula, Number):
            return values.literal(formula.text)
        if isinstance(formula, Reference):
            return self._reference(formula, indices)
        if isinstance(formula, QuotedKey):
            return _number(self._key(formula, indices))
        if isinstance(formula, Field):
            column, row = self._cell(formula, indices)
            written = column.formulas.get(row)
            return self._evaluate(written, {}) if written else values.literal(column.decimals[row])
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
        operands, failure = [], None
        for sign, formula in zip(chain.operators, chain.operands, strict=True):
            try:
                operand = self._evaluate(formula, indices)
                if sign == "*" and operand == 0:  # the term is dropped, whatever else is in it
                    return operand
                if sign == "/":
                    operand = values.power(operand, Fraction(-1))
                operands.append(-operand if sign == "-" else operand)
            except NotProved as reason:
                failure = failure or reason
        if failure:
            raise failure
        return values.total(operands) if chain.operators[0] in "+-" else values.product(operands)

    def _terms(self, formula: Formula, indices: Indices) -> list[Value]:
        """Those of a reduction, or the entries of a list."""
        if isinstance(formula, Operation):
            return [self._evaluate(operand, indices) for operand in formula.operands]
        assert isinstance(formula, Reduction)
        used = {name: value for name, value in indices.items() if name in formula.free_names}
        return [self._evaluate(formula.body, one) for one in self.entries(formula.clauses, used)]

    def _reduction(self, reduction: Reduction, indices: Indices) -> Value:
        if reduction.operator == "norm":
            return self._evaluate(as_root(reduction), indices)
        terms = self._terms(reduction, indices)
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
        if name == "norm":
            return self._evaluate(as_root(operation), indices)
        if name in CURVES:
            xs, ys = (self._terms(points, {}) for points in operands[1:])
            return values.interpolate(name, self._evaluate(operands[0], indices), xs, ys)
        arguments = self._terms(operation, indices)
        if name == "neg":
            return -arguments[0]
        return values.power(*arguments) if name == "^" else values.apply(name, arguments)

    def _holds(self, condition: Formula, indices: Indices) -> bool:
        assert isinstance(condition, Operation)
        if condition.operator == "in":
            member, domain = condition.operands
            return self._key(member, indices) in self._domain(domain, indices)
        if condition.operator in values.COMPARISONS:
            if any(self._is_key(side, indices) for side in condition.operands):
                return self._compare_keys(condition, indices)
            left, right = (self.value(side, indices) for side in condition.operands)
            return values.compare(condition.operator, left, right)
        parts = (self._holds(part, indices) for part in condition.operands)
        if condition.operator == "not":
            return not next(parts)
        return all(parts) if condition.operator == "and" else any(parts)

    def _compare_keys(self, comparison: Operation, indices: Indices) -> bool:
        compare = values.COMPARISONS[comparison.operator]
        sides = [self._key(side, indices) for side in comparison.operands]
        if comparison.operator in ("==", "!="):
            return compare(*sides)
        rows = (indices.get(s.name) for s in comparison.operands if isinstance(s, Reference))
        places = next(row.places for row in rows if isinstance(row, SetRow))
        return compare(*(places[side] for side in sides))

    def _is_key(self, formula: Formula, indices: Indices) -> bool:
        """Whether it comes to a name, or to a key of several parts."""
        key = self._named_key(formula, indices)
        return key is not None and (len(key) > 1 or isinstance(key[0], str))

    def _key(self, formula: Formula, indices: Indices) -> ExactKey:
        return self._named_key(formula, indices) or (values.index(self.value(formula, indices)),)

    def _named_key(self, formula: Formula, indices: Indices) -> ExactKey | None:
        """The key in a cell, an index, a member or a parameter that names one."""
        if (name := written_member(formula)) is not None:
            return (keys.exact(name),)
        if isinstance(formula, Field):
            column, row = self._cell(formula, indices)
            return None if row in column.formulas else (keys.exact_cell(column, row),)
        if not isinstance(formula, Reference):
            return None
        if formula.name in indices and not formula.indices:
            return keys.key_at([indices[formula.name]])
        if (parameter := self._model.parameters.get(formula.name)) is None:
            return None
        position, own = self._place(parameter, self._joined(formula.indices, indices))
        written = self._formula(parameter.value, own, position)
        return None if written_member(written) is None else self._named_key(written, {})

    def _joined(self, formulas: Sequence[Formula], indices: Indices) -> ExactKey:
        return tuple(part for formula in formulas for part in self._key(formula, indices))

    def _cell(self, field: Field, indices: Indices) -> tuple[DataColumn, int]:
        table = self._model.tables[field.table]
        if (row := keys.rows_by_key(table).get(self._joined(field.row_key, indices))) is None:
            raise NotProved(f"a key of {table.name} is missing in exact arithmetic")
        return table.columns[field.header], row

    def _reference(self, reference: Reference, indices: Indices) -> Value:
        name = reference.name
        if name in indices and not reference.indices:
            return _number(keys.key_at([indices[name]]))
        if name not in self._named and name not in self._model.variables:
            return _CONSTANTS[name]
        return self._entry((name, self._joined(reference.indices, indices)))

    def _entry(self, entry: Entry) -> Value:
        name, key = entry
        known = self._parameters if name in self._model.parameters else self._at_box
        if entry in known:
            return known[entry]
        if self._depth >= _DEEPEST_REFERENCE:
            raise _Postponed(entry)
        self._depth += 1
        try:
            if (declared := self._named.get(name)) is None:
                raise NotProved(f"an index of {name} is out of range in exact arithmetic")
            position, indices = self._place(declared, key)
            known[entry] = self.value(declared.value, indices, position)
        finally:
            self._depth -= 1
        return known[entry]

    def _place(self, declared: Declaration, key: ExactKey) -> tuple[int, Indices]:
        if (place := self._family(declared).get(key)) is None:
            raise NotProved(f"an index of {declared.name} is out of range in exact arithmetic")
        return place

    def _family(self, declared: Declaration) -> dict[ExactKey, tuple[int, Indices]]:
        """The position and the index values of each entry, by its key."""
        if declared.name not in self._families:
            data = declared.value if isinstance(declared, Parameter) else None
            family: dict[ExactKey, tuple[int, Indices]]
            if isinstance(data, ValueList) and not declared.clauses:
                family = {
                    key: (position, {}) for key, position in keys.entries_by_key(data).items()
                }
            else:
                entries = enumerate(self.entries(declared.clauses))
                family = {keys.key_at(one.values()): (position, one) for position, one in entries}
            if isinstance(data, ValueList) and not data.labels and len(family) != len(data.entries):
                raise NotProved(f"{declared.name} has other entries in exact arithmetic")
            self._families[declared.name] = family
        return self._families[declared.name]

    def _length(self, argument: Formula) -> int:
        assert isinstance(argument, Reference)
        if argument.name in self._model.tables:
            return self._model.tables[argument.name].count
        declared = self._named.get(argument.name) or self._model.variables[argument.name]
        family, axis = self._family(declared), len(argument.indices)
        data = declared.value if isinstance(declared, Parameter) else None
        if isinstance(data, ValueList) and not declared.clauses:
            return data.shape[axis]
        if len(declared.clauses) == 1:
            return len(family)
        column = [indices[declared.clauses[axis].index] for _, indices in family.values()]
        places = [one.places[one.key] if isinstance(one, SetRow) else one for one in column]
        return max(places) - min(places) + 1

    def _range(self, clause: Clause, indices: Indices) -> list[Indices]:
        span: Iterable[int | SetRow]
        if ends_of(clause.domain):
            span = self._span(clause.domain, indices)
        else:
            places = self._domain(clause.domain, indices)
            span = (SetRow(key, places) for key in places)
        entries = ({**indices, clause.index: index} for index in span)
        test = clause.condition
        return [entry for entry in entries if test is None or self._holds(test, entry)]

    def _span(self, domain: Formula, indices: Indices) -> range:
        first, last = (values.whole_number(self.value(end, indices)) for end in ends_of(domain))
        self._spend(max(last - first + 1, 0) * _OPERATIONS_PER_ENTRY)
        return range(first, last + 1)

    def _domain(self, domain: Formula, indices: Indices) -> Mapping[ExactKey, int]:
        """The keys of a set, a range or a list, with their places in it."""
        members: list[ExactKey]
        if ends_of(domain):
            members = [(index,) for index in self._span(domain, indices)]
        elif isinstance(domain, Operation):
            members = [self._key(entry, {}) for entry in domain.operands]
        else:
            assert isinstance(domain, Reference)
            if table := self._model.tables.get(domain.name):
                self._spend(table.count)
                return keys.rows_by_key(table)
            members = self._members_of(domain)
        return {key: place for place, key in enumerate(members)}

    def _members_of(self, family: Reference) -> list[ExactKey]:
        """The keys of values by name, or the values of a list."""
        declared = self._named.get(family.name) or self._model.variables[family.name]
        own = list(self._family(declared))
        data = declared.value if isinstance(declared, Parameter) else None
        if declared.clauses and not ends_of(declared.clauses[0].domain):
            return own
        if isinstance(data, ValueList) and data.labels and not declared.clauses:
            return own
        where = family.source, family.at
        entries = (
            Reference(*where, family.name, (Number(*where, str(k), float(k)),)) for (k,) in own
        )
        return [self._key(entry, {}) for entry in entries]

    def _spend(self, operations: int) -> None:
        self._operations += operations
        if self._operations > MOST_OPERATIONS:
            raise NotProved(f"the formulas take more than {MOST_OPERATIONS:,} interval operations")
