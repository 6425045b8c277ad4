"""Measure by how much a function's values stray from a smooth curve.

A simulation with its own tolerance, single precision and rounded output all stray by far more than
double precision does, and finite differences must then be longer (Moré and Wild, Estimating
Computational Noise).
"""

from collections.abc import Callable
from math import sqrt

import numpy as np

from nlpsolve.linalg.arrays import Array, all_finite, largest

Line = Callable[[float], Array]
"""The function's values after a move in a fixed direction, as a share of the variables' sizes."""

_CLUSTER = np.array([-1.0, -0.73, -0.29, 0.11, 0.38, 0.81, 1.0])
"""Uneven, since even moves can climb a staircase in perfectly even rises."""
_DISTANCE, _WIDTH = 6e-5, 1e-6
"""Beside the point and narrow, so that a kink or a root at the point is not taken for noise."""
_DEGREE = 3
_FAR = 0.5
_HALVINGS, _STEADY = 40, 10  # a rise that so many halvings leave as it is is a jump


def scatter(line: Line) -> Array:
    """Each entry's standard deviation from a cubic, over points that lie close together."""
    values = np.array([line(_DISTANCE + _WIDTH * place) for place in _CLUSTER])
    if not all_finite(values.ravel()):
        return np.zeros(values.shape[1])
    squares = np.linalg.lstsq(np.vander(_CLUSTER, _DEGREE + 1), values - values[0])[1]
    return np.asarray(np.sqrt(squares / (len(_CLUSTER) - _DEGREE - 1)))


def stair_noise(line: Line, value: Array, rounding: Array) -> Array:
    """The same for a line on which the function seems constant: zero unless it is a staircase.

    Bisection finds the end of the level stretch. A smooth function leaves it without a jump, and a
    single jump is a cliff and no staircase.
    """

    def rise_at(share: float) -> Array:
        rise = _rise(line, share, value)
        return np.where(rise > rounding, rise, 0.0)

    ahead, behind = rise_at(_FAR), rise_at(-_FAR)
    beyond, jump = (_FAR, ahead) if largest(ahead) >= largest(behind) else (-_FAR, behind)
    level, steady = 0.0, 0
    for _ in range(_HALVINGS if jump.any() else 0):
        rise = rise_at(middle := (level + beyond) / 2)
        steady = 0 if rise.any() and (rise != jump).any() else steady + 1
        if rise.any():
            beyond, jump = middle, rise
        else:
            level = middle
        if steady >= _STEADY and level:
            is_cliff = (ahead + behind == jump).all()
            return jump / sqrt(12) * (not is_cliff)  # the deviation of a uniform error
    return np.zeros(len(value))


def variation(line: Line, value: Array) -> Array:
    """How much each entry changes if the variables move by their sizes, on the gentler side."""
    rises = np.array([_rise(line, far, value) for far in (_FAR, -_FAR)])
    return np.asarray(np.where(rises.all(axis=0), rises.min(axis=0), rises.max(axis=0)) / _FAR)


def _rise(line: Line, share: float, value: Array) -> Array:
    return np.asarray(np.nan_to_num(np.abs(line(share) - value), posinf=0.0))
