"""The functions and operators of the formula language, as they act on numbers."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nlpsolve.model import special

Numbers: TypeAlias = NDArray[Any]

_NAMED_AS_IN_NUMPY = "exp expm1 log log1p log10 log2 sqrt sin cos tan asin acos atan atan2"
_NAMED_AS_IN_NUMPY += " sinh cosh tanh asinh acosh atanh"
_SPECIAL = "erf erfc lgamma logistic normcdf normpdf lognormcdf"
SMOOTH: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _NAMED_AS_IN_NUMPY.split()},
    **{name: getattr(special, name) for name in _SPECIAL.split()},
    "logsumexp": np.logaddexp,
}
PARTIAL = {"log", "log1p", "log10", "log2", "sqrt", "asin", "acos", "acosh", "atanh", "lgamma"}
"""Functions that are undefined at some finite arguments."""
KINKED = {"abs": np.abs, "min": np.minimum, "max": np.maximum, "sign": np.sign}
DATA_ONLY: dict[str, Any] = {"mod": np.mod, "floor": np.floor, "ceil": np.ceil}
DATA_ONLY["round"] = special.round_half_away
JUMPS = frozenset({"if", "sign"})
"""The kinks at which the value itself may jump."""
CORNERLESS = "abs^p"
"""Stands among a model's kinks for those of `abs` that are all known to have no corner."""
CURVES = ("interp", "spline")
OVER_TIME = ("der", "integral", "at")
"""`at` is how a tree holds `x(when)`. Collocation rewrites all three."""
COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
LOGIC = {"and": np.logical_and, "or": np.logical_or, "not": np.logical_not}
ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
NUMERIC: dict[str, Any] = {**SMOOTH, **KINKED, **DATA_ONLY, **COMPARISONS, **LOGIC, **ARITHMETIC}

REDUCTIONS = {"sum": "+", "prod": "*", "min": "min", "max": "max", "logsumexp": "logsumexp"}
"""The operation that each applies to its terms in turn."""
OVER_INDICES = frozenset({*REDUCTIONS, "norm"})
FUNCTIONS = frozenset({*SMOOTH, *KINKED, *DATA_ONLY, *OVER_INDICES, *CURVES, "len"})
YIELDING = {*_SPECIAL.split(), *CURVES, "expm1", "log1p", "logsumexp", "norm", "round", "sign"}
YIELDING -= {"erf"}
"""Functions that are hidden by a declaration of their name. The others can be called beside one."""
SYNONYMS = {"ln": "log"} | {f"arc{name[1:]}": name for name in SMOOTH if name[0] == "a"}
CONSTANTS = {"pi": math.pi, "inf": math.inf}
CONSTANT_SYNONYMS = {"π": "pi", "Inf": "inf", "infinity": "inf", "Infinity": "inf"}


def argument_counts(function: str) -> tuple[int, float]:
    """The fewest and the most arguments that a function takes."""
    if function in ("min", "max"):
        return 2, math.inf
    if function in ("norm", "logsumexp"):
        return 1, math.inf
    if function in CURVES:
        return 3, 3
    return {"atan2": (2, 2), "mod": (2, 2), "round": (1, 2)}.get(function, (1, 1))


def spell(operator: str, values: list[float]) -> str:
    """An operation on particular numbers, such as `log(-2)` or `1 / 0`."""
    if operator in ARITHMETIC:
        return f" {operator} ".join(f"({v:.6g})" if v < 0 else f"{v:.6g}" for v in values)
    return f"{operator}({', '.join(f'{value:.6g}' for value in values)})"


def fault(operator: str, values: list[float]) -> str:
    """Say why an operation on these numbers has no finite result."""
    overflows = operator in ("exp", "expm1", "sinh", "cosh", "+", "-", "*", "/", "^")
    with np.errstate(all="ignore"):
        is_infinite = np.isinf(NUMERIC[operator](*values))
    too_large = overflows and is_infinite and all(values)
    return f"{spell(operator, values)} is {'too large a number' if too_large else 'undefined'}"
