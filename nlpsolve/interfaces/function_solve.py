"""Solving a `Problem`, and accounting for its finite differences."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.core.result import SOLVED, Result
from nlpsolve.core.settings import DEFAULT_TOLERANCE
from nlpsolve.interfaces.blocks import Block
from nlpsolve.interfaces.caller import Caller
from nlpsolve.interfaces.differences import DIFFERENCE_ERROR
from nlpsolve.interfaces.functions import FunctionProgram
from nlpsolve.linalg.arrays import Array, all_finite, largest
from nlpsolve.loading import LoadedModel
from nlpsolve.optimality.residuals import ACCEPTABLE
from nlpsolve.solver.driver import DIFFERENCE_MARGIN

MOST_SOLVES = 4  # each with steps that suit the end of the one before
REFIT = 3.0  # a step that is off by less than this factor is kept
DEVIATIONS = 10  # of noise, within which a constraint counts as met
LOOSEST = 1e-3  # the tolerance that noise can bring about
COARSEST = 1e-2  # a success needs slopes known to this, and to this share of the variation


@np.errstate(all="ignore")
def solve_functions(program: FunctionProgram, caller: Caller, began: float) -> Result:
    """Noise changes with the point, so a solve goes on with new steps if its end calls for them."""
    differenced = [block for block in program.blocks if block.first is None]
    _fit_steps(program, differenced, caller.first_point(program))
    model = LoadedModel(
        program, program.name, notes=program.notes(), seconds=perf_counter() - began
    )
    result, limit = None, _violation_limit(program, caller)
    for _ in range(MOST_SOLVES):
        result = caller.solve(model, limit, after=result)
        if result.status not in (*SOLVED, "stalled", "infeasible"):
            break
        is_outdated = _fit_steps(program, differenced, result.x)
        violation = largest(program.violations(result.constraint_values))
        earlier_limit, limit = limit, _violation_limit(program, caller)
        is_outdated |= limit < violation <= earlier_limit
        if result.status != "infeasible":
            result = _judged(program, result, differenced, limit)
        doubted = [] if result.success else differenced
        if sum(block.differences.outgrow_given(result.x) for block in doubted):
            _fit_steps(program, differenced, result.x)
        elif not is_outdated:
            break
    assert result is not None
    calls = {"objective": program.blocks[0].function.calls}  # those for differences included
    return replace(result, evaluations=result.evaluations | calls)


def _fit_steps(program: FunctionProgram, differenced: list[Block], x: Array) -> bool:
    """Fit each function's steps, and the tolerance, to the noise at x. Say if any step changed."""
    has_changed, errors = False, []
    for block in differenced:
        differences = block.differences
        if all_finite(values := block.values(x)):
            before = differences.relative_step
            differences.adapt(x, values)
            has_changed |= not 1 / REFIT < differences.relative_step / before < REFIT
        errors.append(largest(_noise_errors(block, x, np.ones(block.size))))
    if errors:
        error = min(max(errors), LOOSEST) / DIFFERENCE_MARGIN
        program.derivative_error = max(error, DIFFERENCE_ERROR)
    return has_changed


def _noise_errors(block: Block, x: Array, weights: Array) -> Array:
    """What noise adds to each variable's slope in a weighted sum of the block's rows."""
    steps = block.differences.steps(x)
    return np.where(steps > 0, float(np.abs(weights) @ block.differences.noise) / steps, 0.0)


def _row_noise(program: FunctionProgram) -> Array:
    noises = [np.zeros(b.size) if b.first else b.differences.noise for b in program.blocks]
    return np.concatenate(noises)[1:]


def _violation_limit(program: FunctionProgram, caller: Caller) -> float:
    """Differences loosen the tolerance, but a constraint's value needs none of them."""
    if not program.derivative_error:
        return np.inf
    asked = caller.settings.tol or DEFAULT_TOLERANCE
    return max(asked, DEVIATIONS * largest(_row_noise(program)))


def _judged(
    program: FunctionProgram, result: Result, differenced: list[Block], violation_limit: float
) -> Result:
    if any(block.differences.noise.any() or block.given_step for block in differenced):
        return _within_noise(program, result, differenced, violation_limit)
    return result if program.blocks[0].first else _within_resolution(program, result)


def _within_noise(
    program: FunctionProgram, result: Result, differenced: list[Block], violation_limit: float
) -> Result:
    """The verdict where steps are not the usual ones: `acceptable` needs slopes that are known."""
    x, point = result.x, program.evaluate(result.x)
    multipliers, objective = program.sense * result.y, program.blocks[0].differences
    errors, unit = _slope_errors(program, point, multipliers), max(1.0, largest(point.gradient))
    # A slope that presses a variable on its bound need only be known to within its own size.
    errors[(errors < np.abs(result.z)) | (program.lower == program.upper)] = 0.0
    has_usual_tolerance = program.derivative_error == DIFFERENCE_ERROR
    if result.success and has_usual_tolerance and largest(errors) <= result.tol * unit:
        return result
    if (violation := largest(point.violations)) > max(violation_limit, result.tol * COARSEST):
        missed = f"No solution could be confirmed: a constraint is missed by {violation:.1e}."
        return replace(result, status="stalled", message=missed) if result.success else result
    residual = np.abs(point.lagrangian_gradient(multipliers) - program.sense * result.z)
    variation = float(objective.variation(x, point.source[0])[0]) or unit
    allowed = COARSEST * min(variation, max(unit, COARSEST * variation))
    is_near = largest(np.maximum(errors, residual) * objective.sizes(x)) <= allowed
    is_near &= result.kkt["complementarity"] <= max(LOOSEST, result.tol)
    # A stall at a point that passes the check has another cause, such as a saddle.
    is_near &= result.success or max(result.kkt.values()) > result.tol
    block = max(differenced, key=lambda block: block.differences.relative_step)
    noise = largest(block.differences.noise)
    cause = f"noise of {noise:.0e} in {block.function.label}" if noise else "the given step"
    known = (
        f"with {cause}, finite differences show slopes only to {largest(errors):.0e}, and "
        f"{largest(residual):.0e} remains."
    )
    if is_near:
        tol = max(result.tol, *result.kkt.values(), largest(errors) / unit)
        return replace(result, status="acceptable", message=f"Nearly optimal: {known}", tol=tol)
    message = f"No solution could be confirmed: {known} Give derivatives, or more digits."
    return replace(result, status="stalled", message=message)


def _slope_errors(program: FunctionProgram, point: Point, multipliers: Array) -> Array:
    """The doubt in each of the Lagrangian's slopes, from truncation, noise and rounding."""
    x, errors = point.x, np.zeros(len(point.x))
    ends = np.cumsum([block.size for block in program.blocks])[:-1]
    weights = np.split(np.abs(np.r_[1.0, multipliers]), ends)
    for block, values, weight in zip(program.blocks, point.source, weights, strict=True):
        if block.first is None:
            usual = block.differences.jacobian(x, values)
            hidden = largest(weight) * block.differences.unresolved
            longer = block.differences.jacobian(x, values, stretch=3.0)
            truncation = weight @ abs(block.pattern.matrix(longer - usual)) / 8
            errors += np.maximum(truncation, _noise_errors(block, x, weight) + hidden)
    return errors


def _within_resolution(program: FunctionProgram, result: Result) -> Result:
    """Claim no more than the differences resolve at the final point, and demand no more."""
    differences, value = program.blocks[0].differences, np.array([result.objective])
    gradient = differences.jacobian(result.x, value)
    if result.success and not differences.was_widened:
        return result
    unit, hidden = max(1.0, largest(gradient)), differences.unresolved
    # Truncation grows ninefold with a threefold step.
    truncation = largest(differences.jacobian(result.x, value, stretch=3.0) - gradient) / 8
    if result.success:
        return _doubted(result, max(hidden, truncation) / unit)
    # At a pole or a kink the truncation rivals the slopes, and excuses nothing.
    steepest = largest(program.evaluate(program.clip(program.start)).gradient)
    is_hidden = result.kkt["stationarity"] * unit <= 2 * truncation <= result.tol * steepest
    if not is_hidden or max(result.kkt["feasibility"], result.kkt["complementarity"]) > result.tol:
        return result
    message = (
        f"Nearly optimal: the gradient is as small as finite differences can tell, "
        f"{truncation:.0e}. For more, scale the objective down or give a gradient."
    )
    return replace(result, status="acceptable", message=message, tol=2 * truncation / unit)


def _doubted(result: Result, error: float) -> Result:
    if error <= result.tol:
        return result
    message = (
        f"The objective, {result.objective:.3g}, is so large beside its changes that finite "
        f"differences cannot see slopes below {error:.0e}. Subtract its constant part, or give "
        "a gradient."
    )
    is_near = error <= ACCEPTABLE * result.tol
    return replace(result, status="acceptable" if is_near else "stalled", message=message)
