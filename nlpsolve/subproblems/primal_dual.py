"""The barrier problem in primal-dual form, and a point of it.

Each inequality gets a slack, so that the unknowns are v = (x, slacks) with c(x) = limit or slack.
Every finite bound on v has a gap, which stays positive, and a multiplier z, which does too.
Constants marked WB are those of Wächter and Biegler's paper on Ipopt.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import EPSILON, Array, largest, norm

DAMPING = 1e-5  # times mu, a slope that keeps an unknown with one bound from drifting away (WB)
CENTRAL_SPREAD = 1e10  # z stays within this factor of mu / gap (WB)
USUAL_MULTIPLIER = 100  # larger ones, on average, scale the barrier problem's residual (WB)
RESOLUTION = 100 * EPSILON  # a gap below this share of its limit is lost in a subtraction
SMALLEST_GAP = 1e-20  # for a start that cannot be moved off its bound
RUNAWAY_MULTIPLIER = 1e6  # a row with such a multiplier leaves no interior; see `excess`
ALLOWANCE = 1e-8  # the share of mu by which such a row may be missed
PUSH_SHARES = (1.0, 1e-2, 1e-4, 1e-8, 0.0)  # tried in turn, until the model is defined
DELIBERATE = 1e-3  # a start this share of the push inside its bound was put there on purpose


class Layout:
    """Which rows have slacks, and one list of all the finite bounds."""

    def __init__(self, program: Program) -> None:
        self.program, self.variables = program, program.variable_count
        self.are_rows_linear = bool(program.linear_rows().all())
        self.slack_rows = np.flatnonzero(program.constraint_lower < program.constraint_upper)
        order = np.append(program.constraint_count + np.arange(self.variables), self.slack_rows)
        lower, upper = program.limits.lower[order], program.limits.upper[order]
        self.size, self.is_boxed = len(order), np.isfinite(upper - lower)
        below, above = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
        # One entry for each bound: its unknown, +1 if lower or -1 if upper, and its value.
        self.bounded = np.concatenate((below, above))
        self.signs = np.concatenate((np.ones(len(below)), -np.ones(len(above))))
        self.limits = np.concatenate((lower[below], upper[above]))
        self.widths = (upper - lower)[self.bounded]
        self.resolution = RESOLUTION * np.abs(self.limits)
        self.damping = DAMPING * np.isinf(self.widths)
        self.damping_gradient = self.gather(self.signs * self.damping)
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

    def interior(self, point: Point, push: float) -> "State":
        """The point moved off its bounds by `push` times their size, with y = 0 and z about 1."""
        distances = push * np.minimum(np.maximum(1.0, np.abs(self.limits)), self.widths)
        size, program = self.variables, self.program
        inside = np.minimum(point.x - program.lower, program.upper - point.x)
        for share in PUSH_SHARES:
            floor, ceiling = self._inset(share * distances)
            x = np.clip(point.x, floor[:size], ceiling[:size])
            x = np.where(inside >= DELIBERATE * np.abs(x - point.x), point.x, x)
            if (pushed := program.evaluate(x) if (x != point.x).any() else point).is_differentiable:
                break
        slacks = np.clip(pushed.constraints[self.slack_rows], floor[size:], ceiling[size:])
        unknowns = np.concatenate((pushed.x, slacks))
        gaps = self.gaps(unknowns, np.maximum(self.resolution, SMALLEST_GAP))
        y, z = np.zeros(program.constraint_count), np.maximum(1.0, distances / gaps)
        return State(self, pushed, unknowns, gaps, y, z)

    def _inset(self, distances: Array) -> tuple[Array, Array]:
        floor, ceiling = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        inset, is_lower = self.limits + self.signs * distances, self.signs > 0
        floor[self.bounded[is_lower]] = inset[is_lower]
        ceiling[self.bounded[~is_lower]] = inset[~is_lower]
        return floor, ceiling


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
        if not self._has_runaway:
            return self.residual
        allowance = ALLOWANCE * min(mu, 1.0) * (np.abs(self.y) > RUNAWAY_MULTIPLIER)
        excess: Array = self.residual - np.minimum(np.maximum(self.residual, -allowance), allowance)
        return excess

    @cached_property
    def _has_runaway(self) -> bool:
        return largest(self.y) > RUNAWAY_MULTIPLIER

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
        total = float(np.abs(self.y).sum()) + float(self.z.sum())
        mean = total / max(len(self.y) + len(self.z), 1)
        dual = max(largest(self.dual_residual), largest(self.gaps * self.z - mu))
        return max(dual / max(1.0, mean / USUAL_MULTIPLIER), largest(self.residual))

    @cached_property
    def mean_square_error(self) -> float:
        parts = self.dual_residual, self.residual, self.gaps * self.z
        return sum(float(part @ part) / max(len(part), 1) for part in parts)

    @cached_property
    def residual_norm(self) -> float:
        """Of the KKT conditions, which Yabe and Yamashita call r0."""
        return norm(np.concatenate((self.dual_residual, self.residual, self.gaps * self.z)))

    def moved(self, direction: Direction, length: float) -> "State":
        """The primal step alone; the multipliers stay."""
        layout, unknowns = self.layout, self.unknowns + length * direction.unknowns
        gaps = layout.gaps(unknowns, self.gaps + length * direction.gaps)
        return State(layout, layout.evaluate(unknowns), unknowns, gaps, self.y, self.z)

    def projected(self, direction: Direction, fraction: float) -> "State":
        """The whole primal step, but each unknown uses at most `fraction` of a gap."""
        layout = self.layout
        excess = np.minimum(direction.gaps + fraction * self.gaps, 0.0)
        unknowns = direction.unknowns - layout.gather(layout.signs * excess)
        gaps = np.maximum(layout.signs * unknowns[layout.bounded], -fraction * self.gaps)
        return self.moved(Direction(unknowns, gaps, direction.y, direction.z), 1.0)

    def with_duals(self, y: Array, z: Array) -> "State":
        return State(self.layout, self.point, self.unknowns, self.gaps, y, z)

    def near_central(self, mu: float) -> "State":
        """With z near enough to mu / gap for the Newton matrix to stay meaningful."""
        central = mu / self.gaps
        z = np.minimum(np.maximum(self.z, central / CENTRAL_SPREAD), central * CENTRAL_SPREAD)
        return self.with_duals(self.y, z)


@dataclass(frozen=True)
class PrimalStep:
    """Where a step along a direction ended. The multipliers have yet to move."""

    state: State
    direction: Direction
    length: float
    kind: str = ""
    """For the log: `soc` after a second-order correction, `tiny` if it is lost in rounding."""


def step_to_boundary(values: Array, changes: Array, fraction: float) -> float:
    """The longest step, up to 1, that uses at most `fraction` of each positive value."""
    fastest = -float((changes / values).min(initial=0.0))
    return fraction / fastest if fastest > fraction else 1.0
