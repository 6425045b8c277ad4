"""Square systems of equations, restoration, and how `auto` shares out an iteration limit."""

import numpy as np
import pytest
from method_runs import Watched, model, run

from nlpsolve.globalization.restoration import least_violation
from nlpsolve.globalization.sqp_steps import SqpSteps


def reactor(scales=(1, 1, 1, 1)):
    """A stirred tank whose rate constant follows Arrhenius's law. The solution has T = 350."""
    variables = {"T": {"start": 300, "lower": 200}, "k": 1, "rate": 1}
    variables["c"] = {"start": 1000, "lower": 0}
    equations = [
        "k - 1e6*exp(7000/350 - 7000/T)",
        "rate - k*c",
        "1000 - c - 1e-6*rate",
        "4e6*(T - 300) - 0.4*rate",
    ]
    return model(
        "0", variables, [f"{s}*({e}) == 0" for s, e in zip(scales, equations, strict=True)]
    )


def test_the_scaling_of_the_equations_changes_no_step():
    plain, scaled = (run(reactor(scales), "auto") for scales in [(1,) * 4, (1e-9, 1e7, 3, 1e-4)])
    for result in (plain, scaled):
        assert (result.status, result.methods_tried) == ("optimal", ("newton-raphson",))
    assert plain.iterations >= 3
    for one, other in zip(plain.history[:-1], scaled.history[:-1], strict=False):
        assert one.x == pytest.approx(other.x, rel=1e-6)


def test_a_step_that_would_diverge_is_damped():
    result = run(model("0", {"x": 4, "y": 0}, ["atan(x) == 0", "y == 2 + x"]), "auto")
    assert result.methods_tried == ("newton-raphson",)
    assert result.x == pytest.approx([0, 2], abs=1e-7)
    assert min(row.columns[0] for row in result.history[1:]) < 1


def test_variables_that_only_follow_do_not_hold_back_the_step():
    program = model("0", {"x": 1, "y": 1, "z": 1}, ["x == 1e6", "y == x^2", "z == x*y"])
    result = run(program, "auto")
    assert result.x == pytest.approx([1e6, 1e12, 1e18])
    assert [row.columns for row in result.history[1:]] == [(1, "rise"), (1, ""), (1, "")]


def test_one_variable_at_its_bound_does_not_jam_the_others():
    variables = {"x": {"start": 1, "lower": 0}, "y": 0}
    program = model("0", variables, ["x == (y - 1)^2 - 0.99", "y == 3"])
    result = run(program, "auto")
    assert result.methods_tried == ("newton-raphson",)
    assert result.x == pytest.approx([3.01, 3])
    assert all(row.x[0] > 0 for row in result.history)


def test_a_large_sparse_system():
    size = 2000
    balance = f"1e9*(u[i-1] - 2*u[i] + u[i+1]) + 1e9*exp(u[i])/{size}^2 == 0"
    constraints = [{f"heat[i in 1..{size - 1}]": balance}, "u[0] == 0", f"u[{size}] == 0"]
    result = run(model("0", {f"u[i in 0..{size}]": 0}, constraints), "auto")
    assert (result.status, result.methods_tried) == ("optimal", ("newton-raphson",))
    assert result.x.max() == pytest.approx(0.140539, abs=1e-5)  # Bratu's lower solution


def test_a_singular_start_is_left_to_another_method():
    result = run(model("0", {"x": 0, "y": 1}, ["x^2 + y^2 == 4", "x^2 == y"]), "auto")
    assert result.status == "optimal"
    assert result.methods_tried[:2] == ("newton-raphson", "sqp")


def test_restoration_leaves_a_narrow_valley_and_ends_quadratically():
    constraints = ["1e4*(y - x^2) == 0", "x^3 + x == 10"]
    program = Watched(model("0", {"x": -1, "y": 1}, constraints))
    violations = []
    for state in least_violation(program.evaluate(program.start)):
        violations.append(state.point.violation)
        if violations[-1] < 1e-9 or len(violations) == 15:
            break
    assert state.point.x == pytest.approx([2, 4])
    assert violations[-1] < 1e-4 * violations[-2]


def test_a_first_method_that_gets_nowhere_leaves_iterations_for_the_next(monkeypatch):
    monkeypatch.setattr(SqpSteps, "first_length", lambda self, step: 0.01)
    monkeypatch.setattr(SqpSteps, "learn", lambda *arguments: None)
    program = model("x^2 + y^2", {"x": 0, "y": 0}, ["x + y == 1000"])
    result = run(program, "auto", max_iter=150)
    assert (result.status, result.methods_tried) == ("optimal", ("sqp", "ipm"))
    assert sum(row.method == "sqp" for row in result.history[1:]) == 60
    assert result.x == pytest.approx(np.full(2, 500))
