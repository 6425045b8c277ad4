"""Sums of squares: which are recognized, and how `auto` solves them."""

import json

import numpy as np
import pyomo.environ as pyomo
import pytest
from command_line import nlpsolve, spawn, write
from pytest import approx
from scipy.optimize import least_squares

import nlpsolve as package
from nlpsolve.loading import load
from nlpsolve.solver import auto, plan

METHOD = "levenberg-marquardt"
T = np.linspace(0, 10, 40)
Y = 3 * np.exp(-0.3 * T) + 2 * np.exp(-1.5 * T) + 0.01 * np.random.default_rng(5).normal(size=40)
DECAY, START = "a*exp(-k*t[i]) + b*exp(-q*t[i])", {"a": 1, "k": 0.1, "b": 1, "q": 3}
TIGHT = {"jac": "cs", "ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
BEST = least_squares(
    lambda p: p[0] * np.exp(-p[1] * T) + p[2] * np.exp(-p[3] * T) - Y, [3, 0.3, 2, 1.5], **TIGHT
).x


def fit(curve=DECAY, variables=START, t=T, y=Y, **rest):
    return {
        "parameters": {"t": t.tolist(), "y": y.tolist()},
        "variables": variables,
        "minimize": f"sum(({curve} - y[i])^2 for i in 1..len(y))",
    } | rest


def solved(model, **options):
    result = package.solve(model, **options)
    assert (result.status, result.methods_tried) == ("optimal", (METHOD,))
    return result


@pytest.mark.parametrize(
    ("objective", "count"),
    [
        ("(a*b - 1)^2 + 3*a^2/2 + 7", 2),
        ("sum(i*(a - i)^2 + (b - i)*(b - i) for i in 1..3)", 6),
        ("sum(sum(abs(i*a - j*b)^2 for j in 1..i) for i in 1..3)", 6),
        ("sum((a - b)^2 for i in 1..3)", 3),
        ("sum((a - i)^2 if i > 2 else (b*i)^2 for i in 1..3)", 3),
        ("2*part[2] + sum(part)", 3),
        ("sum((chain[i] - i)^2 for i in 1..3)", 3),
        ("(sum(exp(i*a*b) for i in 1..3) - 1)^2", 1),
        ("a^2 - b^2", 0),
        ("a^2 + b", 0),
        ("a*b^2", 0),
        ("(a - 1)*(a - 2)", 0),
        ("sum((i - 2)*(a - i)^2 for i in 1..3)", 0),
        ("log(a^2 + b^2)", 0),
    ],
)
def test_residuals_add_up_to_the_objective_and_its_gradient(objective, count):
    define = {
        "part[j in 1..2]": "sum((a*i - b*j)^2 for i in 1..1)",
        "chain[i in 1..3]": "a if i == 1 else b*chain[i-1]",
    }
    program = load({"variables": {"a": 0, "b": 0}, "define": define, "minimize": objective}).program
    assert program.structure.residual_count == count
    if count:
        point = program.without_constant()[0].evaluate(np.array([0.7, -1.3]))
        residuals = program.residuals(point)
        assert residuals @ residuals == approx(point.objective)
        assert 2 * residuals @ program.residual_jacobian(point) == approx(point.gradient)


@pytest.mark.parametrize(("unit", "second"), [(1, 1), (1e-12, 1e-9), (1e9, 1e-6), (1e-6, 1e6)])
def test_units_change_neither_the_digits_nor_much_the_work(unit, second):
    units = np.array([unit, 1 / second] * 2)
    start = dict(zip(START, (units * list(START.values())).tolist(), strict=True))
    result = solved(fit(variables=start, t=T * second, y=Y * unit))
    assert result.x / units == approx(BEST, rel=1e-7) and result.evaluations["objective"] <= 20


def test_the_drivers_scaling_changes_no_answer(monkeypatch):
    monkeypatch.setattr(auto, "build_options", lambda options, *_: options(scaling=True))
    start = START | {"a": 1e6, "b": 1e6}
    assert solved(fit(variables=start, y=1e6 * Y)).x == approx(BEST * [1e6, 1, 1e6, 1], rel=1e-7)


@pytest.mark.parametrize("seed", [5, 8, 38])
def test_a_narrow_valley_is_followed_to_its_end(seed):
    """From these starts the slope passes the test while the rates have barely six digits."""
    t, truth = np.linspace(0, 1.2, 25), np.array([0.1, 1, 0.9, 3, 1.5, 5])
    y = (truth[::2] @ np.exp(-np.outer(truth[1::2], t))).round(4)
    best = truth.copy()
    for _ in range(20):  # plain Gauss-Newton steps, from close by
        terms = np.exp(-np.outer(best[1::2], t))
        slopes = np.stack((terms, -best[::2, None] * t * terms), axis=1).reshape(6, -1)
        best += np.linalg.lstsq(slopes.T, y - best[::2] @ terms)[0]
    start = truth * np.exp(0.2 * np.random.default_rng(seed).uniform(-1, 1, 6))
    variables = dict(zip("akbqcs", start.tolist(), strict=True))
    result = solved(fit(f"{DECAY} + c*exp(-s*t[i])", variables, t, y))
    assert result.x == approx(best, rel=2e-7) and result.evaluations["objective"] <= 60


def test_a_polynomial_whose_normal_equations_are_singular():
    result = solved(fit("sum(p[j]*t[i]^j for j in 0..11)", {"p[j in 0..11]": 0}, t=T + 1))
    assert result.x == approx(np.polynomial.Polynomial.fit(T + 1, Y, 11).convert().coef, rel=1e-6)


def test_large_residuals_get_newton_steps():
    """Brown and Dennis's function, on which Gauss-Newton steps need hundreds of iterations."""
    inner = "(a + b*i/5 - exp(i/5))^2 + (c + d*sin(i/5) - cos(i/5))^2"
    variables = {"a": 25, "b": 5, "c": -5, "d": -1}
    result = solved({"variables": variables, "minimize": f"sum(({inner})^2 for i in 1..20)"})
    assert result.objective == approx(85822.2016) and result.iterations <= 25
    assert result.history[-1].columns[-1] == "newt"


@pytest.mark.parametrize(
    "change",
    [
        {"variables": START | {"k": {"start": 0.1, "upper": 0.25}}},
        {"variables": START | {"q": {"lower": 2, "upper": 2}}},
        {"constraints": ["a + b == 5.2"]},
        {"constraints": ["a*k == 1"]},
        {"constraints": ["a^2 + b^2 <= 12", "q >= k"]},
        {"constraints": ["q/k >= 8", "a*b >= 7"]},
    ],
)
def test_limits_give_the_answer_and_the_prices_of_sqp(change):
    result = solved(fit(**change))
    other = package.solve(fit(**change), method="sqp", start=result.x * 1.01)
    assert result.x == approx(other.x, rel=1e-6) and result.evaluations["objective"] <= 30
    assert np.r_[result.y, result.z] == approx(np.r_[other.y, other.z], rel=1e-5, abs=1e-9)
    assert np.r_[result.y, result.z].any()


def test_a_fit_with_every_parameter_at_a_bound():
    variables = {"a": {"start": 0.5, "upper": 1}, "k": {"start": 3, "lower": 2}}
    result = solved(fit("a*exp(-k*t[i])", variables), statistics=True)
    assert list(result.x) == [1, 2] and result.extras["statistics"]["held"] == ["a", "k"]


def test_other_methods_follow_where_it_fails():
    result = package.solve(fit(constraints=["a + b <= 1", "a + b >= 2"]))
    assert (result.status, result.methods_tried[0]) == ("infeasible", METHOD)


def test_a_valley_that_leads_to_infinity_gets_a_second_opinion():
    t, y = np.array([1.0, 2, 3]), np.array([0.032, 0.056, 0.099])
    result = package.solve(fit("a + b*exp(k*t[i])", dict.fromkeys("abk", 0.1), t, y))
    assert result.variables["k"] == approx(np.log(43 / 24))


def test_a_long_fit_is_left_to_sqp_only_while_that_is_quick(monkeypatch):
    monkeypatch.setattr(plan, "LONG_FIT", 10)
    assert package.solve(fit()).methods_tried == ("sqp",)
    t = np.linspace(300, 400, 30)
    hard = package.solve(fit("a*exp(-k/t[i])", {"a": 1e9, "k": 8e3}, t, 1e13 * np.exp(-1.1e4 / t)))
    assert hard.methods_tried == ("sqp", METHOD) and hard.x == approx([1e13, 1.1e4])


def test_a_fit_without_a_start():
    result = package.solve(fit(variables={name: {"lower": 0} for name in START}))
    assert sorted(result.x) == approx(sorted(BEST), rel=1e-6)


def test_a_weighted_fit_from_a_nl_file(tmp_path):
    model = pyomo.ConcreteModel()
    model.a, model.k = pyomo.Var(initialize=1), pyomo.Var(initialize=1)
    terms = (
        (model.a * pyomo.exp(-model.k * t) - y) ** 2 / (1 + t)
        for t, y in zip(T.tolist(), Y.tolist(), strict=True)
    )
    model.squares = pyomo.Objective(expr=sum(terms))
    model.write(str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})
    flags = "--statistics", "--json", "--plot", tmp_path / "p.svg"
    record = json.loads(nlpsolve("run", tmp_path / "m.nl", *flags).out)
    best = least_squares(lambda p: (p[0] * np.exp(-p[1] * T) - Y) / np.sqrt(1 + T), [1, 1], **TIGHT)
    errors = np.sqrt(2 * best.cost / 38 * np.linalg.inv(best.jac.T @ best.jac).diagonal())
    assert record["methods_tried"] == [METHOD] and "data − fit" in (tmp_path / "p.svg").read_text(
        "utf-8"
    )
    assert record["statistics"]["standard_errors"] == approx(dict(zip("ak", errors, strict=True)))


def test_a_fit_that_has_run_before_needs_no_sympy(tmp_path):
    model = write(tmp_path / "m.json", json.dumps(fit()))
    nlpsolve("run", model)
    with spawn("run", model, "--statistics", env={"PYTHONPROFILEIMPORTTIME": "1"}) as process:
        out, imports = process.communicate()
    assert METHOD in out and "numpy" in imports and "sympy" not in imports
