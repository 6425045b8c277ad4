"""The sentence that ends a run: what was found, and what to do if it is not a solution."""

import numpy as np

from nlpsolve.core.naming import name_largest
from nlpsolve.linalg.arrays import largest
from nlpsolve.optimality.curvature import Curvature
from nlpsolve.solver.ledger import Ending, Ledger

_UNDECIDED = {
    Curvature.POSITIVE: "Some multipliers are too large for curvature to decide",
    Curvature.FLAT: "Some direction has no curvature",
    Curvature.NEGATIVE: "The multipliers are not unique, so curvature decides nothing",
    Curvature.UNDECIDED: "Too many limits touch it for curvature to decide",
    Curvature.UNDEFINED: "It lies on a kink or has no second derivative",
}


def describe(ending: Ending, ledger: Ledger) -> str:
    measured, status = ending.measured, ending.status
    verdicts = {
        "optimal": _optimal,
        "acceptable": _acceptable,
        "infeasible": _infeasible,
        "unbounded": _unbounded,
    }
    if status in verdicts:
        return verdicts[status](ending, ledger)
    state = "nearly feasible" if ledger.is_feasible(measured) else "not feasible"
    state = "feasible" if measured.feasibility <= ledger.check.tolerance else state
    onward = "go on from it with --warm-start"
    if status == "iteration_limit":
        limit = f"Stopped at the limit of {ledger.max_iterations} iterations"
        return f"{limit}, at a point that is {state}; raise --max-iter, or {onward}."
    if status == "time_limit":
        limit = "Stopped at the time limit"
        return f"{limit}; the best point is {state}. Raise --time-limit, or {onward}."
    if status == "interrupted":
        return f"Interrupted; the best point so far is {state}, and you can {onward}."
    other = "--multistart" if ledger.attempts > 1 else "--method auto"
    return (
        f"No solution was reached, as {ending.reason}; the point is {state}, and "
        f"{_worst_residual(ending, ledger)}. Try another start, bounds that keep the variables "
        f"in a sensible range, or {other}."
    )


def _optimal(ending: Ending, ledger: Ledger) -> str:
    """Only curvature earns the words "local minimum". Otherwise it says what was checked."""
    model, tolerance, found = ledger.model, ledger.check.tolerance, ending.examination
    kind = "minimum" if model.sense > 0 else "maximum"
    holds = f"the KKT conditions hold to {tolerance:.0e}"
    if model.derivative_error:
        holds += ", a tolerance adapted to derivatives by finite differences"
    if found is None or model.structure.is_objective_constant:
        return f"Found a point that meets every constraint to {tolerance:.0e}."
    if ending.is_drifting:
        return f"Found a level stretch: {holds}, but {_drift(kind)}."
    if found.is_minimum:
        return f"Found a local {kind}: {holds}."
    why = _UNDECIDED[found.curvature]
    if found.active.hessian is None:
        why = "Curvature was not checked, for want of second derivatives"
    return f"Found a stationary point: {holds}. {why}, and trial steps found no better point."


def _drift(kind: str) -> str:
    return f"the objective still crept as variables grew, so the {kind} may lie at infinity"


def _acceptable(ending: Ending, ledger: Ledger) -> str:
    error, tolerance = ending.measured.error, ledger.check.tolerance
    if ending.is_drifting:
        return f"Nearly optimal: {_drift('minimum' if ledger.model.sense > 0 else 'maximum')}."
    if error <= tolerance:
        return (
            "Nearly optimal: the KKT conditions hold, but small gains can still be made, so the "
            "solution is poorly determined."
        )
    return (
        f"Nearly optimal: no further progress is possible, and the largest residual is "
        f"{error:.1e} against a tolerance of {tolerance:.0e}."
    )


def _infeasible(ending: Ending, ledger: Ledger) -> str:
    point = ending.measured.point
    missed = ledger.check.violations(point)
    amounts = point.violations * (missed > min(ledger.check.tolerance, largest(missed) / 2))
    listing = name_largest(ledger.model.constraint_names, amounts, "{} by {:.3g}")
    if ending.is_certain:
        return f"The constraints cannot all hold: the least violation misses {listing}. Relax one."
    return (
        f"Locally infeasible: the least violation near here misses {listing}. "
        "Relax a constraint, or try another start or --multistart."
    )


def _unbounded(ending: Ending, ledger: Ledger) -> str:
    assert ending.runaways is not None
    names = [ledger.model.variable_names[index] for index in _free(ledger)]
    listing = name_largest(names, ending.measured.point.x * ending.runaways, "{} = {:.1e}")
    verb = "falls" if ledger.model.sense > 0 else "rises"
    return (
        f"Unbounded: the objective {verb} without limit on feasible points, reaching {listing}. "
        "Add a bound or a constraint that rules this out."
    )


def _free(ledger: Ledger) -> list[int]:
    return list(np.flatnonzero(ledger.model.lower < ledger.model.upper).tolist())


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
    worst = int(residual.argmax())
    return (
        f"a slope of {residual[worst]:.1e} remains in {model.variable_names[_free(ledger)[worst]]}"
    )
