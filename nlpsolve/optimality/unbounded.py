"""Follow a run that is heading outwards, to learn whether anything ever stops it.

Size alone shows nothing. The evidence for `unbounded` is a path of feasible points to the end of
floating point, along which the objective's fall does not fade and no limit draws nearer.
"""

from dataclasses import dataclass
from math import inf, log

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array, finite_part, largest
from nlpsolve.optimality.active_set import ActiveSet, linear_changes
from nlpsolve.optimality.curvature import ReducedHessian
from nlpsolve.optimality.feasible_points import EXACT, project
from nlpsolve.optimality.probe import DOUBT
from nlpsolve.optimality.residuals import ROUNDING, KktCheck

HORIZON = 1e150  # the square of a larger number is near to overflow
LEAST_GROWTH, MOST_GROWTH = 1.01, 1e8  # of the leading variable in one step
MOST_TRIALS, VALLEY_STEPS = 120, 3
COMPANION = 1e-3  # a variable with this share of the leading one's growth is running away too
STILL = 1e-9  # a variable that changes by less than this share is not on the move
UNABATED = 0.5  # a change that keeps this share of its rate, against log x, goes on for ever
AS_A_LOGARITHM = 0.99  # the share for the objective, since x^-0.01 fades slowly but has a limit
SHOWN = 1e12  # the first point that has grown by this factor is the one to report


@dataclass(frozen=True)
class Path:
    points: list[Point]
    """Feasible, each with a lower objective than the last."""
    is_endless: bool
    is_stopped: bool
    """Whether a limit or a rise ended it. If neither this nor endless, the fall faded away."""
    shown: Point
    runaways: Array
    """Which variables grow without limit."""


def follow_outwards(check: KktCheck, origin: Point, point: Point) -> Path:
    """Go on the way that led from `origin` to a feasible point.

    Of the variables that have grown, the one that gained the most leads. It goes alone if it can,
    since others may only have been carried along.
    """
    sizes, moves = check.sizes_at(origin), point.x - origin.x
    has_grown = np.abs(moves) / sizes >= COMPANION * largest(moves / sizes)
    lead = int(np.where(has_grown, -point.gradient * moves, -inf).argmax())
    is_lead = np.arange(len(sizes)) == lead
    for is_moving in (is_lead, has_grown)[: 1 + (has_grown != is_lead).any()]:
        points, has_ended = _march(check, origin, point, is_moving, lead)
        is_falling, is_nearing = _trends([origin, *points], lead, sizes[lead])
        is_stopped = has_ended or is_nearing
        if is_endless := is_falling and not is_stopped:
            break
    shown = next((one for one in points if abs(one.x[lead]) > SHOWN * sizes[lead]), points[-1])
    runaways = is_lead | (np.abs(points[-1].x) > 2 * np.abs(point.x))
    return Path(points, is_endless, is_stopped, shown, runaways)


def _march(
    check: KktCheck, origin: Point, point: Point, is_moving: Array, lead: int
) -> tuple[list[Point], bool]:
    """Ever longer steps, and whether the model ended them before floating point did.

    The first doubles the move so far. Then each variable keeps its power law against the leader.
    """
    points, powers, stride = [point], is_moving * 1.0, log(2)
    for _ in range(MOST_TRIALS):
        last, centre = points[-1], origin.x * (len(points) == 1)
        if max(largest(last.x), abs(last.objective)) > HORIZON:
            return points, False
        trial = _step(check, last, centre + (last.x - centre) * np.exp(stride * powers), lead)
        if trial and trial.objective < last.objective:
            growths = finite_part(np.log(trial.x / last.x))
            if not growths[lead] > 0:
                break
            powers = growths * (np.abs(growths) > STILL) / growths[lead]
            stride = min(2 * stride, log(MOST_GROWTH))
            points.append(trial)
        elif (stride := stride / 4) < log(LEAST_GROWTH):
            return points, not _is_lost_in_rounding(origin, last)
    return points, True


def is_at_pole(check: KktCheck, point: Point) -> bool:
    """Whether the point all but touches bounds on which the objective is minus infinity."""
    program = check.program
    pressed = np.where(point.gradient > 0, program.lower, program.upper)
    is_near = np.abs(pressed - point.x) <= check.tolerance * check.sizes_at(point)
    x = np.where(is_near, pressed, point.x)
    if program.structure.is_objective_nonnegative or (x == point.x).all():
        return False
    # 1/x has the wrong sign at a bound of zero, but overflows just inside it.
    poles = map(program.evaluate, (x, np.where(x == point.x, x, np.nextafter(x, point.x))))
    # By the rows' present terms, since any floor such as x >= 1e-14 would keep the pole away.
    allowed = check.tolerance * np.minimum(point.row_terms, check.row_units)
    return any(pole.objective == -inf and (pole.violations <= allowed).all() for pole in poles)


def _step(check: KktCheck, last: Point, x: Array, lead: int) -> Point | None:
    """The feasible point near x with the same leading variable, and in the objective's valley."""
    program, rows = last.program, last.program.constraint_count
    is_held, trial = np.arange(len(last.values)) == rows + lead, last.moved(x - last.x)
    for steps in range(VALLEY_STEPS + 1):
        sizes = np.where(trial.x == 0, check.sizes, np.abs(trial.x))
        if (feasible := project(check, trial, is_held, sizes)) is None:
            return None
        is_last = steps == VALLEY_STEPS or program.hessian_pattern is None
        if feasible.objective < last.objective or is_last:
            break
        measured = check.measure(feasible, np.zeros(rows))
        active = ActiveSet(check, measured, is_held | program.limits.is_equality)
        if (step := ReducedHessian.of(active).newton_step(feasible.gradient)).any():
            trial = feasible.moved(step)
        else:
            break
    return feasible


def _is_lost_in_rounding(origin: Point, point: Point) -> bool:
    """Whether the valley is so narrow that the floats beside it are above its whole fall."""
    program, x = point.program, np.abs(point.x)
    if program.hessian_pattern is None:
        return False
    hessian = abs(program.hessian(point, np.zeros(program.constraint_count)))
    return bool((DOUBT * ROUNDING) ** 2 * (x @ (hessian @ x)) > origin.objective - point.objective)


def _trends(points: list[Point], lead: int, size: float) -> tuple[bool, bool]:
    """Whether the objective keeps falling, and whether some value keeps nearing a limit."""

    def rates(before: Point, after: Point) -> Array:
        near, far = (abs(one.x[lead] - points[0].x[lead]) + size for one in (before, after))
        changes = np.append(after.values - before.values, after.objective - before.objective)
        return np.asarray(changes / np.log(far / near))

    middle, end = max(len(points) // 2, 1), points[-1]
    early, late = rates(points[middle - 1], points[middle]), rates(points[-2], end)
    if len(points) == 2:  # With one step to go by, the slopes at its end give the late rates.
        move = end.x - points[0].x
        move = move * (1 + size / abs(move[lead]))
        late = np.append(linear_changes(end, move), end.gradient @ move)
    is_unabated, limits = np.abs(late) >= UNABATED * np.abs(early), end.program.limits
    noise = DOUBT * EXACT * np.append(end.row_terms, np.abs(end.x))
    changes = end.values - points[-2].values
    has_limit_ahead = np.isfinite(limits.on_side(-changes))
    is_nearing = is_unabated[:-1] & has_limit_ahead & (np.abs(changes) > noise)
    least_share = UNABATED if len(points) == 2 else AS_A_LOGARITHM
    return bool(abs(late[-1]) >= least_share * abs(early[-1])), bool(is_nearing.any())
