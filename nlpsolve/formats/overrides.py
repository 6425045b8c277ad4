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
from nlpsolve.model.formula import Formula, Member, Number, Operation, Reference
from nlpsolve.model.indexing import as_labelled
from nlpsolve.model.namespace import Namespace
from nlpsolve.model.scope import Scope
from nlpsolve.model.tables import decimal_of, find_header, fold_header
from nlpsolve.model.text import Text, shorten

_ENTRY = re.compile(r"(?s)([^\[.]+)(?:\.([^\[]+))?(\[.*\])(?:\.(.+))?")
"""`load[night]`, `units[coal].cost` or `units.cost[coal]`."""
_MOST_SUGGESTED = 5000


def set_parameters(model: Model, values: Mapping[str, object]) -> Model:
    """Each value is a number, a formula, or for a family a list, a mapping or such a text."""
    if not values:
        return model
    names = Namespace({*model.tables, *model.parameters, *model.variables, *model.definitions})
    notes = list(model.notes)
    reader = DataReader(Bundle("", b"", is_sealed=True), names, notes, bool(model.tables))
    entries = [(_ENTRY.fullmatch(as_labelled(name)), name) for name in values]
    changed = {name: _whole(model, name, values[name], reader) for one, name in entries if not one}
    model = replace(model, parameters={**model.parameters, **changed})
    formulas = [
        (one, reader.value(_node(values[name], name), name)) for one, name in entries if one
    ]
    model = resolution.settle(names, model)
    for entry, formula in formulas:
        name, key, column = entry[1], entry[3], entry[2] or entry[4]
        model = (
            _with_cell(model, name, key, column, formula)
            if column
            else _with_entry(model, name, key, formula)
        )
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
        kind = "a single value, not a list"
        if isinstance(old, ValueList):
            kind = (
                "values by name, such as {a: 1, b: 2}"
                if old.labels
                else "a list, such as [1, 2, 3]"
            )
        raise InputError(
            f"parameter {name} takes {kind}",
            fix=f"For one entry, set {name}[KEY]." * isinstance(old, ValueList),
        )
    return replace(parameter, value=data)


def _position(labels: Sequence[str], entry: str) -> int:
    typed = [as_labelled(label) for label in labels]
    if entry not in typed:
        fix = did_you_mean(entry, labels[:_MOST_SUGGESTED])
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
        source, at, tests = formula.source, formula.at, []
        for index, members in zip(family.frame.indices, family.axes, strict=True):
            label = family.frame.spelled(index, position)
            if members is not None and members.table.width > 1:
                raise InputError(f"one entry of {name} cannot be set", fix="Set the table's cell.")
            known = (
                Number(source, at, label, float(label))
                if decimal_of(label)
                else Member(source, at, label)
            )
            tests.append(Operation(source, at, "==", (Reference(source, at, index), known)))
        new = Operation(
            source, at, "if", (Operation(source, at, "and", tuple(tests)), formula, old)
        )
    return replace(model, parameters={**model.parameters, name: replace(parameter, value=new)})


def _with_cell(model: Model, name: str, key: str, header: str, formula: Formula) -> Model:
    if (table := model.tables.get(name)) is None:
        raise InputError(f"the model has no table '{name}'", fix=did_you_mean(name, model.tables))
    headers = [one for one, column in table.columns.items() if column not in table.key]
    if not (found := find_header(headers, header.strip("\"'"))):
        fix = f"It reads {', '.join(map(fold_header, headers)) or 'none'}."
        raise InputError(f"the model reads no column '{shorten(header)}' of {name}", fix=fix)
    row = _position([f"{name}[{table.label(row)}]" for row in range(table.count)], name + key)
    columns = {
        **table.columns,
        headers[found[0]]: table.columns[headers[found[0]]].with_cell(row, formula),
    }
    return replace(model, tables={**model.tables, name: replace(table, columns=columns)})
