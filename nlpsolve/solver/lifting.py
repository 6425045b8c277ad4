"""Use a model's lifted form, in which long sums are variables and the Hessian is sparse."""

from collections.abc import Callable

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import Array
from nlpsolve.optimality.curvature import find_descent
from nlpsolve.optimality.residuals import KktCheck, Measured
from nlpsolve.solver.ledger import Ledger
from nlpsolve.solver.reformulations import Metered, Reformulation, WithoutFixed


class Lifted(Reformulation):
    """Presents `Program.lifted` as a reformulation of the program that it came from."""

    def __init__(self, original: Program, lifted: Program, lift: Callable[[Array], Array]) -> None:
        super().__init__(lifted)
        self.original, self.lift_point = original, lift

    def adopt(self, point: Point) -> Point:
        return self.evaluate(self.lift_point(point.x))

    def evaluate(self, x: Array) -> Point:
        return super().adopt(self.inner.evaluate(x))

    def adopt_multipliers(self, multipliers: Array) -> Array:
        return np.concatenate((multipliers, np.zeros(self.constraint_count - len(multipliers))))

    def restore(self, point: Point, multipliers: Array) -> tuple[Point, Array]:
        variables, rows = self.original.variable_count, self.original.constraint_count
        return self.original.evaluate(point.x[:variables]), multipliers[:rows]

    def find_descent(self, measured: Measured, tolerance: float) -> Point | None:
        """The curvature check, for an original whose own Hessian is too dense to hold."""
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import spsolve

        point, y = self.adopt(measured.point), self.adopt_multipliers(measured.multipliers)
        variables, rows = self.original.variable_count, self.original.constraint_count
        # The definitions' multipliers are those that make the new variables stationary.
        definitions = csc_array(csc_array(point.jacobian)[rows:, variables:].T)
        y[rows:] = spsolve(definitions, point.lagrangian_gradient(y)[variables:])
        check = KktCheck(self, point, tolerance)
        lower = find_descent(check, check.measure(point, y))
        return None if lower is None else self.restore(lower, y)[0]


def lift(ledger: Ledger) -> Lifted | None:
    """The lifted form of the ledger's program, if it has no Hessian of its own."""
    model = ledger.model
    if model.hessian_pattern is not None or (lifted := model.lifted()) is None:
        return None
    counted = Metered(lifted, ledger.context, ledger.counts)
    if not isinstance(ledger.program, WithoutFixed):
        return Lifted(ledger.program, counted, model.lift)
    free = WithoutFixed(counted)
    return Lifted(ledger.program, free, lambda x: model.lift(ledger.all_variables(x))[free.is_free])
