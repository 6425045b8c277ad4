"""The example `reaction` in Pyomo.DAE. usage: reaction.py IPOPT INTERVALS DATA"""

import csv
import sys
from pathlib import Path

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

rows = csv.DictReader(Path(sys.argv[3]).read_text().splitlines())
samples = {float(row["minute"]): (float(row["a"]), float(row["b"])) for row in rows}
m = pyo.ConcreteModel()
m.t = ContinuousSet(bounds=(0, 50), initialize=list(samples))
m.k = pyo.Var(["forward", "backward", "decay"], initialize=1, bounds=(0, None))
m.a, m.b = pyo.Var(m.t, initialize=2), pyo.Var(m.t, initialize=0)
m.da, m.db = DerivativeVar(m.a), DerivativeVar(m.b)
m.r = pyo.Expression(m.t, rule=lambda m, t: m.k["forward"] * m.a[t] ** 2 - m.k["backward"] * m.b[t])
m.of_a = pyo.Constraint(m.t, rule=lambda m, t: m.da[t] == -m.r[t])
m.of_b = pyo.Constraint(m.t, rule=lambda m, t: m.db[t] == m.r[t] - m.k["decay"] * m.b[t])
m.a[0].fix(2)
m.b[0].fix(0)
squares = ((m.a[t] - a) ** 2 + (m.b[t] - b) ** 2 for t, (a, b) in samples.items())
m.objective = pyo.Objective(expr=sum(squares))
pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=int(sys.argv[2]), ncp=3)
solver = pyo.SolverFactory("ipopt", executable=sys.argv[1], options={"tol": 1e-10})
pyo.assert_optimal_termination(solver.solve(m))
print(pyo.value(m.objective))
