"""nlpsolve as a method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from math import nan
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from nlpsolve.core.progress import Progress
from nlpsolve.core.result import Result, Status
from nlpsolve.core.settings import DEFAULT_TOLERANCE
from nlpsolve.interfaces.caller import Caller
from nlpsolve.interfaces.function_solve import solve_functions
from nlpsolve.interfaces.functions import FunctionProgram
from nlpsolve.interfaces.problem import Problem
from nlpsolve.interfaces.scipy_options import ScipyOptions, read_options, read_step
from nlpsolve.interfaces.scipy_problem import (
    list_constraints,
    read_bounds,
    read_constraints,
    read_hessian,
    with_arguments,
)
from nlpsolve.linalg.arrays import largest
from nlpsolve.optimality.residuals import ACCEPTABLE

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

    `options` takes those of SciPy's own methods, and `method`, `time_limit`, `preset` and that
    method's options.
    """
    began, size = perf_counter(), np.size(x0)
    given, entries = read_options(options, size), list_constraints(constraints)
    watch = _Watch(lambda x: fun(x, *args), callback and _adapted(callback), given)
    lower, upper = read_bounds(bounds)
    problem = Problem(
        watch.objective,
        x0,
        gradient=with_arguments(jac, args),
        hessian=read_hessian(hess, hessp, args, size),
        lower=lower,
        upper=upper,
        constraints=read_constraints(entries, size),
    )
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        program = FunctionProgram(problem)
        for block, entry in zip(program.blocks, [None, *entries], strict=True):
            own = getattr(entry, "finite_diff_rel_step", None)
            block.given_step = read_step("finite_diff_rel_step", own, size) or given.step
        try:
            result = solve_functions(program, Caller(given.settings, callback=watch.hear), began)
            answer = _as_scipy_result(result, program, watch)
        except _OutOfCalls:
            answer = _at_best_iterate(program, watch)
    answer.update(nfev=watch.calls, niter=answer.nit, maxcv=answer.constr_violation)
    if given.returns_all:
        answer.allvecs = watch.points
    if given.prints:
        print(f"{answer.message}\nObjective {answer.fun:.10g}, {answer.nit} steps.")
    return answer


class _OutOfCalls(Exception):
    pass


class _Watch:
    """Keeps the limits that SciPy has and the driver lacks: on calls, and on the objective."""

    def __init__(
        self,
        function: Callable[[Any], Any],
        callback: Callable[[Progress], bool] | None,
        options: ScipyOptions,
    ) -> None:
        self._function, self._callback, self.options = function, callback, options
        self.calls = self.iterations = 0
        self.first: tuple[Any, Any] | None = None
        """The first point and its value, for a run that ends before any iterate."""
        self.best: Progress | None = None
        self.on_target: Progress | None = None
        self.points: list[Any] = []

    def objective(self, x: Any) -> Any:
        if self.calls >= self.options.most_calls:
            raise _OutOfCalls
        self.calls += 1
        point, value = x.copy(), self._function(x)
        self.first = self.first or (point, value)
        return value

    def hear(self, progress: Progress) -> bool:
        self.iterations = progress.iteration
        self.best = min(progress, self.best or progress, key=self._rank)
        if self.options.returns_all and len(self.points) <= progress.iteration:
            self.points.append(progress.x)
        if self._rank(progress) <= (0.0, self.options.target):
            self.on_target = progress
        return bool(self._callback and self._callback(progress)) or bool(self.on_target)

    def _rank(self, progress: Progress) -> tuple[float, float]:
        """Feasibility decides first, and then the objective."""
        limit = min(self.options.violation_limit, ACCEPTABLE * DEFAULT_TOLERANCE)
        return progress.violation * (progress.violation > limit), progress.objective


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
            niter=progress.iteration,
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


def _as_scipy_result(result: Result, program: FunctionProgram, watch: _Watch) -> OptimizeResult:
    objective, status, message = program.blocks[0], result.status, result.message
    gradient = objective.jacobian_values(result.x, np.array([result.objective]))
    violation = largest(program.violations(result.constraint_values))
    if watch.on_target and result.objective <= watch.options.target:
        status, message = "acceptable", "Stopped at a feasible point that reaches f_target."
    if STATUS_CODES[status] == 0 and violation > (limit := watch.options.violation_limit):
        status = "stalled"
        message = f"A constraint is missed by {violation:.1e}, and only {limit:g} was allowed."
    # No difference can be taken in a fixed variable, since no call leaves the bounds.
    is_fixed = program.lower == program.upper
    return OptimizeResult(
        x=result.x,
        fun=result.objective,
        jac=np.where(is_fixed & (objective.first is None), nan, gradient),
        success=STATUS_CODES[status] == 0,
        status=STATUS_CODES[status],
        message=message,
        nit=result.iterations,
        njev=result.evaluations["gradient"] + 1,
        nhev=result.evaluations["hessian"],
        constr_violation=violation,
        optimality=result.kkt["stationarity"],
        multipliers=result.y,
        bound_multipliers=np.where(is_fixed & bool(program.derivative_error), nan, result.z),
    )


def _at_best_iterate(program: FunctionProgram, watch: _Watch) -> OptimizeResult:
    """With no call left, what only further calls could tell is NaN."""
    x, value = watch.first or (program.clip(program.start), nan)
    if best := watch.best:
        x, value = best.x, best.objective
    rows = [block.values(x) for block in program.blocks[1:]]
    return OptimizeResult(
        x=x,
        fun=float(np.ravel(value)[0]),
        jac=np.full(len(x), nan),
        success=False,
        status=STATUS_CODES["iteration_limit"],
        message=f"Stopped at the limit of {watch.calls} calls of the objective. Raise it, or give "
        "`jac`, since differences take two calls for each variable.",
        nit=watch.iterations,
        njev=program.blocks[0].first.calls if program.blocks[0].first else watch.iterations,
        nhev=program.blocks[0].second.calls if program.blocks[0].second else 0,
        constr_violation=largest(program.violations(np.concatenate([np.zeros(0), *rows]))),
        optimality=best.stationarity if best else nan,
        multipliers=np.full(program.constraint_count, nan),
        bound_multipliers=np.full(len(x), nan),
    )
