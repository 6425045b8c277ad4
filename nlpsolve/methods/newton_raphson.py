"""The damped Newton-Raphson method for a square system of equations F(x) = 0, within bounds.

Newton's correction d = -inverse(J) F(x) is the same however the equations are scaled, and so are
both tests that x + λd may pass. One is Deuflhard's natural monotonicity test: the next correction,
computed with the same J, is shorter. The other asks for a smaller residual, with each equation
measured in its own terms at the start. Undamped, it is algorithm 3.5.6 of the chapter on optimal
design. `auto` runs this method; it has no options of its own.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from nlpsolve.core.iteration import Context, Iterate, Iterates
from nlpsolve.core.options import Options
from nlpsolve.core.program import Point, Program
from nlpsolve.core.progress import Column
from nlpsolve.globalization.line_search import ARMIJO, LONGEST_CUT, NO_BETTER_POINT, backtrack
from nlpsolve.linalg.arrays import Array, all_finite, largest, norm
from nlpsolve.linalg.equations import square_solver
from nlpsolve.methods.base import Method
from nlpsolve.subproblems.primal_dual import step_to_boundary

FRACTION = 0.999  # of the way to a bound; many models are undefined on the bound itself
CONTRACTION = 0.01  # the share of λ by which the correction must shrink
LEAST_DAMPING = 1e-4  # Deuflhard's, for highly nonlinear problems
MOST_BLOCKED = 2  # steps in a row that are cut short at a bound; later ones are projected
WATCHDOG_STEPS = 3  # undamped steps that may follow one that failed, as in Ipopt


def takes_square(program: Program) -> str:
    is_square = program.constraint_count == program.variable_count
    has_only_equations = (program.constraint_lower == program.constraint_upper).all()
    if is_square and has_only_equations and program.structure.is_objective_constant:
        return ""
    return "it takes only as many equations as variables, and no objective"


def iterates(program: Program, start: Iterate, options: Options, context: Context) -> Iterates:
    point, blocked, has_watchdog = start.point, 0, True
    terms = point.magnitudes @ _sizes(point)
    while newton := _Correction.at(point, terms):
        # Cutting the step at a bound keeps its direction, but would jam there if it were repeated.
        blocked = blocked + 1 if newton.room < 1 else 0
        length = newton.room if blocked <= MOST_BLOCKED and newton.room > 0 else 1.0
        if newton.accepts(trial := newton.trial(length), length):
            yield _iterate(point, trial, length)
        elif has_watchdog and (landing := (yield from _watchdog(newton, trial, length))):
            trial = landing
        elif damped := newton.damped(length):
            has_watchdog &= not trial.is_differentiable  # One that was tried and failed retires.
            trial, length = damped
            yield _iterate(point, trial, length)
        else:
            return NO_BETTER_POINT
        point = trial
    return "the Jacobian is singular"


@dataclass(frozen=True)
class _Correction:
    point: Point
    vector: Array
    solve: Callable[[Array], Array]
    """Multiplies by the inverse of the Jacobian at `point`."""
    terms: Array
    """The size of each equation's terms."""

    @classmethod
    def at(cls, point: Point, terms: Array) -> "_Correction | None":
        if not point.is_differentiable:
            return None
        solve = square_solver(point.program.jacobian_pattern, point.jacobian_values)
        if solve is None or not all_finite(vector := -solve(_residual(point))):
            return None
        return cls(point, vector, solve, terms)

    @property
    def room(self) -> float:
        """The longest λ, up to 1, that stays inside the bounds."""
        is_moving = self.vector != 0
        return step_to_boundary(self._gaps[is_moving], -np.abs(self.vector[is_moving]), FRACTION)

    def trial(self, length: float) -> Point:
        """x + λd, where each variable stops just short of a bound that is in its way."""
        moves = np.minimum(length * np.abs(self.vector), FRACTION * self._gaps)
        return self.point.moved(np.sign(self.vector) * moves)

    def accepts(self, trial: Point, length: float) -> bool:
        if not trial.is_finite:
            return False
        before, after, sizes = _residual(self.point), _residual(trial), _sizes(self.point)
        is_smaller = norm(after / self.terms) < (1 - ARMIJO * length) * norm(before / self.terms)
        shorter = (1 - CONTRACTION * length) * norm(self.vector / sizes)
        is_closer = is_smaller or norm(self.solve(after) / sizes) < shorter
        return is_closer and trial.is_differentiable

    def damped(self, refused: float) -> tuple[Point, float] | None:
        """Halve a length that was refused until the trial passes."""

        def attempt(length: float, is_first: bool) -> tuple[Point, float] | float:
            trial = self.trial(length)
            return (trial, length) if self.accepts(trial, length) else LONGEST_CUT

        return backtrack(attempt, LONGEST_CUT * refused, LEAST_DAMPING * (self.room or 1.0))

    @property
    def _gaps(self) -> Array:
        """How far each variable is from the bound that it moves towards."""
        x, program = self.point.x, self.point.program
        return np.where(self.vector > 0, program.upper - x, x - program.lower)


def _watchdog(
    origin: _Correction, trial: Point, length: float
) -> Generator[Iterate, None, Point | None]:
    """Go on undamped from a refused trial, and return the first point that passes in its place.

    Where some variables only follow from others, a step that is right for the leaders can leave
    the followers far off, and the next step puts them right.
    """
    before = origin.point
    for _ in range(WATCHDOG_STEPS):
        if not (newton := _Correction.at(trial, origin.terms)):
            break
        yield _iterate(before, trial, length if before is origin.point else 1.0, "rise")
        before, trial = trial, newton.trial(1.0)
        if origin.accepts(trial, length):
            yield _iterate(before, trial, 1.0)
            return trial
    return None


def _residual(point: Point) -> Array:
    return np.asarray(point.constraints - point.program.constraint_lower)


def _sizes(point: Point) -> Array:
    return np.asarray(np.maximum(np.abs(point.x), 1.0))


def _iterate(before: Point, point: Point, length: float, kind: str = "") -> Iterate:
    return Iterate(point, np.zeros(len(point.x)), largest(point.x - before.x), (length, kind))


NEWTON_RAPHSON = Method(
    "newton-raphson",
    "Damped Newton steps for a square system of equations; sparse, for any size.",
    iterates,
    Options,
    (Column("alpha", ".2g", 7), Column("kind", "s", 4)),
    objection=takes_square,
)
