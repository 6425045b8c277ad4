"""Guesses the active set in floating point, has it proved, and states the outcome."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, Context, Decimal
from fractions import Fraction
from functools import partial
from math import isfinite
from typing import TYPE_CHECKING, Any

import numpy as np

from nlpsolve.analysis.on_kinks import regions_at
from nlpsolve.analysis.proof.conditions import EQUAL, ConditionId, Conditions
from nlpsolve.analysis.proof.interval import Interval, NotProved
from nlpsolve.analysis.proof.theorem import Argument, Minimizer, Singular, TooFar
from nlpsolve.analysis.verification import VERIFY_TOLERANCE
from nlpsolve.core.naming import limit_name
from nlpsolve.core.program import Program
from nlpsolve.linalg.arrays import Array
from nlpsolve.model.limits import room_for_trees
from nlpsolve.optimality.active_set import ActiveSet
from nlpsolve.optimality.residuals import KktCheck

if TYPE_CHECKING:
    from nlpsolve.loading import LoadedModel

MOST_VARIABLES = 300
MOST_CONSTRAINTS = 3000
NEAR = 1e-5
"""The minimizer must be this near, relative to each variable's size, to count as the point's."""


@dataclass(frozen=True)
class Proof:
    """The numbers are rounded outward, and stay true when read as the decimals that are printed."""

    proved: bool
    message: str
    radius: float | None = None
    """No variable of the minimizer differs from the given point's by more than this."""
    objective_enclosure: tuple[float, float] | None = None
    enclosures: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def to_record(self) -> dict[str, Any]:
        boxes = {name: list(ends) for name, ends in self.enclosures.items()}
        return {
            "proved": self.proved,
            "radius": self.radius,
            "objective_enclosure": self.objective_enclosure and list(self.objective_enclosure),
            "proof": {"message": self.message, "variables": boxes},
        }


def outward(low: float, high: float) -> str:
    return f"[{low!r}, {high!r}]"


def prove(model: "LoadedModel", x: Array) -> Proof:
    with room_for_trees(), np.errstate(all="ignore"):
        try:
            return _statement(model.program, x, _find_minimizer(model, x))
        except NotProved as failure:
            if regions_at(model.program, x, VERIFY_TOLERANCE):
                return Proof(False, "Not proved: the point lies on a kink, where no proof applies.")
            return Proof(False, f"Not proved: {failure}.")
        except RecursionError:
            return Proof(False, "Not proved: the formulas are nested too deeply.")


def _find_minimizer(model: "LoadedModel", x: Array) -> Minimizer:
    program = model.program
    if program.variable_count > MOST_VARIABLES or program.constraint_count > MOST_CONSTRAINTS:
        raise NotProved(
            f"the proof takes up to {MOST_VARIABLES} variables and {MOST_CONSTRAINTS:,} "
            f"constraints, not {program.variable_count:,} and {program.constraint_count:,}"
        )
    if (written := model.symbolic()) is None:
        raise NotProved("the model has no formulas to evaluate in intervals")
    point = program.evaluate(program.clip(x))
    if not point.is_differentiable:
        raise NotProved(f"at this point {program.explain_failure(point.x).rstrip('.')}")
    check = KktCheck.from_start(point, VERIFY_TOLERANCE)
    active = ActiveSet(check, check.measure_alone(point))
    allowed = NEAR * active.sizes
    conditions = Conditions(written, program.variable_count, program.constraint_count)
    known = conditions.over([Interval.of(value) for value in point.x.tolist()], False).conditions
    failures = []
    for guess in _guesses(active, set(known)):
        try:
            return Argument(conditions, x, guess, partial(limit_name, program)).conclude(allowed)
        except NotProved as failure:
            failures.append(failure)
    raise _clearest(failures[0], active)


def _guesses(active: ActiveSet, known: set[ConditionId]) -> Iterator[dict[ConditionId, float]]:
    """A multiplier too small to tell from zero in floating point may yet be positive, or not."""
    likely = active.is_held | (active.is_weak & (active.force > active.distance))
    tried = []
    for is_chosen in (likely, active.is_active, active.is_held):
        guess = {}
        for index, side in sorted(known):
            if side == EQUAL or (is_chosen[index] and side == active.side[index]):
                guess[index, side] = float(active.multipliers[index]) * (side or 1)
        if guess not in tried:
            tried.append(guess)
            yield guess


def _clearest(failure: NotProved, active: ActiveSet) -> NotProved:
    """Floating point often knows better why the interval argument failed."""
    error = active.measured.error
    if error > VERIFY_TOLERANCE and isinstance(failure, Singular | TooFar):
        return NotProved(f"the point is not close to a KKT point; its residual is {error:.1e}")
    if error <= VERIFY_TOLERANCE and len(active.dependence[1]):
        return NotProved(f"the point is degenerate: the {active.describe_dependence()}")
    if isinstance(failure, Singular):
        return NotProved(
            "the KKT matrix is singular here, or nearly so, as where the optimum is flat, is not "
            "unique, or has no multipliers"
        )
    if isinstance(failure, TooFar):
        return NotProved(f"{failure}. The optimum is flat or degenerate, or needs a smaller --tol")
    return failure


def _statement(program: Program, x: Array, minimizer: Minimizer) -> Proof:
    objective = (minimizer.objective if program.sense > 0 else -minimizer.objective).floats()
    boxes = [side.floats() for side in minimizer.box]
    if not all(map(isfinite, objective)):
        raise NotProved("the objective is too large to state")
    radius = max(map(_distance, x.tolist(), minimizer.box))
    kind = "minimizer" if program.sense > 0 else "maximizer"
    message = (
        f"Proved: a strict local {kind} lies within {radius:.1e} of this point in every variable, "
        f"and its objective is in {outward(*objective)}."
    )
    return Proof(
        True, message, radius, objective, dict(zip(program.variable_names, boxes, strict=True))
    )


def _distance(value: float, side: Interval) -> float:
    """Two digits, rounded up, that hold for the float and for the decimal that a record shows."""
    readings = Interval.of(value), Interval.of(Fraction(repr(value)))
    distance = max(abs(side - reading).floats()[1] for reading in readings)
    rounded = Context(prec=2, rounding=ROUND_CEILING).plus(Decimal(distance))
    return float(rounded)
