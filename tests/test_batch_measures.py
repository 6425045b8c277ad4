"""Baselines, profiles, orders of convergence and spread starts, on data made by hand."""

import numpy as np
import pytest

from nlpsolve.batch.baseline import compact, compare_with
from nlpsolve.batch.continuation import evenly_spaced
from nlpsolve.batch.convergence import observed_convergence
from nlpsolve.batch.expectations import judged, missed
from nlpsolve.batch.multistart import latin_hypercube
from nlpsolve.batch.profiles import evaluation_cost, performance_profiles
from nlpsolve.loading import Expectation


def record(status="optimal", objective=1.0, evaluations=20, expect=None, **fields):
    plain = {
        "file": "models/a.yaml",
        "method": "sqp",
        "status": status,
        "message": "Because.",
        "objective": objective,
        "evaluations": {"objective": evaluations},
        "seconds": {"solve": 0.1},
        "sense": "minimize",
    }
    return judged(plain | fields, expect)


INFEASIBLE = Expectation(status="infeasible")


@pytest.mark.parametrize(
    ("given", "expect", "is_met"),
    [
        (record(), None, True),
        (record("acceptable"), None, True),
        (record("stalled"), None, False),
        (record("acceptable"), Expectation(status="optimal"), False),
        (record("optimal"), Expectation(status="acceptable"), True),
        (record("optimal"), INFEASIBLE, False),
        (record("infeasible"), INFEASIBLE, True),
        (record(objective=1000.0005), Expectation(objective=1000), True),
        (record(objective=1000.002), Expectation(objective=1000), False),
        (record(objective=999.998), Expectation(objective=1000), False),
        (record("stalled"), Expectation(objective=1), False),
    ],
)
def test_expectations(given, expect, is_met):
    assert judged(given, expect)["expect"]["met"] is is_met


def test_a_method_that_does_not_apply_fails_only_if_none_does():
    refused = record("not_applicable", method="cg")
    assert missed([record(), refused]) == {}
    assert list(missed([record(file="other.yaml"), refused])) == [1]


@pytest.mark.parametrize("stored", [compact, dict])
@pytest.mark.parametrize(
    ("old", "new", "worse", "better"),
    [
        (record(), record(seconds={"solve": 1e6}), [], []),
        (record(), record("acceptable", 1 + 5e-7, 35), [], []),
        (record(), record(evaluations=36), ["evaluations"], []),
        (record(evaluations=36), record(), [], ["evaluations"]),
        (record(), record(objective=1.00001), ["objective"], []),
        (record(), record(objective=0.9), [], ["objective"]),
        (record(), record(objective=0.9, sense="maximize"), ["objective"], []),
        (record(), record(objective=1.001, expect=Expectation(tolerance=0.01)), [], []),
        (record(), record(expect=Expectation(objective=2)), ["expectation"], []),
        (record(), record("stalled"), ["status"], []),
        (record(), record("not_applicable"), ["status"], []),
        (record("stalled"), record(), [], ["status"]),
        (record("stalled"), record("iteration_limit", 9.0, 10**6), [], []),
        (record("stalled"), record("error"), ["status"], []),
        (record("infeasible", expect=INFEASIBLE), record("stalled"), ["status"], []),
    ],
)
def test_what_counts_as_worse(stored, old, new, worse, better):
    comparison = compare_with([stored(old)], [new], 50)
    assert [change.what for change in comparison.changes if change.is_worse] == worse
    assert [change.what for change in comparison.changes if not change.is_worse] == better
    assert bool(comparison.failures) == bool(worse)


def test_a_baseline_matches_after_the_checkout_has_moved():
    baseline = [record(file="/old/one/m.yaml"), record(file=r"C:\old\two\m.yaml", objective=2.0)]
    today = [record(file="two/m.yaml", objective=2.0), record(file="one/m.yaml")]
    comparison = compare_with(baseline, [*today, record("stalled", file="new/m.yaml")], 50)
    assert (comparison.changes, comparison.new, comparison.absent) == ([], 1, 0)
    assert list(comparison.failures) == [2]


def test_performance_profiles():
    costs = {("a", "p"): 10, ("b", "p"): 40, ("a", "q"): 30, ("b", "q"): 15, ("a", "r"): 7}
    records = [record(evaluations=cost, method=m, file=f) for (m, f), cost in costs.items()]
    records.append(record("stalled", evaluations=1, method="b", file="r"))
    profiles = performance_profiles(records, evaluation_cost)
    assert profiles.ratios == {"a": [1, 1, 2], "b": [1, 4]}
    assert [3 * profiles.share("b", factor) for factor in (1, 3.9, 4, 1e9)] == [1, 1, 2, 2]


@pytest.mark.parametrize(("order", "factor"), [(1, 0.5), (1, 0.99), (1.618, 1), (2, 3)])
def test_the_observed_order_is_that_of_the_sequence(order, factor):
    residuals = [7.0, 40.0, 0.1]
    while residuals[-1] > 1e-9:
        residuals.append(factor * residuals[-1] ** order)
    observed = observed_convergence(residuals)
    assert observed.order == pytest.approx(order, abs=0.01)
    if order == 1:
        assert observed.rate == pytest.approx(factor, abs=0.01)


def test_a_zigzag_is_linear():
    residuals = [0.8**step * (3 if step % 2 else 1) for step in range(90)]
    assert observed_convergence(residuals).order == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    "residuals",
    [
        [],
        [0.0],
        [3.0, 0.0],
        [5.0, 1.0, 1e-16],
        [1.0] * 5,
        [1.0, 1 - 1e-15, 0.5, 0.0],
        [1.0, 0.9, 1e-12],
    ],
)
def test_a_run_with_nothing_to_measure_has_no_order(residuals):
    assert observed_convergence(residuals) is None


def test_spread_starts_fill_every_slice_of_every_range():
    lower, upper = np.array([-3.0, 10.0, 2.0]), np.array([5.0, 11.0, 2.0])
    starts = np.array(list(latin_hypercube(lower, upper, 16, seed=4)))
    slices = np.floor(16 * (starts[:, :2] - lower[:2]) / (upper - lower)[:2])
    assert (np.arange(16) == np.sort(slices, axis=0).T).all()
    assert (slices[:, 0] != slices[:, 1]).any()
    assert (starts[:, 2] == 2).all()


def test_swept_values_are_round():
    assert evenly_spaced(0, 0.5, 6) == [0, 0.1, 0.2, 0.3, 0.4, 0.5]
    assert evenly_spaced(3e-20, -3e-20, 3) == [3e-20, 0, -3e-20]
    assert evenly_spaced(2, 9, 1) == [2]
