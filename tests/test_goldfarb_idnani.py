import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nlpsolve.linalg.goldfarb_idnani import solve_qp

FREE = np.full(2, np.inf)


def random_qp(seed):
    """Feasible by construction, with equalities, ranges, bounds and dependent rows."""
    generator = np.random.default_rng(seed)
    size, rows = generator.integers(1, 9), generator.integers(0, 12)
    root = generator.normal(size=(size, size)) + 3 * np.eye(size)
    matrix = generator.normal(size=(rows, size))
    if rows > 3:
        matrix[1], matrix[2] = -2 * matrix[0], matrix[0] + matrix[3]
    inside = generator.normal(size=size)
    values = np.concatenate((matrix @ inside, inside))
    below, above = generator.choice([0, 0.5, np.inf], size=(2, rows + size), p=[0.3, 0.4, 0.3])
    lower, upper = values - below, values + above
    gradient = 10 * generator.normal(size=size)
    return root, gradient, matrix, lower[:rows], upper[:rows], lower[rows:], upper[rows:]


def assert_kkt(solution, root, gradient, matrix, row_lower, row_upper, lower, upper):
    assert solution.is_feasible
    step, y, z = solution.step, solution.multipliers, solution.bound_multipliers
    duals, values = np.concatenate((y, z)), np.concatenate((matrix @ step, step))
    lower, upper = np.concatenate((row_lower, lower)), np.concatenate((row_upper, upper))
    size = 1 + np.abs(duals).max()
    residual = np.linalg.solve(root @ root.T, step) + gradient - y @ matrix - z
    assert np.abs(residual).max() <= 1e-8 * size
    assert (values >= lower - 1e-8).all()
    assert (values <= upper + 1e-8).all()
    assert np.abs(values - lower)[duals > 1e-8 * size].max(initial=0) <= 1e-8
    assert np.abs(values - upper)[duals < -1e-8 * size].max(initial=0) <= 1e-8


@settings(max_examples=300)
@given(st.integers(0, 2**32))
def test_solutions_meet_their_kkt_conditions(seed):
    problem = random_qp(seed)
    assert_kkt(solve_qp(*problem), *problem)


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_any_guess_of_the_active_set_gives_the_same_step(seed):
    problem, generator = random_qp(seed), np.random.default_rng(seed)
    count = len(problem[2]) + len(problem[1])
    guess = [(int(index), int(generator.choice([-1, 1]))) for index in generator.permutation(count)]
    warm = solve_qp(*problem, guess=guess[: generator.integers(1, count + 1)])
    assert_kkt(warm, *problem)
    assert warm.step == pytest.approx(solve_qp(*problem).step, abs=1e-6)


def test_a_right_guess_needs_no_additions():
    problem = np.eye(2), np.array([-3.0, -3.0]), np.eye(2), -FREE, np.ones(2), -FREE, FREE
    cold = solve_qp(*problem)
    assert (cold.additions, solve_qp(*problem, guess=cold.active).additions) == (2, 0)


def test_a_constraint_is_kept_although_both_multipliers_start_negative():
    rows = np.array([[-1.0, 0.0], [2.0, 1.0]])
    solution = solve_qp(np.eye(2), np.ones(2), rows, -FREE, np.zeros(2), -FREE, FREE)
    assert solution.step == pytest.approx([0, -1])
    assert solution.multipliers == pytest.approx([-1, 0])


@pytest.mark.parametrize(("lower", "upper"), [([1, 3], [1, 3]), ([1, -np.inf], [np.inf, 1])])
def test_conflicting_rows_are_infeasible(lower, upper):
    rows, limits = np.array([[1.0, 1.0], [2.0, 2.0]]), np.array([lower, upper], dtype=float)
    assert not solve_qp(np.eye(2), np.zeros(2), rows, *limits, -FREE, FREE).is_feasible
