"""The outer loops, which change ρ between one minimization and the next."""

from itertools import count, islice
from math import inf

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import largest
from nlpsolve.methods.base import Context, Iterate, Iterates
from nlpsolve.methods.descent.region import Limits, values_at
from nlpsolve.methods.descent.stall import NO_PROGRESS, StallWatch
from nlpsolve.methods.descent.stopping import SMALL_CHANGE
from nlpsolve.methods.sequential.interior import is_interior, move_inside
from nlpsolve.methods.sequential.options import BarrierOptions, PenaltyOptions
from nlpsolve.methods.sequential.subproblem import Descent, NewtonDescent
from nlpsolve.methods.sequential.terms import Barrier, Penalty, tilt_towards

_MOST_STEPS = 500
"""After this many steps a minimization is left unfinished, and the next one takes over."""
_MOST_IDLE_PASSES = 10
_WEIGHTS = 1e-30, 1e24
"""Beyond these, either the term or the objective is lost in the other's rounding."""
_COLD_MARGIN, _WARM_MARGIN = 1e-2, 1e-5


def barrier_iterates(
    program: Program, start: Iterate, options: BarrierOptions, context: Context
) -> Iterates:
    limits, point = Limits.of(program), start.point
    # A warm start that misses the constraints is about as far from the new solution.
    distance = max(_WARM_MARGIN, largest(point.violations))
    margin = min(distance, _COLD_MARGIN) if context.is_warm else _COLD_MARGIN
    for inside in move_inside(point, limits, margin, context):
        yield Iterate(inside, start.multipliers, largest(inside.x - point.x), (0, "", ""))
        point = inside
    if not is_interior(point, limits):
        return "no point was found strictly inside the constraints, as a barrier needs"
    # On the path of minimizers, ρ is a multiplier times its distance from the limit.
    weight = margin * max(largest(start.multipliers), margin) if context.is_warm else options.rho
    newton = NewtonDescent(point, options.hessian, options.line_search, context)
    tilt = tilt_towards(limits, values_at(point)) * options.tilt
    barrier, previous, before = Barrier(limits, weight, tilt), None, None
    idle_passes = 0
    for number in count(1):
        context.check_time()
        for descent in islice(newton.steps(point, barrier, previous), _MOST_STEPS):
            yield _iterate(point, descent, number, barrier.weight)
            point = descent.point
            if max(descent.decrement, descent.stationarity / 100) <= barrier.weight / 10:
                break
        if before and options.stops(start.point, before, point):
            return SMALL_CHANGE
        idle_passes = idle_passes + 1 if point is before else 0
        if barrier.weight < _WEIGHTS[0] or idle_passes >= _MOST_IDLE_PASSES:
            break
        previous, before = barrier if options.extrapolation else None, point
        barrier = Barrier(limits, barrier.weight * options.factor, tilt)
    return "weakening the barrier no longer helps"


def penalty_iterates(
    program: Program, start: Iterate, options: PenaltyOptions, context: Context
) -> Iterates:
    limits, point, before = Limits.of(program), start.point, None
    no_bounds = np.zeros(program.variable_count)
    weight, estimates = options.rho, start.multipliers * options.shift
    newton = NewtonDescent(point, options.hessian, options.line_search, context)
    watch, missed = StallWatch(patience=12), inf
    for number in count(1):
        context.check_time()
        if weight > _WEIGHTS[1]:
            break
        penalty = Penalty(limits, weight, np.concatenate((estimates, no_bounds)))
        ceiling, multipliers = 10 * max(1.0, limits.violation(point)), estimates
        for descent in islice(newton.steps(point, penalty), _MOST_STEPS):
            if limits.violation(descent.point) > ceiling:
                # The penalty is too weak to hold the objective, which may fall for ever out there.
                missed, before = 0.0, None
                multipliers = estimates
                break
            yield _iterate(point, descent, number, weight)
            point, multipliers = descent.point, descent.multipliers
            if descent.stationarity <= 1e-2 * min(1.0, _missed(penalty, point)):
                break
        if before and options.stops(start.point, before, point):
            return SMALL_CHANGE
        if watch.has_stalled(limits.residual(point, multipliers), point.objective):
            return NO_PROGRESS
        earlier, missed, before = missed, _missed(penalty, point), point
        if not (options.shift and missed < earlier / 10):
            weight *= options.factor
        estimates = multipliers * options.shift
    return "the penalty's weight has grown beyond use"


def _missed(penalty: Penalty, point: Point) -> float:
    """The largest violation, or slack of a constraint that has a multiplier estimate."""
    change = penalty.multipliers(values_at(point)) - penalty.estimates
    return largest(change) / (2 * penalty.weight)


def _iterate(origin: Point, descent: Descent, number: int, weight: float) -> Iterate:
    step = largest(descent.point.x - origin.x)
    return Iterate(descent.point, descent.multipliers, step, (number, weight, descent.length))
