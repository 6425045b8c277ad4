"""Problems of plain functions: differences, sparsity, undefined points and the checker."""

import math
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import rosen

import nlpsolve
from nlpsolve import Constraint, InputError, Problem
from nlpsolve.interfaces.differences import Differences
from nlpsolve.linalg.arrays import Pattern

EXAMPLE = Path(__file__).parents[1] / "problems" / "examples" / "stepped_bar.py"
stepped_bar = runpy.run_path(str(EXAMPLE))["stepped_bar"]

DISK = Constraint(
    lambda x: x @ x,
    upper=2,
    jacobian=lambda x: 2 * x,
    hessian=lambda x, weights: 2 * weights[0] * np.eye(2),
    name="disk",
)
PRODUCT = Problem(
    lambda x: x[0] * x[1],
    [0.5, 0.2],
    gradient=lambda x: x[::-1],
    hessian=lambda x: [[0, 1], [1, 0]],
    lower=0,
    constraints=DISK,
    maximize=True,
)


def test_the_stepped_bar_reaches_the_known_design(capsys):
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    printed = capsys.readouterr().out
    for expected in ("agree", "optimal: compliance 9.000000", "a1 = 0.666667", "-9.000000"):
        assert expected in printed


def test_a_bar_of_many_segments_is_stressed_evenly():
    result = nlpsolve.solve(stepped_bar(12))
    forces = np.arange(12, 0, -1)
    assert result.x == pytest.approx(forces / forces.sum(), abs=1e-7)


@pytest.mark.parametrize("method", ["auto", "sqp", "fsqp", "ipm", "trust-region"])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_every_order_of_derivatives_gives_the_same_answer(method, order):
    disk = replace(DISK, jacobian=DISK.jacobian if order else None)
    problem = replace(PRODUCT, constraints=[disk], gradient=PRODUCT.gradient if order else None)
    result = nlpsolve.solve(
        problem if order == 2 else replace(problem, hessian=None), method=method
    )
    assert result.status == "optimal"
    assert [*result.x, result.objective] == pytest.approx([1, 1, 1], abs=1e-5)
    assert result.multipliers == pytest.approx({"disk": 0.5}, abs=1e-5)
    assert ("finite differences" in result.message) == (order == 0) == (result.tol > 1e-8)
    assert any("quasi-Newton" in note for note in result.notes) == (order < 2)
    assert order == 2 or result.evaluations["hessian"] == 0


def test_no_function_is_called_outside_the_bounds_and_every_call_is_counted():
    seen, lower, upper = [], np.array([0, 1, 2, -1e-7]), np.array([1, 1, 3, 1e-7])

    def objective(x):
        seen.append(x)
        return (x[0] + 1) ** 2 + x[1] + (x[2] - 5) ** 2 + 1e7 * x[3]

    result = nlpsolve.solve(Problem(objective, [-4, 0, 2.5, 0], lower=lower, upper=upper))
    assert result.objective == pytest.approx(5, abs=1e-5)
    assert all((lower <= x).all() and (x <= upper).all() for x in seen)
    assert result.evaluations["objective"] == len(seen)


@pytest.mark.parametrize("x", [0.0, 1e-7, 0.5, 1.0])
def test_differences_keep_their_accuracy_at_a_bound(x):
    differences = Differences(np.exp, Pattern.full(1, 1), np.zeros(1), np.ones(1))
    with np.errstate(all="ignore"):
        slope = differences.jacobian(np.array([x]), np.exp([x]))
    assert slope == pytest.approx([math.exp(x)], rel=1e-9)


def test_a_tiny_variable_is_told_from_a_tiny_start():
    tiny = Problem(lambda x: x[0] / 1e-9 + 4e-9 / x[0], [5e-9], lower=1e-12)
    assert nlpsolve.solve(tiny).x == pytest.approx([2e-9], rel=1e-5)
    ordinary = Problem(lambda x: 10 + (x[0] - 1) ** 2 + np.cosh(x[1]), [1e-12, 1e-12])
    assert nlpsolve.solve(ordinary).x == pytest.approx([1, 0], abs=1e-5)


@pytest.mark.parametrize("offset", [1e3, 1e7, 1e9, 1e11, 1e13, 1e17])
def test_a_constant_that_drowns_the_differences_gives_no_false_solution(offset):
    result = nlpsolve.solve(Problem(lambda x: offset + np.cosh(x - 1).sum(), [-1.2, 1.5]))
    assert result.success or (offset > 1e8 and "constant part" in result.message)
    if result.success:
        assert result.x == pytest.approx([1, 1], abs=1e-4)


def test_a_steep_objective_is_solved_as_far_as_differences_can_tell():
    result = nlpsolve.solve(Problem(lambda x: 1e8 * rosen(x), [-1.2, 1.5]))
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-6)


def chain(size, **derivatives):
    links = Constraint(lambda x: x[:-1] * x[1:], lower=1, **derivatives)
    return Problem(
        lambda x: x @ x,
        np.full(size, 2.0),
        gradient=lambda x: 2 * x,
        hessian=lambda x: 2 * sparse.eye_array(size),
        lower=0,
        constraints=[links],
    )


def test_sparse_derivatives_solve_a_problem_too_large_for_dense_ones():
    size = 20_000
    problem = chain(
        size,
        jacobian=lambda x: sparse.diags_array(
            [x[1:], x[:-1]], offsets=[0, 1], shape=(size - 1, size)
        ),
        hessian=lambda x, weights: sparse.diags_array([weights, weights], offsets=[-1, 1]),
    )
    result = nlpsolve.solve(problem)
    assert result.success and result.objective == pytest.approx(size, rel=1e-6)


def test_a_stated_sparsity_makes_differences_cost_a_few_calls():
    calls, size = [], 50
    pattern = Pattern.merge(
        *(np.eye(size - 1, size) + np.eye(size - 1, size, 1)).nonzero(), (49, 50)
    )[0]

    def links(x):
        calls.append(x)
        return x[:-1] * x[1:]

    x, far = np.linspace(1, 2, size), np.full(size, np.inf)
    slopes = Differences(links, pattern, -far, far).jacobian(x, x[:-1] * x[1:])
    assert slopes == pytest.approx(np.column_stack((x[1:], x[:-1])).ravel())
    assert len(calls) == 4


def test_a_nonzero_outside_the_pattern_is_refused_and_never_dropped():
    problem = chain(3, jacobian=lambda x: [[x[1], x[0], 0], [0, x[2], x[1]]], sparsity=np.eye(2, 3))
    with pytest.raises(InputError, match="outside its sparsity pattern"):
        nlpsolve.solve(problem)


@pytest.mark.parametrize("root", [math.sqrt, np.sqrt, lambda value: float(value) ** 0.5])
def test_a_step_to_where_a_function_is_undefined_is_only_rejected(root):
    """The three answer a negative number with an exception, NaN and a complex number."""
    seen = []
    result = nlpsolve.solve(Problem(lambda x: seen.append(x[0]) or 5 * x[0] - root(x[0]), [3.0]))
    assert min(seen) < 0
    assert result.success and result.x == pytest.approx([0.01], rel=1e-4)


def test_a_function_that_is_nowhere_defined_is_named():
    result = nlpsolve.solve(Problem(lambda x: math.sqrt(-1 - x[0] ** 2), [1.0]))
    assert result.status == "evaluation_error"
    assert "the objective raised ValueError" in result.message


def test_a_fault_in_a_function_reaches_its_author():
    with pytest.raises(ValueError, match="broadcast"):
        nlpsolve.solve(Problem(lambda x: sum(x + np.ones(3)), [1.0, 2.0]))


def test_functions_may_change_their_argument_and_reuse_their_result():
    buffer = np.zeros(2)

    def gradient(x):
        x -= [1, 2]
        buffer[:] = 4 * x**3 + 2 * x
        return buffer

    problem = Problem(
        lambda x: sum((x - [1, 2]) ** 4 + (x - [1, 2]) ** 2), [5, 5], gradient=gradient
    )
    assert nlpsolve.solve(problem).x == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"objective": "x^2"}, "must be a function"),
        ({"objective": lambda x: None}, "must return numbers"),
        ({"objective": lambda x: x}, "returned 2 numbers, not 1"),
        ({"gradient": lambda x: [1, 2, 3]}, "gradient of the objective returned an array of shape"),
        ({"start": [[1, 2]]}, "flat sequence"),
        ({"start": [1, math.nan]}, "finite"),
        ({"lower": [0, 0, 0]}, "has 3 entries"),
        ({"lower": [0, 2], "upper": [None, 1]}, r"x\[1\], 2, is above"),
        ({"upper": math.nan}, "cannot be NaN"),
        ({"variable_names": ["a", "a"]}, "two variables are named 'a'"),
        ({"constraints": [DISK, DISK]}, "two constraints are named 'disk'"),
        ({"constraints": [sum]}, "must be a Constraint"),
        ({"constraints": [Constraint(sum)]}, "c1 has neither"),
    ],
)
def test_a_misstated_problem_is_explained(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        nlpsolve.solve(replace(PRODUCT, **changes))


def test_the_checker_passes_right_derivatives():
    check = nlpsolve.check_derivatives(PRODUCT)
    assert check and check.checked == 12


@pytest.mark.parametrize(
    ("changes", "function", "variables"),
    [
        ({"gradient": lambda x: [x[1], 1.001 * x[0]]}, "the objective", ("x[1]",)),
        ({"hessian": lambda x: [[0, 0], [1, 0]]}, "the objective", ("x[0]", "x[1]")),
        ({"constraints": replace(DISK, jacobian=lambda x: [0, 2 * x[1]])}, "disk", ("x[0]",)),
    ],
)
def test_the_checker_names_a_wrong_entry_even_from_a_start_of_zeros(changes, function, variables):
    check = nlpsolve.check_derivatives(replace(PRODUCT, start=[0, 0], **changes))
    assert not check
    assert [(each.function, each.variables) for each in check.mismatches] == [(function, variables)]
    assert function in str(check)
