"""Solve a model with kinks as a series of smooth programs.

1. The maxima that allow it are put in epigraph form, and that program is solved. The other kinks
   stay as they are written, since most solutions lie on none of them.
2. If the run comes to rest on one, every kink is rewritten and the largest pieces are held.
3. Where the multipliers show that an adjoining piece leads down, that piece is held instead.
"""

from collections import deque
from dataclasses import replace
from functools import cached_property

import numpy as np

from nlpsolve.core.program import Program
from nlpsolve.core.progress import Progress
from nlpsolve.core.result import Result
from nlpsolve.derivatives.pieces import MOST_REGIONS, TIED, Region
from nlpsolve.derivatives.smooth_form import SmoothForm, epigraph_form, has_rewritable_kinks
from nlpsolve.linalg.arrays import Array
from nlpsolve.optimality.residuals import ROUNDING
from nlpsolve.solver.auto import is_small
from nlpsolve.solver.driver import WarmStart
from nlpsolve.solver.series import Series

PATIENCE = 25  # iterations, after which a run that comes close to a kink counts as stuck on it
LONG_PATIENCE = 500  # the same for a second run, while it looks for a feasible point elsewhere
CLOSE = 1e-3  # of a kink's size
CLEAR_GAIN = 100  # times the tolerance: more than two solves of one program differ by
_UNDECIDED = ("acceptable", "stalled", "infeasible")
_UNCHECKED = (
    "No solution was reached, as the run came to rest on a kink where not every adjoining piece "
    "could be solved. The point is feasible. Try another start, or --multistart."
)
_CHECKED = "It lies on a kink, and no adjoining piece leads to a better point."


class PiecewiseSolve:
    def __init__(self, series: Series) -> None:
        self.series, self.original = series, series.original
        self.epigraph = epigraph_form(self.original)
        self._is_stuck = False

    @cached_property
    def form(self) -> SmoothForm:
        return SmoothForm(self.original)

    @cached_property
    def _written(self) -> Array:
        """The kinks of `form` that the epigraph form leaves as they are written."""
        exact = {kink.formula for kink in self.epigraph.kinks} if self.epigraph else set()
        others = (kink.columns for kink in self.form.kinks if kink.formula not in exact)
        return np.concatenate([np.zeros(0, dtype=int), *others])

    def run(self, x: Array, warm: WarmStart | None) -> Result:
        series, original, epigraph = self.series, self.original, self.epigraph
        if series.method and series.method.objection(self.form.relaxed):
            return series.solve(original, x, warm)  # it takes no such constraints
        program = epigraph.relaxed if epigraph else original
        if epigraph:
            x, warm = epigraph.lift(original.clip(x)), None
        if not has_rewritable_kinks(program):
            return series.solve(program, x, warm)
        first, second = self._until_stuck(program, x, warm, is_patient=False)
        if second and not second.success and second.status in _UNDECIDED and self._is_stuck:
            series.note("That led to no solution. Going on with the kinks as they are written.")
            first, second = self._until_stuck(program, first.x, None, is_patient=True)
        if second is None:
            return first
        # That some regions are infeasible says little if the model as written has a feasible point.
        if second.status == "infeasible" and first.kkt["feasibility"] <= CLEAR_GAIN * first.tol:
            return replace(first, status="stalled", message=_UNCHECKED) if self._is_stuck else first
        return first if second.status == "stalled" and first.success else second

    def _until_stuck(
        self, program: Program, x: Array, warm: WarmStart | None, is_patient: bool
    ) -> tuple[Result, Result | None]:
        """The result with the kinks as written and, if that settles nothing, the one by pieces."""
        size, self._is_stuck = self.original.variable_count, False

        def is_stuck(progress: Progress) -> bool:
            is_searching = is_patient and progress.feasibility > CLOSE
            patience = LONG_PATIENCE if is_searching else PATIENCE
            if progress.iteration >= patience and len(self._written):
                near = Region.around(self.form, progress.x[:size]).kinks_within(CLOSE)
                self._is_stuck = bool(np.isin(near, self._written).any())
            return self._is_stuck

        written = self.series.solve(program, x, warm, is_stuck)
        if not (self._is_stuck or (written.status in _UNDECIDED and len(self._written))):
            return written, None
        self.series.note("Rewriting the kinks, to solve for one smooth piece at a time.")
        return written, self._by_pieces(written.x[:size])

    def _by_pieces(self, x: Array) -> Result:
        (region, result), has_improved = self._solve_in(Region.around(self.form, x)), True
        while has_improved and result.status in ("optimal", *_UNDECIDED):
            region, result, has_improved = self._look_around(region, result)
        if result.success and len(region.kinks_within()):
            return replace(result, message=f"{result.message} {_CHECKED}")
        if result.status == "infeasible":  # A proof for one region is none for the model.
            verdict = "Locally infeasible: the least violation near here misses "
            return replace(result, message=verdict + result.message.partition(" misses ")[2])
        return result

    def _solve_in(self, region: Region) -> tuple[Region, Result]:
        """A region with no feasible point is common, and `auto` would take long to be sure."""
        series, program = self.series, region.program()
        method = None if series.method else "sqp" if is_small(program) else "ipm"
        result = series.solve(program, region.z, method=method)
        if method and result.status in ("stalled", "acceptable", "iteration_limit"):
            result = series.solve(program, region.z)
        return replace(region, z=result.x), result

    def _look_around(self, origin: Region, result: Result) -> tuple[Region, Result, bool]:
        """Solve the adjoining regions until one is better, and say whether one was."""
        sense, seen = self.original.sense, {origin.identity}
        y = sense * result.y * result.success
        waiting, is_complete = deque(origin.neighbours(y)), True
        while waiting and len(seen) <= MOST_REGIONS:
            if (region := waiting.popleft()).identity in seen:
                continue
            seen.add(region.identity)
            region, trial = self._solve_in(region)
            if trial.status not in ("optimal", *_UNDECIDED) or self._is_better(trial, result):
                return region, trial, True
            if not trial.success or self._is_better(result, trial):
                is_complete = False  # The region holds the point, so it cannot truly be worse.
            elif region.is_strongly_stationary(sense * trial.y):
                return region, trial, False
            else:
                waiting += region.neighbours(sense * trial.y)
        is_complete = is_complete and all(region.identity in seen for region in waiting)
        if result.success and not (is_complete or origin.is_strongly_stationary(y)):
            result = replace(result, status="stalled", message=_UNCHECKED)
        return origin, result, False

    def _is_better(self, trial: Result, known: Result) -> bool:
        margin, size = CLEAR_GAIN * known.tol, self.original.variable_count
        violations = trial.kkt["feasibility"], known.kkt["feasibility"]
        if max(violations) > margin:
            return violations[0] < violations[1] * (1 - CLOSE)
        gain = self.original.sense * (known.objective - trial.objective)
        # A constant in the objective could dwarf any gain, so a clear move counts too.
        moves, sizes = np.abs(trial.x - known.x)[:size], np.abs(known.x[:size])
        has_moved = (moves > TIED * np.maximum(sizes, 1.0)).any()
        return bool(gain > (ROUNDING if has_moved else margin) * max(abs(known.objective), margin))
