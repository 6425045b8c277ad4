"""Run a method on a small model, and record what it asks of the model."""

from functools import cache
from pathlib import Path

import numpy as np

from nlpsolve.core.program import Program
from nlpsolve.core.settings import Settings
from nlpsolve.loading import load
from nlpsolve.solver.driver import solve_program

PROBLEMS = Path(__file__).parent.parent / "problems"


@cache
def shipped(name):
    return load(PROBLEMS / f"{name}.yaml").program


def model(minimize, variables, constraints=()):
    mapping = {"variables": variables, "minimize": minimize}
    return load(mapping | ({"constraints": list(constraints)} if constraints else {})).program


def run(program, method, *, start=None, warm=None, **settings):
    settings = Settings.from_mapping({"method": method, **settings})
    return solve_program(program, settings, start=start, warm=warm)


def errors(result, solution):
    return np.array([np.linalg.norm(row.x - solution) for row in result.history])


class Watched(Program):
    """A program that keeps every point it is evaluated at, and may withhold its Hessian."""

    def __init__(self, inner, *, has_hessian=True):
        self.inner, self.visited = inner, []
        for name in Program.__annotations__:
            setattr(self, name, getattr(inner, name))
        self.hessian_pattern = inner.hessian_pattern if has_hessian else None

    def evaluate(self, x):
        self.visited.append(x)
        point = self.inner.evaluate(x)
        return type(point)(self, x, point.objective, point.constraints, source=point)

    def differentiate(self, point):
        return point.source.gradient, point.source.jacobian_values

    def hessian_values(self, point, multipliers, weight=1.0):
        assert self.hessian_pattern is not None
        return self.inner.hessian_values(point.source, multipliers, weight)
