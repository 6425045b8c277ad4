"""Finite differences of functions that have fewer digits than double precision."""

import zlib

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize, rosen

import nlpsolve


def bowl(x):
    return (x[0] - 1) ** 2 + 2 * (x[1] + 2) ** 2 + 3


def jitter(x):
    return np.random.default_rng(zlib.crc32(x.tobytes())).normal()


def run(function, start=(3, 3), **arguments):
    return minimize(function, start, method=nlpsolve.scipy_method, **arguments)


NOISY = {
    "single": lambda x: bowl(x.astype(np.float32)),
    "single and large": lambda x: np.float32(1e6 * bowl(x)),
    "six decimals": lambda x: round(bowl(x), 6),
    "four decimals": lambda x: round(bowl(x), 4),
    "one variable rounded": lambda x: bowl([x[0], round(x[1], 3)]),
    "random": lambda x: bowl(x) + 1e-7 * jitter(x),
}


@pytest.mark.parametrize("options", [{}, {"eps": 1e-3}, {"eps": 1e-8}], ids=str)
@pytest.mark.parametrize("kind", NOISY)
def test_steps_are_lengthened_to_see_past_noise(kind, options):
    result = run(NOISY[kind], options=options)
    assert result.success and result.x == pytest.approx([1, -2], abs=2e-3)


def test_the_result_says_what_noise_left_unknown():
    result = nlpsolve.solve(nlpsolve.Problem(NOISY["four decimals"], [3, 3]))
    assert result.status == "acceptable" and "noise of 3e-05 in the objective" in result.message
    assert result.tol > 1e-4


@pytest.mark.parametrize(
    "function",
    [
        lambda x: round(bowl(x)),
        lambda x: round(1e-4 * bowl(x), 3),
        lambda x: np.float32(1e7 + bowl(x)),
    ],
)
def test_a_staircase_too_coarse_for_differences_is_no_success(function):
    result = run(function)
    assert not result.success and "noise of" in result.message


def test_a_constraint_in_single_precision_is_met():
    disk = {"type": "ineq", "fun": lambda x: 1 - np.float32(x @ x)}
    result = run(NOISY["single"], constraints=disk)
    assert result.success and result.x == pytest.approx([0.3116, -0.9502], abs=1e-3)
    assert result.maxcv < 1e-6


@pytest.mark.parametrize(
    "function",
    [
        lambda x: max(0, x[0] - 1) ** 2 + (x[1] - 1) ** 2,
        lambda x: abs(x[0] - 1) + (x[1] - 1) ** 2,
        lambda x: 1e9 * (x[0] > 3.5) + (x[1] - 1) ** 2,
    ],
    ids=["plateau", "kink", "cliff"],
)
def test_what_is_only_not_smooth_is_not_taken_for_noise(function):
    result = run(function)
    assert result.success and result.fun < 1e-5 and "noise" not in result.message


def test_limits_and_counts_cover_the_solves_with_new_steps():
    seen, single = [], nlpsolve.Problem(lambda x: rosen(x.astype(np.float32)), [-1.2, 1])
    whole = nlpsolve.solve(single, callback=lambda step: seen.append(step.iteration))
    assert whole.success and whole.x == pytest.approx([1, 1], abs=1e-3)
    assert seen == sorted(seen) and seen[-1] == whole.iterations == whole.history[-1].iteration
    assert nlpsolve.solve(single, max_iter=whole.iterations - 1).iterations < whole.iterations


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({"eps": 1e-3}, [1e-3, 1e-3]),
        ({"eps": [1e-4, -1e-2]}, [1e-4, 1e-2]),
        ({"finite_diff_rel_step": 1e-3}, [3e-3, 5e-3]),
    ],
)
def test_a_given_step_is_the_one_taken(options, steps):
    of_objective, of_limit = [], []
    limit = NonlinearConstraint(
        lambda x: of_limit.append(x) or x[0], 0, 9, finite_diff_rel_step=0.01
    )
    result = run(
        lambda x: of_objective.append(x) or bowl(x), [3, 5], constraints=limit, options=options
    )
    assert result.success and result.x == pytest.approx([1, -2])
    for seen, expected in ((of_objective, steps), (of_limit, [0.03, 0.05])):
        for move in np.diag(expected):
            assert any(np.allclose(x - [3, 5], move, atol=1e-12) for x in seen)


def test_a_given_step_too_long_to_show_the_slope_is_no_success():
    result = run(rosen, [-1.2, 1], options={"eps": 0.1, "maxiter": 100})
    assert not result.success or result.x == pytest.approx([1, 1], abs=1e-2)


@pytest.mark.parametrize("offset", [1e15, 1e20])
def test_a_given_step_does_not_hide_that_a_constant_drowns_the_differences(offset):
    assert not run(lambda x: offset + bowl(x), options={"eps": 1e-4}).success


def test_a_variable_whose_effect_cancels_stays_where_it_is():
    features = np.array([[1, 1, 0], [1, 0, 1], [1, 1, 1], [1, 0, 0]])
    result = run(lambda x: np.log(np.exp(features @ x).sum()) - x @ [1, 0.3, 0.6], [0, 0, 0])
    assert result.success and result.nfev < 300
    assert result.x == pytest.approx([0, np.log(3 / 7), np.log(6 / 4)], abs=1e-4)
