"""How the solution moves with each parameter, from the KKT system (Fiacco's sensitivity theorem).

With A the active limits, differentiating the KKT conditions by a parameter p gives

    [ H  A' ] [  dx/dp ]     [ d(gradient of the Lagrangian)/dp ]
    [ A  0  ] [ -dy/dp ] = - [ d(values - limits)/dp            ]

and the objective's derivative is that of the Lagrangian. One factorization serves every
parameter. The right side is differenced at the fixed solution, so nothing is solved again.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from nlpsolve.analysis.sharpening import held_residuals, held_system, sharpened
from nlpsolve.analysis.slopes import slopes_at
from nlpsolve.core.errors import InputError
from nlpsolve.core.naming import name_limits
from nlpsolve.core.result import Result, strict_json
from nlpsolve.linalg.arrays import Array, Pattern, all_finite, largest
from nlpsolve.optimality.active_set import ActiveSet
from nlpsolve.optimality.residuals import KktCheck

if TYPE_CHECKING:
    from nlpsolve.loading import LoadedModel

_ROUNDING = 1e-13  # the share of the Hessian's entries that curvature must exceed
_ACCURACY = 1e-6  # the share of a move by which the held limits may be missed
_SLOPE_ERROR = 1e-10  # the relative error of the differenced right side


@dataclass(frozen=True, eq=False)
class Sensitivity:
    parameters: tuple[str, ...]
    values: Array
    objective: Array
    variables: Array
    """A row for each parameter. NaN stands for a derivative that does not exist."""
    variable_names: Sequence[str]
    warnings: tuple[str, ...]

    def to_record(self) -> dict[str, Any]:
        rows = zip(self.parameters, self.objective.tolist(), self.variables.tolist(), strict=True)
        table = {
            name: {
                "objective": slope,
                "variables": dict(zip(self.variable_names, row, strict=True)),
            }
            for name, slope, row in rows
        }
        return {"sensitivity": strict_json(table), "sensitivity_warnings": list(self.warnings)}


def sensitivity(model: "LoadedModel", result: Result) -> Sensitivity:
    """For a solved model. Parameters that are formulas of the one that moves follow it."""
    parameters, program = model.scalar_parameters, model.program
    objective = np.full(len(parameters), np.nan)
    variables = np.full((len(parameters), program.variable_count), np.nan)
    warnings: list[str] = []
    if parameters:
        with np.errstate(all="ignore"):
            point = program.evaluate(result.x)
            check = KktCheck.from_start(point, result.tol)
            measured = check.measure(point, program.sense * result.y)
            response = _Response(model, sharpened(ActiveSet.with_curvature(check, measured)))
            for row, name in enumerate(parameters):
                objective[row], moves = response.to(name)
                variables[row] = moves[: program.variable_count]  # without the lifted ones
            warnings = response.warnings
    values = np.array(list(parameters.values()), dtype=float)
    names = program.variable_names
    return Sensitivity(tuple(parameters), values, objective, variables, names, tuple(warnings))


class _Response:
    def __init__(self, model: "LoadedModel", active: ActiveSet) -> None:
        self._model, self._active, self._program = model, active, active.check.program
        self._normals = Pattern.matrix(*active.normals(active.is_held))
        # Curvature must fix the solution. Mere rounding would give arbitrary derivatives.
        self._system = held_system(active, _ROUNDING) and held_system(active)
        self.warnings = self._degeneracies()

    def to(self, name: str) -> tuple[float, Array]:
        """The derivatives of the objective and of the variables."""
        size, value = len(self._active.sizes), self._model.scalar_parameters[name]
        slopes, is_smooth = slopes_at(partial(self._conditions, name), value)
        if not all_finite(slopes):
            self.warnings.append(f"The model has no derivative by {name} at {value:g}.")
            return np.nan, np.full(size, np.nan)
        if not is_smooth:
            self.warnings.append(
                f"The model has a kink or a jump at {name} = {value:g}, so its derivatives are "
                "one-sided; those shown lie between the two sides."
            )
        lagrangian, carried, right_side = np.split(slopes, [1, 1 + size])
        moves = self._solve(name, -right_side) * self._active.sizes
        return self._program.sense * float(lagrangian[0]) + 0.0, carried + moves + 0.0

    def _conditions(self, name: str, value: float) -> Array | None:
        """The Lagrangian, x, and the scaled KKT residuals with the parameter at another value.

        A variable at a bound is carried along with it, so no formula is evaluated outside.
        """
        active, rows = self._active, self._program.constraint_count
        try:
            program = self._model.with_parameters({name: value}).program
        except InputError:
            return None
        if self._program is not self._model.program:
            program = program.lifted() or program
        if program.variable_count != len(active.sizes):
            return None
        limits = program.limits.on_side(active.side)
        is_carried, y = active.is_held[rows:], active.measured.multipliers
        point = program.evaluate(np.where(is_carried, limits[rows:], program.clip(active.point.x)))
        gaps = np.where(active.is_held[:rows], point.constraints - limits[:rows], 0.0)
        lagrangian = point.objective - y @ gaps
        return np.concatenate(([lagrangian], point.x, held_residuals(active, point, y, limits)))

    def _solve(self, name: str, right_side: Array) -> Array:
        size = len(self._active.sizes)
        if self._system is None:
            return np.full(size, np.nan)
        moves, wanted, remainder = np.zeros(size), right_side[size:], right_side
        for _ in range(2):  # The second pass undoes the elasticity of the matrix's constraints.
            if (solution := self._system.solve(remainder)) is not None:
                moves = moves + solution[:size]
                remainder = np.concatenate((np.zeros(size), wanted - self._normals @ moves))
        allowed = _ACCURACY * max(largest(moves), largest(wanted))
        allowed += _SLOPE_ERROR * largest(right_side)
        if largest(remainder) <= allowed:
            return np.where(self._active.is_held[self._program.constraint_count :], 0.0, moves)
        self.warnings.append(
            f"The active constraints cannot all stay active as {name} changes, so its "
            "derivatives are one-sided at best, and those of the variables are left out."
        )
        return np.full(size, np.nan)

    def _degeneracies(self) -> list[str]:
        active, program, warnings = self._active, self._program, []
        if active.is_weak.any():
            names = name_limits(program, np.flatnonzero(active.is_weak))
            warnings.append(
                f"Active with a zero multiplier: {names}. "
                "The variables' derivatives are one-sided: they hold for changes that free these."
            )
        if len(active.dependence[1]):
            warnings.append(
                f"The {active.describe_dependence()}, so multipliers "
                "are not unique and the derivatives may be one-sided."
            )
        if self._system is None:
            warnings.append(
                "Curvature does not fix the solution in every direction, so the variables have no "
                "derivatives, and the objective's may be one-sided. If the solution should be "
                "unique, solve with a smaller --tol."
            )
        return warnings
