"""Nonlinear conjugate gradients, for models without constraints.

Bounds are kept by projection: the search follows the direction bent along them, and a variable
that its gradient presses against a bound stays out of the next direction.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import Array, largest, norm
from nlpsolve.methods.base import Column, Context, Iterate, Iterates, Method
from nlpsolve.methods.descent.region import moved
from nlpsolve.methods.descent.search import EXACT_SEARCHES, Rule, Trial, rounding, search
from nlpsolve.methods.descent.stall import NO_PROGRESS, StallWatch
from nlpsolve.methods.descent.stopping import PUBLISHED, SMALL_CHANGE, ChapterOptions
from nlpsolve.methods.options import option

_STRONG_WOLFE = Rule(1e-4, -0.1, 0.1, interpolates=True, patience=10)


@dataclass(frozen=True)
class ConjugateGradientOptions(ChapterOptions):
    beta: str = option(
        "polak-ribiere",
        "The formula for the share of the previous direction.",
        choices=("fletcher-reeves", "polak-ribiere"),
    )
    line_search: str = option(
        "wolfe",
        "wolfe stops at a tenth of the first slope; bisection and secant are exact.",
        choices=("wolfe", *EXACT_SEARCHES),
    )
    restarts: bool = option(
        True, "Restart from the gradient when successive gradients are far from orthogonal."
    )


def _iterates(
    program: Program, start: Iterate, options: ConjugateGradientOptions, context: Context
) -> Iterates:
    rule = _STRONG_WOLFE if options.line_search == "wolfe" else Rule.exact(options.line_search)
    point, watch = start.point, StallWatch(patience=200)
    descent = direction = _unblocked(point, -point.gradient)
    beta, expected = 0.0, 0.1 * max(1.0, largest(point.x)) * norm(descent)
    while descent.any():
        # The first length expects the same first-order decrease as the last step gave.
        length = float(np.divide(expected, descent @ direction))
        trial = search(partial(_attempt, point, direction), length, rule)
        if trial is None or not trial.slope < 0:
            if not beta:
                return "no step along the gradient lowers the objective"
            beta, direction = 0.0, descent
            continue
        before, point, expected = point, trial.point, -trial.slope
        yield Iterate(point, start.multipliers, largest(point.x - before.x), (beta, trial.length))
        if options.stops(start.point, before, point):
            return SMALL_CHANGE
        previous, descent = descent, _unblocked(point, -point.gradient)
        if watch.has_stalled(norm(descent), point.objective):
            return NO_PROGRESS
        beta = _beta(descent, previous, options)
        is_held = (descent == 0) & (point.gradient != 0)
        direction = _unblocked(point, np.where(is_held, 0.0, descent + beta * direction))
        if not descent @ direction > 1e-3 * (descent @ descent):
            beta, direction = 0.0, descent
    return "the gradient is zero"


def _beta(descent: Array, previous: Array, options: ConjugateGradientOptions) -> float:
    square, overlap = descent @ descent, descent @ previous
    if options.beta == "fletcher-reeves":
        # Powell's test. Without it, one short step is followed by many.
        is_lost = abs(overlap) > 0.2 * square
    else:
        is_lost, square = overlap > square, square - overlap
    return 0.0 if options.restarts and is_lost else float(square / (previous @ previous))


def _unblocked(point: Point, direction: Array) -> Array:
    """The direction without the parts that would leave the bounds at once."""
    program = point.program
    is_blocked = np.where(direction > 0, point.x >= program.upper, point.x <= program.lower)
    return np.where(is_blocked, 0.0, direction)


def _attempt(origin: Point, direction: Array, length: float) -> Trial | None:
    program, step = origin.program, length * direction
    point = moved(origin, step)
    if not point.is_finite:
        return None
    slope = origin.gradient @ step.clip(program.lower - origin.x, program.upper - origin.x)
    return Trial(
        point,
        length,
        slope=float(slope),
        measured=point.objective - origin.objective,
        noise=rounding(origin.objective),
        gradient_at=lambda end: end.gradient,
        tangent=_unblocked(point, step),
    )


def _objection(program: Program) -> str:
    if not program.constraint_count:
        return ""
    return "it takes bounds on variables but no constraints. Use --method sqp or --method ipm"


CG = Method(
    "cg",
    "Conjugate gradients, for models with no constraints other than bounds.",
    _iterates,
    ConjugateGradientOptions,
    (Column("beta"), Column("length")),
    paper=PUBLISHED | {"beta": "fletcher-reeves", "line_search": "secant", "restarts": False},
    objection=_objection,
    max_iterations=50_000,
    patience=30,
)
