"""When a full step is taken although the merit function F did not fall enough.

Variants A and B are those of the paper on nonmonotone SQP; omega is its reference value.
"""

from dataclasses import dataclass

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import largest
from nlpsolve.methods.sqp.merit import Merit
from nlpsolve.methods.sqp.options import NonmonotoneOptions
from nlpsolve.methods.sqp.subproblem import Step


@dataclass(frozen=True, slots=True)
class FullStep:
    point: Point
    trial: Point
    step: Step
    merit: Merit
    predicted: float
    is_good: bool
    """Whether it passes the monotone test."""


def kkt_residual(point: Point, step: Step) -> float:
    """The paper's |R(x, y)|: the Lagrangian's gradient, y'g and the violation, stacked."""
    program, y, z = point.program, step.multipliers, step.bound_multipliers
    stationarity = point.lagrangian_gradient(y) - z
    values, duals = np.concatenate((point.constraints, point.x)), np.concatenate((y, z))
    lower = np.concatenate((program.constraint_lower, program.lower))
    upper = np.concatenate((program.constraint_upper, program.upper))
    gap = duals[duals != 0] @ (values - np.where(duals > 0, lower, upper))[duals != 0]
    violation = point.violations.sum()
    return float(np.sqrt(stationarity @ stationarity + gap**2 + violation**2))


class Monotone:
    """Takes a full step only if it is good."""

    counts_subproblems = True
    """The factorized SQP paper counts an iteration for each subproblem, the other for each step."""

    def accepts(self, full: FullStep) -> bool:
        return full.is_good

    def meets_published_test(self, point: Point, step: Step, tolerance: float) -> bool:
        """(5.1) of the factorized SQP paper."""
        program, y = point.program, step.multipliers
        stationarity = point.lagrangian_gradient(y) - step.bound_multipliers
        limits = np.where(y > 0, program.constraint_lower, program.constraint_upper)
        bounds = np.where(step.bound_multipliers > 0, program.lower, program.upper)
        gaps = np.concatenate(
            (y * (point.constraints - limits), step.bound_multipliers * (point.x - bounds))
        )
        violation = largest(point.violations)
        worst = max(float(np.linalg.norm(stationarity)), violation, largest(np.nan_to_num(gaps)))
        return worst <= tolerance


class Plain(Monotone):
    """The monotone rule, with the nonmonotone paper's stopping test."""

    counts_subproblems = False

    def __init__(self, options: NonmonotoneOptions) -> None:
        self.options = options
        self.delta = options.delta
        self.anchor: Point | None = None
        self.headroom = 0.0

    def meets_published_test(self, point: Point, step: Step, tolerance: float) -> bool:
        return kkt_residual(point, step) <= tolerance

    def _omega(self, full: FullStep) -> float:
        """F at the anchor, plus the headroom. Keeping the point lets the weights change."""
        if self.anchor is None:
            size = max(1.0, abs(full.merit(full.point)), largest(full.merit.weights))
            self.anchor, self.headroom = full.point, self.options.margin * size
        return full.merit(self.anchor) + self.headroom


class VariantA(Plain):
    def accepts(self, full: FullStep) -> bool:
        omega, residual = self._omega(full), kkt_residual(full.point, full.step)
        if residual <= self.delta and full.merit(full.trial) < omega:
            self.delta = self.options.nu * residual
            return True
        return full.is_good


class VariantB(Plain):
    def accepts(self, full: FullStep) -> bool:
        omega, options = self._omega(full), self.options
        allowed = options.beta * (full.merit(full.point) - omega)
        if full.merit(full.trial) - omega <= allowed + options.sufficient_decrease * full.predicted:
            self.anchor, self.headroom = full.point if full.is_good else full.trial, 0.0
            return True
        return full.is_good
