"""Special functions in their tails, curves through points, and terms with a zero factor."""

import json

import mpmath
import numpy as np
import pytest
from command_line import nlpsolve
from model_files import at, refusal, save
from scipy.interpolate import PchipInterpolator

from nlpsolve.analysis.proof import prove
from nlpsolve.loading import load
from nlpsolve.solver.run import solve_model

TAILS = {
    "lgamma(X)": (mpmath.loggamma, [1e-9, 0.3, 7.5, 1e9]),
    "erfc(X)": (mpmath.erfc, [-3, 0.2, 20]),
    "normcdf(X)": (mpmath.ncdf, [-35, -1, 6]),
    "normpdf(X)": (mpmath.npdf, [-30, 0.5]),
    "lognormcdf(X)": (lambda x: mpmath.log(mpmath.ncdf(x)), [-1e6, -40, -10.01, -9.99, 0.3, 12]),
    "log1p(X)": (mpmath.log1p, [-0.999, 1e-20, 1e9]),
    "expm1(X)": (mpmath.expm1, [-50, 1e-20, 300]),
    "logistic(X)": (mpmath.sigmoid, [-700, -1e-9, 2, 60]),
    "logsumexp(X, 2X, 0)": (
        lambda x: mpmath.log(1 + mpmath.e**x + mpmath.e ** (2 * x)),
        [-60, 1, 60],
    ),
}


def derivatives(term, x, count=1, **model):
    """Few terms are evaluated on floats, and many on arrays."""
    objective = f"sum({term.replace('X', 'x[i]')} for i in 1..{count})"
    program = load(
        {"variables": {f"x[i in 1..{count}]": x}, "minimize": objective, **model}
    ).program
    value, gradient, hessian = at(program)
    return value / count, gradient[0], hessian[0, 0]


@pytest.mark.parametrize("count", [1, 20])
@pytest.mark.parametrize("term", TAILS)
def test_values_and_derivatives_keep_their_digits(term, count):
    function, points = TAILS[term]
    for x in points:
        with mpmath.workdps(100):
            expected = [float(one) for one in mpmath.diffs(function, mpmath.mpf(x), 2)]
        assert derivatives(term, x, count) == pytest.approx(expected, rel=1e-11, abs=0), x


def test_nothing_overflows_on_the_way():
    assert derivatives("logistic(X)", -1e4) == (0, 0, 0)
    assert derivatives("lognormcdf(X)", 1e3) == (0, 0, 0)
    assert derivatives("logsumexp(k*X for k in 1..20)", 1e4) == (2e5, 20, 0)
    assert derivatives("sign(X)*X^2", -3) == (-9, 6, -2)


def test_rounding_is_that_of_spreadsheets():
    numbers = ["2.5", "-2.5", "0.49999999999999994", "1.005, 2", "1250, -2", "1e17"]
    model = {"variables": {f"x{k}": f"round({one})" for k, one in enumerate(numbers)}}
    assert load(model).program.start.tolist() == [3, -3, 0, 1.01, 1300, 1e17]
    assert "parameters only" in str(refusal({"variables": {"x": 0}, "minimize": "round(x)"}))


@pytest.mark.parametrize("count", [2, 3, 7])
@pytest.mark.parametrize("seed", range(3))
def test_curves_match_scipy_and_go_on_straight(seed, count):
    generator = np.random.default_rng(seed)
    xs, ys = np.cumsum(generator.uniform(0.1, 2, count)), generator.integers(-3, 4, count) * 1.0
    cubic, order = PchipInterpolator(xs, ys), -1 if seed else 1
    data = {"parameters": {"xs": xs[::order], "ys": ys[::order]}}
    for x in np.linspace(xs[0] - 1, xs[-1] + 1, 8):
        end = np.clip(x, xs[0], xs[-1])
        expected = cubic(end) + cubic(end, 1) * (x - end), +cubic(end, 1), cubic(x, 2) * (x == end)
        assert derivatives("spline(X, xs, ys)", x, 9, **data) == pytest.approx(expected, abs=1e-10)
        assert derivatives(f"spline({x}, xs, ys)", 0, **data)[0] == pytest.approx(expected[0])
        piece = np.clip(np.searchsorted(xs, x) - 1, 0, count - 2)
        slope = np.diff(ys)[piece] / np.diff(xs)[piece]
        line = ys[piece] + slope * (x - xs[piece]), slope, 0
        assert derivatives("interp(X, xs, ys)", x, **data) == pytest.approx(line)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("interp(x, [1, 2, 2], [1, 2, 3])", "but 2 follows 2"),
        ("spline(x, [1, 2], [1, 2, 3])", "2 xs and 3 ys"),
        ("interp(x, 1, 2)", "must be a list"),
        ("interp(x, [1, 2], [x, 2])", "cannot depend on a variable"),
        ("sgn(x)", "Write sign(x)."),
        ("gamma(x)", "Write exp(lgamma(x))."),
        ("frobnicate(x)", "The functions are abs, acos"),
    ],
)
def test_mistakes(formula, words):
    assert words in str(refusal({"variables": {"x": 0}, "minimize": formula}))


def test_an_undefined_argument_gives_an_undefined_curve():
    assert np.isnan(derivatives("interp(log(X), [0, 1, 2], [0, 1, 0])", -1)[0])


@pytest.mark.parametrize("name", ["norm", "sign", "der", "time", "t", "e", "round", "sets", "min"])
def test_a_declared_name_wins(name):
    model = {"variables": {name: 3}, "minimize": f"{name}^2 + 2*{name} + min(1, 2)"}
    assert at(load(model).program)[:2] == (16, [8])


@pytest.mark.parametrize("count", [2, 40])
@pytest.mark.parametrize(
    "term",
    ["y[i]*log(X)", "log(X)*y[i]", "y[i]*X*log(X)/2 + 0*sqrt(X - 1)", "y[i]/X - y[i]*log(y[i])"],
)
def test_a_term_with_a_zero_factor_is_dropped(term, count):
    start, data = "y[i]", {"parameters": {f"y[i in 1..{count}]": "mod(i, 2)"}}
    kept = derivatives(term, 1, 1, parameters={"y": [1]})
    assert derivatives(term, start, count, **data) == (kept[0] / 2, *kept[1:])


def test_other_faults_in_such_a_term_remain():
    model = {"parameters": {"w": [1], "zero": 0}, "variables": {"x": 1}}
    assert "out of range" in str(refusal(model | {"minimize": "0*log(x + w[2])"}))
    assert "0 / 0 is undefined" in str(refusal(model | {"minimize": "x + 0/zero"}))


def test_the_new_functions_can_be_proved():
    objective = (
        "lgamma(x) - lognormcdf(y) + logsumexp(x, y)/9 + norm(x, y, 1)/5 + 0*log(-x)"
        " + spline(y, [0, 2, 4], [0, 1, 9]) + interp(x, [0, 1, 5], [1, 0, round(0.5)]) + sign(x)"
    )
    model = load({"variables": {"x": 1.2, "y": 1}, "minimize": objective})
    result = solve_model(model)
    low, high = prove(model, result.x).objective_enclosure
    assert low - 1e-12 <= result.objective <= high + 1e-12 < low + 1e-9


def test_a_stall_at_the_edge_of_a_domain_names_the_formula(tmp_path):
    path = save(tmp_path, "variables: {x: 1, y: 0}\nminimize: (y - 1)^2 + x + sqrt(x - 0.5)")
    record = json.loads(nlpsolve("run", path, "--method", "sqp", "--max-iter", 200, "--json").out)
    assert record["status"] in ("stalled", "iteration_limit")
    assert "edge of a domain" in record["message"] and "sqrt(x - 0.5) (line 2)" in record["message"]
