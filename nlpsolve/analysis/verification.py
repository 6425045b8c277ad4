"""Checks a point from any solver, trusting neither its status nor its multipliers."""

from dataclasses import asdict, dataclass, field
from math import inf, nan
from typing import Any, Literal

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.core.naming import MOST_NAMED, limit_name, listing, name_limits
from nlpsolve.core.program import Point, Program
from nlpsolve.core.result import strict_json
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.optimality.active_set import ActiveSet
from nlpsolve.optimality.curvature import Curvature
from nlpsolve.optimality.examination import Examination, examine, look_further
from nlpsolve.optimality.residuals import MODERATE, ROUNDING, VANISHING, KktCheck, Measured
from nlpsolve.solver.verdict import MOST_REFINEMENTS

VERIFY_TOLERANCE = 1e-6
"""Looser than a solve's, since other solvers scale their residuals and widen the bounds."""

Outcome = Literal["passed", "warning", "failed", "skipped"]
Verdict = tuple[Outcome, str]
_CHECKS = ("feasibility", "stationarity", "constraint rank", "strict complementarity", "curvature")
_SKIPPED: Verdict = ("skipped", "Not checked, since this is not a KKT point.")


@dataclass(frozen=True)
class Finding:
    check: str
    outcome: Outcome
    text: str


@dataclass(frozen=True, eq=False)
class Verification:
    """Multipliers are refitted, and are shadow prices of the user's objective."""

    findings: tuple[Finding, ...]
    objective: float
    x: Array
    y: Array
    z: Array
    constraint_values: Array
    kkt: dict[str, float]
    program: Program = field(repr=False)
    dependent: tuple[str, ...] = ()
    weakly_active: tuple[str, ...] = ()

    @property
    def verified(self) -> bool:
        return all(finding.outcome != "failed" for finding in self.findings)

    @property
    def message(self) -> str:
        for finding in self.findings:
            if finding.outcome == "failed":
                return f"Not verified. {finding.text}"
        if self.findings[-1].outcome == "passed":
            kind = "minimum" if self.program.sense > 0 else "maximum"
            return f"Verified: the point meets the sufficient conditions for a strict local {kind}."
        return "Verified: a KKT point from which trial steps found no way to a better one."

    def to_record(self) -> dict[str, Any]:
        bounds = zip(self.program.variable_names, self.z.tolist(), strict=True)
        record = {
            "verified": self.verified,
            "message": self.message,
            "objective": self.objective,
            "multipliers": dict(zip(self.program.constraint_names, self.y.tolist(), strict=True)),
            "bound_multipliers": {name: price for name, price in bounds if price},
            "kkt": self.kkt,
            "dependent": self.dependent,
            "weakly_active": self.weakly_active,
            "findings": [asdict(finding) for finding in self.findings],
        }
        return dict(strict_json(record))


def verify(
    program: Program, x: Array, tol: float = VERIFY_TOLERANCE, prices: Array | None = None
) -> Verification:
    """`prices` are multipliers to put to the same test if the refitted ones fail it."""
    if not 0 < tol < inf:
        raise InputError(f"tol must be a positive number, not {tol}")
    with np.errstate(all="ignore"):
        varying, constant = program.without_constant()
        if not (point := varying.evaluate(program.clip(x))).is_differentiable:
            return _undefined(program.evaluate(point.x), x)
        check = KktCheck.from_start(point, tol)
        check.trusts_rounding = True
        # A bound is held to the variable's start, or to its range, as other solvers hold it.
        sizes = np.where(
            check.reference.x != 0, check.sizes_at(point), program.upper - program.lower
        )
        outside = np.abs(x - point.x) / (
            np.where(sizes > 0, sizes, 1.0).clip(0, 1) + ROUNDING / tol * np.abs(x)
        )
        # Some solvers widen the bounds a little, and moving back would break the constraints.
        if 0 < largest(outside) <= tol and (given := varying.evaluate(x)).is_differentiable:
            point = given
        check.tighten(point)
        measured = check.measure_alone(point)
        if prices is not None and measured.error > tol:
            offered = check.measure(point, program.sense * prices)
            measured = offered if offered.error < measured.error else measured
        violations = np.concatenate((check.violations(point), outside))
        verdicts = [_feasibility(point, x, violations, tol), _stationarity(check, measured)]
        dependent = weak = np.zeros(0, dtype=int)
        if all(outcome == "passed" for outcome, _ in verdicts):
            active = ActiveSet(check, measured)
            verdicts += [
                _rank(active),
                _strict_complementarity(active),
                _curvature(check, measured, constant),
            ]
            dependent, weak = active.dependence[1], np.flatnonzero(active.is_weak)
    names = [*program.constraint_names, *program.variable_names]
    return Verification(
        _findings(verdicts),
        program.sense * (point.objective + constant),
        x,
        program.sense * measured.multipliers + 0.0,
        program.sense * measured.bound_multipliers + 0.0,
        point.constraints,
        _residuals(measured.stationarity, largest(violations), measured.complementarity),
        program,
        tuple(names[index] for index in dependent),
        tuple(names[index] for index in weak),
    )


def _undefined(point: Point, x: Array) -> Verification:
    program = point.program
    failure: Verdict = "failed", f"At this point {program.explain_failure(point.x).rstrip('.')}."
    findings = _findings([_SKIPPED, failure] if point.is_finite else [failure])
    y, z = np.full(program.constraint_count, nan), np.zeros(len(x))
    objective, residuals = program.sense * point.objective, _residuals(nan, nan, nan)
    return Verification(findings, objective, x, y, z, point.constraints, residuals, program)


def _residuals(*values: float) -> dict[str, float]:
    return dict(zip(("stationarity", "feasibility", "complementarity"), values, strict=True))


def _findings(verdicts: list[Verdict]) -> tuple[Finding, ...]:
    padded = verdicts + [_SKIPPED] * (len(_CHECKS) - len(verdicts))
    return tuple(Finding(check, *verdict) for check, verdict in zip(_CHECKS, padded, strict=True))


def _feasibility(point: Point, x: Array, violations: Array, tol: float) -> Verdict:
    count = int(np.count_nonzero(violations > tol))
    if not count:
        return "passed", f"Every constraint and bound holds, to {largest(violations):.1e}."
    values = np.concatenate((point.constraints, x))
    amounts = np.abs(point.program.limits.excess(values))
    worst = np.argsort(-violations, kind="stable")[: min(count, MOST_NAMED)].tolist()
    phrases = [f"{limit_name(point.program, index)} by {amounts[index]:.3g}" for index in worst]
    return "failed", f"The point violates {listing(phrases, count)}."


def _stationarity(check: KktCheck, measured: Measured) -> Verdict:
    error = max(measured.stationarity, measured.complementarity)
    if error <= check.tolerance:
        return "passed", f"Multipliers of the right signs leave a residual of {error:.1e}."
    point, names = measured.point, check.program.variable_names
    text = f"No multipliers of the right signs make it stationary: the best leave {error:.1e}"
    if measured.stationarity < measured.complementarity:
        return "failed", f"{text}, by pressing on limits that the point does not reach."
    residual = point.lagrangian_gradient(measured.multipliers) - measured.bound_multipliers
    return "failed", f"{text}, most of it in {names[int(np.argmax(np.abs(residual)))]}."


def _rank(active: ActiveSet) -> Verdict:
    count, rank = int(active.is_active.sum()), active.dependence[0]
    if not count:
        return "passed", "No constraint or bound is active."
    if rank == count:
        return "passed", f"The active gradients are independent: rank {rank:,} of {count:,}."
    return "warning", (
        f"The {active.describe_dependence()} (rank {rank:,} of {count:,}), so multipliers are "
        "not unique and may not exist."
    )


def _strict_complementarity(active: ActiveSet) -> Verdict:
    if not active.is_weak.any():
        return "passed", "No inequality or bound is active with a zero multiplier."
    names = name_limits(active.check.program, np.flatnonzero(active.is_weak))
    return "warning", f"Active with a zero multiplier: {names}."


def _curvature(check: KktCheck, measured: Measured, constant: float) -> Verdict:
    found, sense = examine(check, measured), check.program.sense
    if found.is_explained:
        found = look_further(check, measured) or found
    if found.active.hessian is None:
        return "failed", "Curvature cannot be checked without second derivatives."
    if better := _clearly_better(found, measured):
        here, there = (sense * (point.objective + constant) for point in (measured.point, better))
        return "failed", (
            "This is a stationary point but no optimum: a feasible point nearby has the "
            f"objective {there:.8g}, against {here:.8g} here."
        )
    if found.is_stranded(check):
        return "failed", "The variables lie so far out that the residuals no longer depend on them."
    is_curved = found.curvature in (Curvature.POSITIVE, Curvature.NEGATIVE)
    if is_curved and found.has_diverging_multipliers:
        return "warning", (
            "The multipliers are so large that they may not exist, as at a cusp, and curvature "
            "then decides nothing. Trial steps found no better point."
        )
    if found.curvature is Curvature.NEGATIVE and not found.is_saddle:
        return "warning", (
            "It is negative somewhere, but nearly dependent limits allow other multipliers, and "
            "following it found no better point."
        )
    return _CURVATURE[found.curvature]


def _clearly_better(found: Examination, measured: Measured) -> Point | None:
    """A small gain counts only if refining leads to a minimum with other leading digits."""
    point, first = measured.point, found.active.check
    for _ in range(MOST_REFINEMENTS):
        if found.better is None or not found.is_refinement(first):
            break
        check = found.rescaled(point := found.better)
        found = examine(check, check.measure_closely(point, measured.multipliers))
    if found.better is not None:
        return None if found.is_refinement(first) or point is not measured.point else found.better
    given, refined = np.abs(measured.point.x), np.abs(point.x)
    has_moved = np.abs(point.x - measured.point.x) > MODERATE * given
    differs = has_moved & (refined > VANISHING * given)
    return point if found.is_minimum and differs.any() else None


_CURVATURE: dict[Curvature, Verdict] = {
    Curvature.POSITIVE: ("passed", "Second-order sufficiency holds in every critical direction."),
    Curvature.FLAT: (
        "warning",
        "Some direction is flat, so the optimum may not be unique and sufficiency is not shown.",
    ),
    Curvature.NEGATIVE: (
        "failed",
        "This is a stationary point but no optimum: curvature improves the objective along the "
        "active constraints.",
    ),
    Curvature.UNDECIDED: (
        "warning",
        "Curvature is negative across limits with zero multipliers, and they are too many to "
        "tell whether they block every such direction. Trial steps found no better point.",
    ),
    Curvature.UNDEFINED: (
        "warning",
        "It is on a kink, or a second derivative is not finite. Trial steps found no better point.",
    ),
}
