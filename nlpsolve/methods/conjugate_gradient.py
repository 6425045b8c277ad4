"""Nonlinear conjugate gradients, from the chapter on gradient and Newton methods.

Bounds are kept by projection: the search follows the direction bent along them, and a variable
that its gradient presses against a bound stays out of the next direction.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nlpsolve.core.iteration import Context, Iterate, Iterates
from nlpsolve.core.options import option
from nlpsolve.core.program import Point, Program
from nlpsolve.core.progress import Column
from nlpsolve.globalization.line_search import ARMIJO, EXACT_SEARCHES, Bracketing, Trial, rounding
from nlpsolve.globalization.stall import NO_PROGRESS, StallWatch
from nlpsolve.linalg.arrays import Array, largest, norm
from nlpsolve.methods.base import PUBLISHED, Method
from nlpsolve.methods.chapter import SLOW, SMALL_CHANGE, ChapterOptions

# Conjugacy needs a closer search than Newton's method does; 0.1 is Nocedal and Wright's advice.
STRONG_WOLFE = Bracketing(ARMIJO, -0.1, 0.1, interpolates=True, patience=10)
FIRST_STEP = 0.1  # times the size of x
IDLE_STEPS = 200  # so many without progress are a stall
LEAST_DESCENT = 1e-3  # a direction with less of the gradient's slope is replaced by the gradient
ORTHOGONAL = 0.2  # Powell's bound on the overlap of successive gradients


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
    is_exact = options.line_search in EXACT_SEARCHES
    bracketing = Bracketing.exact(options.line_search) if is_exact else STRONG_WOLFE
    point, watch = start.point, StallWatch(IDLE_STEPS)
    descent = direction = _unblocked(point, -point.gradient)  # p = -g at first
    beta, expected = 0.0, FIRST_STEP * max(1.0, largest(point.x)) * norm(descent)
    while descent.any():
        # Search for t along p. The first trial expects the decrease that the last step gave.
        length = float(np.divide(expected, descent @ direction))
        trial = bracketing.search(partial(_attempt, point, direction), length)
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
        if watch.has_stalled(norm(descent), objective=point.objective):
            return NO_PROGRESS
        # The next direction is p = -g + βp.
        beta = _beta(descent, previous, options)
        is_held = (descent == 0) & (point.gradient != 0)
        direction = _unblocked(point, np.where(is_held, 0.0, descent + beta * direction))
        if not descent @ direction > LEAST_DESCENT * (descent @ descent):
            beta, direction = 0.0, descent
    return "the gradient is zero"


def _beta(descent: Array, previous: Array, options: ConjugateGradientOptions) -> float:
    """g'g (Fletcher and Reeves) or g'(g - old g) (Polak and Ribière), over the old g'g."""
    square, overlap = descent @ descent, descent @ previous
    if options.beta == "fletcher-reeves":
        # Without a restart here, one short step is followed by many.
        is_lost = abs(overlap) > ORTHOGONAL * square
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
    point = origin.moved(step)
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
    patience=SLOW,
)
