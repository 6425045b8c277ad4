"""Every method, and each library once, with known answers. It writes to the working folder."""

import io
from contextlib import redirect_stdout
from math import isclose
from pathlib import Path

import numpy as np
import openpyxl
import pyomo.environ as pyo
from scipy.optimize import minimize, rosen

import nlpsolve
import nlpsolve.pyomo
from nlpsolve.cli import dispatch
from nlpsolve.linalg.arrays import Pattern
from nlpsolve.linalg.factorizations import DenseLdl, PivotedSparseLdl, StaticSparseLdl
from nlpsolve.linalg.saddle_point import Inertia, KktSystem
from nlpsolve.loading import load
from nlpsolve.methods.registry import AUTO, METHOD_NAMES, find_method

EXAMPLES = Path(nlpsolve.__file__).parent / "examples"
BOWL = {"variables": {"x": 0, "y": 0}, "minimize": "cosh(x - 1) + (y - x)^2 + erf(y - 1)^2"}
DISK = {
    "variables": {"x": 0.5, "y": 0.2},
    "minimize": "3 - x - y",
    "constraints": ["x^2 + y^2 <= 2"],
}
CHAIN = {
    "variables": {"x[i in 1..400]": {"start": 2, "lower": 0}},
    "minimize": "sum(x[i]^2 for i in 1..400)/400",
    "constraints": {"link[i in 1..399]": "x[i]*x[i + 1] >= 1"},
}


def expect_one(what: str, is_solved: bool, objective: float) -> None:
    if not (is_solved and isclose(objective, 1, rel_tol=1e-5)):
        raise SystemExit(f"{what} ended with the objective {objective}, and not solved at 1")


def solve(model: dict, method: str) -> None:
    result = nlpsolve.solve(model, method=method)
    expect_one(method, result.success, result.objective)


def command(*words: object, status: int = 0) -> None:
    with redirect_stdout(io.StringIO()) as screen:
        found = dispatch(list(map(str, words)))
    if found != status:
        raise SystemExit(f"nlpsolve {words} gave status {found}\n{screen.getvalue()}")


def methods() -> None:
    for name in METHOD_NAMES:
        solve(BOWL if find_method(name).objection(load(DISK).program) else DISK, name)
    for name in (AUTO, "ipm"):
        solve(CHAIN, name)


def factorizations() -> None:
    for back_end in (DenseLdl, StaticSparseLdl, PivotedSparseLdl):
        system = KktSystem(Pattern.lower_triangle(2), Pattern.full(1, 2), back_end)
        for _ in range(2):  # The second is an update.
            inertia = system.factorize(np.r_[2.0, 1, 2], np.ones(2), np.zeros(2), np.zeros(1))
        solution = system.solve(np.r_[4.0, 4, 2])
        expect_one(back_end.__name__, inertia is Inertia.CORRECT, solution[0])


def callers() -> None:
    answer = minimize(lambda x: 1 + rosen(x), [-1.2, 1], method=nlpsolve.scipy_method)
    expect_one("scipy_method", answer.success, answer.fun)
    for name in ("nlpsolve", "nlpsolve_v2"):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(initialize=3)
        model.cost = pyo.Objective(expr=pyo.cosh(model.x - 1))
        results = pyo.SolverFactory(name).solve(model)
        expect_one(name, pyo.check_optimal_termination(results), model.cost())


def commands() -> None:
    hs71, book = EXAMPLES / "hs71.yaml", openpyxl.Workbook()
    for row in (["level"], [1], [3]):
        book.active.append(row)
    book.save("levels.xlsx")
    Path("mean.yaml").write_text(
        "tables: {rows: {file: levels.xlsx}}\nvariables: {x: 0}\n"
        "minimize: sum((x - r.level)^2 for r in rows)\n"
    )
    Path("none.nlp").write_text("min x^2\ns.t.\n  x + y >= 3\n  x + y <= 1\n")
    command("run", "mean.yaml")
    command("run", "none.nlp", status=1)
    command("run", hs71, "--output", "hs71.json", "--report", "hs71.html")
    command("verify", hs71, "hs71.json", "--prove")


if __name__ == "__main__":
    for part in (methods, factorizations, callers, commands):
        part()
