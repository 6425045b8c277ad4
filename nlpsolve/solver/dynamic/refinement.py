"""Solve a model with time on ever better meshes, and check the answer by a simulation.

1. Solve on the first mesh, from a first guess.
2. Once the KKT conditions hold, estimate each interval's error. If the mesh will do, let the solve
   go on to its verdict, and stop.
3. Split the intervals whose error is too large, solve from the last solution, and go to 2.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from math import inf
from time import perf_counter

import numpy as np

from nlpsolve.core.naming import listing
from nlpsolve.core.program import Program
from nlpsolve.core.progress import Observer, Progress
from nlpsolve.core.result import Result
from nlpsolve.core.settings import DEFAULT_TOLERANCE, Settings
from nlpsolve.derivatives.collocated import Collocated
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.linalg.libraries import working_seconds
from nlpsolve.model.horizon_times import DEFAULT_ACCURACY
from nlpsolve.model.mesh import NARROWEST, Mesh
from nlpsolve.optimality.residuals import ACCEPTABLE
from nlpsolve.solver.driver import WarmStart
from nlpsolve.solver.dynamic.first_guess import FirstGuess
from nlpsolve.solver.dynamic.mesh_error import ErrorEstimate
from nlpsolve.solver.dynamic.simulation import NotSimulated, Simulation, sizes_of
from nlpsolve.solver.series import Series

STRICT_TOLERANCE = 1e-10
"""Each point has a small weight, so at the usual tolerance a control would still be loose."""
MOST_REFINEMENTS, MOST_INTERVALS = 16, 5000
ORDER = 3  # errors fall at least as this power of an interval's length, if the solution is smooth
MARGIN = 2.0  # a split aims this far below the accuracy, so that it need not be repeated
MOST_PIECES = 6  # a coarse solution shows only roughly where the error lies
AMPLE = 1e-3  # of the accuracy: an edge between smaller errors is not needed
TAIL = 1e-5  # of a function's size: below this, its start is zero
FINER_TRIAL = 4  # a mesh without a solution is tried again with each interval in so many pieces
INTEGRATOR_MARGIN, FINEST_TOLERANCE = 1e-3, 1e-12  # the check's own error must not show
SUSPECT = 1e-2  # a simulation that differs by more is no confirmation
_FAILURES = ("infeasible", "stalled", "evaluation_error")


class Refinement(Series):
    """Observers see each iterate on the model's first mesh, whose names they know."""

    def __init__(
        self,
        first: Collocated,
        settings: Settings,
        observer: Observer,
        solver: Callable[..., Result],
    ) -> None:
        self._asked = settings
        if settings.tol is None and not settings.preset:
            settings = replace(settings, tol=STRICT_TOLERANCE)
        super().__init__(first.program, settings, observer, solver)
        self.first = self.current = first
        self.accuracy = first.collocation.times.accuracy
        self.deadline = perf_counter() + (settings.time_limit or inf)
        self._refinements = 0
        self._estimate: ErrorEstimate | None = None
        self._next: Mesh | None = None
        """A better mesh, if the latest solve ended at a KKT point that calls for one."""

    @np.errstate(all="ignore")
    def run(self, given: Collocated, x: Array, warm: WarmStart | None, unset: Array) -> Result:
        """The start is on the mesh of `given`, which is that of the warm start if there is one."""
        began, self.current = working_seconds(), given
        result = self._solve_from(x, warm.y, self._mesh_for_warm_start()) if warm else None
        if result is None or result.status in _FAILURES:
            x = given.variables.moved_to(self.first.variables, x) if warm else x
            result = self._first_solution(x, unset)
        result = self._refined(result)
        final, self.original = self.current, self.current.program
        error = difference = None
        if result.success:
            error = largest(self._estimate_at(result.x).errors)
            result = self._with_accuracy(result, error)
            sentence, difference = self._simulation(result.x)
        else:
            sentence = (
                f"This is on a mesh of {_intervals(final.mesh)}, whose error was not estimated."
            )
        mesh = {
            "intervals": len(final.mesh),
            "error": error,
            "simulation_difference": difference,
            "families": final.collocation.families,
            "linear_controls": list(final.mesh.linear_controls),
            "edges": final.mesh.edges.tolist(),
        }
        trajectories = {name: one.tolist() for name, one in final.trajectories(result.x).items()}
        result = replace(result, message=f"{result.message} {sentence}")
        result, solving = self.conclude(result), working_seconds() - began
        seconds = {"load": max(sum(result.seconds.values()) - solving, 0.0), "solve": solving}
        return replace(result, seconds=seconds, extras={"trajectories": trajectories, "mesh": mesh})

    def _mesh_for_warm_start(self) -> Mesh:
        mesh, landmarks = self.current.mesh, self.first.collocation.times.landmarks
        if self.first.collocation.is_fixed:
            return Mesh(self.first.mesh.edges, mesh.linear_controls)
        has_all = np.isin(Mesh.uniform(1).including(landmarks).edges, mesh.edges).all()
        return mesh if has_all else mesh.including(landmarks)

    def _first_solution(self, x: Array, unset: Array) -> Result:
        attempts: list[tuple[float, Collocated, Result]] = []
        for announcement, collocated, start in self._first_starts(x, unset):
            self.current = collocated
            self.note(f"{announcement} on {_intervals(self.current.mesh)}.")
            if (result := self._solve(start)).status not in _FAILURES:
                return result
            violation = np.nan_to_num(result.kkt["feasibility"], nan=inf)
            attempts.append((violation, collocated, result))
        # A finer mesh spreads a violation over more rows, so only a far smaller one is better.
        least = min(attempt[0] for attempt in attempts)
        _, self.current, result = next(one for one in attempts if one[0] <= FINER_TRIAL**2 * least)
        return result

    def _first_starts(self, x: Array, unset: Array) -> Iterator[tuple[str, Collocated, Array]]:
        first, guess = self.first, FirstGuess(self.first, x, unset, self.deadline)
        if simulated := guess.simulated():
            yield "Starting from a simulation,", *simulated
        # With linear constraints, no start is more likely than another to reach them.
        is_linear = first.program.linear_rows().all()
        if not (simulated and is_linear):
            yield "Trying again without it," if simulated else "Starting", first, guess.straight
        is_tried = is_linear or (simulated and guess.follows_equations)
        if not is_tried and (simulated := guess.simulated(replaces_starts=True)):
            yield "Trying again from a simulation,", *simulated
        if not first.collocation.is_fixed:
            finer = first.on(first.mesh.split(np.full(len(first.mesh), FINER_TRIAL)))
            start = finer.program.clip(first.variables.moved_to(finer.variables, guess.straight))
            yield "The mesh may be too coarse; trying again", finer, start

    def _refined(self, result: Result) -> Result:
        while (mesh := self._next) is not None:
            solved, estimate = self.current, self._estimate_at(result.x)
            if chattering := estimate.chattering:
                names = listing(chattering, len(chattering))
                self.note(f"Making {names} linear in each interval, to end a zigzag.")
            else:
                self.note(f"{self._found(largest(estimate.errors))}; refining to {len(mesh):,}.")
            self._refinements += 1
            trial = self._solve_from(result.x, result.y, mesh)
            # If the finer mesh is infeasible, it was the coarser one's error that met the limits.
            if trial.status in _FAILURES and trial.status != "infeasible":
                self.note("The solve on that mesh failed; going back to the one before.")
                self.current, self._refinements = solved, MOST_REFINEMENTS
                trial = self._solve_from(result.x, result.y, solved.mesh)
            result = trial
        return result

    def _solve_from(self, x: Array, y: Array, mesh: Mesh) -> Result:
        """A row's multiplier is in proportion to its point's weight, unless the row is weighted."""
        old = self.current
        if not mesh.is_same(old.mesh):
            new = self.current = self.first.on(mesh)
            x = new.program.clip(old.variables.moved_to(new.variables, x))
            y = old.rows.moved_to(new.rows, y[: old.rows.size] / _row_weights(old))
            y = np.pad(y * _row_weights(new), (0, new.program.constraint_count - len(y)))
        return self._solve(x, WarmStart(x, y))

    def _solve(self, x: Array, warm: WarmStart | None = None) -> Result:
        """The tests for a saddle are costly, and are wasted on a mesh that is about to go."""
        tolerance, self._next = self.settings.tol or DEFAULT_TOLERANCE, None

        def needs_another_mesh(progress: Progress) -> bool:
            residuals = progress.feasibility, progress.stationarity, progress.complementarity
            if all(residual <= tolerance for residual in residuals):
                self._next = self._better_mesh(progress.x)
            return self._next is not None

        result = self.solve(self.current.program, x, warm, needs_another_mesh)
        is_near = all(one <= ACCEPTABLE * DEFAULT_TOLERANCE for one in result.kkt.values())
        if result.status in ("acceptable", "stalled") and is_near and self.settings != self._asked:
            self.settings = self._asked  # The strict tolerance is out of reach.
            return self._solve(result.x, WarmStart(result.x, result.y))
        if result.success:
            self._next = self._better_mesh(result.x)
        return result

    def _estimate_at(self, x: Array) -> ErrorEstimate:
        known = self._estimate
        if known is None or known.collocated is not self.current or not np.array_equal(known.x, x):
            known = self._estimate = ErrorEstimate(self.current, x)
        return known

    def _better_mesh(self, x: Array) -> Mesh | None:
        """None if this one is accurate, or is the best that can be had."""
        mesh, estimate = self.current.mesh, self._estimate_at(x)
        if self._refinements >= MOST_REFINEMENTS:
            return None
        if estimate.chattering:
            return Mesh(mesh.edges, mesh.linear_controls + estimate.chattering)
        excess = estimate.errors / self.accuracy
        if self.first.collocation.is_fixed or largest(excess) <= 1:
            return None
        wanted = np.ceil(np.minimum((MARGIN * excess) ** (1 / ORDER), MOST_PIECES))
        edges = mesh.split(np.maximum(wanted, 1).astype(int)).edges
        if not self._refinements:
            # A sweep would pile up the edges that its earlier points needed.
            is_spare = np.maximum(excess[:-1], excess[1:]) < AMPLE
            spare = np.setdiff1d(mesh.edges[1:-1][is_spare], self.first.mesh.edges)
            edges = np.setdiff1d(edges, spare[np.arange(len(spare)) % MOST_PIECES > 0])
        finer = Mesh(edges, mesh.linear_controls)
        return finer if len(finer) <= MOST_INTERVALS and finer.widths.min() >= NARROWEST else None

    def _found(self, error: float) -> str:
        return f"On {_intervals(self.current.mesh)}, the estimated error is {error:.1e}"

    def _with_accuracy(self, result: Result, error: float) -> Result:
        """A fixed mesh is part of the model. On any other, only an accurate solution is optimal."""
        if error <= self.accuracy:
            return replace(result, message=f"{result.message} {self._found(error)}.")
        missed = f"{self._found(error)}, so the accuracy of {self.accuracy:g} was not reached"
        if self.first.collocation.is_fixed:
            remedy = "Raise `intervals`, or leave it out to have the mesh refined."
            return replace(result, message=f"{result.message} {missed}. {remedy}")
        message = f"Solved on a mesh that could not be refined further. {missed}."
        is_near = error <= ACCEPTABLE * max(self.accuracy, DEFAULT_ACCURACY)
        return replace(result, status="acceptable" if is_near else "stalled", message=message)

    def _simulation(self, x: Array) -> tuple[str, float | None]:
        """What an integrator says of the solution, and by how much it differs."""
        tolerance = max(INTEGRATOR_MARGIN * self.accuracy, FINEST_TOLERANCE)
        try:
            name, difference = Simulation(self.current, x, self.deadline).difference(tolerance)
        except NotSimulated as reason:
            return f"The equations were not integrated as a check, since {reason}.", None
        text = f"Integrating with solve_ivp differs by {difference:.1e} of the size of {name}."
        if not difference <= SUSPECT:
            with suppress(NotSimulated):
                local = Simulation(self.current, x, self.deadline).difference(tolerance, True)[1]
                if local <= SUSPECT**2:
                    cause = "so the system is unstable along this path"
                    return f"{text} Within each interval it is {local:.1e}, {cause}.", difference
            text += " That is no confirmation, and the mesh may be too coarse."
        return text, difference

    def _rounded_to_zero(self, program: Program, start: Array) -> Array:
        """A solve takes its sizes from its start, and a function's tail is no measure of it."""
        layout, cleaned = self.current.variables, start.copy()
        values = start[layout.positions]
        cleaned[layout.positions[np.abs(values) < TAIL * sizes_of(values)[:, None]]] = 0.0
        cleaned = program.clip(cleaned)
        is_changed = (cleaned != start).any()
        return cleaned if is_changed and program.evaluate(cleaned).is_fit_to_start else start

    def _as_seen(self, progress: Progress) -> Progress:
        x = progress.x
        if len(x) and self.current is not self.first:
            x = self.current.variables.moved_to(self.first.variables, x)
        return replace(progress, iteration=self._iterations + progress.iteration, x=x)


def _row_weights(collocated: Collocated) -> Array:
    dynamics, rows, weights = collocated.dynamics, collocated.rows, collocated.mesh.weights
    weighted = {one.name for one in dynamics.model.constraints if dynamics.is_differential(one)}
    values = np.where(rows.among(weighted)[:, None], 1.0, np.append(weights[0], weights))
    return rows.filled(np.ones(np.count_nonzero(rows.is_constant)), values)


def _intervals(mesh: Mesh) -> str:
    return f"{len(mesh):,} interval{'s' * (len(mesh) > 1)}"
