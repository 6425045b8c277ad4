"""The worked examples of the chapter on gradient and Newton methods, to the printed digits."""

import json
from decimal import Decimal

import numpy as np
import pytest
from command_line import nlpsolve
from method_runs import PROBLEMS, errors, model, run, shipped

from nlpsolve.solver.driver import WarmStart

SOLUTION = np.array([2 / 3, 1 / 3])
LIMITS = {"stiffest_bar": 1, "lightest_bar": 9}
ONCE = {"ca": 10, "correction": "frozen"}
TWICE = ONCE | {"constraint_tolerance": 1e-4}

# Model, method, options, steps, and the printed λ, a1, a2, f0 and f1.
ROWS = {
    "3.7.3, step 1": ("stiffest_bar", "gradient", {"ca": 100}, 1, "10 0.56 0.44 9.41558 0"),
    "3.7.3, step 2": (
        "stiffest_bar", "gradient", {"ca": 100}, 2, "8.9602 0.597949 0.402051 9.17678 0"
    ),
    "3.7.4, step 1": (
        "lightest_bar", "gradient", {"ca": 10}, 1, "0.0727397 0.525352 0.711366 1.23672 0.019687"
    ),
    "3.7.4, step 2": (
        "lightest_bar", "gradient", {"ca": 10}, 2, "0.0778958 0.538247 0.626759 1.16501 0.0270467"
    ),
    "3.7.5, once": (
        "lightest_bar", "gradient", ONCE, 1, "0.0736035 0.526649 0.711501 - 0.00066837"
    ),
    "3.7.5, twice": (
        "lightest_bar", "gradient", TWICE, 1, "0.0736328 0.526693 0.711505 - 0.0000243138"
    ),
    "3.8.5, step 1": ("stiffest_bar", "newton", {}, 1, "6.4 0.65 0.35 9.01099 0"),
    "3.8.5, step 2": ("stiffest_bar", "newton", {}, 2, "8.9661 0.667211 0.332789 9.00001 0"),
}  # fmt: skip


def printed(text):
    """Equal to any number that rounds to the text. The short numbers are exact."""
    number = Decimal(text)
    is_exact = len(number.as_tuple().digits) <= 2
    half_unit = 1e-12 if is_exact else 0.5 * 10.0 ** number.as_tuple().exponent
    return pytest.approx(float(number), abs=half_unit, rel=0)


def assert_printed(row, values):
    for text, value in zip(row.split(), values, strict=False):
        assert text == "-" or value == printed(text)


def paper(name, method, **settings):
    return run(shipped(f"papers/{name}"), method, preset="paper", **settings)


@pytest.mark.parametrize("label", ROWS)
def test_printed_row(label):
    name, method, options, steps, row = ROWS[label]
    result = paper(name, method, max_iter=steps, **options)
    excess = result.constraint_values[0] - shipped(f"papers/{name}").constraint_upper[0]
    assert_printed(row, [-result.y[0], *result.x, result.objective, excess])


@pytest.mark.parametrize("label", ROWS)
def test_printed_row_from_the_command_line(label):
    name, method, options, steps, row = ROWS[label]
    words = [f"--method={method}", "--preset=paper", f"--max-iter={steps}", "--json"]
    words += [word for key, value in options.items() for word in ("-o", f"{key}={value}")]
    done = nlpsolve("run", PROBLEMS / f"papers/{name}.yaml", *words)
    record = json.loads(done.out)
    assert (done.status, record["status"]) == (1, "iteration_limit")
    (price,), (a1, a2) = record["multipliers"].values(), record["variables"].values()
    excess = (a1 + a2 if name == "stiffest_bar" else 4 / a1 + 1 / a2) - LIMITS[name]
    assert_printed(row, [-price, a1, a2, record["objective"], excess])


def test_corrections_of_the_multiplier():
    prices = [
        paper("lightest_bar", "gradient", max_iter=1, **options).y[0]
        for options in ({"ca": 10}, ONCE, TWICE)
    ]
    assert_printed("0.000863807 0.000029326", -np.diff(prices))


def test_newton_stops_after_three_steps():
    result = paper("stiffest_bar", "newton")
    assert result.iterations == 3
    assert result.history[2].objective - result.objective == printed("0.0000119968")
    assert [f"{error:.1e}" for error in errors(result, SOLUTION)[1:]] == [
        "2.4e-02",
        "7.7e-04",
        "9.5e-07",
    ]


def test_a_small_change_of_the_objective_stops_the_run_but_is_not_called_a_solution():
    stiffest = paper("stiffest_bar", "gradient", ca=100)
    assert (stiffest.iterations, stiffest.objective) == (6, printed("9.004200"))
    lightest = paper("lightest_bar", "gradient", ca=10)
    assert (lightest.iterations, lightest.objective) == (8, printed("1.000448"))
    excesses = [4 / row.x[0] + 1 / row.x[1] - 9 for row in lightest.history]
    assert (max(excesses), excesses[-1]) == (printed("0.04286"), printed("0.005627"))
    assert stiffest.status == lightest.status == "stalled"


def test_full_newton_step_reaches_a_negative_area_where_step_control_does_not():
    unbounded = model("a1 + a2", {"a1": "16/31", "a2": 0.8}, ["4/a1 + 1/a2 <= 9"])
    warm = WarmStart(unbounded.start, np.array([-0.0727397]))
    landed = run(unbounded, "newton", warm=warm, preset="paper", max_iter=1).x
    assert_printed("0.798672 -1.915235", landed)
    assert run(shipped("papers/lightest_bar"), "newton").x == pytest.approx(SOLUTION)


@pytest.mark.parametrize(
    ("method", "ca", "ratio"),
    [("gradient", 200, 0.80), ("gradient", 100, 0.60), ("hessian-gradient", 100, 0.74)],
)
def test_first_order_methods_converge_linearly(method, ca, ratio):
    result = paper("stiffest_bar", method, ca=ca, objective_change=1e-30, max_iter=25)
    distances = errors(result, SOLUTION)
    assert distances[-3:] / distances[-4:-1] == pytest.approx([ratio] * 3, abs=0.006)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("papers/stiffest_bar", 9),
        ("papers/lightest_bar", 1),
        ("pierre_lowe/rs", -44),
        ("pierre_lowe/b", 1 / 9),
    ],
)
def test_self_adjusting_algorithm(name, optimum):
    settings = {"preset": "paper", "step_control": "adaptive", "objective_change": 1e-8}
    result = run(shipped(name), "gradient", **settings)
    assert result.objective == pytest.approx(optimum, abs=1e-7)
    assert result.kkt["feasibility"] < 1e-8
    assert result.iterations < 100
