"""Economies of scale: the cost x^0.6 has an infinite slope at the bound where it is least."""

import json

import pytest
from command_line import nlpsolve, write

from nlpsolve import solve

COST = "10*a^0.6 + 11*b^0.6 + 12*c^0.6"


def plants(unit=1.0, **changes):
    starts = {"a": 50 * unit, "b": 30 * unit, "c": 20 * unit}
    variables = {name: {"lower": 0, "start": start} for name, start in starts.items()}
    demand = f"a + b + c >= {100 * unit}"
    return {"variables": variables, "minimize": COST, "constraints": [demand]} | changes


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
@pytest.mark.parametrize("method", ["auto", "fsqp", "nonmonotone", "newton"])
def test_one_plant_makes_everything(method, unit):
    result = solve(plants(unit), method=method)
    assert result.status == "optimal" and result.iterations < 30
    assert result.objective == pytest.approx(10 * (100 * unit) ** 0.6, rel=1e-8)


def test_without_a_start_the_cheapest_plant_is_found():
    result = solve(plants(variables={name: {"lower": 0} for name in "abc"}))
    assert result.status == "optimal" and result.x == pytest.approx([100, 0, 0], abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "fsqp", "ipm"])
@pytest.mark.parametrize("row", ["{} >= 0", "-2*{} <= 0", "0 <= {} <= 500"])
def test_the_bounds_may_be_written_as_constraints(method, row):
    model = plants(variables={"a": 50, "b": 30, "c": 20})
    model["constraints"] += [row.format(name) for name in "abc"]
    result = solve(model, method=method)
    assert result.status == "optimal" and result.iterations < 100
    plant = result.x.argmax()  # Each plant alone is a local minimum.
    assert result.objective == pytest.approx((10 + plant) * 100**0.6, rel=1e-6)
    demand, floors = result.y[0], abs(result.y[1:])
    assert demand == pytest.approx(0.6 * result.objective / 100)
    assert floors[plant] == 0 and sorted(floors)[1] > 1e3 and not result.z.any()


def test_only_the_tightest_of_such_constraints_has_a_shadow_price():
    constraints = ["x >= 0", "y >= 0", "y >= 1", "2*y >= 3"]
    model = {"variables": {"x": 4, "y": 4}, "minimize": "sqrt(x) + y^2", "constraints": constraints}
    result = solve(model)
    assert result.status == "optimal" and result.y[1:] == pytest.approx([0, 0, 1.5])


def test_such_constraints_may_conflict():
    model = {"variables": {"x": 4}, "minimize": "sqrt(x)", "constraints": ["x >= 3", "x <= 0"]}
    assert solve(model).status == "infeasible"


def test_the_cost_may_stand_in_a_constraint():
    model = plants(minimize="cost")
    model["variables"]["cost"] = 0
    model["constraints"].append(f"cost == {COST}")
    result = solve(model)
    assert result.status == "optimal" and result.objective == pytest.approx(10 * 100**0.6)


@pytest.mark.parametrize("unit", [1e-15, 1, 1e9])
def test_a_bound_is_left_where_the_infinite_slope_is_a_gain(unit):
    variables = {"x": {"lower": 0, "start": unit}, "gain": unit**0.5}
    model = {"variables": variables, "constraints": ["gain == sqrt(x)"]}
    result = solve(model | {"minimize": f"x/{unit} - 1e-3*gain/{unit**0.5}"})
    assert result.success and result.objective == pytest.approx(-2.5e-7, rel=1e-4)


def test_a_start_on_such_a_bound_is_moved():
    result = solve(plants(), start={"a": 0})
    assert result.success and "Moved the start" in result.notes[0]


def test_verify_and_sensitivity_take_the_solution(tmp_path):
    model = plants(parameters={"demand": 100}, constraints=["a + b + c >= demand"])
    file, record = write(tmp_path / "plants.json", json.dumps(model)), tmp_path / "result.json"
    solved = nlpsolve("run", file, "--sensitivity", "--output", record)
    assert solved.status == 0 and float(solved.row("objective")[1]) == pytest.approx(
        6 / 100**0.4, 1e-4
    )
    assert nlpsolve("verify", file, record).status == 0


@pytest.mark.parametrize("power", [0.5, 0.6, 0.8])
def test_the_interior_point_method_solves_a_network(power):
    """With plenty of supply, a local minimum serves each customer from one plant alone."""
    pairs = "i in 1..8, j in 1..20"
    model = {
        "parameters": {f"c[{pairs}]": "10 + 8*sin(1.7*i*j + j)"},
        "variables": {f"x[{pairs}]": {"lower": 0, "start": 1}},
        "minimize": f"sum(c[i, j]*x[i, j]^{power} for i in 1..8 for j in 1..20)",
        "constraints": {"demand[j in 1..20]": "sum(x[i, j] for i in 1..8) >= 10 + j"},
    }
    result = solve(model)
    assert (result.status, result.methods_tried) == ("optimal", ("ipm",))
    assert result.x.reshape(8, 20).max(axis=0) == pytest.approx(range(11, 31), rel=1e-6)
