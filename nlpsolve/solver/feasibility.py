"""After a stall at an infeasible point: reach the feasible set, or show that it is out of reach.

`infeasible` needs evidence. For linear constraints that is a Farkas certificate. With nonlinear
ones it is a minimum of the violation that other starts and a wide scan do not get away from.
"""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.globalization.restoration import least_violation
from nlpsolve.linalg.arrays import largest
from nlpsolve.optimality.farkas import LinearVerdict, decide_linear
from nlpsolve.optimality.feasible_points import project
from nlpsolve.optimality.residuals import NEGLIGIBLE, ROUNDING, SHORT, VANISHING, Measured
from nlpsolve.optimality.violation_scan import scan_violation
from nlpsolve.solver.ledger import RESTORATION, Ending, Ledger
from nlpsolve.solver.reformulations import Scaled
from nlpsolve.solver.scaling import equilibrate_at, scale_at
from nlpsolve.solver.start import nudged

NUDGES = (0.01, 0.3, 3.0, -3.0)  # a saddle of the violation, or a shallow dip, survives none
CLEARLY = 1.01  # violations within this factor are alike
MOST_SCANS, MOST_BISECTIONS = 6, 100
SUSPECT = 1e-10  # linear rows that miss by this share of their terms may truly conflict


def repair(ledger: Ledger, point: Point, most_steps: int) -> Ending | Measured | None:
    """A feasible point to go on from, the verdict `infeasible`, or None if neither is found."""
    check, is_linear = ledger.check, ledger.program.linear_rows()
    search = _Search(ledger, point, most_steps)
    if not search.is_feasible and is_linear.any():
        linear = _decide_linear(ledger, search.best.point)
        if linear.is_conflict:
            return Ending("infeasible", search.best, is_certain=True)
        if linear.x is not None and is_linear.all():
            search.restore(ledger.program.evaluate(linear.x))
    if not search.is_feasible and _is_rounding(search.best.point):
        if nearer := _without_drift(ledger, search.best.point, most_steps):
            return nearer
        check.trusts_rounding = True
        return check.measure(search.best.point, search.best.multipliers)
    if not is_linear.all():
        search.look_around()
    if search.is_feasible or ledger.is_feasible(ledger.best):
        return search.best if search.is_feasible else ledger.best
    missed = search.best.point.violations * search.scaled.rows
    is_nonlinear_conflict = largest(missed[~is_linear]) > SHORT * largest(missed)
    is_shown = search.is_minimal and is_nonlinear_conflict
    return Ending("infeasible", search.best) if is_shown else None


def linear_conflict(ledger: Ledger, measured: Measured) -> Ending | None:
    """The tolerance, or rounding far from the start, must not hide a conflict of linear rows."""
    check, point, is_linear = ledger.check, measured.point, ledger.program.linear_rows()
    if not is_linear.any():
        return None
    terms = point.magnitudes @ check.sizes_at(point)
    nothing = np.zeros(len(point.values), dtype=bool)
    is_suspect = is_linear & (point.violations > SUSPECT * np.maximum(terms, check.row_sizes))
    if (is_linear & (ROUNDING * terms > NEGLIGIBLE * check.row_sizes)).any():
        measured = check.measure(check.reference, 0 * measured.multipliers)
    elif not is_suspect.any() or project(check, point, nothing, check.sizes):
        return None
    is_conflict = _decide_linear(ledger, measured.point).is_conflict
    return Ending("infeasible", measured, is_certain=True) if is_conflict else None


def _decide_linear(ledger: Ledger, point: Point) -> LinearVerdict:
    seconds = ledger.context.deadline - perf_counter()
    verdict = decide_linear(point, ledger.check.sizes_at(point), seconds)
    ledger.context.check_time()
    return verdict


def _is_rounding(point: Point) -> bool:
    return bool((point.violations <= ROUNDING * point.row_terms).all())


def _without_drift(ledger: Ledger, far: Point, most_steps: int) -> Measured | None:
    """A feasible point of ordinary size that is as good, so that no rounding need be excused."""
    check = ledger.check
    has_grown = ROUNDING * np.abs(far.x) > check.tolerance * check.sizes
    point = ledger.program.evaluate(np.where(has_grown, check.reference.x, far.x))
    if not (has_grown.any() and point.is_differentiable):
        return None
    search = _Search(ledger, point, most_steps)
    is_as_good = search.best.point.objective <= far.objective + VANISHING * check.height(far)
    return search.best if search.is_feasible and is_as_good else None


def is_saturated(point: Point) -> bool:
    """Whether a violated constraint has no slope left that could lead back to it."""
    return bool((point.row_terms < SHORT * point.violations).any())


def last_feasible(ledger: Ledger, inside: Measured, outside: Point) -> Measured:
    """Bisect the way out. A constraint that is flat on both sides has its slope at the crossing."""
    check, nothing = ledger.check, np.zeros(len(outside.constraints))
    for _ in range(MOST_BISECTIONS):
        if largest((outside.x - inside.point.x) / check.sizes_at(inside.point)) < SHORT:
            break
        middle = inside.point.moved((outside.x - inside.point.x) / 2)
        if middle.is_differentiable and (middle.violations <= inside.point.violations).all():
            inside = check.measure(middle, nothing)
        else:
            outside = middle
    return inside


class _Search:
    """Minimizes the violation from one point after another, and keeps the best."""

    def __init__(self, ledger: Ledger, point: Point, most_steps: int) -> None:
        self.ledger, self.most_steps = ledger, most_steps
        self.scale: Callable[[Point], Scaled] = scale_at
        self.best, self.scaled, self.is_minimal = self._minimize(point)
        """The least violation, the scales that it was found in, and whether it is a minimum."""

    @property
    def is_feasible(self) -> bool:
        return self.ledger.is_feasible(self.best)

    def restore(self, point: Point) -> None:
        """Keep where it ends if that is feasible, clearly lower, or as low and a minimum."""
        if self.is_feasible or not point.is_differentiable:
            return
        found = other, _, is_minimal = self._minimize(point)
        old, new = (self.scaled.adopt(one.point).violation for one in (self.best, other))
        margin = CLEARLY if is_minimal and not self.is_minimal else 1 / CLEARLY
        if new < margin * old or self.ledger.is_feasible(other):
            self.best, self.scaled, self.is_minimal = found

    def look_around(self) -> None:
        program, check, generator = self.ledger.program, self.ledger.check, np.random.default_rng(0)
        size = program.variable_count
        signs = generator.uniform(0.5, 1, size) * generator.choice((-1, 1), size)
        if not self.is_feasible and not self.is_minimal:  # Uneven rows make a narrow valley.
            self.scale = equilibrate_at
            self.best, self.scaled, self.is_minimal = self._minimize(self.best.point)
        for share in NUDGES:
            if not self.is_feasible:
                x = nudged(program, self.best.point.x, share, signs, check.guessed_sizes)
                self.restore(program.evaluate(x))
        for _ in range(MOST_SCANS):
            if self.is_feasible:
                return
            lower, is_flat = scan_violation(check, self.best.point, self.scaled.rows)
            if lower is None:
                self.is_minimal &= not is_flat
                return
            self._log(lower, self.best.point)
            self.best, self.scaled, self.is_minimal = self._minimize(lower)
        self.is_minimal = False

    def _minimize(self, point: Point) -> tuple[Measured, Scaled, bool]:
        ledger, nothing, scaled = self.ledger, np.zeros(len(point.constraints)), self.scale(point)
        measured, steps = ledger.check.measure(point, nothing), least_violation(scaled.adopt(point))
        for _ in range(self.most_steps):
            if measured.feasibility <= ledger.check.tolerance:
                break
            try:
                reached = next(steps).point.source
            except StopIteration as stop:
                return measured, scaled, stop.value
            measured = self._log(reached, measured.point)
        return measured, scaled, False

    def _log(self, point: Point, before: Point) -> Measured:
        ledger = self.ledger
        ledger.require_iteration()
        ledger.take_over(RESTORATION, ())
        measured = ledger.check.measure(point, np.zeros(len(point.constraints)))
        ledger.step(measured, largest(point.x - before.x))
        return measured
