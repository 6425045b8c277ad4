"""Settle what the parser left open: which table a cell is in, and what an unknown name is."""

import re
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace

from nlpsolve.core.errors import InputError, did_you_mean
from nlpsolve.model.declarations import Model, ValueList
from nlpsolve.model.formula import Clause, Field, Formula, Number, Operation, Reduction, Reference
from nlpsolve.model.functions import CONSTANTS, FUNCTIONS
from nlpsolve.model.namespace import Namespace
from nlpsolve.model.syntax_errors import NO_PREFIX
from nlpsolve.model.tables import (
    MOST_SUGGESTED,
    DataColumn,
    Key,
    decimal_of,
    find_header,
    fold_case,
    fold_header,
    key_of,
)
from nlpsolve.model.text import shorten


def settle(names: Namespace, model: Model) -> Model:
    """Every step, for formulas that are added to a model which has been read."""
    tables = (table for table in model.tables.values() if not table.is_set)
    find_columns(names, {table.name: list(table.columns) for table in tables})
    finish(names, model := find_members(names, model))
    return model


def find_columns(names: Namespace, headers: Mapping[str, Sequence[str]]) -> None:
    """Give each cell its table and its header. `headers` are those of each table."""
    for field in names.fields:
        row = field.row
        if not field.table and isinstance(row, Reference) and row.name in headers:
            field.table = row.name
        if field.table not in headers:
            field.table = _only_table(field, headers)
        own = headers[field.table]
        if len(found := find_header(own, field.column)) > 1:
            spelled = " and ".join(f"'{shorten(own[position])}'" for position in found[:2])
            raise field.error(f"{field.table} has two such columns, {spelled}", "Rename one.")
        if not found:
            raise _no_column(field, f"{field.table} has no column", own)
        field.header = own[found[0]]


def _only_table(field: Field, headers: Mapping[str, Sequence[str]]) -> str:
    """For a key that is no index over a table, as in `coal.cost` or `r.from.capacity`."""
    tables = [name for name, own in headers.items() if find_header(own, field.column)]
    if len(tables) == 1:
        return tables[0]
    if tables:
        message = f"both {tables[0]} and {tables[1]} have a column '{shorten(field.column)}'"
        raise field.error(message, f"Say which, as in {tables[0]}[KEY].{shorten(field.column)}.")
    if not headers:
        raise field.error("a dot reads a cell of a table, but the model has none", NO_PREFIX)
    raise _no_column(field, "no table has a column", [h for own in headers.values() for h in own])


def _no_column(field: Field, complaint: str, headers: Sequence[str]) -> InputError:
    names = list(dict.fromkeys(filter(None, map(fold_header, headers))))
    longer = [name for name in names if name.startswith(f"{fold_header(field.column)}_")]
    near = f"Did you mean '{longer[0]}'?" if longer else did_you_mean(field.column[:100], names)
    fix = near or f"The columns are {shorten(', '.join(names), 200)}."
    return field.error(f"{complaint} '{shorten(field.column)}'", fix)


def find_members(names: Namespace, model: Model) -> Model:
    """Mark the unknown names that are keys, and leave the others in `names.unknown`."""
    _read_powers_of_e(names)
    if not (names.unknown or names.members):
        return model
    keys = {key for column in _columns(model) for key in column.keys}
    for member in names.members:
        if member.name and key_of(member.name, decimal_of(member.name)) not in keys:
            fix = _near_member(member.name, keys) or "If it is meant so, list it in a set."
            raise member.error(f"no set or table has '{shorten(member.name)}'", fix)
    for reference, _ in names.unknown:
        reference.is_member = not reference.indices and reference.name in keys
    written = {member.name for member in names.members}
    written.update(reference.name for reference, _ in names.unknown if reference.is_member)
    names.unknown[:] = [entry for entry in names.unknown if not entry[0].is_member]
    return replace(model, written_members=model.written_members | written)


def _read_powers_of_e(names: Namespace) -> None:
    """An undeclared `e` that is only ever raised to a formula, as in `e^x`, is Euler's number."""
    uses = [reference for reference, _ in names.unknown if reference.name == "e"]
    if all(use in names.powers_of_e for use in uses):
        for power in map(names.powers_of_e.__getitem__, uses):
            power.operator, power.operands = "exp", power.operands[1:]
        names.unknown[:] = [entry for entry in names.unknown if entry[0].name != "e"]


def _columns(model: Model) -> Iterator[DataColumn]:
    lists = [one.value for one in model.parameters.values() if isinstance(one.value, ValueList)]
    for table in filter(None, (*model.tables.values(), *(t for one in lists for t in one.labels))):
        yield from (*table.key, *table.columns.values())


def _near_member(name: str, keys: set[Key]) -> str:
    spelled = sorted(key for key in keys if isinstance(key, str))
    alike = [key for key in spelled if key.casefold() == name.casefold()]
    return did_you_mean(name[:100], alike or spelled[:MOST_SUGGESTED])


def finish(names: Namespace, model: Model) -> None:
    """Refuse the names that are still unknown, and give each whole family its clauses."""
    if names.unknown:
        raise _unknown_name(*names.unknown[0], names, model)
    whole = {reduction.body for reduction in names.families}
    for field in names.fields:
        row = field.row
        is_column = isinstance(row, Reference) and row.name == field.table and not row.indices
        if is_column and field not in whole:
            fix = f"Name a row, as in {field.table}[KEY].{field.column}, or run an index over them."
            raise field.error(f"{field.table}.{field.column} is a whole column", fix)
    for reduction in names.families:
        _spell_out(reduction, model)


def _spell_out(reduction: Reduction, model: Model) -> None:
    """`sum(w)` is the sum of `w[...]` over the clauses that declare w."""
    whole, source, at = reduction.body, reduction.source, reduction.at
    reduction.family = replace(whole)  # a copy, which stays without indices
    named = whole.row if isinstance(whole, Field) else whole
    assert isinstance(named, Reference)
    reduction.clauses = _clauses_of(named, model)
    if not reduction.clauses:
        if model.horizon and named.name in model.horizon.functions and reduction.operator != "norm":
            name = named.name
            fix = f"Use integral({name}), or for a peak, a variable p and the limit {name} <= p."
            raise named.error(f"{reduction.operator} does not run over time", fix)
        if reduction.operator not in ("norm", "logsumexp"):
            fix = f"Give it a family, or write {reduction.operator}(x[i] for i in 1..N)."
            fix = "Give it a list or a table's column." if reduction.operator == "list" else fix
            raise named.error(f"'{named.name}' is a single value", fix)
        reduction.clauses = (_counting("#", Number(source, at, "1", 1.0)),)
        return
    indices = tuple(Reference(source, at, clause.index) for clause in reduction.clauses)
    if isinstance(whole, Field):
        whole.row = indices[0]
    elif named.name in model.tables:
        reduction.body = indices[0]
    else:
        named.indices = indices


def _clauses_of(named: Reference, model: Model) -> tuple[Clause, ...]:
    name, source, at = named.name, named.source, named.at
    over_keys = (Clause(source, at, "#", Reference(source, at, name), None),)
    if name in model.tables:
        return over_keys
    sections = model.parameters, model.variables, model.definitions
    declared = next((section[name] for section in sections if name in section), None)
    values = model.parameters[name].value if name in model.parameters else None
    if declared is None or declared.clauses or not isinstance(values, ValueList):
        return declared.clauses if declared else ()
    if values.labels and len(values.shape) > 1:
        fix = f"Give its indices, as in sum({name}[a, b] for a in A, b in B)."
        raise named.error(f"'{name}' is a matrix with labels", fix)
    if values.labels:
        return over_keys
    one = Number(source, at, "1", 1.0)
    rows = [Reference(source, at, name, (one,) * axis) for axis in range(len(values.shape))]
    lengths = (Operation(source, at, "len", (row,)) for row in rows)
    return tuple(_counting(f"#{axis + 1}", length) for axis, length in enumerate(lengths))


def _counting(index: str, last: Formula) -> Clause:
    """`index in 1..last`. A name with a # in it is none of the user's."""
    source, at = last.source, last.at
    span = Operation(source, at, "..", (Number(source, at, "1", 1.0), last))
    return Clause(source, at, index, span, None)


def as_product(name: str, known: Container[str], most_factors: int = 4) -> str:
    """Such as `x*y` for `xy`, if the name is a few known ones run together."""
    if most_factors < 2:
        return ""
    for cut in (cut for cut in range(1, min(len(name), 20)) if name[:cut] in known):
        rest = name[cut:]
        if factors := rest if rest in known else as_product(rest, known, most_factors - 1):
            return f"{name[:cut]}*{factors}"
    return ""


def _unknown_name(
    reference: Reference, clauses: tuple[Clause, ...], names: Namespace, model: Model
) -> InputError:
    name, keys = reference.name, {key for column in _columns(model) for key in column.keys}
    if names.time and name[0] == "d" and name[1:] in names.functions_of_time:
        return reference.error(f"unknown name '{shorten(name)}'", f"Write der({name[1:]}).")
    known = [*names.declared, *(clause.index for clause in clauses), *CONSTANTS]
    fix = (
        _near_member(name, {key for key in keys if fold_case(key) == name.casefold()})
        or _fix_for_unknown(reference, known)
        or _near_member(name, keys)
        or "Declare it as a variable or a parameter."
    )
    return reference.error(f"unknown name '{shorten(name)}'", fix)


def _fix_for_unknown(reference: Reference, known: list[str]) -> str:
    name = reference.name
    if name in FUNCTIONS:
        return f"Write {name}(...)."
    if name == "e":
        return "For Euler's number write exp(1)."
    if name.lower() in ("none", "nan"):
        return "Write a number. For no bound, leave the key out or write inf or -inf."
    if (entry := re.fullmatch(r"(.*?)_?(\d{1,9})", name[:100])) and entry[1] in known:
        return f"Did you mean '{entry[1]}', or its entry {entry[1]}[{entry[2]}]?"
    if product := as_product(name, known):
        return f"To multiply, write {product}."
    if name in ("i", "j", "k") and not reference.indices:
        return f"If it is an index, give it a range with `for {name} in 1..N`; else declare it."
    return did_you_mean(name[:100], known)
