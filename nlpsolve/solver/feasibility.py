"""After a stall at an infeasible point: reach the feasible set, or show that it is out of reach."""

from dataclasses import dataclass

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.globalization.restoration import least_violation
from nlpsolve.linalg.arrays import largest
from nlpsolve.optimality.residuals import Measured
from nlpsolve.solver.ledger import Ledger
from nlpsolve.solver.scaling import scale_at
from nlpsolve.solver.start import nudged

NUDGES = (0.01, 0.3, 3.0, -3.0)
"""A saddle of the violation, or a shallow dip, does not survive these moves."""


@dataclass(frozen=True)
class Repair:
    measured: Measured
    is_minimal: bool
    """Whether the violation was seen to have a local minimum here."""


def repair(ledger: Ledger, point: Point, most_steps: int) -> Repair:
    """Minimize the violation from the point and then, unless that settles it, from others near."""
    program, generator = ledger.program, np.random.default_rng(0)
    best = _minimize_violation(ledger, point, most_steps)
    if best.is_minimal and program.linear_rows().all():
        return best
    signs = generator.uniform(0.5, 1, len(point.x)) * generator.choice((-1, 1), len(point.x))
    for share in NUDGES:
        if ledger.is_feasible(best.measured):
            break
        moved = program.evaluate(nudged(program, best.measured.point.x, share, signs))
        if moved.is_differentiable:
            other = _minimize_violation(ledger, moved, most_steps)
            margin = 0.99 if best.is_minimal or not other.is_minimal else 1.01
            if _violation(other) < margin * _violation(best) or ledger.is_feasible(other.measured):
                best = other
    return best


def _violation(found: Repair) -> float:
    point = found.measured.point
    return float(np.linalg.norm(point.violations))


def _minimize_violation(ledger: Ledger, point: Point, most_steps: int) -> Repair:
    scaled, nothing = scale_at(point), np.zeros(ledger.program.constraint_count)
    measured = ledger.check.measure(point, nothing)
    steps = least_violation(scaled.adopt(point))
    for _ in range(most_steps):
        ledger.require_iteration()
        try:
            reached = next(steps).point.source
        except StopIteration as stop:
            return Repair(measured, is_minimal=stop.value)
        step = largest(reached.x - measured.point.x)
        measured = ledger.check.measure(reached, nothing)
        ledger.step(measured, step)
        if measured.feasibility <= ledger.check.tolerance:
            break
    return Repair(measured, is_minimal=False)
