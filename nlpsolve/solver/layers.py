"""The reformulations between the user's model and a method, applied and undone together."""

import numpy as np

from nlpsolve.core.iteration import Iterate
from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.solver.reformulations import Reformulation, Scaled
from nlpsolve.solver.scaling import SPREAD, can_balance, variable_units


class Layers:
    def __init__(self, point: Point, multipliers: Array) -> None:
        self.layers: list[Reformulation] = []
        self.start = Iterate(point, multipliers)
        """The start, in the outermost layer's terms."""

    def push(self, layer: Reformulation, point: Point | None = None) -> None:
        """`point` is the start in the layer's terms, where that takes more than `adopt`."""
        self.layers.append(layer)
        point = point or layer.adopt(self.start.point)
        self.start = Iterate(point, layer.adopt_multipliers(self.start.multipliers))

    def restore(self, iterate: Iterate) -> tuple[Point, Array]:
        point, multipliers = iterate.point, iterate.multipliers
        for layer in reversed(self.layers):
            point, multipliers = layer.restore(point, multipliers)
        return point, multipliers


def has_outgrown_units(point: Point, steps: int) -> bool:
    """Whether the scales that were chosen `steps` ago no longer suit this scaled point."""
    if not isinstance(scaled := point.program, Scaled):
        return False
    if scaled.objective > 1 and largest(point.gradient) > 1e6:
        return True
    if steps % 50 or not can_balance(scaled):
        return False
    return bool(np.ptp(np.log2(variable_units(point.source, True) / scaled.units)) > SPREAD)
