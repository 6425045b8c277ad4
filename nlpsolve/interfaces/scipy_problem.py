"""From the arguments of `scipy.optimize.minimize` to a `Problem`.

SciPy hands bounds and constraints to a custom method just as the user wrote them, so every form
that its own methods accept has to be read here.
"""

from collections.abc import Callable, Mapping
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from nlpsolve.core.errors import InputError
from nlpsolve.interfaces.problem import Constraint
from nlpsolve.linalg.arrays import Array

Function = Callable[..., Any]
PRODUCT_HESSIAN_VARIABLES = 500
"""Up to this size a Hessian is assembled from `hessp`; beyond it, updates are cheaper."""


def with_arguments(function: Any, arguments: tuple[Any, ...]) -> Function | None:
    """None for what is no function: '2-point', an update strategy such as BFGS(), or None."""
    return (lambda x: function(x, *arguments)) if callable(function) else None


def read_hessian(hess: Any, hessp: Any, arguments: tuple[Any, ...], size: int) -> Function | None:
    if callable(hess) or not callable(hessp) or size > PRODUCT_HESSIAN_VARIABLES:
        return with_arguments(hess, arguments)
    return lambda x: np.column_stack([hessp(x, unit, *arguments) for unit in np.eye(size)])


def read_bounds(bounds: Any) -> tuple[Any, Any]:
    if isinstance(bounds, Bounds):
        return bounds.lb, bounds.ub
    try:
        pairs = [] if bounds is None else [(_scalar(low), _scalar(high)) for low, high in bounds]
    except (TypeError, ValueError):
        raise InputError("bounds must be a Bounds object or (lower, upper) pairs") from None
    return ([low for low, _ in pairs], [high for _, high in pairs]) if pairs else (None, None)


def list_constraints(constraints: Any) -> list[Any]:
    if isinstance(constraints, Mapping | LinearConstraint | NonlinearConstraint):
        return [constraints]
    return [] if constraints is None else list(constraints)


def read_constraints(entries: list[Any], size: int) -> list[Constraint]:
    return [_read_constraint(entry, number, size) for number, entry in enumerate(entries, start=1)]


def _read_constraint(entry: Any, number: int, size: int) -> Constraint:
    if isinstance(entry, Mapping):
        return _from_dictionary(entry, number)
    if not isinstance(entry, LinearConstraint | NonlinearConstraint):
        raise InputError(
            f"constraint c{number} must be a dict, a LinearConstraint or a NonlinearConstraint"
        )
    if np.any(np.logical_and(entry.keep_feasible, np.not_equal(entry.lb, entry.ub))):
        raise InputError(
            f"constraint c{number} asks for keep_feasible, which nlpsolve promises only for bounds",
            fix="Let the functions return NaN where they are undefined; such steps are rejected.",
        )
    if isinstance(entry, LinearConstraint):
        return _from_matrix(entry, number, size)
    jacobian = with_arguments(entry.jac, ())
    return Constraint(
        entry.fun,
        lower=entry.lb,
        upper=entry.ub,
        jacobian=jacobian,
        hessian=entry.hess if callable(entry.hess) else None,
        sparsity=None if jacobian else entry.finite_diff_jac_sparsity,
    )


def _from_matrix(entry: LinearConstraint, number: int, size: int) -> Constraint:
    matrix = entry.A
    if matrix.shape[1] != size:
        raise InputError(f"constraint c{number} has {matrix.shape[1]} columns for {size} variables")

    def product(x: Array) -> Any:
        return matrix @ x

    limits = {"lower": entry.lb, "upper": entry.ub}
    return Constraint(product, jacobian=lambda x: matrix, linear=True, sparsity=matrix, **limits)


def _from_dictionary(entry: Mapping[str, Any], number: int) -> Constraint:
    """A dictionary has its own `args`; those of the objective do not reach it."""
    kind = str(entry.get("type")).lower()
    if kind not in ("eq", "ineq"):
        raise InputError(f"constraint c{number} needs a 'type' of 'eq' or 'ineq'")
    arguments = tuple(entry.get("args", ()))
    function = with_arguments(entry.get("fun"), arguments)
    if function is None:
        raise InputError(f"constraint c{number} needs a function under 'fun'")
    jacobian = with_arguments(entry.get("jac"), arguments)
    return Constraint(function, lower=0.0, upper=0.0 if kind == "eq" else inf, jacobian=jacobian)


def _scalar(limit: Any) -> Any:
    return limit.item() if isinstance(limit, np.ndarray) else limit
