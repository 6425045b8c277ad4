"""Give `optimal` and `unbounded` only on evidence, or else name the point to go on from."""

from dataclasses import replace

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.core.result import Status
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.optimality.crossover import cross_over
from nlpsolve.optimality.curvature import Curvature
from nlpsolve.optimality.examination import Examination, examine, look_further
from nlpsolve.optimality.feasible_points import project
from nlpsolve.optimality.residuals import ACCEPTABLE, VANISHING, Measured
from nlpsolve.optimality.unbounded import follow_outwards, is_at_pole
from nlpsolve.solver.feasibility import linear_conflict
from nlpsolve.solver.ledger import WORSE_SOLUTION, Ending, Ledger

SADDLE = "it is at a saddle point or a maximum"
STRANDED = "the variables have run far out, to where the residuals no longer depend on them"
BETTER_NEARBY = "a point nearby is better"
FAR = 1e8  # a variable that has grown by this factor is followed outwards
FAR_AT_A_STALL = 1e4  # the same for a method that has stopped
FAR_BELOW = 1e20  # and for the fall of the objective, over its size
LEAST_SHARE = 1e-2  # of the fall, that the grown variables' terms must account for
MOST_REFINEMENTS = 8  # after so many, the minimum is taken to lie at infinity or to be ill defined


class Judge:
    """Weighs the stops of one attempt. With a published algorithm it may not move the point."""

    def __init__(self, ledger: Ledger, start: Measured, may_move: bool) -> None:
        self.ledger, self.origin, self.may_move = ledger, start.point, may_move
        self.check = ledger.check
        """The ledger's check at first. Once that has passed a wrong point, one with newer sizes."""
        self.refinements, self.has_gone_back, self.is_drifting = 0, False, False
        self.has_faded, self.may_cross_over = False, may_move

    def passes(self, measured: Measured) -> bool:
        tolerance, limit = self.check.tolerance, self.ledger.guidance.violation_limit
        if measured.error > tolerance or largest(measured.point.violations) > limit:
            return False
        if self.check is self.ledger.check:
            return True
        return self.check.measure(measured.point, measured.multipliers).error <= tolerance

    def is_running_away(self, point: Point, is_stall: bool = False) -> bool:
        """Whether the objective has fallen, and it or a variable has outgrown its size."""
        origin, check = self.origin, self.ledger.check
        if not (fall := origin.objective - point.objective) > 0:
            return False
        sizes = check.sizes_at(origin)
        if fall > FAR_BELOW * max(largest(origin.gradient * sizes), check.objective_unit):
            return True
        has_grown = np.abs(point.x) > (FAR_AT_A_STALL if is_stall else FAR) * sizes
        if not np.count_nonzero(has_grown):
            return False
        # A start such as sin(pi) is no true size, so growth from it must show in the objective.
        is_behind_it = float(np.abs(point.gradient * point.x) @ has_grown) > LEAST_SHARE * fall
        return is_stall or is_behind_it or largest(point.x * has_grown) > FAR

    def on_runaway(self, measured: Measured, is_stall: bool) -> Ending | Measured | None:
        """`unbounded`, or the point where the way out was stopped; None if there is no such way."""
        ledger, check, point = self.ledger, self.ledger.check, measured.point
        if is_stall and (pole := self._pole(measured)):
            return pole
        if not self.is_running_away(point, is_stall):
            return None
        if (base := self._feasible_base(measured)) is None:
            return None
        path = follow_outwards(check, self.origin, base)
        # Far out, rounding can make even a sum of squares seem to fall for ever.
        may_be_unbounded = not ledger.program.structure.is_objective_nonnegative
        # Beyond the horizon one step is all there is to go by, and the way there counts for more.
        if path.is_endless and may_be_unbounded and not (self.has_faded and len(path.points) == 1):
            check.trusts_rounding = True
            return Ending(
                "unbounded",
                check.measure(path.shown, 0 * measured.multipliers),
                runaways=path.runaways,
            )
        self.origin = end = path.points[-1] if path.is_stopped else base
        if not path.is_stopped:  # The fall fades away, so there is nothing to refine.
            self.has_faded, self.is_drifting, self.refinements = True, True, MOST_REFINEMENTS
        if end is base or not self.may_move:
            return None
        check.trusts_rounding = True
        ledger.note(
            "The objective falls far in this direction, but not for ever; going on from there."
        )
        return self._move(check.measure(end, measured.multipliers), point)

    def on_claim(
        self, status: Status, measured: Measured, last_step: Array | None
    ) -> Ending | Measured:
        """The status for a point whose residuals are small, unless a better point can be found."""
        ledger, point = self.ledger, measured.point
        if conflict := linear_conflict(ledger, measured):
            return conflict
        if self.may_move and (ledger.check.tighten(point) or self._tighten_at_best(measured)):
            self.check = ledger.check
            ledger.best = ledger.check.measure(ledger.best.point, ledger.best.multipliers)
            return ledger.check.measure(point, measured.multipliers)
        counts = dict(ledger.counts)
        found = examine(self.check, measured, last_step)
        if found.refitted is not None:
            refitted = ledger.check.measure(point, found.refitted)
            if refitted.error <= max(measured.error, ledger.check.tolerance):
                measured = refitted
        is_regular = found.is_minimum and not len(found.active.steep_entries)
        pole = None if is_regular else self._pole(measured)
        found = found if pole else self._look_further(measured, found)
        if not self.may_move:  # A preset reports the counts that its paper's tables have.
            ledger.counts |= counts
        return pole or self._cross_over(found) or self._decide(status, measured, found)

    def _look_further(self, measured: Measured, found: Examination) -> Examination:
        """Before small gains are given up, or once they have shrunk the sizes that trials go by."""
        first = self.ledger.check
        if found.better:
            is_spent = self.refinements >= MOST_REFINEMENTS or not self.may_move
            is_due = found.is_explained and (is_spent or self._is_gap_reopened(found))
        else:
            has_shrunk = bool((self.check.sizes < VANISHING * first.sizes).any())
            # On such sizes a quadratic program seems flat, even where it curves down.
            is_curved = found.is_minimum and found.curvature is Curvature.POSITIVE
            is_due = has_shrunk and not (is_curved or first.program.structure.is_convex)
        if not (is_due and (further := look_further(first, measured))):
            return found
        self.refinements = 0
        return further

    def _decide(self, status: Status, measured: Measured, found: Examination) -> Ending | Measured:
        ledger = self.ledger
        if found.better is None or (not self.may_move and found.is_refinement(ledger.check)):
            return self._ending(status, measured, found)
        if not self.may_move:
            return Ending("stalled", measured, SADDLE if found.is_saddle else BETTER_NEARBY)
        if self._is_gap_reopened(found):
            return self._ending(status, measured, replace(found, better=None))
        if self.refinements >= MOST_REFINEMENTS and found.is_slight(ledger.check):
            if not found.is_explained:
                return Ending("stalled", measured, BETTER_NEARBY)
            return self._ending("acceptable", measured, found)
        return self._go_to(found.better, found, measured)

    def _is_gap_reopened(self, found: Examination) -> bool:
        """Each restart of an interior method opens the gap to the limits again."""
        return self.refinements > 1 and found.is_within_gap(self.ledger.check)

    def _cross_over(self, found: Examination) -> Measured | None:
        """Once, and only if an iteration is left for it."""
        ledger = self.ledger
        if found.better or not self.may_cross_over or ledger.iterations >= ledger.max_iterations:
            return None
        crossed = cross_over(ledger.check, found.active)
        self.may_cross_over = crossed is None
        return self._move(crossed, found.active.point) if crossed and self.passes(crossed) else None

    def _pole(self, measured: Measured) -> Ending | None:
        if not (
            self.ledger.is_feasible(measured) and is_at_pole(self.ledger.check, measured.point)
        ):
            return None
        return Ending("unbounded", measured, runaways=measured.point.x != self.origin.x)

    def _tighten_at_best(self, measured: Measured) -> bool:
        """A point that seems to beat a solution may be feasible only by outdated sizes."""
        ledger = self.ledger
        return ledger.has_seen_better(measured) and ledger.check.tighten(ledger.best.point)

    def _go_to(self, better: Point, found: Examination, measured: Measured) -> Measured:
        check, y = self.ledger.check, measured.multipliers
        rescaled = found.rescaled(better)
        if not (found.is_explained or check.objective_size):  # A flat start gave it no size.
            check.objective_unit = min(check.objective_unit, rescaled.objective_unit)
        self.refinements += found.is_slight(check)
        onward = check.measure(better, y)
        if not found.is_refinement(check):
            self.ledger.note(
                "This stationary point is not a solution; leaving it along a way down."
            )
        else:
            self.ledger.context.is_warm = True
            self.is_drifting |= largest(better.x / self.check.sizes_at(measured.point)) > 2
            onward = check.measure_closely(better, y) if onward.error > check.tolerance else onward
        self.check = rescaled
        return self._move(onward, measured.point)

    def _ending(self, status: Status, measured: Measured, found: Examination) -> Ending | Measured:
        ledger = self.ledger
        if found.is_saddle:
            return Ending("stalled", measured, SADDLE)
        if found.is_stranded(ledger.check):
            return Ending("stalled", measured, STRANDED)
        if not (self.may_move and ledger.has_seen_better(measured)):
            has_settled = found.curvature is Curvature.POSITIVE and not found.better
            is_drifting = found.is_receding or (self.is_drifting and not has_settled)
            return Ending(status, measured, "", found, is_drifting)
        if self.has_gone_back:
            return Ending("stalled", ledger.best, WORSE_SOLUTION)
        ledger.note("An earlier feasible point was better than this solution; going on from it.")
        self.has_gone_back = ledger.context.is_warm = True
        return ledger.best

    def _move(self, onward: Measured, point: Point) -> Measured:
        self.ledger.require_iteration()
        self.ledger.step(onward, largest(onward.point.x - point.x))
        return onward

    def _feasible_base(self, far: Measured) -> Point | None:
        """Far out, rounding hides violations, so a point must be seen to meet the constraints."""
        ledger, check = self.ledger, self.ledger.check
        nothing = np.zeros(len(far.point.values), dtype=bool)
        for point in (far.point, ledger.best.point):
            growths = np.abs(point.x - self.origin.x) / check.sizes_at(self.origin)
            is_largest = np.append(nothing[: len(point.constraints)], growths == growths.max())
            sizes = np.where(point.x == 0, check.sizes, np.abs(point.x))
            base = project(check, point, is_largest, sizes) or project(check, point, nothing, sizes)
            if base and self.is_running_away(base, is_stall=True):
                is_seen = largest(check.violations(base)) <= ACCEPTABLE * check.tolerance
                is_seen = is_seen or ledger.is_feasible(ledger.best)
                return (
                    base if is_seen or project(check, self.origin, nothing, check.sizes) else None
                )
        return None
