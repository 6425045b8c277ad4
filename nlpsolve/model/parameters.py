"""Give parameters new values, and find those that decide a model's size."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from nlpsolve.core.errors import InputError, did_you_mean
from nlpsolve.model.declarations import Data, Declaration, Model, PlainNumbers, Table
from nlpsolve.model.formula import Formula, Reduction, Reference, names_in, walk


def check_settable(model: Model, name: str) -> None:
    if name in model.parameters:
        return
    if name in model.variables:
        fix = f"Give it a start with --start {name}=VALUE."
        raise InputError(f"'{name}' is a variable, not a parameter", fix=fix)
    listed = ", ".join(list(model.parameters)[:20])
    fix = did_you_mean(name, model.parameters) or (listed and f"Its parameters are {listed}.")
    raise InputError(f"the model has no parameter '{name}'", fix=fix)


def with_values(model: Model, values: Mapping[str, Data]) -> Model:
    changed = {name: replace(model.parameters[name], value=data) for name, data in values.items()}
    return replace(model, parameters={**model.parameters, **changed}) if values else model


def sizing_parameters(model: Model) -> set[str]:
    """The names that a range, its condition or an index depends on, however indirectly."""
    declarations: list[Declaration] = [*model.parameters.values(), *model.variables.values()]
    declarations += [*model.definitions.values(), *model.constraints]
    clauses = [clause for declaration in declarations for clause in declaration.clauses]
    deciding = [part for clause in clauses for part in clause.parts]
    for node in walk(*_formulas(model)):
        if isinstance(node, Reference):
            deciding += node.indices
        elif isinstance(node, Reduction):
            deciding += [part for clause in node.clauses for part in clause.parts]
    found, waiting = set[str](), names_in(*deciding)
    while waiting:
        found.add(name := waiting.pop())
        if declared := model.parameters.get(name) or model.definitions.get(name):
            waiting |= names_in(*_entries(declared.value)) - found
    return found


def _formulas(model: Model) -> Iterator[Formula]:
    yield from _entries(model.objective)
    for parameter in model.parameters.values():
        yield from _entries(parameter.value)
    for variable in model.variables.values():
        for data in (variable.start, variable.lower, variable.upper):
            yield from _entries(data)
    yield from (definition.value for definition in model.definitions.values())
    yield from (side for constraint in model.constraints for side in constraint.sides)


def _entries(data: Data | None) -> tuple[Formula, ...]:
    if data is None or (isinstance(data, Table) and isinstance(data.entries, PlainNumbers)):
        return ()
    return tuple(data.entries) if isinstance(data, Table) else (data,)
