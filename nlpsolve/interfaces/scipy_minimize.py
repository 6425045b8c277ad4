"""nlpsolve as a method of `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from nlpsolve.core.progress import Progress
from nlpsolve.core.result import Result, Status
from nlpsolve.core.settings import Settings
from nlpsolve.interfaces.api import solve
from nlpsolve.interfaces.functions import FunctionProgram
from nlpsolve.interfaces.problem import Problem
from nlpsolve.interfaces.scipy_problem import (
    read_bounds,
    read_constraints,
    read_hessian,
    with_arguments,
)
from nlpsolve.linalg.arrays import largest

STATUS_CODES: dict[Status, int] = {
    "optimal": 0,
    "acceptable": 0,
    "iteration_limit": 1,
    "time_limit": 2,
    "infeasible": 3,
    "unbounded": 4,
    "stalled": 5,
    "evaluation_error": 6,
    "interrupted": 99,  # what SciPy's own methods report when the callback stops them
}
_TOLERANCES = ("gtol", "ftol")
_WITHOUT_EFFECT = ("eps", "finite_diff_rel_step", "workers", "iprint", "xtol", "barrier_tol")
"""Tuning for SciPy's own methods, accepted so that changing `method` is the only edit needed."""


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Pass this as `method` to `scipy.optimize.minimize`.

    `options` takes `maxiter`, `disp`, `method`, `time_limit`, `preset` and the method's own.
    """
    lower, upper = read_bounds(bounds)
    problem = Problem(
        lambda x: fun(x, *args),
        x0,
        gradient=with_arguments(jac, args),
        hessian=read_hessian(hess, hessp, args, np.size(x0)),
        lower=lower,
        upper=upper,
        constraints=read_constraints(constraints, np.size(x0)),
    )
    prints = [options.pop(key, False) for key in ("disp", "verbose")]
    result = solve(problem, **vars(_settings(options)), callback=callback and _adapted(callback))
    if any(prints):
        print(f"{result.message}\nObjective {result.objective:.10g}, {result.iterations} steps.")
    return _as_scipy_result(result, problem)


def _settings(options: dict[str, Any]) -> Settings:
    """None stands for "not given", which also lets a later SciPy add parameters of its own."""
    given = {
        "max_iter" if key == "maxiter" else key: value
        for key, value in options.items()
        if value is not None and key not in _WITHOUT_EFFECT
    }
    for key in _TOLERANCES:
        if key in given:
            given.setdefault("tol", given.pop(key))
    return Settings.from_mapping(given)


def _adapted(callback: Callable[..., Any]) -> Callable[[Progress], bool]:
    """SciPy tells the forms of a callback apart by their parameters, and skips the start."""
    try:
        parameters = dict(inspect.signature(callback).parameters)
    except (TypeError, ValueError):  # some built-in functions have no signature
        parameters = {}
    required = [
        each
        for each in parameters.values()
        if each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD
    ]

    def report(progress: Progress) -> bool:
        if progress.iteration == 0:
            return False
        state = OptimizeResult(
            x=progress.x,
            fun=progress.objective,
            nit=progress.iteration,
            constr_violation=progress.violation,
            optimality=progress.stationarity,
        )
        try:
            if set(parameters) == {"intermediate_result"}:
                callback(intermediate_result=state)
            elif len(required) == 2:  # trust-constr's form, the only one whose answer counts
                return bool(callback(progress.x, state))
            else:
                callback(progress.x)
        except StopIteration:
            return True
        return False

    return report


def _as_scipy_result(result: Result, problem: Problem) -> OptimizeResult:
    program = FunctionProgram(replace(problem, hessian=None))
    objective = program.blocks[0]
    with np.errstate(all="ignore"):
        gradient = objective.jacobian_values(result.x, np.array([result.objective]))
    return OptimizeResult(
        x=result.x,
        fun=result.objective,
        jac=gradient,
        success=result.success,
        status=STATUS_CODES[result.status],
        message=result.message,
        nit=result.iterations,
        nfev=result.evaluations["objective"] + objective.function.calls,
        njev=result.evaluations["gradient"] + 1,
        nhev=result.evaluations["hessian"],
        constr_violation=largest(program.violations(result.constraint_values)),
        optimality=result.kkt["stationarity"],
        multipliers=result.y,
        bound_multipliers=result.z,
    )
