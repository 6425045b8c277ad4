"""Derivatives from the KKT system, against closed forms and against solving again."""

import copy
import json

import numpy as np
import pytest
from command_line import NEAREST, PROBLEMS, nlpsolve, write

from nlpsolve.analysis.sensitivity import sensitivity
from nlpsolve.analysis.verification import verify
from nlpsolve.core.settings import Settings
from nlpsolve.loading import load
from nlpsolve.solver.driver import WarmStart, solve_program
from nlpsolve.solver.run import solve_model

EXAMPLES = sorted([*PROBLEMS.glob("examples/*.yaml"), *PROBLEMS.glob("examples/*.nlp")])
FREE = {"x": 1, "y": 1}


def central_difference(program_at, near, step):
    """Of the objective and the variables, from two more solves."""
    warm, ends = WarmStart(near.x, near.y), []
    for offset in (step, -step):
        result = solve_program(program_at(offset), Settings(tol=1e-12), warm=warm)
        assert result.success
        ends.append(np.r_[result.objective, result.x])
    return (ends[0] - ends[1]) / (2 * step)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_sensitivities_match_central_differences(path):
    model = load(path)
    result = solve_model(model)
    found = sensitivity(model, result)
    for row, (name, value) in enumerate(model.scalar_parameters.items()):

        def reloaded(offset, name=name, value=value):
            return load(path, parameters={name: value + offset}, cache=True).program

        expected = central_difference(reloaded, result, 4e-4 * (abs(value) or 1))
        slopes = np.r_[found.objective[row], found.variables[row]]
        assert slopes == pytest.approx(expected, rel=1e-5, abs=1e-5), name


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_shadow_prices_match_central_differences(path):
    model = load(path)
    result = solve_model(model)
    for prices, prefix in ((result.y, "constraint_"), (result.z, "")):
        for index in np.argsort(-np.abs(prices))[:3]:

            def shifted(offset, prefix=prefix, index=index):
                program = copy.copy(model.program)
                for side in (f"{prefix}lower", f"{prefix}upper"):
                    limits = getattr(program, side).copy()
                    limits[index] += offset
                    setattr(program, side, limits)
                return program

            expected = central_difference(shifted, result, 1e-6)[0]
            assert prices[index] == pytest.approx(expected, rel=1e-5, abs=1e-5)


def slopes(p, method=None, **stated):
    model = load({"parameters": {"p": p}, "variables": FREE} | stated)
    found = sensitivity(model, solve_model(model, Settings(method=method)))
    return [found.objective[0], *found.variables[0]], " ".join(found.warnings)


@pytest.mark.parametrize("method", ["sqp", "ipm"])
@pytest.mark.parametrize(
    ("p", "stated", "expected"),
    [
        (2, {"maximize": "x + y", "constraints": ["x^2 + y^2 <= p"]}, [0.5, 0.25, 0.25]),
        (2, {"minimize": "x^2 + y^2", "constraints": ["p <= x + y <= 3*p"]}, [2, 0.5, 0.5]),
        (
            2,
            {"variables": {"x": {"lower": "p^2"}, "y": 0}, "minimize": "x + (y - 3*x)^2"},
            [4, 4, 12],
        ),
        (
            2,
            {"variables": {"x": {"lower": "p", "upper": "p"}, "y": 0}, "minimize": "x*y + y^2"},
            [-1, 1, -0.5],
        ),
        (
            2,
            {"variables": {"x": {"lower": "p"}, "y": 0}, "minimize": "x + (x - p)^2.5 + y^2"},
            [1, 1, 0],
        ),
        (0, {"minimize": "(x - sin(p))^2 + y^2 + exp(3*p)"}, [3, 1, 0]),
        (1e-12, {"minimize": "(x - 1 - p)^2 + y^2 + 5 + p"}, [1, 1, 0]),
        (1e-9, {"minimize": "(x - log(p))^2 + y^2"}, [0, 1e9, 0]),
        (1e4, {"minimize": "(x - sin(p - 10000))^2 + y^2"}, [0, 1, 0]),
        (2, {"parameters": {"p": 2, "q": "3*p"}, "minimize": "(x - q)^2 + y^2"}, [0, 3, 0]),
    ],
)
def test_closed_forms(method, p, stated, expected):
    found, warnings = slopes(p, method, **stated)
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-6 * max(map(abs, expected)))
    assert not warnings


@pytest.mark.parametrize("method", ["sqp", "ipm"])
def test_a_zero_multiplier_makes_them_one_sided(method):
    _, warnings = slopes(0, method, minimize="(x - p)^2 + y^2", constraints={"floor": "x >= 0"})
    assert "floor" in warnings and "one-sided" in warnings


@pytest.mark.parametrize(("p", "slope"), [(1e-5, 1), (-1e-5, 0)])
def test_an_interior_point_beside_a_change_of_active_set_gets_its_own_side(p, slope):
    found, warnings = slopes(p, "ipm", minimize="(x - p)^2 + y^2", constraints=["x >= 0"])
    assert found[1] == pytest.approx(slope, abs=1e-7) and not warnings


def test_a_kink_in_the_parameter_is_reported():
    assert "kink" in slopes(1, minimize="(x - abs(p - 1))^2 + y^2")[1]


def test_dependent_constraints_give_derivatives_only_if_they_move_together():
    stated = {"minimize": "x^2 + y^2"}
    found, warnings = slopes(2, constraints=["x + y == p", "2*x + 2*y == 2*p"], **stated)
    assert found == pytest.approx([2, 0.5, 0.5]) and "dependent" in warnings
    found, warnings = slopes(2, constraints=["x + y == p", "2*x + 2*y == 4"], **stated)
    assert np.isnan(found[1:]).all() and "cannot all stay active" in warnings


def test_a_solution_that_is_not_unique_has_no_derivative():
    found, warnings = slopes(1, minimize="(0.1*x + 0.3*y - p)^2 + 2*p")
    assert found[0] == pytest.approx(2) and np.isnan(found[1:]).all() and "Curvature" in warnings


def test_a_large_model_is_differentiated_sparsely_and_its_size_is_left_out():
    model = load(
        {
            "parameters": {"N": 20_000, "mean": 2},
            "variables": {"x[i in 1..N]": 0},
            "minimize": "sum((x[i] - sin(i))^2 for i in 1..N)",
            "constraints": ["sum(x[i] for i in 1..N) == N*mean"],
        }
    )
    found = sensitivity(model, solve_model(model))
    assert found.parameters == ("mean",) and found.variables == pytest.approx(1)


def test_a_model_whose_hessian_is_too_dense_to_form():
    model = load(
        {
            "parameters": {"p": 5000},
            "variables": {"x[i in 1..5000]": 0},
            "minimize": "sum(x[i]^2 for i in 1..5000) + (sum(x[i] for i in 1..5000) - p)^2",
        }
    )
    result = solve_model(model)
    assert model.program.hessian_pattern is None
    assert sensitivity(model, result).variables == pytest.approx(1 / 5001)
    assert verify(model.program, result.x).findings[-1].outcome == "passed"


def test_the_record_of_a_run(tmp_path):
    outcome = nlpsolve("run", write(tmp_path / "m.yaml", NEAREST), "--sensitivity", "--json")
    total = json.loads(outcome.out)["sensitivity"]["total"]
    assert total["objective"] == pytest.approx(-1)
    assert total["variables"] == pytest.approx({"x": 0.5, "y": 0.5})
