"""Notice that a method is no longer getting anywhere."""

from dataclasses import dataclass
from math import inf

NO_PROGRESS = "neither the objective nor the residuals are falling any more"


@dataclass
class StallWatch:
    """Progress is a new low of the residual, by 1%, or of the objective, by more than rounding."""

    patience: int
    residual: float = inf
    objective: float = inf
    idle: int = 0

    def has_stalled(self, residual: float, objective: float = inf) -> bool:
        self.idle += 1
        if residual < 0.99 * self.residual:
            self.residual, self.idle = residual, 0
        if objective + 1e-13 * abs(objective) < self.objective:
            self.objective, self.idle = objective, 0
        return self.idle > self.patience
