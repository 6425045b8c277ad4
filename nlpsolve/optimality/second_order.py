"""The second-order conditions at a KKT point (Nocedal and Wright, Numerical Optimization, 12.5)."""

from enum import Enum, auto

import numpy as np

from nlpsolve.linalg.arrays import Array, Pattern, all_finite, dense, largest
from nlpsolve.linalg.convexify import split_space
from nlpsolve.optimality.active_set import ActiveSet

_DENSE_VARIABLES = 500
_MOST_WORK = 2e9
"""Faces of the cone to visit, times the cube of the number of variables."""
_MOST_FACES = 5000


class Curvature(Enum):
    POSITIVE = auto()
    """On the whole critical cone: sufficient for a strict local minimum."""
    FLAT = auto()
    """Nowhere negative, but zero in some direction: necessary, and not sufficient."""
    NEGATIVE = auto()
    UNDECIDED = auto()
    UNDEFINED = auto()


def classify_curvature(active: ActiveSet) -> Curvature:
    """The sign of the Lagrangian's curvature on the critical cone.

    The point and its multipliers are approximate, so curvature counts as positive only beyond
    their error, and as negative only beyond what the tolerance could hide.
    """
    if not all_finite(active.hessian[1]):
        return Curvature.UNDEFINED
    check, point = active.check, active.point
    steepest = max(1.0, largest(point.gradient * active.sizes) / check.objective_unit)
    height = max(steepest, abs(point.objective) / check.objective_unit)
    error = 10 * active.measured.error * steepest + 1e-12 * (active.curvature_sizes + steepest)
    if _is_positive_on_cone(active, -error):
        return Curvature.POSITIVE
    allowance = error + 10 * check.tolerance * (height + active.curvature_sizes)
    answers = {True: Curvature.FLAT, False: Curvature.NEGATIVE, None: Curvature.UNDECIDED}
    return answers[_is_positive_on_cone(active, allowance)]


def _is_positive_on_cone(active: ActiveSet, shift: Array) -> bool | None:
    """The cone lies inside the held limits' tangent space, and holds that of all active ones."""
    if active.convex_system(active.is_held, shift):
        return True
    if not active.is_weak.any() or not active.convex_system(active.is_active, shift):
        return False
    if len(shift) > _DENSE_VARIABLES:
        return None
    pattern, values = active.hessian
    hessian = dense(pattern.symmetric(values)) + np.diag(shift)
    held, weak = (Pattern.dense(*active.normals(rows)) for rows in (active.is_held, active.is_weak))
    tangent = split_space(held, 1e-8)[1]
    inward = active.side[active.is_weak, None] * weak @ tangent
    return is_copositive(tangent.T @ hessian @ tangent, inward)


def is_copositive(hessian: Array, inward: Array) -> bool | None:
    """Whether d'Hd > 0 for every d other than 0 with inward @ d >= 0. None if it takes too long.

    The least value on the unit sphere is taken inside some face of the cone, at the lowest
    eigenvector of that face. Faces within one that is positive definite need no visit.
    """
    faces: list[list[int]] = [[]]
    for visited, face in enumerate(faces):
        if visited > min(_MOST_FACES, _MOST_WORK / max(len(hessian), 1) ** 3):
            return None
        basis = split_space(inward[face], 1e-8)[1]
        values, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
        if not len(values) or values[0] > 0:
            continue
        rates = inward @ (basis @ vectors[:, 0])
        if (rates >= -1e-10).all() or (rates <= 1e-10).all():
            return False
        faces += [[*face, row] for row in range(face[-1] + 1 if face else 0, len(inward))]
    return True
