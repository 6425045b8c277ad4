"""The two line searches that the papers prescribe: backtracking, and bracketing by slopes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import inf, isfinite, nan
from typing import TypeVar

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import EPSILON, Array

NO_BETTER_POINT = "the line search found no better point"
ARMIJO, WOLFE = 1e-4, 0.9  # the shares that Nocedal and Wright advise for Newton-like steps
POOR, GOOD = 0.25, 0.75  # the usual marks for the actual decrease over the predicted one
SUM_ROUNDING = 10 * EPSILON  # the share of a sum's terms by which its value may be off
VALUE_ROUNDING = 1e-11  # the share of a value that cancellation inside it may spoil
SHORTEST_CUT, BLIND_CUT, LONGEST_CUT = 0.1, 0.25, 0.5  # the usual bounds on interpolation
FASTEST_GROWTH = 10  # the same for extrapolation
MOST_CUTS, MOST_TRIALS = 40, 80  # forty halvings are a factor of 1e12
EXACT_SEARCHES = ("bisection", "secant")
EXACT_RATIO, EXACT_ARMIJO = 1e-10, 1e-8  # an exact search leaves this share of the first slope
CLOSED = 1 + 1e-14  # the ratio of a bracket's ends at which rounding closes it

FoundT = TypeVar("FoundT")


def backtrack(
    attempt: Callable[[float, bool], FoundT | float], length: float = 1.0, shortest: float = 0.0
) -> FoundT | None:
    """Shorten a step until it passes, or is no longer than `shortest`.

    `attempt` is told the length and whether it is the first, which may deserve a second-order
    correction. It returns what it found, or else the factor on the length; zero gives up.
    """
    for cuts in range(MOST_CUTS):
        outcome = attempt(length, not cuts)
        if not isinstance(outcome, float):
            return outcome
        if (length := length * outcome) <= shortest:
            break
    return None


def interpolated_cut(slope: float, change: float) -> float:
    """The factor that takes a step to the low point of the parabola with its slope and change."""
    if not 0 < change - slope < inf:
        return BLIND_CUT
    return float(min(max(slope / (2 * (slope - change)), SHORTEST_CUT), LONGEST_CUT))


def rounding(value: float) -> float:
    """The change in a function value that may be no more than the error in computing it."""
    return VALUE_ROUNDING * max(1.0, abs(value))


@dataclass
class Trial:
    """A step, and what it did to the function that is being lowered."""

    point: Point
    length: float
    """The search's own parameter, which grows with the step."""
    slope: float
    """The first-order change over the whole step."""
    measured: float
    """The change in value."""
    noise: float
    gradient_at: Callable[[Point], Array]
    tangent: Array
    """The direction of travel on arrival, as long as the step."""
    is_longest: bool = False
    """Whether a greater length would give the same step."""

    @cached_property
    def ratio(self) -> float:
        """The last slope over the first: 1 for a short step, and 0 at the line's minimizer."""
        if not self.point.is_differentiable:
            return nan
        if not self.slope < 0:
            return 0.0  # A descent step has no slope only when it is lost in rounding.
        return float(self.gradient_at(self.point) @ self.tangent) / self.slope

    @property
    def change(self) -> float:
        """Where values differ only by rounding, the trapezoid rule on slopes is still accurate."""
        if abs(self.measured) <= self.noise and -self.slope * SHORTEST_CUT <= self.noise:
            return self.slope * (1 + self.ratio) / 2
        return self.measured

    def passes_armijo(self, share: float) -> bool:
        if not self.slope < 0:
            return max(self.slope, self.measured) <= self.noise and isfinite(self.ratio)
        return self.change <= share * self.slope and isfinite(self.ratio)


TrialT = TypeVar("TrialT", bound=Trial)


@dataclass(frozen=True)
class Bracketing:
    """A search for a step that passes Armijo's test with a ratio of slopes in a range.

    The range gives Wolfe's test, its strong form, or an exact search.
    """

    armijo: float
    lowest_ratio: float
    highest_ratio: float
    interpolates: bool
    patience: int = MOST_TRIALS
    """How many more trials to spend inside a bracket once one has passed Armijo's test."""

    @classmethod
    def exact(cls, name: str) -> "Bracketing":
        return cls(EXACT_ARMIJO, -EXACT_RATIO, EXACT_RATIO, interpolates=name == "secant")

    def search(self, attempt: Callable[[float], TrialT | None], length: float) -> TrialT | None:
        """The first trial in the range, else the best that passed Armijo's test, if any.

        `attempt` returns None for a length that cannot be used, which then counts as too long.
        """
        best: TrialT | None = None
        short, long, patience = 0.0, inf, self.patience
        earlier = latest = 0.0, 1.0  # lengths, with their ratios
        for _ in range(MOST_TRIALS):
            trial = attempt(length)
            length = min(length, trial.length) if trial else length
            if trial is None or not trial.passes_armijo(self.armijo):
                long = length
                length = self._retreat(trial, short, long)
            else:
                is_short = trial.ratio > self.highest_ratio
                if trial.is_longest if is_short else trial.ratio >= self.lowest_ratio:
                    return trial
                best = trial if best is None or trial.change <= best.change else best
                short, long = (length, long) if is_short else (short, length)
                earlier, latest = latest, (length, trial.ratio)
                length = self._advance(earlier, latest, short, long)
            patience -= best is not None and long < inf
            if patience < 0 or not short * CLOSED < length < long:
                break
        return best

    def _retreat(self, trial: Trial | None, short: float, long: float) -> float:
        if short > 0 or not self.interpolates:
            return (short + long) / 2
        return long * (interpolated_cut(trial.slope, trial.change) if trial else BLIND_CUT)

    def _advance(
        self, earlier: tuple[float, float], latest: tuple[float, float], short: float, long: float
    ) -> float:
        """The secant rule's root if it lies inside the bracket; otherwise bisect, or go further."""
        (old_length, old_ratio), (length, ratio) = earlier, latest
        if self.interpolates and ratio != old_ratio:
            root = length - ratio * ((length - old_length) / (ratio - old_ratio))
            if short < root < long:
                return min(root, FASTEST_GROWTH * length)
        if long < inf:
            return (short + long) / 2
        return (FASTEST_GROWTH if self.interpolates else 2) * short
