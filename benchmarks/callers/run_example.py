"""usage: run_example.py MODULE RECORD [PLUG-IN]. Run a Pyomo example, and record each solve."""

import json
import random
import runpy
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import OptSolver

module, record, *plug_ins = sys.argv[1:]
solves, solve = [], OptSolver.solve


def recorded(solver, model, **keywords):
    results = solve(solver, model, **keywords)
    objective = next(model.component_data_objects(pyo.Objective, active=True), 0.0)
    solves.append((pyo.check_optimal_termination(results), pyo.value(objective, exception=False)))
    return results


OptSolver.solve = recorded
for name in plug_ins:
    import_module(name)
random.seed(0)  # so that both solvers get the same samples
np.random.seed(0)
sys.argv = [module]
try:
    runpy.run_module(module, run_name="__main__")
finally:
    error = sys.exception()
    outcome = {"error": type(error).__name__ if error else "", "solves": solves}
    Path(record).write_text(json.dumps(outcome))
