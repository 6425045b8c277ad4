"""Make a Hessian positive definite without spoiling Newton's step on the active constraints.

With Z a basis of the active constraints' null space and Y of its complement, the step depends
only on Z'HZ and Z'HY. So Z'HZ is changed only where it must be, and whatever else convexity needs
goes into Y'HY, where it moves the multipliers alone.
"""

from math import inf

import numpy as np

from nlpsolve.linalg.arrays import TINY, Array, largest, norm, row_norms

SMALLEST_PIVOT = 1e-7
"""Relative to the root of the diagonal entry: below it a Cholesky pivot is mostly rounding."""
DEPENDENT = 1e-10  # the share of the largest singular value below which normals add no rank
LEAST_SLOPE = 1e-6  # stands in for a gradient of zero
LEAST_ACROSS, LEAST_ALONG = 1e-12, 1e-15  # eigenvalues stay above these shares of the largest
FLAT_SHARE = 1e-8  # of the curvature that the radius asks for, what a flat direction gets
NEAR_ENOUGH, MOST_SHIFTS = 1.1, 20  # a step may exceed its radius so far (Moré and Sorensen)


def inverse_cholesky(matrix: Array) -> Array | None:
    """J with J J' = inverse(matrix), or None unless the matrix is clearly positive definite."""
    diagonal = matrix.diagonal()
    if not len(diagonal):
        return matrix
    if np.count_nonzero(diagonal > 0) < len(diagonal):
        return None
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    if np.count_nonzero(factor.diagonal() > SMALLEST_PIVOT * np.sqrt(diagonal)) < len(diagonal):
        return None
    return np.linalg.inv(factor.T)


def split_space(normals: Array, threshold: float = DEPENDENT) -> tuple[Array, Array]:
    """Orthonormal bases Y of the span of the rows of `normals`, and Z of its complement."""
    lengths = row_norms(normals)
    size = normals.shape[1]
    if not np.count_nonzero(is_normal := lengths > 0):
        return np.zeros((size, 0)), np.eye(size)
    units = normals[is_normal] / lengths[is_normal, None]
    _, values, basis = np.linalg.svd(units, full_matrices=len(units) < size)
    rank = int(np.count_nonzero(values > threshold * values[0]))
    return basis[:rank].T, basis[rank:].T


def convex_inverse_factor(
    hessian: Array, normals: Array, gradient: Array, radius: float = inf
) -> Array:
    """J with J J' = inverse(B), for a positive definite B near the Hessian.

    B is stiff enough that `gradient` moves the step about `radius` at most along the constraints.
    """
    span, null = split_space(normals)
    stiffness = max((norm(gradient) or LEAST_SLOPE) / radius, LEAST_ACROSS * largest(hessian), TINY)
    reduced = null.T @ hessian @ null
    tangent = null @ _limited_factor(reduced, gradient @ null, radius, FLAT_SHARE * stiffness)
    if not span.shape[1]:
        return tangent
    coupling = tangent.T @ hessian @ span
    values, vectors = np.linalg.eigh(span.T @ hessian @ span - coupling.T @ coupling)
    values = np.maximum(np.abs(values), max(stiffness, LEAST_ACROSS * largest(values)))
    normal = (span - tangent @ coupling) @ (vectors / np.sqrt(values))
    return np.concatenate((tangent, normal), axis=1)


def _limited_factor(matrix: Array, gradient: Array, radius: float, floor: float) -> Array:
    """Mirror the negative eigenvalues, then shift all until Newton's step fits the radius."""
    factor = inverse_cholesky(matrix)
    if factor is not None and norm(factor @ (gradient @ factor)) <= radius:
        return factor
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(np.abs(values), max(floor, LEAST_ALONG * largest(values)))
    components = gradient @ vectors
    for _ in range(MOST_SHIFTS):
        # Newton's method on 1/|step| = 1/radius, as in Moré and Sorensen's trust-region step.
        step = components / values
        length = norm(step)
        if not length > NEAR_ENOUGH * radius:
            break
        values = values + (length / radius - 1) * length**2 / (step @ (step / values))
    limited: Array = vectors / np.sqrt(values)
    return limited
