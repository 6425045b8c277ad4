"""The example `rocket` in Pyomo.DAE. usage: rocket.py IPOPT INTERVALS"""

import sys

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

m = pyo.ConcreteModel()
m.s = ContinuousSet(bounds=(0, 1))  # the time as a share of T
m.T = pyo.Var(initialize=1, bounds=(0, None))
m.height = pyo.Var(m.s, initialize=1, bounds=(1, None))
m.speed = pyo.Var(m.s, initialize=lambda m, s: s * (1 - s), bounds=(0, None))
m.mass = pyo.Var(m.s, initialize=lambda m, s: 1 - 0.4 * s, bounds=(0.6, 1))
m.thrust = pyo.Var(m.s, initialize=1.75, bounds=(0, 3.5))
m.dh, m.dv, m.dm = DerivativeVar(m.height), DerivativeVar(m.speed), DerivativeVar(m.mass)


@m.Constraint(m.s)
def accelerate(m, s):
    drag = 310 * m.speed[s] ** 2 * pyo.exp(-500 * (m.height[s] - 1))
    return m.dv[s] == m.T * ((m.thrust[s] - drag) / m.mass[s] - 1 / m.height[s] ** 2)


m.climb = pyo.Constraint(m.s, rule=lambda m, s: m.dh[s] == m.T * m.speed[s])
m.burn = pyo.Constraint(m.s, rule=lambda m, s: m.dm[s] == -m.T * m.thrust[s] / 0.5)
for entry, value in ((m.height[0], 1), (m.speed[0], 0), (m.mass[0], 1), (m.mass[1], 0.6)):
    entry.fix(value)
m.objective = pyo.Objective(expr=m.height[1], sense=pyo.maximize)
collocation = pyo.TransformationFactory("dae.collocation")
collocation.apply_to(m, nfe=int(sys.argv[2]), ncp=3)
# Without this the thrust zigzags on the singular arc, and far more intervals are needed.
collocation.reduce_collocation_points(m, var=m.thrust, ncp=2, contset=m.s)
solver = pyo.SolverFactory("ipopt", executable=sys.argv[1], options={"tol": 1e-10})
pyo.assert_optimal_termination(solver.solve(m))
print(pyo.value(m.objective))
