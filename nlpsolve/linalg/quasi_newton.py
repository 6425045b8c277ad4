"""Quasi-Newton updates of a matrix B, of a factor L with B = L L', and of J = inverse(L').

Equation numbers are those of the paper on factorized quasi-Newton SQP. Throughout, s is the step,
u the vector that the new B must map it to, a = s'Bs, b = s'u and c = u' inverse(B) u.
"""

from dataclasses import dataclass

import numpy as np

from nlpsolve.linalg.arrays import Array
from nlpsolve.linalg.libraries import library

LEAST_CURVATURE = 0.2  # the share of s'Bs that an update keeps, as Powell chose it


@dataclass(frozen=True, slots=True)
class FactorUpdate:
    """The change L+ = (I + P Q') L, with one or two columns in P and Q. It costs O(n^2)."""

    left: Array
    right: Array

    def of_factor(self, factor: Array) -> Array:
        updated: Array = factor + self.left @ (self.right.T @ factor)
        return updated

    def of_inverse_factor(self, inverse_factor: Array) -> Array:
        """(4.1) and (4.2), which are Woodbury's identity applied to I + Q P'."""
        core = np.eye(self.left.shape[1]) + self.left.T @ self.right
        weights = np.linalg.solve(core, self.left.T @ inverse_factor)
        updated: Array = inverse_factor - np.dot(self.right, weights)
        return updated


def bfgs(step: Array, target: Array, product: Array) -> FactorUpdate:
    """(3.12). `product` is Bs, and s'u must be positive."""
    a, b = step @ product, step @ target
    return FactorUpdate(((np.sqrt(a / b) * target - product) / a)[:, None], step[:, None])


def dfp(step: Array, target: Array, inverse_product: Array) -> FactorUpdate:
    """(3.13). `inverse_product` is inverse(B) u."""
    b, c = step @ target, target @ inverse_product
    return FactorUpdate((target / b)[:, None], (np.sqrt(b / c) * inverse_product - step)[:, None])


def broyden(
    step: Array, target: Array, product: Array, inverse_product: Array, phi: float
) -> FactorUpdate:
    """(3.14): BFGS at phi = 0 and DFP at phi = 1."""
    a, b, c = step @ product, step @ target, target @ inverse_product
    root_delta, root_phi = 1 / np.sqrt((1 - phi) * b / a + phi * c / b), np.sqrt(phi)
    left = (1 - root_phi) * (root_delta * target - product) / a, root_phi * target / b
    right = step, root_delta * inverse_product - step
    return FactorUpdate(np.column_stack(left), np.column_stack(right))


def shifted_target(change: Array, weighted_step: Array, beta: float) -> Array:
    """The first pseudo-secant family, (3.18) to (3.21): u = y + beta W s, W positive definite."""
    return change + beta * weighted_step


def scaled_target(change: Array, gamma: float) -> Array:
    """The second pseudo-secant family, (3.25) to (3.28): u = (1 - gamma) y. It needs s'y != 0."""
    return (1 - gamma) * change


def damped_target(step: Array, change: Array, product: Array) -> Array:
    """Powell's damping (3.5): the blend of y and Bs nearest to y with s'u >= 0.2 s'Bs."""
    a, b = float(step @ product), float(step @ change)
    if b >= LEAST_CURVATURE * a:
        return change
    psi = (1 - LEAST_CURVATURE) * a / (a - b)
    return shifted_target(change, product - change, 1 - psi)


def broyden_terms(
    step: Array, target: Array, product: Array, phi: float = 0.0
) -> list[tuple[Array, float]]:
    """(3.15) as pairs (w, sigma) with B+ = B + sum of sigma w w'. The subtraction comes last."""
    a, b = step @ product, step @ target
    family = [(product / a - target / b, phi * a)] if phi else []
    return [(target, 1 / b), *family, (product, -1 / a)]


def cholesky_update(factor: Array, vector: Array, sigma: float) -> Array:
    """The lower Cholesky factor of L L' + sigma w w', in O(n^2); NaN if that is indefinite.

    It is L T, where T is the factor of I + sigma p p' and L p = w. T is known in closed form
    (Gill, Golub, Murray and Saunders, method C1).
    """
    p = library("scipy.linalg").solve_triangular(factor, vector, lower=True, check_finite=False)
    after = 1 / sigma + np.cumsum(p * p)
    before = np.concatenate(([1 / sigma], after[:-1]))
    diagonal = np.sqrt(after / before)
    tails = np.cumsum((factor * p)[:, :0:-1], axis=1)[:, ::-1]
    updated: Array = factor * diagonal
    updated[:, :-1] += tails * (diagonal * p / after)[:-1]
    return updated
