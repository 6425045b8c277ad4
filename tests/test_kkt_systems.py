"""One contract for every factorization behind the KKT interface."""

import numpy as np
import pytest

from nlpsolve.linalg.arrays import Pattern
from nlpsolve.linalg.condensed import CondensedLdl
from nlpsolve.linalg.factorizations import DenseLdl, PivotedSparseLdl, StaticSparseLdl
from nlpsolve.linalg.saddle_point import Inertia, KktSystem

pytestmark = pytest.mark.parametrize(
    "back_end", [DenseLdl, StaticSparseLdl, CondensedLdl, PivotedSparseLdl]
)


def factorize(system, hessian, jacobian, softness=0.0):
    rows, size = jacobian.shape
    values = hessian[np.tril_indices(size)], jacobian.ravel()
    return system.factorize(*values, np.zeros(size), np.full(rows, softness))


def system_for(back_end, rows, size):
    return KktSystem(Pattern.lower_triangle(size), Pattern.full(rows, size), back_end)


def test_solves_each_new_set_of_values(back_end):
    generator, system = np.random.default_rng(0), system_for(back_end, 4, 9)
    for scale in (1.0, 1e6, 1e-6):
        root, jacobian = generator.normal(size=(9, 9)), generator.normal(size=(4, 9))
        hessian = scale * (root @ root.T - 3 * jacobian.T @ jacobian)
        assert factorize(system, hessian, jacobian) is Inertia.CORRECT
        whole = np.block([[hessian, jacobian.T], [jacobian, np.zeros((4, 4))]])
        expected = generator.normal(size=13) * np.repeat([1, scale], [9, 4])
        assert system.solve(whole @ expected) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("normal", "inertia"), [([0, 1], Inertia.CORRECT), ([1, 0], Inertia.NEGATIVE_CURVATURE)]
)
def test_inertia_is_about_the_null_space(back_end, normal, inertia):
    saddle = np.diag([1.0, -1.0])
    assert factorize(system_for(back_end, 1, 2), saddle, np.array([normal], float)) is inertia


def test_conflicting_rows_give_no_solution_until_they_are_softened(back_end):
    system, twice = system_for(back_end, 2, 2), np.ones((2, 2))
    conflict = np.array([0.0, 0.0, 1.0, 3.0])
    inertia = factorize(system, np.eye(2), twice)
    assert inertia is not Inertia.CORRECT or system.solve(conflict) is None
    assert factorize(system, np.eye(2), twice, 1e-6) is Inertia.CORRECT
    assert system.solve(conflict)[:2] == pytest.approx([1, 1], abs=1e-5)


def test_a_zero_pivot_after_a_good_matrix_leaves_no_stale_factor_in_use(back_end):
    """QDLDL's `update` does not raise. Its shifts are taken away, so that the pivot is exact."""
    factorization = back_end(Pattern.lower_triangle(2), 2)
    assert factorization.factorize(np.array([2.0, 1, 2])) == 0
    factorization.PRIMAL_SHIFT = 0.0
    assert factorization.factorize(np.array([1.0, 1, 1])) is None
    assert factorization.factorize(np.array([2.0, 1, -2])) == 1
    assert factorization.solve(np.array([3.0, -1])) == pytest.approx([1, 1])


def test_values_that_are_not_finite_are_singular(back_end):
    hessian = np.diag([1.0, np.nan])
    assert factorize(system_for(back_end, 1, 2), hessian, np.ones((1, 2))) is Inertia.SINGULAR
