"""A model with its data worked out: bounds, limits, and an expression for every row."""

from typing import Any, NamedTuple

import numpy as np

from nlpsolve.core.errors import InputError, Place
from nlpsolve.model.declarations import Constraint, Variable
from nlpsolve.model.expression import Expression, Graph, Intermediate, Value
from nlpsolve.model.formula import Located
from nlpsolve.model.functions import Numbers
from nlpsolve.model.indexing import SCALAR, Family, Names, pick
from nlpsolve.model.scope import Scope


class Instance(NamedTuple):
    variable_names: Names
    start: Numbers
    lower: Numbers
    upper: Numbers
    constraint_names: Names
    constraint_lower: Numbers
    constraint_upper: Numbers
    scalars: dict[str, float]
    """The values of the scalar parameters."""
    kinks: set[str]
    notes: tuple[str, ...]
    lacks_start: Numbers


class Rows(NamedTuple):
    """What has to be differentiated."""

    graph: Graph
    bodies: list[tuple[Value, int | None]]
    """The objective to minimize, and then each constraint family, with its number of rows."""
    recursive: list[Intermediate]


def instantiate(scope: Scope) -> tuple[Instance, Rows]:
    model = scope.model
    for name in model.parameters:
        scope.lookup(name)
    variables = Names([scope.family(name) for name in model.variables])
    if not len(variables):
        first = next(iter(model.variables.values()), None)
        place = first.source.place(first.at) if first else Place(model.name)
        raise InputError("the model has no variables", place, "Are their ranges empty?")
    columns = [_start_and_bounds(scope, variable) for variable in model.variables.values()]
    for name in model.definitions:
        scope.lookup(name)
    objective = scope.value(model.objective, SCALAR) if model.objective else 0.0
    bodies = [(objective if model.sense > 0 else scope.graph.negate(objective), SCALAR.count)]
    constraints, sides = Names([scope.family_of(c) for c in model.constraints]), []
    for constraint, family in zip(model.constraints, constraints.families, strict=True):
        body, *limits = _body_and_limits(scope, constraint, family)
        bodies.append((body, family.frame.count))
        sides.append(limits)
    start, lower, upper = (_join(variables, [c[k] for c in columns]) for k in range(3))
    floors, ceilings = (_join(constraints, [side[k] for side in sides]) for k in range(2))
    _check_order(list(model.variables.values()), variables, lower, upper, "bound")
    _check_order(list(model.constraints), constraints, floors, ceilings, "limit")
    lacks_start = np.isnan(start)
    start = np.where(lacks_start, np.clip(0.0, lower, upper), start)
    scalars = {
        name: scope.lookup(name).item()
        for name in model.parameters
        if not (scope.family(name).columns or scope.holds_names(name))
    }
    remarks = scope.kinks, tuple(scope.spelling.notes), lacks_start
    instance = Instance(
        variables, start, lower, upper, constraints, floors, ceilings, scalars, *remarks
    )
    return instance, Rows(scope.graph, bodies, list(scope.recursive.values()))


def _start_and_bounds(scope: Scope, variable: Variable) -> tuple[Any, Any, Any]:
    """A start that is not given is NaN for now."""
    family = scope.family(variable.name)
    start, lower, upper = variable.start, variable.lower, variable.upper
    values = (
        np.nan if start is None else scope.fill(start, family, "a start"),
        -np.inf if lower is None else scope.fill(lower, family, "a bound"),
        np.inf if upper is None else scope.fill(upper, family, "a bound"),
    )
    if start is not None and not np.isfinite(values[0]).all():
        raise start.error(f"the start of {variable.name} must be finite")
    return values


def _body_and_limits(scope: Scope, constraint: Constraint, family: Family) -> tuple[Any, Any, Any]:
    if not len(family):
        return 0.0, 0.0, 0.0
    sides = [scope.value(side, family.frame) for side in constraint.sides]
    if len(sides) == 3:
        for position in (0, 2):
            if isinstance(sides[position], Expression):
                message = "the ends of a range cannot depend on a variable"
                raise constraint.sides[position].error(message, "Write it as two constraints.")
        lower, body, upper = sides if constraint.relation == "<=" else reversed(sides)
        return body, lower, upper
    body, limit = sides
    if isinstance(limit, Expression):
        body, limit = scope.graph.add([body, scope.graph.negate(limit)]), 0.0
    relation = constraint.relation
    return body, -np.inf if relation == "<=" else limit, np.inf if relation == ">=" else limit


def _join(names: Names, parts: list[Any]) -> Numbers:
    joined, first = np.empty(len(names)), 0
    for family, part in zip(names.families, parts, strict=True):
        joined[first : (first := first + len(family))] = part
    return joined


def _check_order(
    declarations: list[Located], names: Names, lower: Numbers, upper: Numbers, noun: str
) -> None:
    is_empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if not is_empty.any():
        return
    first = int(np.argmax(is_empty))
    low, high = pick(lower, first), pick(upper, first)
    declaration = declarations[names.find(first)[0]]
    if low > high:
        message = f"the lower {noun} of {names[first]}, {low:.15g}, is above its upper {noun}"
        raise declaration.error(f"{message}, {high:.15g}", "Are they swapped?")
    message = f"no number meets the {noun}s of {names[first]}, {low:g} and {high:g}"
    raise declaration.error(message, f"Leave a {noun} out to have none.")
