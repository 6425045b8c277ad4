"""Solving a `Problem`, and accounting for its finite differences."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

from nlpsolve.interfaces.functions import FunctionProgram
from nlpsolve.interfaces.problem import Problem
from nlpsolve.loading import LoadedModel
from nlpsolve.result import Result


def solve_problem(problem: Problem, solve: Callable[[LoadedModel], Result]) -> Result:
    began = perf_counter()
    program = FunctionProgram(problem)
    seconds = perf_counter() - began
    result = solve(LoadedModel(program, problem.name, notes=program.notes(), seconds=seconds))
    calls = {"objective": program.blocks[0].function.calls}  # those for differences included
    return replace(result, evaluations=result.evaluations | calls)
