"""The factorized updates against the textbook formulas for B itself."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlpsolve.linalg import quasi_newton as qn
from nlpsolve.linalg.convexify import convex_inverse_factor

seeds = st.integers(0, 2**32)


def case(seed):
    generator = np.random.default_rng(seed)
    factor = 0.4 * generator.normal(size=(5, 5)) + 2 * np.eye(5)
    return factor, factor @ factor.T, generator.normal(size=5), generator.normal(size=5)


def textbook(matrix, s, u, phi):
    product = matrix @ s
    a, b = s @ product, s @ u
    bfgs = matrix - np.outer(product, product) / a + np.outer(u, u) / b
    cross = np.outer(product, u)
    dfp = matrix + (1 + a / b) * np.outer(u, u) / b - (cross + cross.T) / b
    return (1 - phi) * bfgs + phi * dfp


def targets(matrix, s, y):
    """One from each family, all with s'u > 0 whatever the sign of s'y."""
    beta = (abs(s @ y) - s @ y) / (s @ s) + 0.5
    return {
        "damped": qn.damped_target(s, y, matrix @ s),
        "shifted": qn.shifted_target(y, s, beta),
        "scaled": qn.scaled_target(y, 1 - 2 / (s @ y)),
    }


@pytest.mark.parametrize("family", ["damped", "shifted", "scaled"])
@pytest.mark.parametrize("phi", [0, 1, 0.3, 2.5])
@given(seeds)
def test_factors_match_their_twins(family, phi, seed):
    factor, matrix, s, y = case(seed)
    u = targets(matrix, s, y)[family]
    product, inverse_product = matrix @ s, np.linalg.solve(matrix, u)
    special = {0: qn.bfgs(s, u, product), 1: qn.dfp(s, u, inverse_product)}
    update = special.get(phi) or qn.broyden(s, u, product, inverse_product, phi)
    expected, updated = textbook(matrix, s, u, phi), update.of_factor(factor)
    assert updated @ updated.T == pytest.approx(expected, abs=1e-10 * np.abs(expected).max())
    inverse = update.of_inverse_factor(np.linalg.inv(factor.T))
    assert inverse.T @ updated == pytest.approx(np.eye(5), abs=1e-7)


@given(seeds)
def test_damping_keeps_the_matrix_positive_definite(seed):
    _, matrix, s, y = case(seed)
    eta = qn.damped_target(s, y, matrix @ s)
    updated = matrix + sum(
        sigma * np.outer(w, w) for w, sigma in qn.broyden_terms(s, eta, matrix @ s)
    )
    assert s @ eta >= 0.2 * (s @ matrix @ s) * (1 - 1e-12)
    assert updated @ s == pytest.approx(eta)
    assert np.linalg.eigvalsh(updated)[0] > 0


@pytest.mark.parametrize("phi", [0, 1])
@given(seeds)
def test_rank_one_changes_give_the_cholesky_factor(phi, seed):
    _, matrix, s, y = case(seed)
    u, factor = qn.damped_target(s, y, matrix @ s), np.linalg.cholesky(matrix)
    for vector, sigma in qn.broyden_terms(s, u, matrix @ s, phi):
        factor = qn.cholesky_update(factor, vector, sigma)
    assert factor == pytest.approx(np.linalg.cholesky(textbook(matrix, s, u, phi)), abs=1e-8)


@given(seeds)
def test_convexifying_keeps_newtons_step_on_the_constraints(seed):
    generator = np.random.default_rng(seed)
    _, matrix, gradient, _ = case(seed)
    normals, limits = generator.normal(size=(2, 5)), generator.normal(size=2)
    hessian = matrix - 50 * normals.T @ normals
    factor = convex_inverse_factor(hessian, normals, gradient)

    def step(curvature):
        system = np.block([[curvature, normals.T], [normals, np.zeros((2, 2))]])
        return np.linalg.solve(system, np.concatenate((-gradient, limits)))[:5]

    assert np.linalg.eigvalsh(hessian)[0] < 0
    assert step(np.linalg.inv(factor @ factor.T)) == pytest.approx(step(hessian), abs=1e-7)
