"""Special functions, in forms that keep their digits far out in the tails.

SciPy is imported only when one of its functions is called, since that outlasts a small solve.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

_FEW = 2000
"""Up to so many values, a loop over `math` is quicker than importing SciPy."""
_FAR_TAIL, _FRACTION_TERMS = 10.0, 20
"""Beyond this, so many terms of Laplace's continued fraction give every digit."""
_ROOT_OF_TWO, _ROOT_OF_TWO_PI = math.sqrt(2), math.sqrt(2 * math.pi)


def _from_scipy(name: str, *leading: int) -> Callable[[Any], Any]:
    def function(x: Any) -> Any:
        from scipy import special

        return getattr(special, name)(*leading, x)[()]

    return function


def _from_math_if_few(name: str) -> Callable[[Any], Any]:
    few, many = np.vectorize(getattr(math, name), otypes=[float]), _from_scipy(name)
    return lambda x: few(x)[()] if np.size(x) < _FEW else many(x)


erf, erfc = _from_math_if_few("erf"), _from_math_if_few("erfc")
lgamma, digamma = _from_scipy("gammaln"), _from_scipy("psi")
lognormcdf, _erfcx = _from_scipy("log_ndtr"), _from_scipy("erfcx")


def trigamma(x: Any) -> Any:
    """The second derivative of lgamma, which is Hurwitz's zeta(2, x)."""
    return _from_scipy("zeta", 2)(x)


def normcdf(x: Any) -> Any:
    return erfc(-x / _ROOT_OF_TWO) / 2


def normpdf(x: Any) -> Any:
    return np.exp(-x * x / 2) / _ROOT_OF_TWO_PI


def logistic(x: Any) -> Any:
    """1/(1 + exp(-x)), with no exponential that can overflow."""
    return np.exp(np.minimum(x, 0.0)) / (1 + np.exp(-np.abs(x)))


def inverse_mills(x: Any) -> Any:
    """normpdf(x)/normcdf(x), which is the derivative of lognormcdf."""
    return 2 / _ROOT_OF_TWO_PI / _erfcx(-x / _ROOT_OF_TWO)


def inverse_mills_slope(x: Any) -> Any:
    """-m (x + m). Far to the left x + m cancels, and is 1/(z + 2/(z + 3/(z + ...))) at z = -x."""
    ratio, z = inverse_mills(x), np.maximum(-x, _FAR_TAIL)
    fraction = 0.0
    for numerator in range(_FRACTION_TERMS, 0, -1):
        fraction = numerator / (z + fraction)
    return -ratio * np.where(x < -_FAR_TAIL, fraction, x + ratio)[()]


def round_half_away(x: Any, places: Any = 0.0) -> Any:
    """As spreadsheets round: 2.5 to 3, and -2.5 to -3."""
    scale = np.power(10.0, np.trunc(places))
    # 1.005*100 falls one unit in the last place short of the 100.5 that it stands for.
    scaled = np.abs(x) * scale
    whole = np.floor(scaled)
    is_up = (scaled > whole) & (scaled - whole >= 0.5 - np.spacing(scaled) * (scale != 1))
    return np.copysign(whole + is_up, x) / scale + 0.0
