"""Solve a model with time on ever better meshes, and check the answer by a simulation.

1. Solve on the first mesh, from a first guess.
2. Estimate each interval's error. Stop if none exceeds the accuracy, or if the mesh is fixed.
3. Split the intervals whose error is too large, and go to 2 after a solve from the last solution.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import inf
from time import perf_counter

import numpy as np

from nlpsolve.core.program import Program
from nlpsolve.core.progress import Observer, Progress
from nlpsolve.core.result import Result
from nlpsolve.core.settings import Settings
from nlpsolve.derivatives.collocated import Collocated
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.linalg.libraries import working_seconds
from nlpsolve.model.mesh import NARROWEST, Mesh
from nlpsolve.solver.driver import WarmStart
from nlpsolve.solver.dynamic.first_guess import FirstGuess
from nlpsolve.solver.dynamic.mesh_error import interval_errors
from nlpsolve.solver.dynamic.simulation import NotSimulated, Simulation, sizes_of
from nlpsolve.solver.series import Series

MOST_MESHES, MOST_INTERVALS = 16, 5000
ORDER = 3  # errors fall at least as this power of an interval's length, if the solution is smooth
MARGIN = 2.0  # a split aims this far below the accuracy, so that it need not be repeated
MOST_PIECES = 6  # a coarse solution shows only roughly where the error lies
AMPLE = 1e-3  # of the accuracy: two intervals with smaller errors can be one
FINER_TRIAL = 4  # a mesh without a solution is tried again with each interval in so many pieces
INTEGRATOR_MARGIN, FINEST_TOLERANCE = 1e-3, 1e-12  # the check's own error must not show
SUSPECT = 1e-2  # a simulation that differs by more is no confirmation
_LIMITS = ("iteration_limit", "time_limit", "interrupted")


class Refinement(Series):
    """Observers see each iterate on the model's first mesh, whose names they know."""

    def __init__(
        self,
        first: Collocated,
        settings: Settings,
        observer: Observer,
        solver: Callable[..., Result],
    ) -> None:
        super().__init__(first.program, settings, observer, solver)
        self.first = self.current = first
        self.accuracy = first.collocation.times.accuracy
        self.deadline = perf_counter() + (settings.time_limit or inf)

    @np.errstate(all="ignore")
    def run(
        self, given: Collocated, x: Array, warm: WarmStart | None, unset: Array | None
    ) -> Result:
        """The start is on the mesh of `given`, which is that of the warm start if there is one."""
        began, self.current = working_seconds(), given
        if warm is not None:
            result = self._solve_from(x, warm.y, self._mesh_for_warm_start(x))
        if warm is None or result.status in ("infeasible", "stalled", "evaluation_error"):
            x = given.variables.moved_to(self.first.variables, x) if warm else x
            result = self._first_solution(
                x, np.zeros(len(x), dtype=bool) if unset is None else unset
            )
        findings: dict[str, float | None] = {"error": None, "simulation_difference": None}
        if result.success:
            result, error = self._refined(result)
            result, difference = self._checked(result)
            findings = {"error": error, "simulation_difference": difference}
        self.original, final = self.current.program, self.current
        mesh = {"intervals": len(final.mesh), **findings, "edges": final.mesh.edges.tolist()}
        trajectories = {name: one.tolist() for name, one in final.trajectories(result.x).items()}
        result = self.conclude(result)
        solving = working_seconds() - began
        return replace(
            result,
            seconds={"load": max(sum(result.seconds.values()) - solving, 0.0), "solve": solving},
            extras={"trajectories": trajectories, "mesh": mesh},
        )

    def _mesh_for_warm_start(self, x: Array) -> Mesh:
        """Without the edges that have served their turn, which a sweep would otherwise pile up."""
        if self.first.collocation.is_fixed:
            return self.first.mesh
        mesh = self.current.mesh
        return (
            mesh.including(self.first.collocation.times.landmarks)
            if self._lacks_landmarks(mesh)
            else mesh
        )

    def _lacks_landmarks(self, mesh: Mesh) -> bool:
        wanted = Mesh.uniform(1).including(self.first.collocation.times.landmarks).edges
        return not np.isin(wanted, mesh.edges).all()

    def _first_solution(self, x: Array, unset: Array) -> Result:
        attempts: list[tuple[Collocated, Result]] = []
        for announcement, collocated, start in self._first_starts(x, unset):
            self.note(announcement)
            self.current = collocated
            result = self.solve(collocated.program, start)
            if result.success or result.status in (*_LIMITS, "unbounded"):
                return result
            attempts.append((collocated, result))
        self.current, result = min(
            attempts, key=lambda one: np.nan_to_num(one[1].kkt["feasibility"], nan=inf)
        )
        return result

    def _first_starts(self, x: Array, unset: Array) -> Iterator[tuple[str, Collocated, Array]]:
        first, guess = self.first, FirstGuess(self.first, x, unset, self.deadline)
        simulated = None if guess.has_targets else guess.simulated()
        if simulated:
            yield f"Starting from a simulation, on {_intervals(simulated[0])}.", *simulated
        yield (
            f"Starting {'without a simulation, ' * bool(simulated)}on {_intervals(first)}.",
            first,
            guess.straight,
        )
        if not (simulated and guess.is_open.all()) and (
            simulated := guess.simulated(replaces_starts=True)
        ):
            yield f"Trying again from a simulation, on {_intervals(simulated[0])}.", *simulated
        if not first.collocation.is_fixed:
            finer = first.on(first.mesh.split(np.full(len(first.mesh), FINER_TRIAL)))
            start = first.variables.moved_to(finer.variables, guess.straight)
            yield (
                f"The mesh may be too coarse; trying {_intervals(finer)}.",
                finer,
                finer.program.clip(start),
            )

    def _refined(self, result: Result) -> tuple[Result, float]:
        reason = f"{MOST_MESHES} meshes did not reach it"
        for number in range(MOST_MESHES):
            solved, errors = self.current, interval_errors(self.current, result.x)
            error = largest(errors)
            found = f"On {_intervals(solved)}, the estimated error is {error:.1e}"
            if error <= self.accuracy:
                return _extended(result, f"{found}."), error
            if solved.collocation.is_fixed:
                remedy = "Raise `intervals`, or leave it out to have the mesh refined."
                return _extended(
                    result,
                    f"{found}, so the accuracy of {self.accuracy:g} was not reached. {remedy}",
                ), error
            mesh = self._finer(
                errors, may_merge=number == 0 and len(solved.mesh) > len(self.first.mesh)
            )
            if (
                len(mesh) > MOST_INTERVALS
                or mesh.widths.min() < NARROWEST
                or number + 1 == MOST_MESHES
            ):
                reason = "the mesh cannot usefully be refined further"
                break
            self.note(f"{found}; refining to {len(mesh):,}.")
            trial = self._solve_from(result.x, result.y, mesh)
            if not trial.success:
                self.current, reason = solved, f"the solve on a finer mesh ended as {trial.status}"
                result = replace(result, status=trial.status) if trial.status in _LIMITS else result
                break
            result = trial
        message = f"The accuracy of {self.accuracy:g} was not reached, as {reason}. {found}; this is the solution on that mesh."
        status = "acceptable" if result.success else result.status
        return replace(result, status=status, message=message), error

    def _finer(self, errors: Array, may_merge: bool) -> Mesh:
        """Merging, of every other pair, keeps a sweep from piling up the edges of earlier points."""
        mesh, excess = self.current.mesh, errors / self.accuracy
        wanted = np.ceil(np.minimum((MARGIN * excess) ** (1 / ORDER), MOST_PIECES))
        finer = mesh.split(np.maximum(wanted, 1).astype(int))
        is_spare = (np.maximum(excess[:-1], excess[1:]) < AMPLE) & may_merge
        spare = np.setdiff1d(mesh.edges[1:-1][is_spare], self.first.mesh.edges)
        return Mesh(np.setdiff1d(finer.edges, spare[np.arange(len(spare)) % 4 > 0]))

    def _solve_from(self, x: Array, y: Array, mesh: Mesh) -> Result:
        """A row's multiplier is in proportion to its point's weight, unless the row is weighted."""
        old, new = self.current, self.first.on(mesh)
        if new is not old:
            x = new.program.clip(old.variables.moved_to(new.variables, x))
            y = old.rows.moved_to(new.rows, y / _row_weights(old)) * _row_weights(new)
        self.current = new
        return self.solve(new.program, x, WarmStart(x, y))

    def _checked(self, result: Result) -> tuple[Result, float | None]:
        collocated = self.current
        try:
            simulation = Simulation(collocated, result.x, self.deadline)
            if not len(simulation.states):
                return result, None
            path = simulation.run(max(INTEGRATOR_MARGIN * self.accuracy, FINEST_TOLERANCE))
        except NotSimulated as reason:
            return _extended(
                result, f"The equations could not be integrated as a check, since {reason}."
            ), None
        values = result.x[collocated.variables.positions[simulation.states]]
        differences = np.abs(path(collocated.mesh.points) - values).max(axis=1) / sizes_of(values)
        name, difference = (
            collocated.labels[simulation.states[np.argmax(differences)]],
            largest(differences),
        )
        text = f"Integrating the equations with solve_ivp differs by {difference:.1e} of the size of {name}."
        if not difference <= SUSPECT:
            text += " That does not confirm the solution: the system may be unstable, or the mesh too coarse."
        return _extended(result, text), difference

    def _rounded_to_zero(self, program: Program, start: Array) -> Array:
        return start

    def _as_seen(self, progress: Progress) -> Progress:
        x = progress.x
        if len(x) and self.current is not self.first:
            x = self.current.variables.moved_to(self.first.variables, x)
        return replace(progress, iteration=self._iterations + progress.iteration, x=x)


def _row_weights(collocated: Collocated) -> Array:
    dynamics, rows, weights = collocated.dynamics, collocated.rows, collocated.mesh.weights
    is_weighted = rows.among(
        {one.name for one in dynamics.model.constraints if dynamics.is_differential(one)}
    )
    values = np.where(is_weighted[:, None], 1.0, np.append(weights[0], weights))
    return rows.filled(np.ones(np.count_nonzero(rows.is_constant)), values)


def _intervals(collocated: Collocated) -> str:
    return f"{len(collocated.mesh):,} interval{'s' * (len(collocated.mesh) > 1)}"


def _extended(result: Result, sentence: str) -> Result:
    return replace(result, message=f"{result.message} {sentence}")
