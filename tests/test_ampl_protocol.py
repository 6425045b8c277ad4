"""The AMPL solver protocol, by hand and through Pyomo."""

import os
import re
import sysconfig

import pyomo.environ as pyo
import pytest
from command_line import PROBLEMS, write
from command_line import nlpsolve as command
from pyomo.common import Executable

import nlpsolve

# minimize (x - 3)^2 subject to x <= 1: the dual is -4.
BODY = """
 1 1 1 0 0
 0 1
 0 0
 0 1 0
 0 0 0 1
 0 0 0 0 0
 1 1
 0 0
 0 0 0 0 0
C0
n0
O0 0
o5
o0
v0
n-3
n2
r
1 1
b
3
k0
J0 1
0 1
G0 1
0 0
"""


def answer(tmp_path, *words, header="g3 1 1 0"):
    write(tmp_path / "stub.nl", header + BODY)
    outcome = command(tmp_path / "stub", "-AMPL", *words)
    assert outcome.status == 0, outcome.err
    return (tmp_path / "stub.sol").read_text().split("\n\nOptions\n")[1].split()


def test_the_sol_file(tmp_path):
    *heading, dual, primal, objno, number, code = answer(tmp_path)
    assert heading == ["3", "1", "1", "0", "1", "1", "1", "1"]
    assert [float(dual), float(primal)] == pytest.approx([-4, 1])
    assert [objno, number, code] == ["objno", "0", "0"]


def test_the_options_of_the_header_are_echoed_with_their_tolerance(tmp_path):
    words = answer(tmp_path, header="g3 0 3 0 1e-09\t# problem stub")
    assert words[:9] == ["5", "0", "3", "0", "1", "1", "1", "1", "1e-09"]


def test_options_come_from_the_environment_and_words_win(tmp_path, monkeypatch):
    monkeypatch.setenv("nlpsolve_options", "method = 'ipm'  maxit 0 wantsol=1")
    assert answer(tmp_path)[-1] == "400"
    assert answer(tmp_path, "max_iter=50", "step_rule=b")[-1] == "0"


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["tol"], "no value"),
        (["tol=abc"], "tol"),
        (["colour=red"], "colour"),
        (["outlev=x"], "outlev"),
    ],
)
def test_a_bad_option_writes_no_answer(tmp_path, words, complaint):
    outcome = command(write(tmp_path / "stub.nl", "g3 1 1 0" + BODY), "-AMPL", *words)
    assert outcome.status == 2 and complaint in outcome.err
    assert not (tmp_path / "stub.sol").exists()


def test_the_version_the_keywords_and_a_missing_stub(tmp_path):
    assert command("-v").out == f"nlpsolve {nlpsolve.__version__}\n"
    assert "time_limit" in command("-=").out
    assert command(tmp_path / "absent", "-AMPL").status == command("-AMPL").status == 2


@pytest.fixture
def solver(monkeypatch):
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    Executable("nlpsolve").rehash()
    return pyo.SolverFactory("asl:nlpsolve")


@pytest.mark.parametrize(("key", "sign"), [("minimize", 1), ("maximize", -1)])
def test_pyomo_gets_the_point_and_the_duals_of_the_same_model_in_yaml(solver, key, sign):
    model = pyo.ConcreteModel()
    model.i = pyo.RangeSet(4)
    model.x = pyo.Var(model.i, bounds=(0.1, 1.4), initialize=1)
    model.miss = pyo.Expression(model.i, rule=lambda m, i: (m.x[i] - i / 2) ** 2)
    cost = sum(model.miss.values()) + pyo.exp(model.miss[2])
    model.cost = pyo.Objective(expr=sign * cost, sense=getattr(pyo, key))
    model.total = pyo.Constraint(expr=sum(model.x.values()) == 4)
    model.product = pyo.Constraint(expr=model.x[1] * model.x[2] >= 0.5)
    model.band = pyo.Constraint(expr=(0, model.miss[3], 0.2))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    model.bound_multiplier = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(solver.solve(model, options={"tol": 1e-10}))

    twin = nlpsolve.solve(
        {
            "variables": {"x[i in 1..4]": {"start": 1, "lower": 0.1, "upper": 1.4}},
            "define": {"miss[i in 1..4]": "(x[i] - i/2)^2"},
            key: f"{sign}*(sum(miss[i] for i in 1..4) + exp(miss[2]))",
            "constraints": {
                "total": "sum(x[i] for i in 1..4) == 4",
                "product": "x[1]*x[2] >= 0.5",
                "band": "0 <= miss[3] <= 0.2",
            },
        },
        tol=1e-10,
    )
    assert {x.name: x.value for x in model.x.values()} == pytest.approx(twin.variables, abs=1e-7)
    assert {c.name: y for c, y in model.dual.items()} == pytest.approx(twin.multipliers, abs=1e-7)
    assert sign * model.dual[model.product] > 0.01  # a higher floor costs more
    assert model.bound_multiplier[model.x[4]] == pytest.approx(twin.bound_multipliers["x[4]"])


@pytest.mark.parametrize(
    ("constraint", "options", "condition"),
    [
        (lambda m: m.x**2 + m.y**2 <= -1, {}, "infeasible"),
        (lambda m: m.x + m.y**2 <= 1, {}, "unbounded"),
        (lambda m: m.x**2 + m.y**2 <= 1, {"max_iter": 1}, "maxIterations"),
    ],
)
def test_pyomo_hears_the_right_termination_condition(solver, constraint, options, condition):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=2), pyo.Var(initialize=1)
    model.cost, model.limit = pyo.Objective(expr=model.x), pyo.Constraint(rule=constraint)
    results = solver.solve(model, options=options, load_solutions=False)
    assert results.solver.termination_condition == getattr(pyo.TerminationCondition, condition)


def test_the_examples_of_the_python_page_run(solver, monkeypatch, capsys):
    monkeypatch.chdir(PROBLEMS.parent)
    page = (PROBLEMS.parent / "docs" / "python.md").read_text(encoding="utf-8")
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("optimal 17.014017") and lines[-2].startswith("True")
    assert float(lines[-1].split()[-1]) == pytest.approx(-9)
