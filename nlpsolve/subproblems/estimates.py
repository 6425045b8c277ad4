"""Estimates of the multipliers while a method runs, and how well they fit."""

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array, dense, largest, norm

LARGEST_FIRST_MULTIPLIER = 1e3  # Wächter and Biegler's; more shows nearly dependent rows
DEPENDENT = 1e-8  # the share of the largest singular value below which rows count as dependent
IMPLAUSIBLE = 1e4  # multipliers that fit this many times worse than none at all are dropped


def equality_multipliers(point: Point) -> Array:
    """Least-squares multipliers, so that the first Hessian sees the constraints' curvature."""
    is_equality = point.program.limits.is_equality[: len(point.constraints)]
    multipliers = np.zeros(len(is_equality))
    if is_equality.any():
        normals = dense(point.jacobian)[is_equality]
        fitted = np.linalg.lstsq(normals.T, point.gradient, DEPENDENT)[0]
        multipliers[is_equality] = fitted if largest(fitted) <= LARGEST_FIRST_MULTIPLIER else 0.0
    return multipliers


def kkt_residual(point: Point, multipliers: Array) -> float:
    """The greater norm of the violation, and of each multiplier times its slack.

    The Lagrangian's gradient stands for the bounds' multipliers. Slacks count up to 1, so far from
    the bounds this is the usual stationarity.
    """
    duals = np.concatenate((multipliers, point.lagrangian_gradient(multipliers)))
    slacks = point.program.limits.slacks(point.values, duals)
    return max(norm(duals * slacks.clip(0.0, 1.0)), point.violation)


def are_plausible(point: Point, multipliers: Array) -> bool:
    """Nearly dependent constraints give others, which would grow further through the Hessian."""
    scale = max(1.0, norm(point.gradient), point.violation)
    return kkt_residual(point, multipliers) <= IMPLAUSIBLE * scale
