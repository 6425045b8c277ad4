"""The problem in the interior point method's form, and the state of its iteration.

Each inequality gets a slack, so that the unknowns are v = (x, slacks) with c(x) = limit or slack.
Every finite bound on v has a gap, which stays positive, and a multiplier z, which does too.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import EPSILON, Array, largest, norm

DAMPING = 1e-5
"""A linear term, times mu, that keeps a variable with one bound from drifting off to infinity."""
RUNAWAY_MULTIPLIER, ALLOWANCE = 1e6, 1e-8
"""A row with so large a multiplier may be missed by this share of mu; see `State.excess`."""


class Layout:
    """Which rows have slacks, and one list of all the finite bounds."""

    def __init__(self, program: Program) -> None:
        self.program, self.variables = program, program.variable_count
        self.slack_rows = np.flatnonzero(program.constraint_lower < program.constraint_upper)
        lower = np.concatenate((program.lower, program.constraint_lower[self.slack_rows]))
        upper = np.concatenate((program.upper, program.constraint_upper[self.slack_rows]))
        self.size = len(lower)
        below, above = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
        # One entry for each bound: its unknown, +1 if lower or -1 if upper, and its value.
        self.bounded = np.concatenate((below, above))
        self.signs = np.concatenate((np.ones(len(below)), -np.ones(len(above))))
        self.limits = np.concatenate((lower[below], upper[above]))
        self.widths = (upper - lower)[self.bounded]
        self.resolution = 100 * EPSILON * np.abs(self.limits)
        self.damping = DAMPING * np.isinf(self.widths)
        self.tilt = self.gather(self.signs * self.damping)
        """The damping's gradient."""
        self._inside = np.nextafter(program.lower, np.inf), np.nextafter(program.upper, -np.inf)

    def evaluate(self, unknowns: Array) -> Point:
        """At the variables, strictly inside their bounds even after rounding."""
        floor, ceiling = self._inside
        x = np.minimum(np.maximum(unknowns[: self.variables], floor), ceiling)
        return self.program.evaluate(x)

    def gather(self, per_bound: Array) -> Array:
        """Add up one number for each bound into one for each unknown."""
        return np.bincount(self.bounded, per_bound, self.size).astype(float, copy=False)

    def gaps(self, unknowns: Array, tracked: Array) -> Array:
        """Distances to the bounds. Those too small for a subtraction to show are `tracked`."""
        gaps = self.signs * (unknowns[self.bounded] - self.limits)
        return np.where(gaps > self.resolution, gaps, tracked)


@dataclass(frozen=True)
class Direction:
    unknowns: Array
    gaps: Array
    y: Array
    z: Array


@dataclass(frozen=True)
class State:
    layout: Layout
    point: Point
    unknowns: Array
    gaps: Array
    y: Array
    z: Array

    @cached_property
    def residual(self) -> Array:
        """c(x) minus its limit or its slack."""
        layout = self.layout
        targets = layout.program.constraint_lower.copy()
        targets[layout.slack_rows] = self.unknowns[layout.variables :]
        residual: Array = self.point.constraints - targets
        return residual

    @cached_property
    def violation(self) -> float:
        return float(np.abs(self.residual).sum())

    def excess(self, mu: float) -> Array:
        """The part of the residual that a step tries to remove: usually all of it.

        Where the constraints leave no interior, as x >= 0 and x == 0 do, removing all of it would
        close a gap while mu is still large, and send its multiplier mu / gap to infinity.
        """
        allowance = ALLOWANCE * min(mu, 1.0) * (np.abs(self.y) > RUNAWAY_MULTIPLIER)
        excess: Array = self.residual - np.minimum(np.maximum(self.residual, -allowance), allowance)
        return excess

    @cached_property
    def gradient(self) -> Array:
        """Of the Lagrangian without its bound terms, with respect to the unknowns."""
        slopes = self.point.lagrangian_gradient(self.y), self.y[self.layout.slack_rows]
        return np.concatenate(slopes)

    @cached_property
    def dual_residual(self) -> Array:
        return self.gradient - self.layout.gather(self.layout.signs * self.z)

    @cached_property
    def mean_gap(self) -> float:
        """The average complementarity product."""
        return float(self.gaps @ self.z) / max(len(self.z), 1)

    @cached_property
    def barrier_term(self) -> float:
        return float(self.layout.damping @ self.gaps - np.log(self.gaps).sum())

    def barrier_slope(self, direction: Direction) -> float:
        return float((self.layout.damping - 1 / self.gaps) @ direction.gaps)

    def slope(self, direction: Direction, mu: float) -> float:
        """Of the barrier function, along the direction."""
        slope = float(self.point.gradient @ direction.unknowns[: self.layout.variables])
        return slope + mu * self.barrier_slope(direction)

    def error(self, mu: float) -> float:
        """The barrier problem's residual, with large multipliers allowed for."""
        count = max(len(self.y) + len(self.z), 1)
        size = max(1.0, (float(np.abs(self.y).sum()) + float(self.z.sum())) / count / 100)
        dual = max(largest(self.dual_residual), largest(self.gaps * self.z - mu))
        return max(dual / size, largest(self.residual))

    @cached_property
    def mean_square_error(self) -> float:
        parts = self.dual_residual, self.residual, self.gaps * self.z
        return sum(float(part @ part) / max(len(part), 1) for part in parts)

    @cached_property
    def residual_norm(self) -> float:
        """The paper's |r0|."""
        return norm(np.concatenate((self.dual_residual, self.residual, self.gaps * self.z)))

    def moved(self, direction: Direction, length: float) -> "State":
        """The primal step alone; the multipliers stay."""
        layout, unknowns = self.layout, self.unknowns + length * direction.unknowns
        gaps = layout.gaps(unknowns, self.gaps + length * direction.gaps)
        return State(layout, layout.evaluate(unknowns), unknowns, gaps, self.y, self.z)

    def with_duals(self, y: Array, z: Array) -> "State":
        return State(self.layout, self.point, self.unknowns, self.gaps, y, z)

    def near_central(self, mu: float, spread: float = 1e10) -> "State":
        """With z within a factor of mu / gap, so that the Newton matrix stays meaningful."""
        central = mu / self.gaps
        z = np.minimum(np.maximum(self.z, central / spread), central * spread)
        return self.with_duals(self.y, z)


def step_to_boundary(values: Array, changes: Array, fraction: float) -> float:
    """The longest step, up to 1, that uses at most `fraction` of each positive value."""
    fastest = -float((changes / values).min(initial=0.0))
    return fraction / fastest if fastest > fraction else 1.0
