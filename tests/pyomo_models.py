"""Small Pyomo models for the tests of the AMPL protocol and of the plug-in."""

import pyomo.environ as pyo

HS71_OPTIMUM = 17.0140173


def hs71(sense=pyo.minimize):
    """x[0] ends on its lower bound. Maximized, the objective is negated."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    model.floor = pyo.Param(initialize=25, mutable=True)
    cost = x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]
    model.cost = pyo.Objective(expr=int(sense) * cost, sense=sense)
    model.product = pyo.Constraint(expr=pyo.prod(x.values()) >= model.floor)
    model.sphere = pyo.Constraint(expr=sum(entry**2 for entry in x.values()) == 40)
    return model


def root_of_two(factor=1.0):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=3)
    model.square = pyo.Constraint(expr=factor * model.x**2 == 2 * factor)
    return model


def add_suffixes(model, direction, *names):
    for name in names:
        model.add_component(name, pyo.Suffix(direction=direction))
    return model
