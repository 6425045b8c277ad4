"""Give parameters, their entries and the cells of tables the values that `--set` asks for."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from nlpsolve.core.errors import InputError, did_you_mean
from nlpsolve.formats.bundle import Bundle
from nlpsolve.formats.data import DataReader
from nlpsolve.formats.document import FromPython, Node
from nlpsolve.formats.nlp_file import read_value
from nlpsolve.model import resolution
from nlpsolve.model.declarations import Data, Model, Parameter, ValueList
from nlpsolve.model.formula import Formula, Operation, QuotedKey, Reference
from nlpsolve.model.indexing import Family, as_labelled
from nlpsolve.model.namespace import Namespace
from nlpsolve.model.scope import Scope
from nlpsolve.model.tables import MOST_SUGGESTED, find_header, fold_header
from nlpsolve.model.text import Text, shorten

_ENTRY = re.compile(
    r"(?s)(?P<name>[^\[.]+)(\.(?P<before>[^\[]+))?(?P<key>\[.*\])(\.(?P<after>.+))?"
)
"""`load[night]`, `units[coal].cost` or `units.cost[coal]`."""


def set_parameters(model: Model, values: Mapping[str, object]) -> Model:
    """Each value is a number, a formula, or for a family a list, a mapping or such a text."""
    names = Namespace({*model.tables, *model.parameters, *model.variables, *model.definitions})
    if model.horizon:
        names.time, names.declared = model.horizon.name, {*names.declared, model.horizon.name}
    notes = list(model.notes)
    reader = DataReader(Bundle("", b"", is_sealed=True), names, notes, bool(model.tables))
    parameters, entries = dict(model.parameters), []
    for name, value in values.items():
        if entry := _ENTRY.fullmatch(as_labelled(name)):
            entries.append((entry, reader.value(_node(value, name), name)))
        else:
            parameters[name] = _whole(model, name, value, reader)
    model = resolution.settle(names, replace(model, parameters=parameters))
    for entry, formula in entries:
        if column := entry["before"] or entry["after"]:
            model = _with_cell(model, entry["name"], entry["key"], column, formula)
        else:
            model = _with_entry(model, entry["name"], entry["key"], formula)
    return replace(model, notes=tuple(notes))


def _node(value: object, name: str) -> Node:
    node = FromPython().convert(value, f"the value set for {name}")
    return read_value(node) if isinstance(node, Text) else node


def _parameter(model: Model, name: str) -> Parameter:
    if name in model.parameters:
        return model.parameters[name]
    if name in model.variables:
        fix = f"Give it a start with --start {name}=VALUE."
        raise InputError(f"'{name}' is a variable, not a parameter", fix=fix)
    if name.partition(".")[0] in model.tables:
        fix = f"A table's cell can be set, as in {name.partition('.')[0]}[KEY].COLUMN=VALUE."
        raise InputError(f"'{name}' is a set or a table, not a parameter", fix=fix)
    listed = ", ".join(list(model.parameters)[:20])
    fix = did_you_mean(name, model.parameters) or (listed and f"Its parameters are {listed}.")
    raise InputError(f"the model has no parameter '{name}'", fix=fix)


def _whole(model: Model, name: str, value: object, reader: DataReader) -> Parameter:
    parameter = _parameter(model, name)
    data = reader.data(_node(value, name), name, name, parameter.clauses)
    old = parameter.value
    if isinstance(data, ValueList) != isinstance(old, ValueList) and not parameter.clauses:
        if not isinstance(old, ValueList):
            raise InputError(f"parameter {name} takes a single value, not a list")
        kind = "values by name, such as {a: 1}" if old.labels else "a list, such as [1, 2, 3]"
        raise InputError(f"parameter {name} takes {kind}", fix=f"For one entry, set {name}[KEY].")
    return replace(parameter, value=data)


def _position(labels: Sequence[str], entry: str) -> int:
    typed = [as_labelled(label) for label in labels]
    if entry not in typed:
        fix = did_you_mean(entry, labels[:MOST_SUGGESTED])
        raise InputError(f"there is no entry {shorten(entry)} to set", fix=fix)
    return typed.index(entry)


def _with_entry(model: Model, name: str, key: str, formula: Formula) -> Model:
    parameter, scope = _parameter(model, name), Scope(model)
    family, old = scope.family(name), parameter.value
    position = _position(family.labels(), name + key)
    new: Data
    if isinstance(old, ValueList):
        entries = list(old.entries)
        entries[scope.order_in(old, family, f"parameter {name}")[position]] = formula
        new = replace(old, entries=entries)
    else:  # the formula holds for the other entries
        is_entry = _is_entry(family, position, formula)
        new = Operation(formula.source, formula.at, "if", (is_entry, formula, old))
    return replace(model, parameters={**model.parameters, name: replace(parameter, value=new)})


def _is_entry(family: Family, position: int, where: Formula) -> Formula:
    """The condition that the family's indices are those of one entry."""
    source, at, tests = where.source, where.at, list[Formula]()
    for index, members in zip(family.frame.indices, family.axes, strict=True):
        if members is not None and members.table.width > 1:
            fix = "Set the cell of the table that it is computed from."
            raise InputError(f"one entry of {family.name} cannot be set", fix=fix)
        key = QuotedKey(source, at, family.frame.spelled(index, position))
        tests.append(Operation(source, at, "==", (Reference(source, at, index), key)))
    return Operation(source, at, "and", tuple(tests))


def _with_cell(model: Model, name: str, key: str, header: str, formula: Formula) -> Model:
    if (table := model.tables.get(name)) is None:
        raise InputError(f"the model has no table '{name}'", fix=did_you_mean(name, model.tables))
    headers = [one for one, column in table.columns.items() if column not in table.key]
    if not (found := find_header(headers, header.strip("\"'"))):
        fix = f"It reads {', '.join(map(fold_header, headers)) or 'none'}."
        raise InputError(f"the model reads no column '{shorten(header)}' of {name}", fix=fix)
    row = _position([f"{name}[{table.label(row)}]" for row in range(table.count)], name + key)
    header = headers[found[0]]
    columns = {**table.columns, header: table.columns[header].with_cell(row, formula)}
    return replace(model, tables={**model.tables, name: replace(table, columns=columns)})
