"""Estimate the error of each interval of a mesh, as a share of the size of what it is an error of.

The polynomials meet the equations only at the collocation points. Between them a defect r is left.
With the Jacobians E by the derivatives and A by the values, an interval of length h then has about
the error `inverse(E/(γh) + A) r`. The A keeps a stiff mode from counting for more than it does, as
in Hairer and Wanner's estimate for Radau IIA (section IV.8).
"""

from contextlib import suppress
from functools import cached_property
from itertools import compress

import numpy as np

from nlpsolve.derivatives.collocated import Collocated
from nlpsolve.linalg.arrays import Array
from nlpsolve.linalg.libraries import library
from nlpsolve.model.mesh import CHORD, JUST_BEFORE, NODES, STAGES, WEIGHTS, basis
from nlpsolve.solver.dynamic.equations import Equations
from nlpsolve.solver.dynamic.simulation import NEGLIGIBLE, sizes_of

PROBES = np.array([0.01, 0.4, 0.84])
"""Where in an interval the defect of a smooth solution peaks."""
GAMMA = 0.2  # the peak of that defect's integral over the defect at the inner probes
SWITCH = 0.2  # of its range: a control that moves more between two points switches there
STEEP = 8  # ranges for each horizon: a slower move is a slope, however coarse the mesh
LEAST_RANGE = 0.01  # of its size: a control that varies less is as good as constant
ZIGZAG, ZIGZAG_INTERVALS = 0.05, 3  # a bend of this share of its range, in so many in a row
SPIKE = 0.5  # of its range, up and down again within one interval
_PLACES = np.r_[PROBES, NODES[1:]]


@np.errstate(all="ignore")
def largest_error(collocated: Collocated, x: Array) -> float:
    return float(ErrorEstimate(collocated, x).errors.max())


class ErrorEstimate:
    def __init__(self, collocated: Collocated, x: Array) -> None:
        self.collocated, self.mesh, self.x = collocated, collocated.mesh, x
        self.shares = self.mesh.within(_PLACES) - JUST_BEFORE * np.tile(
            _PLACES == 1, len(self.mesh)
        )
        self.equations = Equations(collocated, self.shares)
        first, last = collocated.ends(x)
        self.length, self.values = last - first, x[collocated.variables.positions]
        self.sizes = sizes_of(self.values)
        self.point = self.equations.program.evaluate(
            self.equations.vector(x, self.shares, self.length)
        )

    @cached_property
    def errors(self) -> Array:
        """No polynomial follows a switch, but the objective is stationary in the time of one.

        An interval with a switch therefore counts with the square of the share that is at stake.
        """
        integrals, shares = self._of_integrals()
        errors = np.max([self.of_equations(), integrals, self._of_limits()], axis=0)
        switches = self._switches()
        at_stake = np.maximum(switches * self.mesh.widths, shares)
        return np.asarray(np.where(switches > 0, at_stake**2, errors))

    @cached_property
    def chattering(self) -> tuple[str, ...]:
        """The families of controls with a spike, or a zigzag in one interval after another."""
        families, (is_control, controls) = self.collocated.variables.families, self._controls
        nodes = controls[:, 1:].reshape(len(controls), len(self.mesh), STAGES)
        is_bent = np.abs(nodes[:, :, 1] - nodes @ CHORD) > ZIGZAG
        counts = np.cumsum(np.pad(is_bent, ((0, 0), (1, 0))), axis=1)
        runs = counts[:, ZIGZAG_INTERVALS:] - counts[:, :-ZIGZAG_INTERVALS]
        moves = np.diff(nodes)
        has_spike = (moves.prod(axis=2) < 0) & (np.abs(moves).min(axis=2) > SPIKE)
        is_found = (runs == ZIGZAG_INTERVALS).any(axis=1) | has_spike.any(axis=1)
        found = dict.fromkeys(compress(compress(families, is_control), is_found))
        others = {*compress(families, ~is_control), *self.mesh.linear_controls}
        return tuple(name for name in found if name not in others)

    @cached_property
    def _controls(self) -> tuple[Array, Array]:
        """Which functions no equation determines, and their values or a state's derivatives.

        Each is in units of its own range.
        """
        is_control = self.equations.is_control
        controls, is_state = (
            self.values[is_control],
            self.collocated.variables.is_continuous[is_control],
        )
        controls[is_state] = self.mesh.slopes(controls[is_state], self.mesh.points)
        ranges = np.maximum(np.ptp(controls, axis=1), LEAST_RANGE * sizes_of(controls))
        return is_control, controls / ranges[:, None]

    def _probed(self, values: Array) -> Array:
        """The largest in each interval. What is undefined at a probe is left out."""
        by_interval = np.abs(values).reshape(-1, len(self.mesh), len(_PLACES))[:, :, : len(PROBES)]
        return np.asarray(np.nan_to_num(by_interval, posinf=0.0).max(axis=(0, 2), initial=0.0))

    def of_equations(self) -> Array:
        equations, layout = self.equations, self.collocated.variables
        if not len(equations.rows):
            return np.zeros(len(self.mesh))
        defects = (self.point.constraints - equations.program.constraint_lower)[equations.rows]
        is_rate = layout.is_continuous[equations.functions]
        steps = GAMMA * self.length * np.repeat(self.mesh.widths, len(_PLACES))
        jacobian = equations.jacobian(
            np.nan_to_num(self.point.jacobian_values, posinf=0.0, neginf=0.0)
        )
        factors = library("scipy.sparse").diags(np.outer(is_rate, 1 / steps).ravel())
        matrix = jacobian[:, equations.values[equations.functions].ravel()]
        matrix += jacobian[:, equations.unknowns.ravel()] @ factors
        errors = defects * steps  # as if the equations were explicit and not stiff
        with suppress(RuntimeError):
            solve = library("scipy.sparse.linalg").splu(matrix.tocsc()).solve
            errors = solve(np.nan_to_num(defects, posinf=0.0, neginf=0.0).ravel()).reshape(
                defects.shape
            )
        # An algebraic variable is exact at the points, and matters between them only if it is read.
        matters = layout.has_beginning[equations.functions]
        return self._probed((errors / self.sizes[equations.functions, None])[matters])

    def _of_integrals(self) -> tuple[Array, Array]:
        """How far each integrand leaves its parabola, and each interval's share of the integral."""
        values = self.point.constraints[self.equations.integrands]
        values = np.nan_to_num(values, posinf=0.0, neginf=0.0).reshape(
            -1, len(self.mesh), len(_PLACES)
        )
        at_points, widths = values[:, :, -STAGES:], self.mesh.widths
        parts = np.abs(at_points) @ WEIGHTS * widths
        sizes = np.maximum(parts.sum(axis=1, keepdims=True), NEGLIGIBLE / abs(self.length))
        misses = values - at_points @ basis(_PLACES, is_continuous=False)[:, 1:].T
        errors = GAMMA * widths * self._probed(misses / sizes[:, :, None])
        return errors, (parts / sizes).max(axis=0, initial=0.0)

    def _of_limits(self) -> Array:
        """How far a path leaves its limits between the points, weighted by for how long it does.

        A control's excess acts through its integral. A state's counts in the mean square.
        """
        equations, layout, dynamics = (
            self.equations,
            self.collocated.variables,
            self.collocated.dynamics,
        )
        beyond = layout.at(self.x, self.shares) - self.point.x[equations.values]
        errors = self._probed((beyond / self.sizes[:, None])[layout.is_continuous])
        errors *= np.sqrt(self.mesh.widths)
        of_states = {
            one.name for one in dynamics.model.constraints if dynamics.is_continuous(*one.sides)
        }
        is_of_states = np.isin(
            equations.inequalities, equations.relations[self.collocated.rows.among(of_states)]
        )
        sizes = sizes_of(self.point.constraints[equations.inequalities])
        misses = self.point.violations[equations.inequalities] / sizes[:, None]
        widths = np.repeat(self.mesh.widths, len(_PLACES))
        shares = np.where(is_of_states, np.sqrt(widths), GAMMA * widths)
        return np.asarray(np.maximum(errors, self._probed(misses * shares)))

    def _switches(self) -> Array:
        """The largest switch of a control in each interval or across its edges, or zero."""
        moves = np.abs(np.diff(self._controls[1])).max(axis=0, initial=0.0)
        is_switch = moves > np.maximum(SWITCH, STEEP * np.diff(self.mesh.points))
        moves = (moves * is_switch).reshape(-1, STAGES)
        return np.asarray(np.maximum(moves.max(axis=1), np.append(moves[1:, 0], 0.0)))
