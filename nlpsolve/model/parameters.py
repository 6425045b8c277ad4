"""Find the parameters that decide a model's size."""

from nlpsolve.model.declarations import Declaration, Model, formulas_in
from nlpsolve.model.formula import Field, Reduction, Reference, names_in, walk


def sizing_parameters(model: Model) -> set[str]:
    """The names that a range, its condition or an index depends on, however indirectly."""
    declarations: list[Declaration] = [*model.parameters.values(), *model.variables.values()]
    declarations += [*model.definitions.values(), *model.constraints]
    clauses = [clause for declaration in declarations for clause in declaration.clauses]
    deciding = [part for clause in clauses for part in clause.parts]
    if model.horizon:
        deciding += filter(None, (model.horizon.intervals, model.horizon.accuracy))
    for node in walk(*model.formulas()):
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
