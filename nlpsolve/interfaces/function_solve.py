"""Solving a `Problem`, and accounting for its finite differences."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np

from nlpsolve.core.result import SOLVED, Result
from nlpsolve.interfaces.functions import FunctionProgram
from nlpsolve.interfaces.problem import Problem
from nlpsolve.linalg.arrays import largest
from nlpsolve.loading import LoadedModel
from nlpsolve.optimality.residuals import ACCEPTABLE


def solve_problem(problem: Problem, solve: Callable[[LoadedModel], Result]) -> Result:
    began = perf_counter()
    program = FunctionProgram(problem)
    seconds = perf_counter() - began
    result = solve(LoadedModel(program, problem.name, notes=program.notes(), seconds=seconds))
    if program.blocks[0].first is None and result.status in (*SOLVED, "stalled"):
        with np.errstate(all="ignore"):
            result = _within_resolution(program, result)
    calls = {"objective": program.blocks[0].function.calls}  # those for differences included
    return replace(result, evaluations=result.evaluations | calls)


def _within_resolution(program: FunctionProgram, result: Result) -> Result:
    """Claim no more than the differences resolve at the final point, and demand no more."""
    differences, value = program.blocks[0].differences, np.array([result.objective])
    gradient = differences.jacobian(result.x, value)
    if result.success and not differences.was_widened:
        return result
    unit, hidden = max(1.0, largest(gradient)), differences.unresolved
    # Truncation grows ninefold with a threefold step.
    truncation = largest(differences.jacobian(result.x, value, stretch=3.0) - gradient) / 8
    if result.success:
        return _doubted(result, max(hidden, truncation) / unit)
    # At a pole or a kink the truncation rivals the slopes, and excuses nothing.
    steepest = largest(program.evaluate(program.clip(program.start)).gradient)
    is_hidden = result.kkt["stationarity"] * unit <= 2 * truncation <= result.tol * steepest
    if not is_hidden or max(result.kkt["feasibility"], result.kkt["complementarity"]) > result.tol:
        return result
    message = (
        f"Nearly optimal: the gradient is as small as finite differences can tell, "
        f"{truncation:.0e}. For more, scale the objective down or give a gradient."
    )
    return replace(result, status="acceptable", message=message, tol=2 * truncation / unit)


def _doubted(result: Result, error: float) -> Result:
    if error <= result.tol:
        return result
    message = (
        f"The objective, {result.objective:.3g}, is so large beside its changes that finite "
        f"differences cannot see slopes below {error:.0e}. Subtract its constant part, or give "
        "a gradient."
    )
    is_near = error <= ACCEPTABLE * result.tol
    return replace(result, status="acceptable" if is_near else "stalled", message=message)
