"""A model's relations at instants off the mesh, with values and derivatives as free variables.

The error of a mesh is what these relations leave over between its points, and a simulation solves
them for the derivatives. The mesh's own variables stay, since a relation may read `x(0)`.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from nlpsolve.model.collocation import Collocation
from nlpsolve.model.declarations import Constraint, Definition, Model, Variable
from nlpsolve.model.dynamics import Clauses, Current, is_call, needed_clauses, rebuilt
from nlpsolve.model.formula import Formula, Reference, children
from nlpsolve.model.functions import Numbers

_INSTANT = "the instant"


def at_instants(collocation: Collocation, shares: Numbers | None) -> Model:
    """After the mesh's variables come the functions' values, and then the states' derivatives.

    Without `shares` there is one instant, whose share is the last variable. The constraints are
    those that hold at all times, and then the integrands.
    """
    dynamics, rewriter, mesh_model = collocation.dynamics, collocation.rewriter, collocation.model
    system, where = dynamics.model, rewriter.where
    each = rewriter.over(1, 1 if shares is None else len(shares), _INSTANT)
    now = partial(_now, collocation)
    functions = [one for name, one in system.variables.items() if name in dynamics.varying]
    added = [Variable(*where, f"{one.name} now", one.clauses + each) for one in functions]
    states = (one for one in functions if one.name in dynamics.states)
    added += [Variable(*where, f"{one.name} rate", one.clauses + each) for one in states]
    share = Reference(*where, "the share")
    if shares is None:
        added.append(Variable(*where, share.name, ()))
    else:
        rewriter.parameters.pop(share.name, None)
        share = rewriter.data(share.name, np.asarray(shares), each)
    definitions = [
        Definition(*where, f"{dynamics.horizon.name} now", each, rewriter.time_at(share))
    ]
    definitions += [
        Definition(*where, f"{name} now", one.clauses + each, now(one.value, one.clauses))
        for name, one in system.definitions.items()
        if name in dynamics.varying
    ]
    relations = list(filter(dynamics.is_path, system.constraints))
    relations += [
        Constraint(
            *where, "", needed_clauses(body, clauses), ">=", (body, rewriter.number(-np.inf))
        )
        for body, clauses in dynamics.integrands
    ]
    constraints = tuple(
        replace(
            one, clauses=one.clauses + each, sides=tuple(now(s, one.clauses) for s in one.sides)
        )
        for one in relations
    )
    parameters = {
        n: one for n, one in rewriter.parameters.items() if shares is not None or n != share.name
    }
    return replace(
        mesh_model,
        variables={**mesh_model.variables, **{one.name: one for one in added}},
        parameters=parameters,
        definitions={**mesh_model.definitions, **{one.name: one for one in definitions}},
        objective=None,
        constraints=constraints,
    )


def _now(collocation: Collocation, formula: Formula, clauses: Clauses) -> Formula:
    if is_call(formula, "at", "integral"):
        return collocation.rewriter.at(formula, clauses)
    is_rate = is_call(formula, "der")
    found = rebuilt(
        children(formula)[0] if is_rate else formula, clauses, partial(_now, collocation)
    )
    if not isinstance(found, Current):
        return found
    indices = (*found.indices, Reference(found.source, found.at, _INSTANT))
    return Reference(
        found.source, found.at, f"{found.name} {'rate' if is_rate else 'now'}", indices
    )
