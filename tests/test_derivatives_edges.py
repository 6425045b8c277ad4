"""Domains, rounding, dense Hessians, and what is said when a formula fails."""

import gc
import sys

import numpy as np
import pytest
from model_files import at
from reference_derivatives import assert_same_derivatives, rows_of

from nlpsolve.derivatives import chain, differentiation, kernel
from nlpsolve.loading import load

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture(params=[1, 20], ids=["on floats", "on arrays"])
def evaluate(request):
    """The value and derivatives of a term in x and y, by way of a sum of copies of it."""

    def evaluate(term, x, y=0.0, **bounds):
        count, term = request.param, term.replace("X", "x[i]").replace("Y", "y[i]")
        variables = {f"{name}[i in 1..{count}]": bounds for name in "xy"}
        objective = f"sum({term} for i in 1..{count})"
        model = {"parameters": {"zero": 0, "p": 2}, "variables": variables, "minimize": objective}
        value, gradient, hessian = at(load(model).program, np.repeat([x, y], count))
        return value / count, gradient[0], hessian[0, 0]

    return evaluate


@pytest.mark.parametrize(
    ("term", "x"),
    [
        *(("X/X", 0), ("sqrt(X)^2", -1), ("exp(log(X))", -1), ("Y*log(X)", -1), ("1/X - 1/X", 0)),
        *(("X^0.3", -1), ("X^p^-1", -1), ("exp(X)", 1e4), ("X^8", 1e300), ("acos(X)", 2)),
        *(("X^-2", 0), ("min(1, log(X))", -1), ("max(sqrt(X), 1)", -1), ("X/zero", 1)),
    ],
)
def test_outside_a_domain_the_value_is_not_finite(evaluate, term, x):
    assert not np.isfinite(evaluate(term, x)[0])


@pytest.mark.parametrize(
    ("term", "x", "expected"),
    [
        ("X^2", 0, (0, 0, 2)),
        ("X^p", 0, (0, 0, 2)),
        ("X^p", -3, (9, -6, 2)),
        ("X^(p - 1) + X^zero", 0, (1, 1, 0)),
        ("X^2.5", 0, (0, 0, 0)),
        ("abs(X)^3", 0, (0, 0, 0)),
        ("abs(X)^2", 0, (0, 0, 2)),
        ("sqrt(X) if X > 0 else X^2", -1, (1, -2, 2)),
        ("X*log(X) if X > 0 else 0", 0, (0, 0, 0)),
        ("sum(sqrt(X) for k in 1..9)^2 if X > 0 else X", -1, (-1, 1, 0)),
        ("(X^2 + Y^2)^1.5", 0, (0, 0, 0)),
        ("sum(X^2 for k in 1..9)^1.5", 0, (0, 0, 0)),
        ("sqrt(zero*X) + X", 2, (2, 1, 0)),
        ("zero^X + (zero/X)^X", 0.5, (0, 0, 0)),
        ("1/(1 + exp(X))", 1000, (0, 0, 0)),
    ],
)
def test_derivatives_are_finite_where_they_exist(evaluate, term, x, expected):
    assert evaluate(term, x) == pytest.approx(expected, abs=1e-12)


def test_a_slope_at_the_edge_of_the_domain(evaluate):
    assert evaluate("X*sqrt(X)", 0)[1] == pytest.approx(0, abs=1e-12)
    assert evaluate("sqrt(X)^2", 0, lower=0)[1] == pytest.approx(1)


@pytest.mark.parametrize("bounds", [{}, {"lower": 0}])
@pytest.mark.parametrize("term", ["sqrt(X^2 + Y^2)", "-sqrt(X)", "sqrt(X*Y)", "(X^2)^0.25"])
def test_no_slope_is_invented_at_a_kink(evaluate, term, bounds):
    assert not np.isfinite(evaluate(term, 0, **bounds)[1])


def test_an_infinite_slope_is_replaced_only_where_it_presses_on_a_bound(evaluate):
    assert evaluate("sqrt(X)", 0)[1] == evaluate("sqrt(X)", 0, lower=-1)[1] == np.inf
    assert evaluate("sqrt(X)", 0, lower=0)[1] == pytest.approx(0.5 / np.sqrt(2.0**-48))
    assert evaluate("sqrt(1 - X)", 1, upper=1)[1] == pytest.approx(-0.5 / np.sqrt(2.0**-48))


@pytest.mark.parametrize(
    "formula", ["1e15*(x - y)", "x - 1e8 + z", "z + (x - y)", "(x - y)^2", "z + x - y", "x/3*z/7"]
)
def test_values_are_rounded_as_written(formula):
    values = {"x": 1e8, "y": 1e8 + 3e-8, "z": 1e-11}
    program = load({"variables": values, "minimize": formula}).program
    assert at(program)[0] == eval(formula.replace("^", "**"), {}, values)


def test_an_unused_entry_of_a_define_does_no_harm():
    define = {"d[i in 1..3]": "sum(sqrt(x[i]) for k in 1..9)"}
    model = {"variables": {"x[i in 1..3]": [-1, 4, -1]}, "define": define, "minimize": "d[2]^2"}
    program = load(model).program
    assert program.terms.intermediate_count == 1
    assert at(program)[1].tolist() == [0, 81, 0]


def test_nan_stays_in_its_own_row():
    rows = "sum(sqrt(x[j] + i - 1) for j in 1..20)^2*sum(x[j] for j in 1..20) >= 0"
    model = {"variables": {"x[i in 1..20]": "i - 1"}, "constraints": {"c[i in 1..60]": rows}}
    program = load(model).program
    jacobian = program.evaluate(program.start).jacobian
    assert np.argwhere(~np.isfinite(jacobian)).tolist() == [[0, 0]]


@pytest.mark.parametrize("is_flat", [False, True])
def test_each_shape_is_differentiated_once(monkeypatch, is_flat):
    shapes, differentiate = [], differentiation.differentiate
    monkeypatch.setattr(kernel, "remembered", {})
    monkeypatch.setattr(
        differentiation, "differentiate", lambda s: shapes.append(s) or differentiate(s)
    )
    terms = [f"{i}*exp(x[{i}] - p*x[{i + 1}])" for i in range(1, 500)]
    family = "sum(i*exp(x[i] - p*x[i+1]) for i in 1..99999)"
    model = {"parameters": {"p": 2}, "variables": {"x[i in 1..100000]": 0}}
    loaded = load(model | {"minimize": " - ".join(terms) if is_flat else family})
    for value in (0, 1, -3.5):
        assert loaded.with_parameters({"p": value}).program.hessian_pattern is not None
    assert len(shapes) == 1


SQUARED_SUM = {
    "variables": {"x[i in 1..40]": 0},
    "define": {"s[i in 0..40]": "1 if i == 0 else s[i-1] + sin(x[i]*s[i-1])/9"},
    "minimize": "sum(x[i] for i in 1..40)^2 + sum(s[i]^2 for i in 1..40)",
    "constraints": {"c[i in 9..11]": "s[i]*x[40] == 1", "d": "x[1] + x[2] <= 1"},
}


@pytest.mark.parametrize("entries", [50, 1000], ids=["backwards", "forwards"])
def test_lifting_keeps_values_and_derivatives(monkeypatch, entries):
    monkeypatch.setattr(chain, "_affordable", lambda _: entries)
    program, x = load(SQUARED_SUM).program, np.linspace(0.1, 0.9, 40)
    assert program.hessian_pattern is None
    rows, point = rows_of(SQUARED_SUM, x), program.evaluate(x)
    gradients = np.array([row.gradient for row in rows])
    assert np.vstack([point.gradient, point.jacobian]) == pytest.approx(gradients)
    lifted = program.lifted()
    above = lifted.evaluate(program.lift(x))
    assert above.objective == point.objective
    assert above.constraints[:4] == pytest.approx(point.constraints)
    assert above.constraints[4:] == pytest.approx(0)
    # Along the tangent space of the added equalities, its Hessian is the original one.
    defining = above.jacobian[4:]
    tangent = np.vstack([np.eye(40), -np.linalg.solve(defining[:, 40:], defining[:, :40])])
    multipliers = np.r_[np.zeros(4), np.linalg.solve(defining[:, 40:].T, above.gradient[40:])]
    assert tangent.T @ lifted.hessian(above, multipliers) @ tangent == pytest.approx(
        rows[0].hessian
    )


def test_only_a_large_dense_hessian_is_withheld():
    small, x = load(SQUARED_SUM).program, np.linspace(0.1, 0.9, 40)
    assert_same_derivatives(small, rows_of(SQUARED_SUM, x), x)
    assert small.lifted() is None
    model = {"variables": {"x[i in 1..10^5]": 1}, "minimize": "sum(x[i] for i in 1..10^5)^2"}
    large = load(model).program
    assert large.hessian_pattern is None
    assert len(large.lifted().hessian_pattern) == 1


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("1 + log(y - 3)", "log(y - 3) fails at y = 2: log(-1) is undefined"),
        ("sum(y/x[i] for i in 1..9)", "at y = 2, x[4] = 0: 2 / 0 is undefined"),
        ("root[5] + root[2]", "sqrt(x[i]) fails at x[2] = -2"),
        ("log(-y) if y > 5 else exp(y^10)", "exp(1024) is too large"),
        ("sum(root[i] for i in 4..9)", "x[4] = 0: sqrt(0) has no finite derivative"),
        ("y^2 + x[4]^1.5", "0 ^ 1.5 has no finite second derivative"),
        ("x[1]^y", "(-3) ^ 2 has no finite derivative"),
    ],
)
@pytest.mark.parametrize("subject", ["the objective", "constraint c[2]"])
def test_a_failure_is_explained(formula, words, subject):
    model = {"variables": {"y": 2, "x[i in 1..9]": "i - 4"}}
    model["define"] = {"root[i in 1..9]": "sqrt(x[i])"}
    if subject == "the objective":
        model["minimize"] = formula
    else:
        model["constraints"] = {"c[k in 1..3]": f"({formula}) if k == 2 else y^2 >= 0"}
    program = load(model).program
    explanation = program.explain_failure(program.start)
    assert explanation.startswith(f"in {subject}, ")
    assert words in explanation


def test_loading_leaves_the_interpreter_as_it_was():
    before = sys.getrecursionlimit(), gc.isenabled(), np.geterr()
    load({"variables": {"x": 1}, "minimize": "x^2"})
    assert (sys.getrecursionlimit(), gc.isenabled(), np.geterr()) == before
