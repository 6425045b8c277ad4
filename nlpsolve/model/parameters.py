"""Find the parameters that decide a model's size."""

from collections.abc import Iterator

from nlpsolve.model.declarations import Declaration, Model, formulas_in
from nlpsolve.model.formula import Field, Formula, Reduction, Reference, names_in, walk


def sizing_parameters(model: Model) -> set[str]:
    """The names that a range, its condition or an index depends on, however indirectly."""
    declarations: list[Declaration] = [*model.parameters.values(), *model.variables.values()]
    declarations += [*model.definitions.values(), *model.constraints]
    clauses = [clause for declaration in declarations for clause in declaration.clauses]
    deciding = [part for clause in clauses for part in clause.parts]
    for node in walk(*_formulas(model)):
        if isinstance(node, Reference):
            deciding += node.indices
        elif isinstance(node, Field):
            deciding += node.row_key
        elif isinstance(node, Reduction):
            deciding += [part for clause in node.clauses for part in clause.parts]
    found, waiting = set[str](), names_in(*deciding)
    while waiting:
        found.add(name := waiting.pop())
        if declared := model.parameters.get(name) or model.definitions.get(name):
            waiting |= names_in(*formulas_in(declared.value)) - found
    return found


def _formulas(model: Model) -> Iterator[Formula]:
    yield from formulas_in(model.objective)
    for parameter in model.parameters.values():
        yield from formulas_in(parameter.value)
    for variable in model.variables.values():
        for data in (variable.start, variable.lower, variable.upper):
            yield from formulas_in(data)
    yield from (definition.value for definition in model.definitions.values())
    yield from (side for constraint in model.constraints for side in constraint.sides)
