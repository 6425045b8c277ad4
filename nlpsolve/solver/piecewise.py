"""Solve a model with kinks as a series of smooth programs.

1. The maxima that allow it are put in epigraph form, and that program is solved. The other kinks
   stay as they are written, since most solutions lie on none of them.
2. If the run comes to rest on one, every maximum is rewritten and its largest piece is held.
3. Where the multipliers show that an adjoining piece leads down, that piece is held instead.
4. A norm has no pieces. Its tip is rounded, and 2 and 3 are repeated for ever smaller radii, as in
   the hyperboloid approximation of Eyster, White and Wierwille.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from nlpsolve.core.program import Program
from nlpsolve.core.progress import Progress
from nlpsolve.core.result import Result
from nlpsolve.core.settings import DEFAULT_TOLERANCE
from nlpsolve.derivatives.smooth_form import SmoothForm, epigraph_form, has_rewritable_kinks
from nlpsolve.linalg.arrays import Array
from nlpsolve.optimality.regions import MOST_REGIONS, TIED, SmoothRegion
from nlpsolve.optimality.residuals import HIDDEN_ROUNDING, ROUNDING
from nlpsolve.solver.driver import WarmStart
from nlpsolve.solver.plan import is_small
from nlpsolve.solver.series import Series

PATIENCE = 25  # iterations, after which a run that comes close to a kink counts as stuck on it
LONG_PATIENCE = 500  # the same for a second run, while it looks for a feasible point elsewhere
LOOK_EVERY = 5  # iterations; a look costs about as much as a step
CLOSE = 1e-3  # of a kink's size
FIRST_RADIUS, SHRINKING = 0.1, 0.01  # of the norms' size, and of the radius before
CLEAR_GAIN = 100  # times the tolerance: more than two solves of one program differ by
_UNDECIDED = ("acceptable", "stalled", "infeasible")
_GOES_ON = ("optimal", *_UNDECIDED)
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
        shared = np.flatnonzero(self.form.needs_holding)
        return np.concatenate([shared[shared >= self.original.variable_count], *others])

    def run(self, x: Array, warm: WarmStart | None, unset: Array | None = None) -> Result:
        """`unset` marks the variables that were given no start."""
        series, original, epigraph = self.series, self.original, self.epigraph
        if series.method and series.method.objection(self.form.relaxed):
            return series.solve(original, x, warm)  # it takes no such constraints
        program = epigraph.relaxed if epigraph else original
        if epigraph:
            x, warm = epigraph.lift(original.clip(x)), None
        if unset is not None:  # A hidden variable lacks a start only if all the others do.
            unset = np.pad(unset, (0, len(x) - len(unset)), constant_values=unset.all())
        if not has_rewritable_kinks(program):
            return series.solve(program, x, warm, unset=unset)
        first, second = self._until_stuck(program, x, warm, unset, is_patient=False)
        if second and not second.success and second.status in _UNDECIDED and self._is_stuck:
            series.note("That led to no solution. Going on with the kinks as they are written.")
            first, second = self._until_stuck(program, first.x, None, None, is_patient=True)
        if second is None:
            return first
        # That some regions are infeasible says little if the model as written has a feasible point.
        is_refuted = second.status == "infeasible" or (second.success and self._lost(first, second))
        if is_refuted and first.kkt["feasibility"] <= CLEAR_GAIN * first.tol:
            return replace(first, status="stalled", message=_UNCHECKED) if self._is_stuck else first
        return first if second.status == "stalled" and first.success else second

    def _lost(self, first: Result, second: Result) -> bool:
        """Whether rounded tips led to a clearly worse point, as they may where norms are huge."""
        if not len(self.form.norm_kinks):
            return False
        original, size = self.original, self.original.variable_count
        with np.errstate(all="ignore"):
            points = original.clip(original.start), first.x[:size].copy(), second.x[:size].copy()
            start, before, after = (original.evaluate(x).objective for x in points)
        return after - before > CLOSE * abs(before) + CLEAR_GAIN * first.tol * abs(start)

    def _until_stuck(
        self,
        program: Program,
        x: Array,
        warm: WarmStart | None,
        unset: Array | None,
        is_patient: bool,
    ) -> tuple[Result, Result | None]:
        """The result with the kinks as written and, if that settles nothing, the one by pieces."""
        size, self._is_stuck, was_near = self.original.variable_count, False, False

        def is_stuck(progress: Progress) -> bool:
            """A run may pass a kink on its way, so it must be near one at two looks in a row."""
            nonlocal was_near
            is_searching = is_patient and progress.feasibility > CLOSE
            patience = LONG_PATIENCE if is_searching else PATIENCE
            is_due = progress.iteration >= patience and progress.iteration % LOOK_EVERY == 0
            if is_due and len(self._written):
                near = SmoothRegion.around(self.form, progress.x[:size]).kinks_within(CLOSE)
                is_near = bool(np.isin(near, self._written).any())
                self._is_stuck, was_near = was_near and is_near, is_near
            return self._is_stuck

        written = self.series.solve(program, x, warm, is_stuck, unset=unset)
        if not (self._is_stuck or (written.status in _UNDECIDED and len(self._written))):
            return written, None
        self.series.note("Rewriting the kinks, to solve for one smooth piece at a time.")
        return written, self._by_pieces(written.x[:size])

    def _by_pieces(self, x: Array) -> Result:
        y, misses = None, 0
        for radius in self._radii(x):
            form = SmoothForm(self.original, radius=radius) if radius else self.form
            (region, result), has_improved = self._solve_in(SmoothRegion.around(form, x), y), True
            while has_improved and result.status in _GOES_ON:
                region, result, has_improved = self._look_around(region, result)
            x, y = result.x[: len(x)], result.y if result.success else None
            # The first rounding may itself leave no feasible point, but hardly the next one too.
            misses += result.status == "infeasible"
            if result.status not in _GOES_ON or misses > 1:
                break
        if result.success and len(SmoothRegion.around(self.form, x).kinks_within()):
            return replace(result, message=f"{result.message} {_CHECKED}")
        if result.status == "infeasible":  # A proof for one region is none for the model.
            verdict = "Locally infeasible: the least violation near here misses "
            return replace(result, message=verdict + result.message.partition(" misses ")[2])
        return result

    def _radii(self, x: Array) -> Iterator[float]:
        """The last changes a norm by less than the tolerance, unless rounding forbids that."""
        if not len(self.form.norm_kinks):
            yield 0.0
            return
        points = x, self.original.clip(self.original.start)
        self.series.note("Rounding the tips of the norms, by less in each of the next solves.")
        size = max(SmoothRegion.around(self.form, one).norm_size() for one in points) or 1.0
        tolerance = self.series.settings.tol or DEFAULT_TOLERANCE
        radius = FIRST_RADIUS * size
        last = max(FIRST_RADIUS * tolerance * min(size, 1.0), HIDDEN_ROUNDING * size)
        while radius * FIRST_RADIUS > last:
            yield radius
            radius *= SHRINKING
        yield last

    def _solve_in(
        self, region: SmoothRegion, y: Array | None = None
    ) -> tuple[SmoothRegion, Result]:
        """A region with no feasible point is common, and `auto` would take long to be sure."""
        series, program = self.series, region.program()
        method = None if series.method else "sqp" if is_small(program) else "ipm"
        warm = (
            WarmStart(region.z, y) if y is not None and len(y) == program.constraint_count else None
        )
        result = series.solve(program, region.z, warm, method=method)
        if method and result.status in ("stalled", "acceptable", "iteration_limit"):
            result = series.solve(program, region.z)
        return replace(region, z=result.x), result

    def _look_around(
        self, origin: SmoothRegion, result: Result
    ) -> tuple[SmoothRegion, Result, bool]:
        """Solve the adjoining regions until one is better, and say whether one was."""
        sense, seen = self.original.sense, {origin.identity}
        y = sense * result.y * result.success
        waiting, is_complete = deque(origin.neighbours(y)), True
        while waiting and len(seen) <= MOST_REGIONS:
            if (region := waiting.popleft()).identity in seen:
                continue
            seen.add(region.identity)
            region, trial = self._solve_in(region)
            if trial.status not in _GOES_ON or self._is_better(trial, result):
                return region, trial, True
            if not trial.success or self._is_better(result, trial):
                is_complete = False  # The region holds the point, so it cannot truly be worse.
            elif region.is_strongly_stationary(sense * trial.y):
                return region, trial, False
            elif len(seen) == 2 and self._is_best_of_all(origin, result):
                return origin, result, False
            else:
                waiting += region.neighbours(sense * trial.y)
        is_complete = is_complete and all(region.identity in seen for region in waiting)
        if result.success and not (is_complete or origin.is_strongly_stationary(y)):
            result = replace(result, status="stalled", message=_UNCHECKED)
        return origin, result, False

    def _is_best_of_all(self, origin: SmoothRegion, result: Result) -> bool:
        """Multipliers that are not unique may hide a proof, which one wider program then gives."""
        wider = self._solve_in(origin.widened())[1]
        return result.success and wider.success and not self._is_better(wider, result)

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
