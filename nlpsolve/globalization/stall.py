"""The one test for a stall, in the driver and inside the methods."""

from math import inf

NO_PROGRESS = "neither the objective nor the residuals are falling any more"
PATIENCE = 30  # idle steps after which a Newton-like method has stalled
RESIDUAL_FALL = 0.97  # the factor by which a residual must beat its lowest value
OBJECTIVE_FALL = 1e-10  # a smaller share of the objective may be rounding


class StallWatch:
    """Progress is a new low of any residual, or an objective below that of the last progress."""

    def __init__(self, patience: int = PATIENCE) -> None:
        self.patience, self.objective = patience, inf
        self.lows: dict[int, float] = {}
        self.idle = 0
        """Steps since the last progress."""
        self.level = 0
        """Steps since the last low of the first residual."""

    def has_stalled(self, *residuals: float, objective: float = inf) -> bool:
        lows = {i: r for i, r in enumerate(residuals) if r < RESIDUAL_FALL * self.lows.get(i, inf)}
        self.lows |= lows
        self.idle, self.level = self.idle + 1, 0 if 0 in lows else self.level + 1
        if lows or objective + OBJECTIVE_FALL * abs(objective) < self.objective:
            self.objective, self.idle = objective, 0
        return self.idle > self.patience
