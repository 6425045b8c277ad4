"""What `auto` does where the user gave no start, and where the user did."""

import json

import numpy as np
import pytest
from command_line import PROBLEMS, write
from command_line import nlpsolve as command

import nlpsolve

# Two crudes share a tank. Doing nothing is a stationary point, and the best profit is 400.
POOL = """\
variables:
  a: {lower: 0}
  b: {lower: 0}
  px: {lower: 0}
  py: {lower: 0}
  cx: {lower: 0}
  cy: {lower: 0}
  s: {lower: 0}
maximize: 9*(px + cx) + 15*(py + cy) - 6*a - 16*b - 10*(cx + cy)
constraints:
  - a + b == px + py
  - 3*a + b == s*(px + py)
  - s*px + 2*cx <= 2.5*(px + cx)
  - s*py + 2*cy <= 1.5*(py + cy)
  - px + cx <= 100
  - py + cy <= 200
"""
# The minimum beside 0 is at -1, with the value -5/12. The lowest is -8/3, at 2.
WELLS = {"variables": {"x": {"lower": -3, "upper": 3}}, "minimize": "x^4/4 - x^3/3 - x^2"}
TILTED = WELLS | {"minimize": "(x + 0.5)^2*(x - 2)^2 - x"}


def test_a_model_of_flows_begins_inside_and_does_not_stay_idle(tmp_path):
    shown = command("run", write(tmp_path / "pool.yaml", POOL), "--output", tmp_path / "r.json")
    record = json.loads((tmp_path / "r.json").read_text())
    assert (shown.status, record["objective"]) == (0, pytest.approx(400))
    assert "begin inside their bounds" in shown.words and "starts reached" in shown.words
    assert "a better optimum may exist" in shown.words and "global" not in shown.words
    assert shown.out.count("Method ") <= 2


def test_further_starts_find_the_lower_minimum_and_list_both():
    result = nlpsolve.solve(TILTED)
    search = result.to_record()["multistart"]
    assert [round(one["variables"]["x"]) for one in search["optima"]] == [2, 0]
    assert result.objective == search["optima"][0]["objective"] < -2
    assert sum(one["count"] for one in search["optima"]) == search["starts"]
    assert "2 distinct optima" in result.notes[-1]
    assert result.history[-1].objective == pytest.approx(result.objective)


def test_the_search_repeats_exactly_and_counts_all_its_work():
    heard = []
    one, other = nlpsolve.solve(TILTED), nlpsolve.solve(TILTED, callback=heard.append)
    assert (one.x, one.evaluations, one.extras) == (other.x, other.evaluations, other.extras)
    assert len(heard) == one.iterations + one.extras["multistart"]["starts"]


@pytest.mark.parametrize(
    ("changes", "arguments"),
    [
        ({"variables": {"x": {"start": 0, "lower": -3, "upper": 3}}}, {}),
        ({"variables": TILTED["variables"] | {"y": 1}}, {}),
        ({}, {"start": {"x": 0}}),
        ({}, {"warm_start": {"variables": {"x": 0}}}),
        ({}, {"method": "sqp"}),
    ],
)
def test_a_start_or_a_method_that_was_given_is_kept(changes, arguments):
    result = nlpsolve.solve(TILTED | changes, **arguments)
    assert result.success and result.x[0] < 0
    assert "multistart" not in result.extras


def test_a_convex_model_is_solved_once():
    result = nlpsolve.solve(WELLS | {"minimize": "exp(x) + (x - 1)^2"})
    assert (result.status, result.methods_tried, result.extras) == ("optimal", ("sqp",), {})


def test_starts_reach_far_where_there_is_no_bound():
    far = {
        "variables": {"x": {"lower": 0}},
        "minimize": "x*(40 - x)",
        "constraints": ["2*x <= 180"],
    }
    assert nlpsolve.solve(far).objective == pytest.approx(-4500)


def test_a_larger_model_gets_fewer_starts():
    def starts(size):
        variables = {f"x[i in 1..{size}]": {"lower": -4, "upper": 4}}
        rugged = f"sum(sin(3*x[i] + i) + x[i]^2/10 for i in 1..{size})"
        result = nlpsolve.solve({"variables": variables, "minimize": rugged})
        assert result.success
        return result.extras["multistart"]["starts"]

    small, large, largest = map(starts, (10, 1000, 2000))
    assert small > large > largest and 3 * largest <= small


def test_an_iteration_limit_ends_the_search_with_the_best_optimum():
    result = nlpsolve.solve(TILTED, max_iter=20)
    assert (result.status, result.iterations) == ("optimal", 20)


def test_a_given_start_that_ends_with_nothing_flowing_is_followed_by_others(tmp_path):
    idle = dict.fromkeys(("a", "b", "px", "py", "cx", "cy", "s"), 0)
    path = write(tmp_path / "pool.yaml", POOL)
    assert nlpsolve.solve(path, start=idle, method="sqp").objective == pytest.approx(0)
    result = nlpsolve.solve(path, start=idle)
    assert result.extras["multistart"]["starts"] > 1 and result.objective == pytest.approx(400)


def test_evaluations_fail_a_baseline_only_within_one_release(tmp_path):
    path, baseline = write(tmp_path / "pool.yaml", POOL), tmp_path / "baseline.jsonl"
    assert command("batch", path, "--save-baseline", baseline, "-j", 1).status == 0
    record = json.loads(baseline.read_text()) | {"evaluations": {"objective": 2}}
    assert record.pop("version") == nlpsolve.__version__
    for version, status, word in [
        ({"version": nlpsolve.__version__}, 1, "worse"),
        ({"version": "0.9.0"}, 0, "other release"),
        ({}, 0, "other release"),
    ]:
        baseline.write_text(json.dumps(record | version))
        shown = command("batch", path, "--baseline", baseline, "--quiet", "-j", 1)
        assert shown.status == status
        assert "pool auto evaluations 2" in shown.words and word in shown.words


def test_a_model_with_kinks_gets_further_starts_in_its_own_variables():
    points = {f"{axis}[i in 1..5]": {"lower": 0, "upper": 1} for axis in "xy"}
    gap = "min((x[i] - x[j])^2 + (y[i] - y[j])^2 for i in 1..5, j in i+1..5)"
    result = nlpsolve.solve({"variables": points, "maximize": gap})
    assert result.objective == pytest.approx(0.5) and "starts reached" in result.message
    assert list(result.extras["multistart"]["optima"][0]["variables"]) == list(result.variables)


def test_rounding_in_a_start_is_not_taken_for_a_size():
    train = PROBLEMS / "examples" / "train.yaml"
    record = nlpsolve.solve(train, parameters={"speed_limit": 18}).to_record()
    record["variables"] |= {"position[0]": 4e-38, "speed[0]": -1e-38, "speed[40]": 3e-38}
    for given in ({"warm_start": record}, {"start": record["variables"]}):
        result = nlpsolve.solve(train, parameters={"speed_limit": 18.06}, **given)
        assert result.status == "optimal" and result.iterations <= 4


def fit(curve, t, y, variables):
    squares = f"sum(({curve} - y[i])^2 for i in 1..{len(t)})"
    data = {"t": t.tolist(), "y": y.tolist()}
    return {"parameters": data, "variables": dict.fromkeys(variables), "minimize": squares}


@pytest.mark.parametrize(
    ("curve", "function", "t", "values"),
    [
        (
            "top/(1 + exp(-r*(t[i] - middle)))",
            lambda t, top, r, middle: top / (1 + np.exp(-r * (t - middle))),
            np.arange(1980.0, 2031, 4),
            {"top": 900, "r": 0.15, "middle": 2005},
        ),
        (
            "1 - exp(-(t[i]/life)^k)",
            lambda t, life, k: 1 - np.exp(-((t / life) ** k)),
            np.linspace(300, 9000, 30),
            {"life": 3900, "k": 2.5},
        ),
        (
            "base + top/(1 + (half/t[i])^h)",
            lambda t, base, top, half, h: base + top / (1 + (half / t) ** h),
            np.geomspace(1e-5, 1e-2, 20),
            {"top": 0.03, "half": 3e-4, "h": 2, "base": 0.005},
        ),
    ],
)
def test_a_fit_without_a_start_takes_its_scales_from_the_data(curve, function, t, values):
    result = nlpsolve.solve(fit(curve, t, function(t, **values), values))
    assert result.status == "optimal"
    assert result.objective < 1e-12 * function(t, **values).max() ** 2


def test_a_fit_that_stays_undetermined_says_what_to_do():
    t = np.linspace(0, 5, 12)
    model = fit("a*b*exp(-k*t[i])", t, 6 / (1 + t), ["a", "b", "k"])
    assert "a variable too many" in nlpsolve.solve(model).notes[-1]


def test_optima_with_one_value_are_listed_together():
    result = nlpsolve.solve({"variables": {"x": None}, "minimize": "x^4 - 2*x^2"})
    assert len(result.to_record()["multistart"]["optima"]) == 2
    assert result.notes[-1].endswith("starts reached an optimum, always -1.")
