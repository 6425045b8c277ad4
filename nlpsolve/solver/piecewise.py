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

from nlpsolve.core.result import Result
from nlpsolve.derivatives.pieces import MOST_REGIONS, Region
from nlpsolve.derivatives.smooth_form import SmoothForm, epigraph_form, has_rewritable_kinks
from nlpsolve.linalg.arrays import Array
from nlpsolve.solver.auto import is_small
from nlpsolve.solver.driver import WarmStart
from nlpsolve.solver.series import Series

PATIENCE = 25  # iterations, after which a run that comes close to a kink counts as stuck on it
CLOSE = 1e-3  # of a kink's size
CLEAR_GAIN = 100  # times the tolerance: more than two solves of one program differ by
_UNDECIDED = ("acceptable", "stalled", "infeasible")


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
        first = series.solve(program, x, warm, should_stop=self._is_stuck_at)
        if not (self._is_stuck or (first.status in _UNDECIDED and len(self._written))):
            return first
        series.note("Rewriting the kinks, to solve for one smooth piece at a time.")
        second = self._by_pieces(first.x[: original.variable_count])
        if second.status not in _UNDECIDED:
            return second
        if self._is_stuck and not second.success:
            series.note("That led to no solution. Going on with the kinks as they are written.")
            if (first := series.solve(program, first.x)).status not in _UNDECIDED:
                return first
            second = self._by_pieces(first.x[: original.variable_count])
        # That some regions are infeasible says little if the model as written met a feasible point.
        is_feasible = first.kkt["feasibility"] <= CLEAR_GAIN * first.tol
        return (
            first
            if second.status == "stalled" or (second.status == "infeasible" and is_feasible)
            else second
        )

    def _is_stuck_at(self, iteration: int, x: Array) -> bool:
        if iteration >= PATIENCE and len(self._written):
            near = Region.around(self.form, x).kinks_within(CLOSE)
            self._is_stuck = bool(np.isin(near, self._written).any())
        return self._is_stuck

    def _by_pieces(self, x: Array) -> Result:
        region, result = self._solve_in(Region.around(self.form, x))
        while result.status in ("optimal", *_UNDECIDED):
            region, better = self._descend(region, result)
            if better is None or better.status == "stalled" == result.status:
                break
            result = better
        if result.success and len(region.kinks_within()):
            checked = "It lies on a kink, and no adjoining piece leads to a better point."
            return replace(result, message=f"{result.message} {checked}")
        return result

    def _solve_in(self, region: Region) -> tuple[Region, Result]:
        """A region with no feasible point is common, and `auto` would take long to be sure."""
        series, program = self.series, region.program()
        method = None if series.method else "sqp" if is_small(program) else "ipm"
        result = series.solve(program, region.z, method=method)
        if method and result.status in ("stalled", "acceptable", "iteration_limit"):
            result = series.solve(program, region.z)
        return replace(region, z=result.x), result

    def _descend(self, origin: Region, result: Result) -> tuple[Region, Result | None]:
        """A better solution in an adjoining region, if there is one."""
        sense, seen = self.original.sense, {origin.identity}
        waiting = deque(origin.neighbours(sense * result.y * result.success))
        while waiting:
            if (region := waiting.popleft()).identity in seen:
                continue
            if len(seen) > MOST_REGIONS:
                return origin, replace(result, status="stalled", message=_TOO_MANY_PIECES)
            seen.add(region.identity)
            region, trial = self._solve_in(region)
            if trial.status not in ("optimal", *_UNDECIDED) or self._is_better(trial, result):
                return region, trial
            if trial.success and not self._is_better(result, trial):
                if region.is_strongly_stationary(sense * trial.y):
                    break
                waiting += region.neighbours(sense * trial.y)
        return origin, None

    def _is_better(self, trial: Result, known: Result) -> bool:
        margin = CLEAR_GAIN * known.tol
        violations = trial.kkt["feasibility"], known.kkt["feasibility"]
        if max(violations) > margin:
            return violations[0] < violations[1] * (1 - margin)
        gain = self.original.sense * (known.objective - trial.objective)
        size = max(abs(known.objective), float(np.abs(known.x).max()) * margin)
        return gain > margin * size or (
            trial.success and not known.success and gain > -margin * size
        )


_TOO_MANY_PIECES = (
    "No solution was reached, as too many pieces meet at this kink to check them all. None of "
    "those tried leads to a better point. Try another start, or --multistart."
)
