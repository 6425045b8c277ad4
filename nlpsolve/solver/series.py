"""Several solves that a user sees as one: one log, one set of limits, and the model's own names."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np

from nlpsolve.core.naming import name_largest
from nlpsolve.core.program import Program
from nlpsolve.core.progress import Column, Observer, Progress
from nlpsolve.core.result import Result
from nlpsolve.core.settings import Settings
from nlpsolve.derivatives.compiled import CompiledProgram
from nlpsolve.linalg.arrays import TINY, Array
from nlpsolve.methods.registry import AUTO, find_method
from nlpsolve.solver.driver import WarmStart, solve_program

NEARLY_ZERO = 1e-9  # of a variable's first start, or of 1 if that was zero


class Series(Observer):
    """Each program has the variables and the constraints of the original, and then more."""

    def __init__(
        self,
        original: CompiledProgram,
        settings: Settings,
        observer: Observer,
        solver: Callable[..., Result] = solve_program,
    ) -> None:
        self._solver = solver
        self.original, self.settings, self.observer = original, settings, observer
        self.method = None if settings.method in (None, AUTO) else find_method(str(settings.method))
        self._began, self._iterations = perf_counter(), 0
        self._sizes = np.zeros(original.variable_count)
        self._results: list[Result] = []
        self._notes: list[str] = []
        self._methods: list[str] = []
        self._history: list[Progress] = []
        self._should_stop: Callable[[Progress], bool] | None = None

    def solve(
        self,
        program: Program,
        start: Array,
        warm: WarmStart | None = None,
        should_stop: Callable[[Progress], bool] | None = None,
        method: str | None = None,
        unset: Array | None = None,
    ) -> Result:
        """Within what is left of the limits. `should_stop` sees this solve's own iterates."""
        settings = replace(self.settings, method=method or self.settings.method)
        self._should_stop = should_stop
        if settings.max_iter is not None:
            settings = replace(settings, max_iter=settings.max_iter - self._iterations)
        if settings.time_limit is not None:
            seconds = settings.time_limit - (perf_counter() - self._began)
            settings = replace(settings, time_limit=max(seconds, TINY))
        start = self._rounded_to_zero(program, start)
        result = self._solver(program, settings, start=start, warm=warm, observer=self, unset=unset)
        self._results.append(result)
        self._methods += result.methods_tried or ([method] if method else [])
        self._history += map(self._as_seen, result.history)
        self._iterations += result.iterations
        left, whole = (f"limit of {one.max_iter} iterations" for one in (settings, self.settings))
        return replace(result, message=result.message.replace(left, whole))

    @np.errstate(all="ignore")
    def _rounded_to_zero(self, program: Program, start: Array) -> Array:
        """A solve takes its sizes from its start, so what an earlier one left of a zero must go."""
        if not self._results:
            self._sizes[:] = np.abs(start[: len(self._sizes)])
        sizes = np.ones(len(start))
        sizes[: len(self._sizes)] = np.where(self._sizes > 0, self._sizes, 1.0)
        cleaned = program.clip(np.where(np.abs(start) < NEARLY_ZERO * sizes, 0.0, start))
        is_changed = (cleaned != program.clip(start)).any()
        return cleaned if is_changed and program.evaluate(cleaned).is_fit_to_start else start

    def method_started(self, name: str, columns: tuple[Column, ...]) -> None:
        self.observer.method_started(name, columns)

    def note(self, text: str) -> None:
        self._notes.append(text)
        self.observer.note(text)

    def iteration(self, progress: Progress) -> bool:
        if self.observer.iteration(self._as_seen(progress)):
            return True
        return bool(self._should_stop and self._should_stop(progress))

    def _as_seen(self, progress: Progress) -> Progress:
        x = progress.x[: self.original.variable_count]
        return replace(progress, iteration=self._iterations + progress.iteration, x=x)

    @np.errstate(all="ignore")
    def conclude(self, result: Result) -> Result:
        """A result in terms of the model as written, with the effort of the whole series."""
        original, binding = self.original, result.binding
        size, rows = original.variable_count, original.constraint_count
        point = original.evaluate(result.x[:size].copy())
        if binding is not None:
            binding = np.r_[binding[:rows], binding[len(result.y) :][:size]]
        message = result.message
        if result.status == "infeasible" and len(result.y) > rows:
            missed = name_largest(original.constraint_names, point.violations, "{} by {:.3g}")
            message = re.sub(r"(?<=misses ).*(?=\. Relax)", lambda _: missed, message)
        for optimum in result.extras.get("multistart", {}).get("optima", ()):
            if "variables" in optimum:
                optimum["variables"] = dict(list(optimum["variables"].items())[:size])
        counts = sum((Counter(one.evaluations) for one in self._results), Counter[str]())
        solving = sum(one.seconds["solve"] for one in self._results)
        return replace(
            result,
            message=message,
            objective=float(original.sense * point.objective) + 0.0,
            x=point.x,
            y=result.y[:rows],
            z=result.z[:size],
            constraint_values=point.constraints,
            binding=binding,
            iterations=self._iterations,
            qp_iterations=sum(one.qp_iterations for one in self._results),
            evaluations={kind: counts[kind] for kind in result.evaluations},
            seconds={"load": max(perf_counter() - self._began - solving, 0.0), "solve": solving},
            methods_tried=tuple(self._methods),
            method=self.settings.method or AUTO,
            notes=tuple(dict.fromkeys(self._notes)),
            variable_names=original.variable_names,
            constraint_names=original.constraint_names,
            history=self._history,
        )
