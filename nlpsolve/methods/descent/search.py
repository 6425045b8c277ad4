"""Step control by slopes: Armijo with Wolfe, and the exact searches by bisection and secant.

All of them look for a root of the slope ratio, the slope at the end of a step over the slope at
its start. It is 1 for a vanishing step, 0 at the line's minimizer and negative beyond it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import inf, isfinite, nan
from typing import TypeVar

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array

EXACT_SEARCHES = ("bisection", "secant")
MOST_TRIALS = 80
_EXACT_RATIO = 1e-10
_ROUNDING = 1e-11


def rounding(value: float) -> float:
    """The change in a function value that may be no more than the error in computing it."""
    return _ROUNDING * max(1.0, abs(value))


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
        if not self.point.is_differentiable:
            return nan
        if not self.slope < 0:
            return 0.0  # A descent step has no slope only when it is lost in rounding.
        return float(self.gradient_at(self.point) @ self.tangent) / self.slope

    @property
    def change(self) -> float:
        """Where values differ only by rounding, the trapezoid rule on slopes is still accurate."""
        if abs(self.measured) <= self.noise and -self.slope <= 10 * self.noise:
            return self.slope * (1 + self.ratio) / 2
        return self.measured


TrialT = TypeVar("TrialT", bound=Trial)


@dataclass(frozen=True)
class Rule:
    """Which steps end a search, and how the next length is chosen."""

    armijo: float
    lowest_ratio: float
    highest_ratio: float
    interpolates: bool
    patience: int = MOST_TRIALS
    """How many more trials to spend inside a bracket once one has passed Armijo's test."""

    @classmethod
    def exact(cls, name: str) -> "Rule":
        return cls(1e-8, -_EXACT_RATIO, _EXACT_RATIO, interpolates=name == "secant")


@dataclass(frozen=True)
class _Sample:
    length: float
    ratio: float


def search(attempt: Callable[[float], TrialT | None], length: float, rule: Rule) -> TrialT | None:
    """The first trial that meets the rule, else the best that passed Armijo's test, if any.

    `attempt` returns None for a length that cannot be used, which then counts as too long.
    """
    best: TrialT | None = None
    short, long, patience = 0.0, inf, rule.patience
    earlier = latest = _Sample(0.0, 1.0)
    for _ in range(MOST_TRIALS):
        trial = attempt(length)
        length = min(length, trial.length) if trial else length
        if trial is None or not _passes_armijo(trial, rule):
            long = length
            length = _retreat(trial, short, long, rule)
        else:
            is_short = trial.ratio > rule.highest_ratio
            if trial.is_longest if is_short else trial.ratio >= rule.lowest_ratio:
                return trial
            best = trial if best is None or trial.change <= best.change else best
            short, long = (length, long) if is_short else (short, length)
            earlier, latest = latest, _Sample(length, trial.ratio)
            length = _advance(earlier, latest, short, long, rule)
        patience -= best is not None and long < inf
        if patience < 0 or not short * (1 + 1e-14) < length < long:
            break
    return best


def _passes_armijo(trial: Trial, rule: Rule) -> bool:
    if not trial.slope < 0:
        return max(trial.slope, trial.measured) <= trial.noise and isfinite(trial.ratio)
    return trial.change <= rule.armijo * trial.slope and isfinite(trial.ratio)


def _retreat(trial: Trial | None, short: float, long: float, rule: Rule) -> float:
    """A shorter length: the middle of the bracket, or the lowest point of a fitted parabola."""
    if short > 0 or not rule.interpolates:
        return (short + long) / 2
    if trial is None or not trial.change > trial.slope:
        return long / 4
    return long * min(0.5, max(0.1, trial.slope / (2 * (trial.slope - trial.change))))


def _advance(earlier: _Sample, latest: _Sample, short: float, long: float, rule: Rule) -> float:
    """The secant rule's root if it lies inside the bracket; otherwise bisect, or double."""
    if rule.interpolates and latest.ratio != earlier.ratio:
        run = (latest.length - earlier.length) / (latest.ratio - earlier.ratio)
        root = latest.length - latest.ratio * run
        if short < root < long:
            return min(root, 10 * latest.length)
    if long < inf:
        return (short + long) / 2
    return (10 if rule.interpolates else 2) * short
