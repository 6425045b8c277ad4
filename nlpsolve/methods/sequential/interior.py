"""Find the strictly feasible start that a barrier needs."""

from collections.abc import Iterator

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.methods.base import Context
from nlpsolve.methods.descent.first_phase import first_phase
from nlpsolve.methods.descent.region import Limits, moved, values_at


def is_interior(point: Point, limits: Limits) -> bool:
    values = values_at(point)
    return bool(((limits.lower < values) & (values < limits.upper)).all())


def move_inside(point: Point, limits: Limits, margin: float, context: Context) -> Iterator[Point]:
    """Yield the first phase's points for limits drawn in by a margin, narrower if that fails."""
    rows = len(point.constraints)
    while margin > 1e-12 and not is_interior(point, limits):
        inner, margin = _drawn_in(limits, margin), margin / 100
        step = inner.nearest(values_at(point))[rows:] - point.x
        if step.any():
            if not (pushed := moved(point, step)).is_differentiable:
                continue
            point = pushed
            yield point
        points = first_phase(point, inner, context)
        while not is_interior(point, limits) and (closer := next(points, None)):
            point = closer
            yield point


def _drawn_in(limits: Limits, margin: float) -> Limits:
    width = limits.upper - limits.lower
    gaps = [
        margin * np.minimum(width, np.maximum(1.0, np.abs(np.nan_to_num(side, posinf=0, neginf=0))))
        for side in (limits.lower, limits.upper)
    ]
    return Limits(limits.lower + gaps[0], limits.upper - gaps[1])
