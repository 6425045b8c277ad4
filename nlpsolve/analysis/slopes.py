"""The derivative of a vector by one number, by extrapolated differences that check themselves."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nlpsolve.linalg.arrays import EPSILON, Array, all_finite, largest

_RELATIVE_STEP = 1e-4  # near the cube root of the precision, as second-order differences want
_ACCURATE = 1e-7  # an estimate with this relative error needs no other step
_SHORTER = 1e-2  # the factor between the steps that are tried
_KINK = 1e-3  # one-sided slopes that differ by this share, and by far more than rounding


class _Estimate(NamedTuple):
    slopes: Array
    error: float
    is_smooth: bool


def slopes_at(function: Callable[[float], Array | None], value: float) -> tuple[Array, bool]:
    """The slopes, NaN if there are none, and whether those from the left and right agree.

    The function returns None where it is undefined. A number's size says little about the scale
    on which things vary with it, so other steps are tried when the first shows a large error.
    """
    centre = function(value)
    assert centre is not None
    scale = abs(value) or 1.0
    best = _Estimate(np.full(len(centre), np.nan), np.inf, True)
    for size in dict.fromkeys((scale, scale * _SHORTER, max(scale, 1.0), scale * _SHORTER**2)):
        estimate = _estimate(function, value, centre, _RELATIVE_STEP * size)
        if estimate is not None and estimate.error < best.error:
            best = estimate
        if best.error <= _ACCURATE * largest(best.slopes):
            break
    return best.slopes, best.is_smooth


def _estimate(
    function: Callable[[float], Array | None], value: float, centre: Array, step: float
) -> _Estimate | None:
    sides = []
    for offset in (step, -step):
        near, far = function(value + offset), function(value + 2 * offset)
        if near is not None and far is not None and all_finite(near + far):
            sides.append(((near - centre) / offset, (far - centre) / (2 * offset)))
    if not sides:
        return None
    rounding = 4 * EPSILON * max(largest(centre), 1.0) / step
    one_sided = [2 * near - far for near, far in sides]
    if len(sides) == 1:
        return _Estimate(one_sided[0], largest(sides[0][0] - sides[0][1]) + rounding, True)
    near, far = np.mean(sides, axis=0)
    slopes, truncation = (4 * near - far) / 3, largest(near - far)  # Richardson
    is_smooth = largest(one_sided[0] - one_sided[1]) <= _KINK * largest(slopes) + rounding / _KINK
    return _Estimate(slopes, truncation + rounding, is_smooth)
