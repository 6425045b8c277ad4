"""Solutions that lie on a kink, against closed forms and linear programs."""

import json

import numpy as np
import pytest
from command_line import nlpsolve
from model_files import EVERYDAY, save
from scipy.optimize import linprog

from nlpsolve.analysis.on_kinks import model_sensitivity, verify_model
from nlpsolve.analysis.proof import prove
from nlpsolve.core.settings import Settings
from nlpsolve.derivatives.smooth_form import epigraph_form
from nlpsolve.loading import load
from nlpsolve.solver.run import solve_model

XY = {"x": 1, "y": 2}


def model(objective, variables=XY, *constraints, **more):
    return load({"variables": variables, "minimize": objective, "constraints": constraints} | more)


@pytest.mark.parametrize(
    ("problem", "solution"),
    [
        (("abs(x - 3) + 2abs(y + 2)",), [3, -2]),
        (("100abs(y - x^2) + abs(1 - x)", {"x": -1.2, "y": 1}), [1, 1]),
        (("max(x^4 + y^2, (2 - x)^2 + (2 - y)^2, 2exp(y - x))",), [1, 1]),
        (("-min(x, y)", XY, "x + 2y <= 3"), [1, 1]),
        (("interp(x, [0, 1, 2, 3], [3, 1, 2, 5]) + y^2",), [1, 0]),
        (("norm(x, y) + 0.3x",), [0, 0]),
        (("3sqrt(2(x - 1)^2 + (y + 1)^2) + (x^2 + y^2)^0.5",), [1, -1]),
        (("norm(x, y) + (x - 3)^2 + (y - 4)^2", {"x": 0, "y": 0}), [2.7, 3.6]),
        # None of these has an exact smooth form.
        (("x + 0.1y", {"x": -3, "y": 1}, "abs(x) + abs(y) == 1"), [-1, 0]),
        (("x*abs(y - 1) + (x - 2)^2 + 0.1y", {"x": 1, "y": 3}), [2, 1]),
        (("abs(abs(x) - 1) + 0.1(x - 0.9)^2 + y^2", {"x": 2.7, "y": 1}), [1, 0]),
        (("y^2 - interp(x, [0, 1, 2, 3, 4], [0, 1, 3, 2, 1.5])", {"x": 0.5, "y": 1}), [2, 0]),
        (
            (
                "y^2 + max(abs(i*x - 1) for i in 1..9)"
                " + sum(atan2(abs(i*x - 1), 1) for i in 1..9)/99",
            ),
            [0.2, 0],
        ),
        (("atan2(norm(x, y), 1) + 0.3x + x^2 + y^2", {"x": 0.5, "y": 0.2}), [0, 0]),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_solutions(problem, solution):
    loaded = model(*problem)
    result = solve_model(loaded)
    assert (result.status, list(result.variables)) == ("optimal", ["x", "y"])
    assert result.x == pytest.approx(solution, abs=1e-6)
    assert result.objective == loaded.program.evaluate(result.x).objective
    assert (len(result.y), len(result.z)) == (len(problem[2:]), 2)
    assert verify_model(loaded, result.x, 1e-6).verified


@pytest.mark.parametrize(
    ("problem", "exact"),
    [
        (("abs(x) - min(x, y)",), ["abs(x)", "min(x, y)"]),
        (("abs(x) - max(x, y)",), ["abs(x)"]),
        (
            ("log(1 + abs(x)) + (1 + abs(y))^2 - 1/(2 + max(x, 0))",),
            ["abs(x)", "abs(y)", "max(x, 0)"],
        ),
        (("x", XY, "abs(x) <= 1", "abs(y) >= 1", "abs(x - y) == 1"), ["abs(x)"]),
        (("x*abs(y)",), []),
        (("x*abs(y)", {"x": {"lower": 0}, "y": 0}), []),
        (("x*abs(y)", {"x": {"lower": 0.1}, "y": 0}), ["abs(y)"]),
        (("sum((i - 4)*abs(x - i) for i in 1..9) + sin(abs(y))",), []),
        (("abs(abs(x) - 1)",), ["abs(abs(x) - 1)"]),
        (("interp(x, [0, 1, 2, 3], [0, 1, 3, 4]) + max(0, y)^2 + x*abs(x)",), []),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_only_the_right_direction_gets_the_epigraph_form(problem, exact):
    form = epigraph_form(model(*problem).program)
    assert ([kink.label for kink in form.kinks] if form else []) == exact


@pytest.mark.parametrize("objective", ["-abs(x) + x^2 + y^2", "-norm(x, y) + x^2 + y^2"])
def test_a_peak_on_a_kink_is_left(objective):
    loaded = model(objective, {"x": 0, "y": 0})
    assert solve_model(loaded).objective == pytest.approx(-0.25)
    assert not verify_model(loaded, np.zeros(2), 1e-6).verified


def test_a_kink_that_is_no_minimum_is_not_verified():
    for objective in ("abs(x) + 2x + y^2", "norm(x, y) + 0.8x + 0.8y"):
        assert not verify_model(model(objective), np.zeros(2), 1e-6).verified


@pytest.mark.parametrize("seed", range(12))
def test_no_nearby_point_is_better(seed):
    """Kinks of both signs, in and around each other."""
    generator = np.random.default_rng(seed)

    def line():
        return "({:.2f}x + {:.2f}y + {:.2f})".format(*generator.normal(size=3))

    terms = [f"3abs({line()} + 0.5abs{line()})", f"-max({line()}, {line()})"]
    terms += [f"(2 + sin(x))*norm({line()}, {line()})", f"atan(3abs{line()})*(3 + cos(y))"]
    loaded = model(" + ".join([*terms, "x^2 + y^2"]))
    result = solve_model(loaded)
    nearby = result.x + 1e-5 * generator.normal(size=(200, 2))
    assert result.status == "optimal"
    assert min(loaded.program.evaluate(x).objective for x in nearby) > result.objective - 1e-8


@pytest.mark.parametrize("kind", ["sum", "max"])
def test_fits_match_a_linear_program(kind):
    count, generator = 1000, np.random.default_rng(0)
    t = generator.uniform(0, 5, count)
    y, basis = 1 + 2 * t + generator.laplace(size=count), np.c_[np.ones(count), t]
    objective, table = f"{kind}(abs(a + b*s.t - s.y) for s in samples)", {"t": t, "y": y}
    loaded = model(objective, {"a": 0, "b": 0}, tables={"samples": table})
    if kind == "sum":  # by its dual
        least = -linprog(-y, A_eq=basis.T, b_eq=[0, 0], bounds=(-1, 1)).fun
    else:
        rows = np.c_[np.r_[basis, -basis], -np.ones(2 * count)]
        least = linprog([0, 0, 1], rows, np.r_[y, -y], bounds=(None, None)).fun
    assert solve_model(loaded).objective == pytest.approx(least, rel=1e-7)
    assert epigraph_form(loaded.program).relaxed.variable_count == 2 + (
        count if kind == "sum" else 1
    )


@pytest.mark.parametrize("relation", ["<=", "=="])
def test_shadow_prices_and_sensitivities_are_those_of_the_model_as_written(relation):
    objective, limit = "(x - 3)^2 + (y - 0.5)^2", f"abs(x) + abs(y) {relation} size"
    loaded = model(objective, XY, limit, parameters={"size": 1})
    result = solve_model(loaded)
    assert result.multipliers == {"c1": pytest.approx(-4)}
    found = model_sensitivity(loaded, result)
    assert [*found.objective, *found.variables[0]] == pytest.approx([-4, 1, 0], abs=1e-6)


def test_kinks_that_nothing_reads_do_no_harm():
    objective = "sum(w[i]*abs(log(x - i)) for i in 1..9) + y^2"
    more = {"parameters": {"w[i in 1..9]": "1 if i == 1 else 0"}, "define": {"idle": "abs(y)"}}
    result = solve_model(model(objective, {"x": 3, "y": 1}, **more))
    assert (result.status, result.x) == ("optimal", pytest.approx([2, 0], abs=1e-6))


def test_the_limits_cover_the_whole_series_of_solves():
    loaded = load(EVERYDAY / "depot.yaml")
    whole = solve_model(loaded)
    assert [row.iteration for row in whole.history][-1] == whole.iterations
    assert {len(row.x) for row in whole.history} == {2}
    cut = solve_model(loaded, Settings(max_iter=whole.iterations - 1))
    assert (cut.status, cut.iterations) == ("iteration_limit", whole.iterations - 1)
    assert f"limit of {cut.iterations} iterations" in cut.message


def test_a_method_without_constraints_gets_the_model_as_written():
    result = solve_model(model("abs(x + 5) + x^2 + y^2"), Settings(method="cg"))
    assert result.x == pytest.approx([-0.5, 0], abs=1e-6)


def test_facilities_that_start_in_one_place_can_part_in_groups():
    """Three norms among three facilities vanish together, so their multipliers are not unique."""
    among = "sum(norm(x[k] - x[l], y[k] - y[l]) for k in 1..6, l in k+1..6 if mod(k + l, 2) == 0)"
    pulls = "sum(norm(x[k] - (-1)^k*4, y[k] - 3*mod(k, 2)) for k in 1..6)"
    loaded = model(
        f"3*{among} + {pulls} + norm(x[1], y[1])", {"x[k in 1..6]": 0, "y[k in 1..6]": 0}
    )
    result = solve_model(loaded)
    assert (result.status, result.objective) == ("optimal", pytest.approx(5, abs=1e-7))


def test_a_battery_whose_losses_are_a_kink_in_an_equality():
    hours, generator = 24, np.random.default_rng(0)
    price, demand = generator.uniform(0.1, 0.4, hours), generator.normal(0.5, 1.5, hours)
    loaded = model(
        "sum(price[t]*max(0, demand[t] + u[t]) - max(0, -u[t] - demand[t])/20 for t in 1..24)",
        {"u[t in 1..24]": {"lower": -2, "upper": 2}, "s[t in 0..24]": {"lower": 0, "upper": 8}},
        *("s[0] == 0", "s[t] == s[t-1] + min(0.9u[t], u[t]/0.9) for t in 1..24"),
        parameters={"price": price, "demand": demand},
    )
    same, total = np.eye(hours), np.tri(hours) @ np.c_[0.9 * np.eye(hours), -np.eye(hours) / 0.9]
    rows = np.block([[same, -same, -same], [total, 0 * same], [-total, 0 * same]])
    limits, bounds = np.r_[-demand, [8] * hours, [0] * hours], [(0, 2)] * 48 + [(0, None)] * hours
    costs = np.r_[[0.05] * hours, [-0.05] * hours, price - 0.05]
    least = linprog(costs, rows, limits, bounds=bounds).fun + 0.05 * demand.sum()
    result = solve_model(loaded)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-6))


def test_a_large_constant_hides_no_better_piece():
    result = solve_model(
        model("1e9 + atan2(abs(x), 1) + (y + 1)^2 + sin(abs(y))/9", {"x": 1, "y": 0})
    )
    assert result.status == "optimal"
    assert 2 * (result.x[1] + 1) - np.cos(result.x[1]) / 9 == pytest.approx(0, abs=1e-6)


def test_infeasible_pieces_prove_nothing_about_the_model():
    result = solve_model(model("x", XY, "abs(x) + abs(y) == 1", "x + y >= 3"))
    assert result.status == "infeasible" and result.message.startswith("Locally infeasible")


def test_the_proof_says_that_it_cannot_take_a_kink():
    assert "lies on a kink" in prove(load(EVERYDAY / "depot.yaml"), np.array([1.0, 2.0])).message


def test_a_conflict_names_only_the_models_constraints(tmp_path):
    text = "var x, y\nmin x\ns.t.\nnear: abs(x) + abs(y) <= 1\nfar: x + y >= 3\nidle: x <= 9"
    record = json.loads(nlpsolve("run", save(tmp_path, text, "m.nlp"), "--json").out)
    assert record["status"] == "infeasible" and "abs" not in record["message"]
    assert [member["name"] for member in record["conflict"]] == ["near", "far"]


@pytest.mark.parametrize("length", ["sqrt(x^2 + y^2)", "norm(x, y)"])
def test_a_norm_that_is_divided_by_is_no_kink(length):
    repelled = model(f"16/{length} + x^2 + y^2")
    assert not repelled.program.structure.has_kinks
    assert solve_model(repelled).objective == pytest.approx(12)
    assert model(f"1/(1 + {length})").program.structure.has_kinks
    at_a_tip = solve_model(model(f"1/{length} + 2*norm(x - 3, y - 4)"))
    assert at_a_tip.success and at_a_tip.x == pytest.approx([3, 4], abs=1e-5)
