"""The search for a way down from a KKT point at which some directions have no curvature."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array, finite_part, irregular, largest
from nlpsolve.optimality.active_set import ActiveSet
from nlpsolve.optimality.curvature import Curvature, ReducedHessian, is_large
from nlpsolve.optimality.directions import FEW_SEEDS, MANY_SEEDS, axes, seeds
from nlpsolve.optimality.feasible_points import shortest_step_onto
from nlpsolve.optimality.probe import DOUBT, Probe
from nlpsolve.optimality.residuals import MODERATE, SHORT, VANISHING

LEVEL_ENOUGH = 2  # level directions after which no other is tried
SHRUNKEN = 3.0 ** -np.arange(1, 33)  # shares of a start, down to its rounding
FEW_AXES = 8  # with no more variables, every orthant can be tried
MOST_TURNS = 8  # steps from a trial that rose
OVERSHOOT = 0.75  # each goes this share of the way back to the point
MOST_NEWTON_STEPS = 30  # each takes a third off x on x^4, so these reach a quartic valley's floor
NEWTON_CUTS = 1.0, 0.3, 0.03  # the shares of such a step that are tried
LEAST_FALL = 0.3  # of the rise, in a whole one; on any power of x it gains 1 - 1/e or more


def leave_plateau(probe: Probe, hessian: ReducedHessian) -> Point | None:
    """Variables that have run out to where nothing depends on them go back to the reference."""
    check, x = probe.active.check, probe.point.x
    if x.any() and not (probe.point.gradient.any() or hessian.values.any()):
        # Everything has underflowed, as it does where a start is far too large for its units.
        trials = (probe.attempt((share - 1) * x).better for share in SHRUNKEN)
        if better := next(filter(None, trials), None):
            return better
    if not (is_far := np.abs(x) > DOUBT * check.sizes).any():
        return None
    back = check.reference.x - x
    is_level = is_far & (np.abs(hessian.flat_part(back * is_far)) > np.abs(back) / 2)
    return probe.attempt(back * is_level).better if is_level.any() else None


def leave_flat(probe: Probe, hessian: ReducedHessian) -> Point | None:
    """Where generic directions are level at every length, all the others are level too."""
    active, has_kinks = probe.active, probe.active.program.structure.has_kinks

    def share(direction: Array, is_chosen: Array) -> float:
        return largest(probe.normalized(direction) / active.sizes * is_chosen)

    # Along variables that enter only linearly, nothing can hide.
    is_nonlinear = active.program.nonlinear_variables() | has_kinks
    directions = (d for d in _flat_directions(probe, hessian) if share(d, is_nonlinear) > SHORT)
    rising: list[Array] = []
    for count, direction in enumerate(directions):
        if count >= LEVEL_ENOUGH and not rising and not active.is_weak.any():
            break
        if better := probe.along(direction) or turn_downhill(probe):
            return better
        if probe.last_rise is not None:
            rising.append(direction)
    if has_kinks and not rising:
        return _try_orthants(probe)
    is_unmoved = probe.point.x == active.check.reference.x
    untried = [d for d in rising if share(d, is_unmoved) > MODERATE][: 2 * FEW_SEEDS]
    return next(filter(None, (_descend_from_beside(probe, d) for d in untried)), None)


def turn_downhill(probe: Probe) -> Point | None:
    """From a trial that rose, let its gradient choose other directions."""
    hessian, outcome, sizes = probe.hessian, probe.last_rise, probe.active.sizes
    has_choice = hessian is None or hessian.flat_count > 1
    if not has_choice or outcome is None or not outcome.point.is_differentiable:
        return None
    allowed = hessian.flat_part if hessian else np.asarray
    # In a sum of separate terms, these are the variables whose terms fell.
    step = outcome.point.x - probe.point.x
    falling = step * (step * outcome.point.lagrangian_gradient(probe.multipliers) < 0)
    if falling.any() and (better := probe.attempt(falling := allowed(falling)).better):
        return probe.extended(falling, better)
    first = largest(step / sizes)
    for _ in range(MOST_TURNS):
        gradient, rise = outcome.point.lagrangian_gradient(probe.multipliers), outcome.change
        descent = allowed(gradient * sizes**2)
        if not (slope := float(gradient @ descent)) > 0:
            break
        step = step - OVERSHOOT * float(gradient @ step) / slope * descent
        if better := (outcome := probe.attempt(step)).better:
            return probe.extended(step, better)
        # At a true minimum the step only shrinks. In a narrow valley it turns.
        has_turned = largest(step / sizes) > (1 - OVERSHOOT) * first
        if not (has_turned and 0 < outcome.change < rise and outcome.point.is_differentiable):
            break
    return None


def _flat_directions(probe: Probe, hessian: ReducedHessian) -> Iterator[Array]:
    active, count = probe.active, hessian.flat_count
    if count == 1:
        only = hessian.flat_part(next(seeds(active, 1)))
        yield from (only, -only)
        return
    is_known = hessian.curvature is not Curvature.UNDEFINED
    is_blind = is_known and largest(hessian.values) <= hessian.doubt
    usual = 1 if is_large(active.program) else FEW_SEEDS
    first, *others = seeds(active, min(count, MANY_SEEDS) if is_blind else usual)
    yield from map(hessian.flat_part, (*_into_weak_rows(active, first), first, *others))
    # Where sizes are guesses, one variable may swamp the others in any mixture.
    is_flat = np.abs(hessian.flat_part(first)) > VANISHING * active.sizes
    yield from map(hessian.flat_part, axes(active, is_flat & (probe.is_guessed | is_blind)))


def _into_weak_rows(active: ActiveSet, seed: Array) -> Iterator[Array]:
    """The seed, changed so that it leaves each weak constraint on its feasible side."""
    point, rows = active.point, active.program.constraint_count
    if (is_weak := active.is_weak[:rows]).any():
        wanted = (active.side * active.reach)[:rows] * irregular(rows) * is_weak
        changes, sizes = wanted - point.jacobian @ seed, active.sizes * ~active.is_active[rows:]
        step = shortest_step_onto(active.check, point, active.is_active[:rows], sizes, changes)
        if step is not None:
            yield seed + step


def _try_orthants(probe: Probe) -> Point | None:
    """A product of ramps such as max(0, x) is level in all but one of them."""
    sizes = probe.active.sizes
    orthants = product((1.0, -1.0), repeat=len(sizes)) if len(sizes) <= FEW_AXES else ()
    steps = (MODERATE * sizes * np.array(signs) for signs in orthants)
    return next(filter(None, (probe.attempt(step).better for step in steps)), None)


def _descend_from_beside(probe: Probe, direction: Array) -> Point | None:
    """Newton's method from a trial, until it leads back or to a floor that is no lower.

    (v - u^2)(v - 1.1 u^2) rises from zero along every line, and falls in a narrow valley between
    the two parabolas. A run that arrives from elsewhere has met such valleys, but one that starts
    on the point has not.
    """
    active, origin = probe.active, probe.point
    trial = probe.attempt(MODERATE * probe.normalized(direction)).point
    for _ in range(MOST_NEWTON_STEPS):
        offset, rise = trial.x - origin.x, probe.change_at(trial)
        has_returned = largest(offset / active.sizes) < VANISHING * MODERATE
        if has_returned or rise <= DOUBT * probe.noise or not trial.is_differentiable:
            return None
        there = ActiveSet(active.check, replace(active.measured, point=trial), active.is_held)
        gradient = trial.lagrangian_gradient(probe.multipliers)
        step = finite_part(ReducedHessian.of(there).newton_step(gradient))
        step /= max(1.0, largest(step / active.sizes) / MODERATE)
        for cut in NEWTON_CUTS:
            outcome = probe.attempt(offset + cut * step)
            if outcome.better:
                return outcome.better
            if probe.change_at(outcome.point) < (1 - cut * LEAST_FALL) * rise:
                break
        else:
            return None
        trial = outcome.point
    return None
