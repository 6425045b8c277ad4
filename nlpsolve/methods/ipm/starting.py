"""The interior point method's first state, cold or warm."""

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.linalg.saddle_point import Inertia
from nlpsolve.methods.base import Iterate
from nlpsolve.methods.ipm.interior import Layout, State
from nlpsolve.methods.ipm.newton import ROUGH, NewtonSystem

WARM_MU = 1e-6
LARGEST_FIRST_MULTIPLIER = 1e3


def first_state(layout: Layout, point: Point, push: float) -> State:
    """The point moved off its bounds by `push` times their size, with y = 0 and z about 1.

    The push shrinks if the model is undefined where it ends.
    """
    distances = push * np.minimum(np.maximum(1.0, np.abs(layout.limits)), layout.widths)
    for share in (1.0, 1e-2, 1e-4, 1e-8, 0.0):
        floor, ceiling = _inset(layout, share * distances)
        if (moved := _pushed(point, floor, ceiling)).is_differentiable:
            break
    size = layout.variables
    slacks = np.clip(moved.constraints[layout.slack_rows], floor[size:], ceiling[size:])
    unknowns = np.concatenate((moved.x, slacks))
    gaps = layout.gaps(unknowns, np.maximum(layout.resolution, 1e-20))
    y, z = np.zeros(len(moved.constraints)), np.maximum(1.0, distances / gaps)
    return State(layout, moved, unknowns, gaps, y, z)


def warm_state(layout: Layout, start: Iterate) -> State:
    """Keeps the given y, and takes z from the slopes that press on the nearby bounds."""
    state = first_state(layout, start.point, WARM_MU)
    state = state.with_duals(start.multipliers, state.z)
    pressure, central = layout.signs * state.gradient[layout.bounded], WARM_MU / state.gaps
    most = np.where(state.gaps < 1e-3, np.inf, 1e3 * central)
    return state.with_duals(state.y, np.clip(pressure, central, most))


def fit_multipliers(system: NewtonSystem, state: State) -> State:
    """Least-squares y for the first Hessian, unless its size shows the rows nearly dependent."""
    zeros = np.zeros(len(state.y))
    state = state.with_duals(zeros, state.z)
    if state.layout.program.linear_rows().all():
        return state
    unweighted = state.with_duals(zeros, np.zeros(len(state.z)))
    if system.factorize(unweighted, None, shift=1.0, softness=1e-10) is Inertia.CORRECT:
        fit = system.solve(state.dual_residual, zeros, 0.0, ROUGH)
        if fit is not None and largest(fit.y) <= LARGEST_FIRST_MULTIPLIER:
            return state.with_duals(fit.y, state.z)
    return state


def _inset(layout: Layout, distances: Array) -> tuple[Array, Array]:
    floor, ceiling = np.full(layout.size, -np.inf), np.full(layout.size, np.inf)
    inset, is_lower = layout.limits + layout.signs * distances, layout.signs > 0
    floor[layout.bounded[is_lower]] = inset[is_lower]
    ceiling[layout.bounded[~is_lower]] = inset[~is_lower]
    return floor, ceiling


def _pushed(point: Point, floor: Array, ceiling: Array) -> Point:
    program, size = point.program, len(point.x)
    x = np.clip(point.x, floor[:size], ceiling[:size])
    # A start that is clearly inside was put there on purpose, however small its scale.
    gaps = np.minimum(point.x - program.lower, program.upper - point.x)
    x = np.where(gaps >= 1e-3 * np.abs(x - point.x), point.x, x)
    return program.evaluate(x) if (x != point.x).any() else point
