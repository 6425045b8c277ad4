"""Evaluate keys: the members of sets, the rows of tables, and the cells that name them.

Each name gets a code, which is a float far beyond any index. Whole arrays of keys are then
compared and looked up as numbers are, and sets become positions.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.model import functions
from nlpsolve.model.declarations import Model
from nlpsolve.model.evaluation import Evaluator, require_data
from nlpsolve.model.expression import Value
from nlpsolve.model.formula import (
    Field,
    Formula,
    Number,
    Operation,
    Reference,
    ends_of,
    written_member,
)
from nlpsolve.model.functions import Numbers
from nlpsolve.model.indexing import SCALAR, Frame, Members, pick
from nlpsolve.model.spelling import SpellingCheck
from nlpsolve.model.tables import DataColumn, DataTable, Key, decimal_of, key_of
from nlpsolve.model.text import shorten

_FIRST_CODE = 2.0**900
_CODE_STEP = float(np.spacing(_FIRST_CODE))
_FILL_OR_SKIP = "Fill it in, or add `missing: skip` to the table to drop such rows."


class KeyPart(NamedTuple):
    """One column of a key, for each entry of a frame, and where it was read."""

    formula: Formula
    codes: Any
    column: DataColumn | None = None
    rows: Any = None
    members: Members | None = None
    """The set, if the formula is an index that runs over one."""

    def origin(self, entry: int) -> str:
        assert self.column is not None
        row = pick(self.rows, entry)
        return f"The index is from {self.column.place(row).file}, {self.column.describe(row)}."


class KeyEvaluator(Evaluator):
    def __init__(self, model: Model, is_strict: bool) -> None:
        super().__init__(is_strict)
        self.model, self.spelling = model, SpellingCheck(model)
        self._names: list[str] = []
        self._codes: dict[str, float] = {}
        self._column_codes: dict[DataColumn, Numbers] = {}
        self._column_numbers: dict[DataColumn, Numbers] = {}
        self._members: dict[DataTable | Formula | str, Members] = {}

    @abstractmethod
    def _named_entries(self, reference: Reference, frame: Frame) -> Any | None:
        """The codes that a reference reads, if it is to a parameter that holds names."""

    @abstractmethod
    def _members_of_parameter(self, reference: Reference) -> Members: ...

    def code(self, key: Key) -> float:
        if not isinstance(key, str):
            return key
        if key not in self._codes:
            self._codes[key] = _FIRST_CODE + len(self._names) * _CODE_STEP
            self._names.append(key)
        return self._codes[key]

    def spell(self, code: float) -> str:
        if self.is_name(code):
            return self._names[round((code - _FIRST_CODE) / _CODE_STEP)]
        return f"{code:.15g}"

    def is_name(self, codes: Any) -> Any:
        return (codes >= _FIRST_CODE) & (codes < _FIRST_CODE + len(self._names) * _CODE_STEP)

    def has_names(self, codes: Any) -> bool:
        return bool(self._names and np.any(self.is_name(codes)))

    def members(self, domain: Formula) -> Members:
        """What an index runs over, if that is not a range."""
        if isinstance(domain, Operation):
            if domain not in self._members:
                codes = [self.data_keys(entry, SCALAR)[0].codes for entry in domain.operands]
                self._members[domain] = self.listed(np.array(codes, float), "the list", domain)
            return self._members[domain]
        assert isinstance(domain, Reference)
        if domain.name in self.model.tables:
            return self.rows_of(self.model.tables[domain.name])
        if domain.name not in self._members:
            self._members[domain.name] = self._members_of_parameter(domain)
        return self._members[domain.name]

    def rows_of(self, table: DataTable) -> Members:
        if table not in self._members:
            codes = [self._codes_of(column) for column in table.key]
            self._members[table] = Members(table, codes or [np.arange(1.0, table.count + 1)])
        return self._members[table]

    def listed(self, codes: Numbers, name: str, where: Formula) -> Members:
        """The set that has these members."""
        texts = [self.spell(code) for code in codes.tolist()]
        column = DataColumn(
            texts,
            list(map(decimal_of, texts)),
            lambda _: where.source.place(where.at),
            lambda row: f"{name}, entry {row + 1}",
        )
        return Members(DataTable.set_of(name, column), [codes])

    def require_subset(self, labels: DataTable, members: Members) -> None:
        if ((rows := members.find(self.rows_of(labels).codes)) < 0).any():
            row, table = int(np.argmin(rows)), members.table
            fix = table.suggest(labels.label(row))
            raise labels.key[0].error(row, f"is not a key of {table.name}", fix)

    def keys(self, formula: Formula, frame: Frame) -> list[KeyPart]:
        """A formula where a key may stand. A row whose key has two columns gives two parts."""
        if isinstance(formula, Field):
            column, rows = self._cells(formula, frame)
            return [KeyPart(formula, pick(self._codes_of(column), rows), column, rows)]
        if (name := written_member(formula)) is not None:
            return [KeyPart(formula, self.code(key_of(name, decimal_of(name))))]
        if isinstance(formula, Reference):
            if formula.indices or formula.name not in frame.indices:
                if (codes := self._named_entries(formula, frame)) is not None:
                    return [KeyPart(formula, codes)]
            elif (members := frame.sets.get(formula.name)) is not None:
                rows, columns = frame.indices[formula.name], members.table.key or (None,)
                return [
                    KeyPart(formula, pick(codes, rows), column, rows, members)
                    for codes, column in zip(members.codes, columns, strict=True)
                ]
        return [KeyPart(formula, self.value(formula, frame))]

    def data_keys(self, formula: Formula, frame: Frame) -> list[KeyPart]:
        """Keys that are to be looked up, which can be neither empty nor variable."""
        parts = self.keys(formula, frame)
        for part in parts:
            require_data(part.codes, formula, "an index")
            self._require_filled(part)
        return parts

    def rows_with(self, members: Members, key: Sequence[KeyPart], frame: Frame) -> Any:
        """The rows that have these keys. An error points at the cell that holds a missing one."""
        if not np.any((rows := _search(members, key)) < 0):
            return rows
        entry, part, table = int(np.argmin(rows)), key[0], members.table
        label = shorten(",".join(self.spell(pick(one.codes, entry)) for one in key))
        complaint, fix = f"is not a key of {table.name}", table.suggest(label)
        if part.column and (len(key) == 1 or part.rows is key[1].rows):
            row = pick(part.rows, entry)
            message = f"'{label}' in {part.column.describe(row)}, {complaint}"
            raise InputError(message, part.column.place(row), fix)
        if isinstance(written := part.formula, Reference) and written.name in members.labels:
            fix += (
                f' For the member, and not what is declared, write "{written.name}" in quotes.'
                * (not written.is_member)
            )
        raise written.error(f"'{label}' {complaint}{frame.describe(entry)}", fix)

    def key_pairs(self, *sides: tuple[Formula, Frame]) -> list[tuple[Value, Value]]:
        """The parts of two keys that are tested for equality, side by side."""
        left, right = (self.keys(formula, frame) for formula, frame in sides)
        if len(left) != len(right):
            message = f"a key of {len(left)} parts is compared with one of {len(right)}"
            raise sides[0][0].error(message, "Compare one column of the row, as in r.from == p.")
        for pair in zip(left, right, strict=True):
            self._check_compared(*pair)
            self._check_compared(*reversed(pair))
        return [(one.codes, other.codes) for one, other in zip(left, right, strict=True)]

    def _check_compared(self, part: KeyPart, other: KeyPart) -> None:
        name = written_member(other.formula)
        if part.column is None or name == "":  # `r.parent != ""` asks whether a cell is empty
            return
        self._require_filled(part)
        if isinstance(other.formula, Number) and np.isnan(part.column.numbers).all():
            raise part.column.error(0, "is compared with a number", "Compare it with a name.")
        if against := other.column or name:
            self.spelling.same_case(part.column, against)
        if other.members is not None and part.members is None:
            self.spelling.matched(part.column, other.members.table)

    def _require_filled(self, part: KeyPart) -> None:
        if part.column and "" in self._codes and np.any(is_empty := part.codes == self._codes[""]):
            raise part.column.empty(pick(part.rows, np.argmax(is_empty)), _FILL_OR_SKIP)

    def _codes_of(self, column: DataColumn) -> Numbers:
        if column not in self._column_codes:
            self._column_codes[column] = np.array([self.code(key) for key in column.keys])
        return self._column_codes[column]

    def _keyed(self, formula: Formula, frame: Frame) -> Value:
        """A cell or a key where a number should stand."""
        if isinstance(formula, Field):
            return self._numbers_in(*self._cells(formula, frame))
        parts = self.keys(formula, frame)
        if len(parts) == 1 and not self.has_names(parts[0].codes):
            return parts[0].codes
        entry = int(np.argmax(self.is_name(parts[0].codes)))
        label = shorten(",".join(self.spell(pick(part.codes, entry)) for part in parts))
        fix = "A name can index what is declared over its set, or be compared with ==."
        if parts[0].members is not None and not parts[0].members.table.is_set:
            fix = "Read a cell of the row with a dot and the header of its column."
        raise formula.error(f"the name '{label}' stands where a number should", fix)

    def _numbers_in(self, column: DataColumn, rows: Any) -> Any:
        if column not in self._column_numbers:
            self._column_numbers[column] = column.numbers.copy()
        numbers = self._column_numbers[column]
        for row in np.unique(np.extract(np.isnan(numbers[rows]), rows)).tolist():
            if row in column.formulas:
                numbers[row] = self.data(column.formulas[row], SCALAR, "a cell")
            elif column.texts[row]:
                fix = "Keep to plain numbers here: no units, and one kind of decimal mark."
                raise column.error(row, "is not a number, but a formula reads it", fix)
            else:
                raise column.empty(row, _FILL_OR_SKIP)
        return pick(numbers, rows)

    def _cells(self, field: Field, frame: Frame) -> tuple[DataColumn, Any]:
        table = self.model.tables[field.table]
        members = self.rows_of(table)
        key = self._key_for(members, field.row_key, frame)
        return table.columns[field.header], self.rows_with(members, key, frame)

    def _key_for(
        self, members: Members, formulas: Sequence[Formula], frame: Frame
    ) -> list[KeyPart]:
        table, key = members.table, [part for f in formulas for part in self.data_keys(f, frame)]
        if len(key) != table.width:
            count = "1 part" if table.width == 1 else f"{table.width} parts"
            raise formulas[0].error(f"a key of {table.name} has {count}, not {len(key)}")
        return key

    def _comparison(self, comparison: Operation, frame: Frame) -> Value:
        operator, (left, right) = comparison.operator, comparison.operands
        if operator == "in":
            return self._is_in(left, right, frame)
        if operator in ("==", "!="):
            first, *rest = self.key_pairs((left, frame), (right, frame))
            holds = self._test(operator, list(first))
            for pair in rest:
                differs = self._test(operator, list(pair))
                holds = holds & differs if operator == "==" else holds | differs
            return holds
        if (members := self._ordered_set(comparison, frame)) is None:
            return super()._comparison(comparison, frame)
        keys = (self._key_for(members, [side], frame) for side in (left, right))
        return functions.COMPARISONS[operator](*(self.rows_with(members, k, frame) for k in keys))

    def _is_in(self, formula: Formula, domain: Formula, frame: Frame) -> Value:
        if ends := ends_of(domain):
            value, first, last = (self.data(one, frame, "`in`") for one in (formula, *ends))
            return np.logical_and(value % 1 == 0, (first <= value) & (value <= last))
        members = self.members(domain)
        key = self._key_for(members, [formula], frame)
        for part, column in zip(key, members.table.key, strict=False):
            if part.column:
                self.spelling.same_case(column, part.column)
            if part.members is not None and members.table.is_set and len(key) == 1:
                self.spelling.subset(column, part.members.table)
        return np.greater_equal(_search(members, key), 0)

    def _ordered_set(self, comparison: Operation, frame: Frame) -> Members | None:
        """Names are ordered as their set lists them, so `a < b` takes each pair once."""
        for side in comparison.operands:
            if isinstance(side, Reference) and not side.indices and side.name in frame.sets:
                members = frame.sets[side.name]
                if len(members.codes) > 1 or self.has_names(members.codes[0]):
                    return members
        return None


def _search(members: Members, key: Sequence[KeyPart]) -> Any:
    """An index over the set itself holds its rows already."""
    if all(part.members is members and part.rows is key[0].rows for part in key):
        return key[0].rows
    return members.find([part.codes for part in key])
