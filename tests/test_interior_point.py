from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from method_runs import Watched, model, run, shipped

from nlpsolve.loading import load

BENCHMARKS = Path(__file__).parents[1] / "benchmarks" / "large"


@pytest.mark.parametrize("barrier", ["adaptive", "monotone"])
@pytest.mark.parametrize("hessian", ["exact", "bfgs", "lbfgs"])
@pytest.mark.parametrize("step_rule", "abc")
def test_every_combination_solves_hs71_from_inside(step_rule, hessian, barrier):
    program = Watched(shipped("examples/hs71"))
    result = run(program, "ipm", step_rule=step_rule, hessian=hessian, barrier=barrier)
    assert (result.status, result.objective) == ("optimal", pytest.approx(17.0140173))
    assert result.y == pytest.approx([0.5522937, -0.1614686], abs=1e-6)
    assert all(((x > 1) & (x < 5)).all() for x in program.visited[1:])
    assert (result.evaluations["hessian"] > 2) == (hessian == "exact")


@pytest.mark.parametrize("step_rule", "abc")
def test_the_published_method_ends_with_full_superlinear_steps(step_rule):
    result = run(shipped("pierre_lowe/b"), "ipm", preset="paper", step_rule=step_rule)
    assert (result.status, result.iterations) == ("optimal", 7)
    assert result.history[-1].columns[1] == pytest.approx(1, abs=1e-3)
    gaps = [row.objective - 1 / 9 for row in result.history[-4:]]
    ratios = [after / before for before, after in pairwise(gaps)]
    assert ratios == sorted(ratios, reverse=True)
    assert ratios[-1] < 1e-3


def test_the_published_method_is_only_local():
    program = shipped("examples/hs71")
    assert not run(program, "ipm", preset="paper", step_rule="a", max_iter=200).success
    assert run(program, "ipm", step_rule="a").success


def test_the_inertia_correction_turns_away_from_a_maximum():
    program = model("cos(x)", {"x": 0.3})
    result = run(program, "ipm")
    assert result.history[1].columns[2] > 0
    assert result.objective == pytest.approx(-1)
    assert "saddle point or a maximum" in run(program, "ipm", preset="paper").message


def test_restoration_frees_steps_that_jam_against_the_bounds():
    result = run(shipped("hard/barrier_stall"), "ipm", barrier="monotone")
    assert "feas" in [row.columns[-1] for row in result.history if row.columns]
    assert (result.status, result.objective) == ("optimal", pytest.approx(1))


def test_an_equality_on_a_bound_keeps_its_shadow_price():
    variables = {"x": {"start": 2, "lower": 1}, "y": 0, "z": 0}
    result = run(model("3*x + (y - x)^2 + z^2", variables, ["x == 1", "2*z == 4", "y >= 2"]), "ipm")
    assert result.x == pytest.approx([1, 2, 2])
    assert result.y + [result.z[0], 0, 0] == pytest.approx([1, 2, 2])


@pytest.mark.parametrize(
    ("name", "size", "objective"),
    [("chained", 2000, 6.2324586), *(("rocket", size, 1.012836) for size in (400, 1000, 2000))],
)
def test_sparse_models(name, size, objective):
    result = run(load(BENCHMARKS / f"{name}.yaml", parameters={"N": size}).program, "auto")
    assert (result.status, result.methods_tried) == ("optimal", ("ipm",))
    assert result.objective == pytest.approx(objective, rel=1e-5)
    assert result.evaluations["objective"] <= 50


def test_a_long_sum_inside_a_square_is_lifted():
    size = 20_000
    total = f"sum(x[i] for i in 1..{size})"
    objective = f"sum((x[i] - 1)^2 for i in 1..{size}) + ({total})^2"
    result = run(model(objective, {f"x[i in 1..{size}]": 0}), "auto")
    assert result.status == "optimal"
    assert result.x == pytest.approx(np.full(size, 1 / (size + 1)))
    assert result.iterations <= 3


def test_a_bound_that_is_very_far_away_does_no_harm():
    program = model("(x - 1e7)^2/1e7 + y", {"x": {"start": 1, "lower": 0}, "y": 1}, ["y >= 1"])
    result = run(program, "ipm", scaling=False)
    assert (result.status, result.x[0]) == ("optimal", pytest.approx(1e7))
    assert result.iterations <= 20


def test_constraints_that_leave_no_interior():
    variables = {"x": {"start": 1, "lower": 0}, "y": {"start": 2, "lower": 0}, "z": 0}
    result = run(model("(z - x - 1)^4 + z^2 - y", variables, ["x + y == 0"]), "ipm")
    assert result.status == "optimal"
    assert result.x[:2] == pytest.approx([0, 0], abs=1e-7)
