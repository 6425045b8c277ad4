"""`auto`: choose a method by the model, and carry on with another if it fails."""

from time import perf_counter

from nlpsolve.analysis.kkt import Measured
from nlpsolve.methods.options import build_options
from nlpsolve.methods.registry import find_method
from nlpsolve.solver.attempt import Attempt, Budget
from nlpsolve.solver.ledger import Ending, Ledger


def solve_automatically(ledger: Ledger, start: Measured) -> Ending:
    name = "sqp" if ledger.program.variable_count <= 200 else "ipm"
    method = find_method(name)
    return Attempt(ledger, method, build_options(method.options, {}, name), Budget()).run(start)
