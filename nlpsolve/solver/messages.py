"""The sentence that ends a run: what was found, and what to do if it is not a solution."""

from itertools import pairwise

import numpy as np

from nlpsolve.core.naming import name_largest
from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import largest
from nlpsolve.optimality.curvature import has_curvature
from nlpsolve.solver.ledger import Ending, Ledger


def describe(ending: Ending, ledger: Ledger, start: Point) -> str:
    measured, status = ending.measured, ending.status
    if status == "optimal":
        return _optimal(ledger, measured.point)
    if status == "acceptable":
        return (
            f"Nearly optimal: no further progress is possible, and the largest residual is "
            f"{measured.error:.1e} against a tolerance of {ledger.check.tolerance:.0e}."
        )
    if status == "infeasible":
        return _infeasible(ledger, measured.point)
    if status == "unbounded":
        return _unbounded(ledger, start, measured.point)
    state = "feasible" if ledger.is_feasible(measured) else "not feasible"
    onward = "go on from it with --warm-start"
    if status == "iteration_limit":
        limit = f"Stopped at the limit of {ledger.max_iterations} iterations"
        return f"{limit}, at a point that is {state}; raise --max-iter, or {onward}."
    if status == "time_limit":
        limit = "Stopped at the time limit"
        return f"{limit}; the best point is {state}. Raise --time-limit, or {onward}."
    if status == "interrupted":
        return f"Interrupted; the best point so far is {state}, and you can {onward}."
    other = "--multistart" if len(ledger.methods) > 1 else "--method auto"
    return (
        f"No solution was reached, as {ending.reason}; the point is {state}, and "
        f"{_worst_residual(ending, ledger)}. Try another start, bounds that keep the variables "
        f"in a sensible range, or {other}."
    )


def _optimal(ledger: Ledger, point: Point) -> str:
    model, tolerance = ledger.model, ledger.check.tolerance
    kind = "minimum" if model.sense > 0 else "maximum"
    found = f"Found a local {kind}: the KKT conditions hold to {tolerance:.0e}"
    if model.constraint_count and not point.objective and not point.gradient.any():
        found = f"Found a point that meets every constraint to {tolerance:.0e}"
        found += ", where the objective is zero and level"
    if _was_drifting(ledger):
        found += ", but the variables were still moving over a level objective"
        return f"{found}, so the {kind} may be poorly determined or lie at infinity."
    if model.derivative_error:
        found += ", a tolerance adapted to derivatives by finite differences"
    if not has_curvature(ledger.program) and model.lifted() is None:
        return f"{found}; curvature was not checked, for want of second derivatives."
    return f"{found}."


def _was_drifting(ledger: Ledger) -> bool:
    """Whether the last steps were long and gained a steady, tiny amount, as they do on 1/x."""
    last, unit = ledger.history[-4:], ledger.check.objective_unit
    if len(last) < 4 or not all(len(row.x) and row.violation == 0 for row in last):
        return False
    gains = [
        ledger.model.sense * (one.objective - other.objective) for one, other in pairwise(last)
    ]
    reaches = [largest(row.x) for row in last]
    is_outward = all(after > 1.01 * max(before, 1.0) for before, after in pairwise(reaches))
    return is_outward and min(gains) > 0 and max(gains) < 1e-4 * unit


def _infeasible(ledger: Ledger, point: Point) -> str:
    model = ledger.model
    is_violated = ledger.check.violations(point) > ledger.check.tolerance
    amounts = point.violations * is_violated
    listing = name_largest(model.constraint_names, amounts, "{} by {:.3g}")
    if model.linear_rows().all() or not ledger.program.variable_count:
        return f"The constraints cannot all hold: the least violation misses {listing}. Relax one."
    return (
        f"Locally infeasible: the least violation near here misses {listing}. "
        "Relax a constraint, or try another start or --multistart."
    )


def _unbounded(ledger: Ledger, start: Point, point: Point) -> str:
    x, first = ledger.all_variables(point.x), ledger.all_variables(start.x)
    moves = np.abs(x - first)
    has_run = (moves >= largest(moves) ** 0.4) | (moves == largest(moves))
    listing = name_largest(ledger.model.variable_names, x * has_run, "{} = {:.1e}")
    verb = "falls" if ledger.model.sense > 0 else "rises"
    return (
        f"Unbounded: the objective {verb} without limit on feasible points, reaching {listing}. "
        "Add a bound or a constraint that rules this out."
    )


def _worst_residual(ending: Ending, ledger: Ledger) -> str:
    measured, model = ending.measured, ledger.model
    point = measured.point
    if not ledger.is_feasible(measured):
        worst = int(ledger.check.violations(point).argmax())
        amount = point.violations[worst]
        return f"{model.constraint_names[worst]} is missed by {amount:.3g}"
    residual = np.abs(point.lagrangian_gradient(measured.multipliers) - measured.bound_multipliers)
    if measured.stationarity <= ledger.check.tolerance:
        return f"its largest residual is {measured.error:.1e}"
    free = np.flatnonzero(model.lower < model.upper)
    worst = int(residual.argmax())
    return f"a slope of {residual[worst]:.1e} remains in {model.variable_names[int(free[worst])]}"
