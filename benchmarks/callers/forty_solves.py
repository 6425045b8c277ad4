"""usage: forty_solves.py SOLVER. HS71 in Pyomo, solved for forty values of one limit.

It prints the seconds of the first forty, from before the plug-in's import; those of forty more; and
the sum of the objectives.
"""

import sys
from time import perf_counter

import pyomo.environ as pyo

model = pyo.ConcreteModel()
x = model.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
model.floor = pyo.Param(initialize=25, mutable=True)
model.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
model.product = pyo.Constraint(expr=pyo.prod(x.values()) >= model.floor)
model.sphere = pyo.Constraint(expr=sum(entry**2 for entry in x.values()) == 40)

marks, total = [perf_counter()], 0.0
if sys.argv[1].startswith("nlpsolve"):
    import nlpsolve.pyomo  # noqa: F401
solver = pyo.SolverFactory(sys.argv[1])
for lowest in (20, 20.1):
    for step in range(40):
        model.floor = lowest + step / 4
        pyo.assert_optimal_termination(solver.solve(model))
        total += model.cost()
    marks.append(perf_counter())
print(marks[1] - marks[0], marks[2] - marks[1], total)
