"""`verify` judges a point by itself, whatever a record claims."""

import json

import numpy as np
import pytest
from command_line import NEAREST, PROBLEMS, nlpsolve, write

from nlpsolve.analysis.verification import verify
from nlpsolve.core.settings import Settings
from nlpsolve.loading import load
from nlpsolve.optimality.curvature import least_on_cone
from nlpsolve.solver.run import solve_model

FREE = {"x": 1, "y": 1}
POSITIVE = {"x": {"lower": 0}, "y": {"lower": 0}}


def judge(x, **stated):
    return verify(load(stated).program, np.array(x, dtype=float))


def outcomes(verification):
    return " ".join(finding.outcome for finding in verification.findings)


@pytest.mark.parametrize("path", sorted(PROBLEMS.glob("pierre_lowe/*.yaml")), ids=lambda p: p.stem)
@pytest.mark.parametrize("method", ["sqp", "ipm"])
def test_solutions_are_verified_and_their_multipliers_recovered(path, method):
    model = load(path)
    result = solve_model(model, Settings(method=method))
    verification = verify(model.program, result.x)
    assert verification.verified, verification.message
    if not verification.dependent:
        assert verification.y == pytest.approx(result.y, rel=1e-4, abs=1e-5)


def test_multipliers_are_shadow_prices_when_maximizing():
    bounds = {"x": {"upper": 1}, "y": 0}
    found = judge([1, 2], variables=bounds, maximize="3*x + y", constraints=["x + y <= 3"])
    assert outcomes(found) == "passed passed passed passed passed"
    assert [*found.y, *found.z, found.objective] == pytest.approx([1, 2, 0, 5])


@pytest.mark.parametrize(
    ("x", "stated", "words"),
    [
        ([0, 0], {"minimize": "x", "constraints": {"ring": "x^2 + y^2 == 1"}}, "ring by 1"),
        ([-1, 0], {"variables": POSITIVE, "minimize": "x + y"}, "the bound on x by 1"),
        ([0, 1e-3], {"minimize": "x^2 + y^2"}, "most of it in y"),
        ([1, 0], {"minimize": "x + y^2", "constraints": ["x <= 1"]}, "No multipliers"),
        ([0, 0], {"variables": POSITIVE, "minimize": "y - x"}, "No multipliers"),
        ([0, 0], {"minimize": "x^2 - y^2"}, "no optimum"),
        ([0, 0], {"minimize": "x^2 - 1e-3*y^2 + 1e9*y^4"}, "no optimum"),
        ([0, 0], {"minimize": "x^2 + y^3"}, "no optimum"),
        ([0, 0], {"maximize": "x^2 + y^2"}, "no optimum"),
        ([1, 0], {"minimize": "x", "constraints": ["x^2 + y^2 == 1"]}, "no optimum"),
        ([0, 0], {"variables": POSITIVE, "minimize": "-x*y"}, "no optimum"),
        ([-1, 0], {"minimize": "log(x) + y"}, "log"),
    ],
)
def test_a_wrong_point_is_refused_with_the_reason(x, stated, words):
    verification = judge(x, **{"variables": FREE} | stated)
    assert not verification.verified and words in verification.message
    json.dumps(verification.to_record(), allow_nan=False)


def test_a_point_within_slightly_widened_bounds_is_judged_where_it_is():
    found = judge([-1e-8, 1.01], variables=POSITIVE, minimize="x", constraints=["1e6*x + y == 1"])
    assert found.verified and found.kkt["feasibility"] == pytest.approx(1e-8)


def test_dependent_constraints_are_named_and_others_are_not():
    rows = {"a": "x + y == 2", "other": "z == 0", "b": "2e6*x + 2e6*y >= 4e6"}
    found = judge([1, 1, 0], variables=FREE | {"z": 0}, minimize="x^2 + y^2 + z", constraints=rows)
    assert found.verified and found.dependent == ("a", "b")
    assert "rank 2 of 3" in found.findings[2].text


def test_negative_curvature_that_the_bounds_block_is_no_descent():
    found = judge([0, 0], variables=POSITIVE, minimize="x^2 + 3*x*y + y^2")
    assert outcomes(found) == "passed passed passed warning passed"
    assert found.weakly_active == ("x", "y")


def test_a_flat_minimum_is_verified_but_not_called_strict():
    found = judge([0.6, 0.8 + 1e-9], variables=FREE, minimize="(x^2 + y^2 - 1)^2")
    assert outcomes(found) == "passed passed passed passed warning"
    assert "strict" not in found.message


def test_the_tip_of_a_cusp_is_not_called_strict_on_the_word_of_huge_multipliers():
    model = load(PROBLEMS / "hard/cusp_without_multipliers.yaml")
    found = verify(model.program, np.array([1 - 1e-5, 0]))
    assert found.dependent == ("c1", "y") and "strict" not in found.message


def test_copositivity_on_the_horn_matrix():
    """It is copositive and singular on the cone, yet no sum of a definite and a positive matrix."""
    horn = np.array([np.roll([1.0, -1, 1, 1, -1], shift) for shift in range(5)])
    assert least_on_cone(horn + 1e-6 * np.eye(5), np.eye(5)) == (True, None)
    is_copositive, direction = least_on_cone(lowered := horn - 1e-6 * np.eye(5), np.eye(5))
    assert not is_copositive and direction.min() > -1e-9 and direction @ lowered @ direction < 0


LARGE = {
    "variables": {"x[i in 1..3000]": {"start": 1, "lower": 0}},
    "minimize": "sum((x[i] - sin(i))^2 for i in 1..3000)",
    "constraints": {
        "rise[i in 2..3000]": "x[i] - x[i-1] <= 0.3",
        "pin": "x[7] + x[8] == 1",
        "again": "3*x[7] + 3*x[8] == 3",
    },
}


def test_a_large_model_is_verified_sparsely():
    model = load(LARGE)
    x = solve_model(model, Settings(method="ipm", tol=1e-10)).x
    verification = verify(model.program, x)
    assert verification.verified and {"pin", "again"} <= set(verification.dependent)
    assert not verify(model.program, x + 1e-3 * (np.arange(3000) > 100)).verified


@pytest.mark.parametrize(
    ("variables", "status"),
    [
        ({"y": 0.5, "x": 1.5}, 0),
        ({"0": 1.5, "1": 0.5}, 0),
        ({"2": 0.5, "1": 1.5}, 0),
        ([1.5, 0.5], 0),
        ({"x": 1, "y": 1}, 1),
    ],
)
def test_the_command_reads_any_solver_and_believes_none(tmp_path, variables, status):
    claims = {"status": "optimal" if status else "failed", "multipliers": {"budget": 99}}
    record = write(tmp_path / "result.json", json.dumps(claims | {"variables": variables}))
    outcome = nlpsolve("verify", write(tmp_path / "m.yaml", NEAREST), record, "--prove", "--json")
    answer = json.loads(outcome.out)
    assert outcome.status == status and answer["verified"] == answer["proved"] == (not status)
    if not status:
        assert answer["multipliers"] == pytest.approx({"budget": -1, "loose": 0}, abs=1e-9)
        assert answer["objective_enclosure"][0] <= 0.5 <= answer["objective_enclosure"][1]
        assert answer["radius"] < 1e-15


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "not valid JSON"),
        ("[1, 2]", "not a result record"),
        ('{"status": "time_limit"}', "holds no point"),
        ('{"variables": [1]}\n{"variables": [1]}', "more than one record"),
        ('{"variables": {"x": 1}}', "no value for the variable 'y'"),
        ('{"variables": {"x": 1, "Y": 1}}', "Did you mean 'y'"),
        ('{"variables": {"0": 1}}', "1 variables, but the model has 2"),
        ('{"variables": {"x": 1, "y": null}}', "'y' is not a finite number"),
        ('{"variables": [NaN, 1]}', "'x' is not a finite number"),
    ],
)
def test_a_record_that_does_not_fit_is_bad_input(tmp_path, text, words):
    model, record = write(tmp_path / "m.yaml", NEAREST), write(tmp_path / "result.json", text)
    outcome = nlpsolve("verify", model, record)
    assert outcome.status == 2 and words in " ".join(outcome.err.split())
