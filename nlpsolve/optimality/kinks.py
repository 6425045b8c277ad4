"""Look for an adjoining piece that leads down from a point on a kink.

Gradients beside the point are those of the pieces that meet there. The shortest step that descends
on all the pieces met so far is tried, and where it fails it shows another piece, as in a bundle
method. Each search begins on a different side, since pieces that bend downwards need a choice.
"""

import numpy as np

from nlpsolve.core.iteration import Context
from nlpsolve.core.limits import Limits
from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import TINY, Array, dense, largest
from nlpsolve.optimality.active_set import ActiveSet
from nlpsolve.optimality.curvature import is_large
from nlpsolve.optimality.directions import MANY_SEEDS, axes, seeds
from nlpsolve.optimality.flat import turn_downhill
from nlpsolve.optimality.probe import Probe
from nlpsolve.optimality.residuals import SHORT
from nlpsolve.subproblems.qp import Region

MOST_PIECES = 12  # that one search collects
LEAN = 1e-3  # the share of the first side that is kept in each step, to stay on that side


def leave_kink(active: ActiveSet, on_kink: Array) -> Point | None:
    """The multipliers belong to one piece, so on the others no inequality is held."""
    probe = Probe(active, is_held=active.is_equality)
    for direction in (*seeds(active, MANY_SEEDS), *axes(active, on_kink)):
        better = probe.along(direction) or turn_downhill(probe)
        if not better and not is_large(active.program):
            better = _descend_on_pieces(probe, direction)
        if better:
            return better
    return None


def _descend_on_pieces(probe: Probe, side: Array) -> Point | None:
    active, origin, rows = probe.active, probe.point, len(probe.multipliers)
    is_near = active.is_active
    lower = np.where(is_near & ((active.side > 0) | active.is_equality), 0.0, -np.inf)
    upper = np.where(is_near & ((active.side < 0) | active.is_equality), 0.0, np.inf)
    chosen, side = np.flatnonzero(is_near[:rows]), probe.normalized(side)
    cuts, direction = np.zeros((0, len(side))), side
    for count in range(1, MOST_PIECES + 1):
        if not (beside := origin.moved(SHORT * (direction + LEAN * side))).is_differentiable:
            return None
        piece = np.vstack((beside.gradient, dense(beside.jacobian)[chosen])) * active.sizes
        cuts = np.vstack((cuts, piece / np.maximum(np.abs(piece).max(axis=1), TINY)[:, None]))
        # On each piece the objective must fall, and the active constraints must hold.
        floors, ceilings = np.append(-np.inf, lower[chosen]), np.append(-1.0, upper[chosen])
        limits = Limits(
            np.append(np.tile(floors, count), lower[rows:]),
            np.append(np.tile(ceilings, count), upper[rows:]),
        )
        if (step := Region(limits, cuts, Context(0.0)).shortest()) is None:
            return None
        direction = active.sizes * step.vector / max(largest(step.vector), TINY)
        if better := probe.attempt(SHORT * direction, probe.gaps).better:
            return probe.extended(SHORT * direction, better)
    return None
