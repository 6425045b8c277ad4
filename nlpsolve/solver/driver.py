"""Solve a program: prepare the start, run a method under the limits, and report."""

from dataclasses import dataclass
from functools import partial
from math import inf, nan
from time import perf_counter

import numpy as np

from nlpsolve.core.errors import InputError, NotApplicableError
from nlpsolve.core.iteration import Context, OutOfTime
from nlpsolve.core.naming import name_largest
from nlpsolve.core.options import Options, build_options
from nlpsolve.core.program import Point, Program
from nlpsolve.core.progress import Observer
from nlpsolve.core.result import Result, Status
from nlpsolve.core.settings import DEFAULT_TOLERANCE, Settings
from nlpsolve.linalg.arrays import Array, finite_part
from nlpsolve.linalg.libraries import working_seconds
from nlpsolve.methods.base import Method
from nlpsolve.methods.registry import AUTO, find_method
from nlpsolve.optimality.active_set import binding_sides
from nlpsolve.optimality.residuals import KktCheck, Measured
from nlpsolve.solver.attempt import Attempt, Budget
from nlpsolve.solver.auto import solve_automatically
from nlpsolve.solver.further_starts import FurtherStarts
from nlpsolve.solver.ledger import Ending, Ledger, OutOfIterations, StoppedByObserver
from nlpsolve.solver.messages import describe
from nlpsolve.solver.reformulations import Metered, WithoutFixed
from nlpsolve.solver.start import defined_point_near, without_rounding

AUTO_ITERATIONS = 20_000
DIFFERENCE_MARGIN = 100  # the tolerance stays this far above the error of finite differences


@dataclass(frozen=True)
class WarmStart:
    """A solution of a nearby problem. `y` holds the user's shadow prices."""

    x: Array
    y: Array


def solve_program(
    program: Program,
    settings: Settings | None = None,
    *,
    start: Array | None = None,
    warm: WarmStart | None = None,
    observer: Observer | None = None,
    unset: Array | None = None,
) -> Result:
    """Raises `InputError` for settings that do not fit. Every other outcome is a `Result`.

    `unset` marks the variables whose start nobody gave, so that `auto` may choose it.
    """
    solve = _Solve(program, settings or Settings(), observer or Observer(), unset)
    multipliers = program.start_multipliers if warm is None else program.sense * warm.y
    if start is None:
        start = program.start if warm is None else warm.x
    solve.context.is_warm = warm is not None
    with np.errstate(all="ignore"):
        return solve.run(np.array(start, dtype=float), multipliers)


def _configure(program: Program, settings: Settings) -> tuple[Method, Options, float] | None:
    """The method, its options and its default tolerance; None for `auto`."""
    if settings.method in (None, AUTO):
        if settings.preset or settings.options:
            given = "preset" if settings.preset else f"option '{next(iter(settings.options))}'"
            raise InputError(
                f"method auto has no {given}",
                fix="Name a method, as in --method sqp; `nlpsolve methods NAME` lists its options.",
            )
        return None
    method = find_method(str(settings.method))
    preset = dict(method.paper) if settings.preset else {}
    tolerance = float(str(preset.pop("tol", DEFAULT_TOLERANCE)))
    preferred = settings.guidance.preferred.get(method.name, {})
    options = build_options(
        method.options, {**preferred, **preset, **settings.options}, method.name
    )
    if objection := method.objection(program):
        raise NotApplicableError(f"{method.name} cannot solve this model: {objection.rstrip('.')}.")
    return method, options, tolerance


class _Solve:
    def __init__(
        self, model: Program, settings: Settings, observer: Observer, unset: Array | None
    ) -> None:
        self.model, self.settings, self.observer = model, settings, observer
        self.began, self.began_working = perf_counter(), working_seconds()
        self.choice = _configure(model, settings)
        self.is_published = self.choice is not None and self.choice[1].is_published
        tolerance = settings.tol or (self.choice[2] if self.choice else DEFAULT_TOLERANCE)
        self.context = Context(max(tolerance, DIFFERENCE_MARGIN * model.derivative_error))
        self.counts = {"objective": 0, "gradient": 0, "hessian": 0}
        # The published stopping tests and first steps depend on the objective's whole value.
        varying, self.constant = (model, 0.0) if self.is_published else model.without_constant()
        self.program: Program = Metered(varying, self.context, self.counts)
        if not (is_free := model.lower < model.upper).all():
            self.program = WithoutFixed(self.program)
        self.unset = (np.zeros(len(is_free), dtype=bool) if unset is None else unset)[is_free]
        self.search: FurtherStarts | None = None
        self.notes: list[str] = []

    def run(self, x: Array, multipliers: Array | None) -> Result:
        point = self._first_point(x)
        if point is None:
            x = self.model.clip(x)
            return self._undefined(x, self.model.explain_failure(x))
        if multipliers is None:
            multipliers = np.zeros(self.model.constraint_count)
        check = KktCheck(self.program, point, self.context.tolerance)
        start = check.measure(point, finite_part(multipliers))
        limit = self.settings.max_iter
        if limit is None:
            limit = self.choice[0].max_iterations if self.choice else AUTO_ITERATIONS
        shared = self.model, self.program, self.context, check, self.observer, self.counts
        ledger = Ledger(
            *shared, max_iterations=limit, best=start, latest=start, constant=self.constant
        )
        ledger.guidance = self.settings.guidance
        for note in self.notes:
            ledger.note(note)
        self.context.deadline = self.began + (self.settings.time_limit or inf)
        return self._report(self._pursue(ledger, start), ledger)

    def _first_point(self, x: Array) -> Point | None:
        model, program = self.model, self.program
        inside = model.clip(x)
        if (moved := inside != x).any():
            amounts = np.where(moved, np.abs(inside - x), 0.0)
            listing = name_largest(model.variable_names, amounts, "{} by {:.3g}")
            self.notes.append(f"The start was outside the bounds; moved {listing}.")
        free = inside[program.is_free] if isinstance(program, WithoutFixed) else inside
        point = program.evaluate(free)
        if point.is_fit_to_start:
            return point if self.is_published else without_rounding(point)
        if found := defined_point_near(program, free):
            fault = model.explain_failure(inside).rstrip(".")
            self.notes.append(f"Moved the start to a point nearby, because there {fault}.")
        return found

    def _pursue(self, ledger: Ledger, start: Measured) -> Ending:
        status: Status
        try:
            if not self.program.variable_count:
                is_solved = start.error <= ledger.check.tolerance
                return Ending("optimal" if is_solved else "infeasible", start, is_certain=True)
            if self.choice is None:
                self.search = FurtherStarts(ledger)
                ending = solve_automatically(ledger, start, self.unset, self.search)
            else:
                ending = Attempt(ledger, self.choice[0], self.choice[1], Budget()).run(start)
            if ending.status != "stalled":
                return ending
            return Ending("stalled", self._fallback(ledger, ending.measured), ending.reason)
        except OutOfIterations:
            status = "iteration_limit"
        except OutOfTime:
            status = "time_limit"
        except (KeyboardInterrupt, StoppedByObserver):
            status = "interrupted"
        return Ending(status, self._fallback(ledger, ledger.latest))

    def _fallback(self, ledger: Ledger, latest: Measured) -> Measured:
        """The point to return without a solution: a published algorithm's last, else the best."""
        # A best point that passes the check, in a run that went on, is a saddle that was left.
        was_left = ledger.best.error <= ledger.check.tolerance
        is_latest = self.is_published or was_left or ledger.is_better(latest, ledger.best)
        return latest if is_latest else ledger.best

    def _report(self, ending: Ending, ledger: Ledger) -> Result:
        measured, sense, program = ending.measured, self.model.sense, self.program
        point, bound_multipliers = measured.point, measured.bound_multipliers
        ledger.context.deadline = inf
        found, rows = ending.examination, self.model.constraint_count
        binding = binding_sides(measured, found.active if found else None)
        if isinstance(program, WithoutFixed):
            point, free = point.source, binding[rows:]
            binding = np.append(binding[:rows], np.ones(len(point.x), dtype=int))
            binding[rows:][program.is_free] = free
            bound_multipliers = point.lagrangian_gradient(measured.multipliers)
            bound_multipliers[program.is_free] = measured.bound_multipliers
        residuals = measured.stationarity, measured.feasibility, measured.complementarity
        result = self._result(residuals)(
            status=ending.status,
            message=describe(ending, ledger),
            objective=float(sense * (point.objective + self.constant)) + 0.0,
            x=point.x.copy(),
            y=sense * measured.multipliers + 0.0,
            z=sense * bound_multipliers * (binding[rows:] != 0) + 0.0,
            constraint_values=point.constraints,
            binding=binding,
            iterations=ledger.iterations,
            methods_tried=() if self.choice and len(ledger.methods) < 2 else tuple(ledger.methods),
            notes=tuple(ledger.notes),
            history=ledger.history,
        )
        return self.search.conclude(ending, result) if self.search else result

    def _undefined(self, x: Array, fault: str) -> Result:
        point = self.model.evaluate(x)
        return self._result((nan, nan, nan))(
            status="evaluation_error",
            message=f"The model is undefined at the start and at every point tried around it: "
            f"{fault.rstrip('.')}. Give a start, or bounds, where it is defined.",
            objective=float(self.model.sense * point.objective),
            x=x,
            y=np.zeros(self.model.constraint_count),
            z=np.zeros(len(x)),
            constraint_values=point.constraints,
            iterations=0,
        )

    def _result(self, residuals: tuple[float, float, float]) -> "partial[Result]":
        """A result with the fields that every ending shares."""
        names = "stationarity", "feasibility", "complementarity"
        solving = working_seconds() - self.began_working
        return partial(
            Result,
            method=self.settings.method or AUTO,
            kkt=dict(zip(names, map(float, residuals), strict=True)),
            qp_iterations=self.context.qp_iterations,
            evaluations=self.counts,
            seconds={"load": max(perf_counter() - self.began - solving, 0.0), "solve": solving},
            tol=self.context.tolerance,
            variable_names=self.model.variable_names,
            constraint_names=self.model.constraint_names,
        )
