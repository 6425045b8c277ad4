"""The `options` of `scipy.optimize.minimize`: our own, a method's, and those of SciPy's methods."""

import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from nlpsolve.core.errors import InputError
from nlpsolve.core.settings import Guidance, Settings
from nlpsolve.interfaces.differences import GivenStep
from nlpsolve.methods.registry import AUTO, find_method

_TOLERANCES = ("tol", "gtol", "ftol")
_OF_IPM = {"maxcor": "memory", "initial_barrier_parameter": "mu"}
_PASSED_OVER = ("workers", "iprint", "xtol", "barrier_tol")
"""In silence, since programs that pass them have run without a warning and may forbid one."""
_LISTED = """
accuracy adaptive c1 c2 direc eta factorization_method fatol final_tr_radius hess_inv0 inexact
initial_barrier_tolerance initial_constr_penalty initial_simplex initial_tr_radius
initial_trust_radius max_trust_radius maxcgit maxls mesg_num minfev norm offset rescale rhobeg
scale sparse_jacobian stepmx subproblem_maxiter xatol xrtol
"""
_WITHOUT_MEANING = frozenset(_LISTED.split())


@dataclass(frozen=True)
class ScipyOptions:
    settings: Settings
    step: GivenStep | None
    most_calls: float
    target: float
    violation_limit: float
    returns_all: bool
    prints: bool


def read_options(options: Mapping[str, Any], size: int) -> ScipyOptions:
    """None stands for "not given", which also lets a later SciPy add parameters of its own."""
    given = {
        k: value for k, value in options.items() if value is not None and k not in _PASSED_OVER
    }
    method = Settings.from_mapping({"method": given.get("method", AUTO)}).method
    names = [] if method == AUTO else [key.name for key in fields(find_method(str(method)).options)]
    own = {key: given.pop(key) for key in names if key in given}
    if ignored := [key for key in given if key.lower() in _WITHOUT_MEANING]:
        message = f"These options have no effect in nlpsolve: {', '.join(ignored)}"
        warnings.warn(message, OptimizeWarning, stacklevel=4)  # the caller of `minimize`
    given = {key: value for key, value in given.items() if key not in ignored}
    steps = [read_step(key, given.pop(key, None), size) for key in ("finite_diff_rel_step", "eps")]
    most_calls = min(_take(given, "maxfun", inf, 1), _take(given, "maxfev", inf, 1))
    limit = min(_take(given, "catol", inf, 0), _take(given, "feasibility_tol", inf, 0))
    target, returns_all = _take(given, "f_target", -inf, -inf), given.pop("return_all", False)
    prints = [given.pop(key, False) for key in ("disp", "verbose")]
    preferred = {"ipm": {ours: given.pop(key) for key, ours in _OF_IPM.items() if key in given}}
    # A tolerance of zero turns one of SciPy's tests off. Ours is the only one, and stays.
    if tolerances := [tol for key in _TOLERANCES if (tol := given.pop(key, 0)) != 0]:
        given["tol"] = tolerances[0]
    if (iterations := given.pop("maxiter", None)) is not None:
        given["max_iter"] = sys.maxsize if iterations == inf else iterations
    settings = replace(Settings.from_mapping(given | own), guidance=Guidance(limit, preferred))
    step = steps[0] or steps[1]
    return ScipyOptions(settings, step, most_calls, target, limit, bool(returns_all), any(prints))


def read_step(key: str, given: Any, size: int) -> GivenStep | None:
    """Differences are taken on both sides, so a step's sign says nothing."""
    if given is None:
        return None
    try:
        lengths = np.broadcast_to(np.abs(np.asarray(given, dtype=float)), size)
    except (TypeError, ValueError):
        raise InputError(f"option {key} must be a number, or one for each variable") from None
    if not np.isfinite(lengths).all():
        raise InputError(f"option {key} must be finite")
    return GivenStep(lengths, is_relative=key != "eps")


def _take(given: dict[str, Any], key: str, default: float, least: float) -> float:
    value = given.pop(key, default)
    try:
        if float(value) >= least:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"option {key} cannot be {value!r}")
