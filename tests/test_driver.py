"""Models as people write them, and the verdicts on them."""

import numpy as np
import pytest
from method_runs import Watched, model, run, shipped

from nlpsolve.core.errors import InputError
from nlpsolve.core.progress import Observer
from nlpsolve.core.settings import Settings
from nlpsolve.globalization.merit import MeritSearch
from nlpsolve.loading import load
from nlpsolve.optimality.residuals import KktCheck
from nlpsolve.solver.driver import WarmStart, solve_program

MAIN = pytest.mark.parametrize("method", ["auto", "sqp", "fsqp", "ipm"])
POSITIVE = {"start": 0, "lower": 0}
ROSENBROCK = "100*(y - x^2)^2 + (1 - x)^2"

# Each: objective, variables, constraints, and the optimal objective.
KINDS = {
    "fixed variable": ("(x - y)^2 + y", {"x": 0, "y": {"lower": 2, "upper": 2}}, [], 2),
    "all fixed": ("x", {"x": {"lower": 2, "upper": 2}}, ["x >= 1"], 2),
    "no objective": ("0", {"x": 1, "y": 2}, ["x^2 + y^2 == 2", "x*y >= 0.9"], 0),
    "rounded zero": ("(x - 1)^2", {"x": 3}, ["x == sin(pi)", "x == 0"], 1),
    "rounded constant row": (
        "x^2",
        {"x": 1, "y": {"lower": 0.1, "upper": 0.1}},
        ["3*y - 0.3 == 0"],
        0,
    ),
    "constant row": ("(x - 1)^2", {"x": 0}, ["0*x <= 1"], 0),
    "NaN in a trial": ("x - log(x)", {"x": 10}, [], 1),
    "undefined start": ("x - log(x - 3)", {"x": 0}, [], 4),
    "coinciding starts": ("1/(x - y)^2 + x^2 + y^2", {"x": 0, "y": 0}, [], 2**0.5),
    "complementarity": ("(x - 1)^2 + (y - 1)^2", {"x": POSITIVE, "y": POSITIVE}, ["x*y == 0"], 1),
    "level constraint at the start": ("(x - 1)^2", {"x": 0}, ["x^2 >= 4", "x >= -1"], 1),
    "no multipliers": ("x", {"x": 1, "y": 1}, ["x^2 + y^2 == 0"], 0),
    "maximum": ("-x^2 - y^2", {"x": 0, "y": 0}, ["x^2 + 4*y^2 <= 4"], -4),
    "flat maximum": ("x^6 - x^4", {"x": 0}, [], -4 / 27),
    "bending valley": ("(y - x^2)*(y - 2*x^2) + x^6", {"x": 0, "y": 0}, [], -1 / 432),
    "inflection": ("x^3", {"x": {"start": 0, "lower": -1}}, [], -1),
    "saddle in a corner": ("-x*y", {"x": POSITIVE, "y": POSITIVE}, ["x + y <= 2"], -1),
    "minimum in a corner": ("x*y", {"x": POSITIVE, "y": POSITIVE}, ["x + y <= 2"], 0),
    "saddle on a sphere": ("z", {"x": POSITIVE, "z": 2}, ["x^2 + z^2 >= 4", "z >= x"], 2**0.5),
}


@MAIN
@pytest.mark.parametrize("kind", KINDS)
def test_kinds_of_model(kind, method):
    *statement, objective = KINDS[kind]
    result = run(model(*statement), method)
    assert result.success, result.message
    assert result.objective == pytest.approx(
        objective, abs=2e-4 if kind == "no multipliers" else 1e-6
    )


@MAIN
@pytest.mark.parametrize("row", [1e-12, 1, 1e12])
@pytest.mark.parametrize("weight", [1e-12, 1, 1e12])
def test_coefficients_of_any_size(weight, row, method):
    objective, constraint = f"{weight}*((x - 3)^2 + (y - 4)^2)", f"{row}*(x^2 + y^2) <= {row}"
    result = run(model(objective, {"x": 2, "y": -1}, [constraint]), method)
    assert result.status == "optimal"
    assert result.x == pytest.approx([0.6, 0.8], abs=1e-6)
    assert result.y[0] * row / weight == pytest.approx(-4, rel=1e-5)


@MAIN
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_variables_of_any_size(unit, method):
    objective = ROSENBROCK.replace("x", f"({unit}*u)").replace("y", f"(v/{unit})")
    result = run(model(objective, {"u": -1.2 / unit, "v": unit}), method)
    assert result.status == "optimal"
    assert result.x == pytest.approx([1 / unit, unit], rel=1e-5)


def test_a_large_sparse_saddle_is_left():
    objective = "sum(x[i]^2 for i in 1..800) - 2*x[7]^2 + x[7]^4"
    result = run(model(objective, {"x[i in 1..800]": 0}, ["x[1] + x[2] == 0"]), "auto")
    assert (result.status, result.objective) == ("optimal", pytest.approx(-0.25))


def test_a_steep_variable_does_not_hide_another():
    program = model("1e12*x + (y - 1)^2", {"x": POSITIVE, "y": 0})
    point = program.evaluate(np.zeros(2))
    with np.errstate(all="ignore"):
        assert KktCheck(program, point, 1e-8).measure(point, np.zeros(0)).stationarity == 1


@pytest.mark.parametrize(("x", "y"), [(0.0, -2.0), (2.0, 2.0)])
def test_multipliers_of_a_wrong_sign_or_a_slack_row_prove_nothing(x, y):
    program = model("(x - 1)^2", {"x": x}, ["x >= 0"])
    point = program.evaluate(np.array([x]))
    with np.errstate(all="ignore"):
        assert KktCheck(program, point, 1e-8).measure(point, np.array([y])).error > 0.1


@MAIN
def test_infeasible_names_the_rows_at_the_least_violation(method):
    program = model("x + y", {"x": 3, "y": 1}, ["x^2 + y^2 <= 1", "x >= 2", "y <= 7"])
    result = run(program, method)
    assert result.status == "infeasible"
    # The least squares of the two violations are where 2x^3 - x - 2 = 0.
    assert result.x == pytest.approx([1.1653730, 0], abs=1e-4)
    assert "c2 by 0.835, c1 by 0.358" in result.message
    assert "c3" not in result.message


@MAIN
@pytest.mark.parametrize("objective", ["(y - 1)^2 - x", "(y - 1)^2 - x^2", "(y - 1)^2 - log(x)"])
def test_unbounded_names_the_variable_at_a_feasible_point(objective, method):
    result = run(model(objective, {"x": 2, "y": 0}, ["x + y >= 1"]), method)
    assert (result.status, result.kkt["feasibility"]) == ("unbounded", 0)
    assert "x = " in result.message
    assert "y = " not in result.message


@MAIN
def test_a_falling_objective_without_a_feasible_point_is_infeasible(method):
    assert run(model("x", {"x": 0, "y": 1}, ["y^2 <= -1"]), method).status == "infeasible"


def test_a_model_that_is_nowhere_defined_names_the_operation():
    result = run(model("log(-1 - x^2)", {"x": 2}), "auto")
    assert result.status == "evaluation_error"
    assert "log" in result.message
    assert "-5" in result.message


def test_a_moved_start_is_announced():
    outside = run(model("x^2", {"x": {"start": -3, "lower": 1}}), "sqp")
    assert "moved x by 4" in outside.notes[0]
    assert "sqrt" in run(shipped("hard/norm_at_origin"), "sqp").notes[0]


def test_auto_carries_on_after_a_stall_and_counts_everything(monkeypatch):
    monkeypatch.setattr(MeritSearch, "_is_enough", lambda *arguments: False)
    program = Watched(shipped("examples/hs71"))
    result = run(program, "auto")
    assert (result.status, result.methods_tried) == (
        "optimal",
        ("sqp", "restoration", "sqp", "ipm"),
    )
    assert result.evaluations["objective"] == len(program.visited)


def test_limits_return_the_best_point_with_advice():
    program = model(f"x + {ROSENBROCK}", {"x": -1.2, "y": 1})
    limited, late = run(program, "auto", max_iter=3), run(program, "auto", time_limit=1e-9)
    assert (limited.status, limited.iterations) == ("iteration_limit", 3)
    assert limited.objective == min(row.objective for row in limited.history)
    assert "--max-iter" in limited.message
    assert (late.status, list(late.x)) == ("time_limit", [-1.2, 1])


def test_an_interrupt_returns_the_best_point():
    class Impatient(Observer):
        def iteration(self, progress):
            if progress.iteration == 4:
                raise KeyboardInterrupt

    result = solve_program(model(f"x + {ROSENBROCK}", {"x": -1.2, "y": 1}), observer=Impatient())
    assert (result.status, result.objective) == ("interrupted", result.history[4].objective)


@MAIN
def test_a_warm_start_at_the_solution_needs_no_iteration(method):
    program = shipped("examples/hs71")
    cold = run(program, "sqp", tol=1e-12)
    warm = run(program, method, warm=WarmStart(cold.x, cold.y))
    assert (warm.status, warm.iterations) == ("optimal", 0)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"method": "fspq"}, "fsqp"),
        ({"method": "fsqp", "updat": "dfp"}, "Did you mean 'update'"),
        ({"method": "fsqp", "penalty": "-1"}, "above 0"),
        ({"method": "ipm", "memory": "2.5"}, "whole number"),
        ({"preset": "paper"}, "--method"),
        ({"tol": "nan"}, "positive"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises(InputError, match=words):
        solve_program(shipped("examples/hs71"), Settings.from_mapping(settings))


@MAIN
def test_rounding_far_away_does_not_make_a_conflict_unbounded(method):
    program = model("x", {"x": 0, "y": 0}, ["x - y <= 0", "x - y >= 1"])
    assert run(program, method).status == "infeasible"


@MAIN
@pytest.mark.parametrize("row", ["3*x - 7*y == 0.1", "y >= x^2", "x*y == 1"])
def test_unbounded_along_a_constraint(row, method):
    result = run(model("-x - y", {"x": 2, "y": 1}, [row]), method)
    assert result.status == "unbounded"
    assert result.kkt["feasibility"] <= 1e-6


@MAIN
def test_a_distant_optimum_is_not_unbounded(method):
    result = run(model("-1e12*x", {"x": 0}, ["1e-12*x <= 1"]), method)
    assert (result.status, result.x[0]) == ("optimal", pytest.approx(1e12))


def test_a_pole_is_not_a_minimum_however_sharp():
    program = model("1e8 + 1e-24/(x - 1)", {"x": 1 + 1e-15})
    point = program.evaluate(program.start)
    with np.errstate(all="ignore"):
        assert KktCheck(program, point, 1e-8).measure_closely(point, np.zeros(0)).error > 0.1


@pytest.mark.parametrize("method", ["auto", "ipm"])
def test_without_a_hessian_a_saddle_and_a_small_objective_are_seen_through(method):
    saddle = Watched(model("x^2 - y^2 + y^4", {"x": 0, "y": 0}), has_hessian=False)
    assert run(saddle, method).objective == pytest.approx(-0.25)
    small = Watched(model(f"1e-11*(1 + {ROSENBROCK})", {"x": -1.2, "y": 1.5}), has_hessian=False)
    assert run(small, method).x == pytest.approx([1, 1], abs=1e-3)


def test_a_saddle_is_left_where_the_hessian_is_too_dense_to_hold():
    objective = "sum(x[i]^2 for i in 1..9000) + sum(x[i] for i in 1..9000)^2 - 3*x[7]^2 + x[7]^4"
    program = model(objective, {"x[i in 1..9000]": 0})
    result = run(program, "auto")
    assert program.hessian_pattern is None
    assert (result.status, result.objective) == ("optimal", pytest.approx(-1, abs=1e-3))


@MAIN
def test_a_tiny_limit_is_met_and_not_taken_for_zero(method):
    result = run(model("0", {"h": 1, "o": 1}, ["h*o == 1e-14", "h == o"]), method)
    assert np.abs(result.x) == pytest.approx([1e-7, 1e-7], rel=1e-3)


def test_auto_asks_for_a_second_opinion_on_a_plateau():
    # From the right, Newton's steps walk out along the tail, where the slope fades away.
    result = run(model("1 + x^2*exp(-x)", {"x": 3}), "auto")
    assert (result.status, result.methods_tried) == ("optimal", ("sqp", "ipm"))
    assert run(shipped("examples/hs71"), "auto").methods_tried == ("sqp",)


@pytest.mark.parametrize("method", ["auto", "ipm"])
@pytest.mark.parametrize("objective", ["log(x)", "-1/x"])
def test_a_pole_on_a_bound_is_unbounded(objective, method):
    assert run(model(objective, {"x": {"start": 1, "lower": 0}}), method).status == "unbounded"


@pytest.mark.parametrize(
    ("objective", "drifts"), [("exp(-x)", True), ("1/x", True), ("(x - 500)^4", False)]
)
def test_an_infimum_at_infinity_is_pointed_out(objective, drifts):
    result = run(model(objective, {"x": {"start": 1, "lower": 0}}), "auto")
    assert result.success
    assert ("at infinity" in result.message) == drifts


@pytest.mark.parametrize("method", ["auto", "sqp"])
def test_few_variables_and_very_many_rows_from_an_inconsistent_start(method):
    rows = {"ring[i in 1..12000]": "x^2 + y^2 >= 1 + sin(i)^2", "cap": "x <= 5"}
    mapping = {"variables": {"x": 0, "y": 0}, "minimize": "(x - 0.5)^2 + y^2", "constraints": rows}
    result = run(load(mapping).program, method)
    radius = np.hypot(1, np.sin(np.arange(1, 12001))).max()
    assert (result.status, result.x[0]) == ("optimal", pytest.approx(radius))


@pytest.mark.parametrize("unit", [1, 1e5])
def test_linear_constraints_lead_to_where_the_model_is_defined(unit):
    gaps = f"x - {500 * unit}", "y - x", f"{1000 * unit} - y"
    variables, limits = {"x": {}, "y": {}}, [f"{gap} >= 0" for gap in gaps]
    result = run(model(" + ".join(f"-log({gap})" for gap in gaps), variables, limits), "auto")
    assert result.status == "optimal"
    assert result.x / unit == pytest.approx([2000 / 3, 2500 / 3])
