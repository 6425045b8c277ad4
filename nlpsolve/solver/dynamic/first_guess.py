"""A first guess for the functions of time that were given no start."""

from contextlib import suppress

import numpy as np

from nlpsolve.derivatives.collocated import Collocated
from nlpsolve.linalg.arrays import Array, Pattern, all_finite
from nlpsolve.linalg.libraries import library
from nlpsolve.solver.dynamic.mesh_error import interval_errors
from nlpsolve.solver.dynamic.simulation import NotSimulated, Simulation, sizes_of

TOLERANCE = 1e-6  # of the integrator
ROUGH = 1e-3  # the error that a mesh may have on the guess, before the first solve
MOST_HALVINGS, MOST_INTERVALS = 20, 400
RUNAWAY = 1e12  # a simulation that grows so much is a worse guess than a constant
_GAUSS_NEWTON_STEPS = 3  # conditions at the ends are linear as a rule


class FirstGuess:
    """`first` is the model on the mesh for which `x` and `unset` are given."""

    def __init__(self, first: Collocated, x: Array, unset: Array, deadline: float) -> None:
        self.first, self.deadline, layout = first, deadline, first.variables
        self.is_open = unset[layout.positions].all(axis=1)
        """Which functions may be changed."""
        program, values = first.program, x[layout.positions]
        # On a bound, a control such as a thrust or a temperature often makes nothing happen.
        middles = ((program.lower + program.upper) / 2)[layout.positions]
        is_on_bound = (values == program.lower[layout.positions]) | (
            values == program.upper[layout.positions]
        )
        is_moved = (
            (self.is_open & ~layout.is_continuous)[:, None] & is_on_bound & np.isfinite(middles)
        )
        values = np.where(is_moved, middles, values)
        ends, self._is_known = self._end_values(layout.filled(x[layout.is_constant], values))
        ends = np.where(self._is_known, ends, ends[:, ::-1])
        is_drawn = self.is_open & self._is_known.any(axis=1)
        values[is_drawn] = (ends[:, :1] + np.diff(ends) * layout.mesh.points)[is_drawn]
        self._initial = np.where(self._is_known[:, 0], ends[:, 0], values[:, 0])
        self.straight = program.clip(layout.filled(x[layout.is_constant], values))
        """With each state on the line between the values that the constraints give its ends."""

    @property
    def has_targets(self) -> bool:
        """Whether some state's final value is prescribed, which a simulation would miss."""
        return bool(self._is_known[:, 1].any())

    def simulated(self, replaces_starts: bool = False) -> tuple[Collocated, Array] | None:
        """On a mesh that roughly resolves the simulation. None if there can be no simulation."""
        first, layout = self.first, self.first.variables
        is_changed = self.is_open | replaces_starts
        x, is_state = self.straight.copy(), layout.is_continuous
        x[layout.positions[is_state, 0]] = self._initial[is_state]
        if (
            not (is_changed & is_state).any()
            or (self.is_open & is_state & ~self._is_known[:, 0]).any()
        ):
            return None
        with suppress(NotSimulated):
            simulation = Simulation(first, x, self.deadline)
            if not len(simulation.states):
                return None
            path, collocated = simulation.run(TOLERANCE), first
            for _ in range(MOST_HALVINGS):
                points = collocated.mesh.points
                values = simulation.completed(points, path(points))
                if not np.abs(values).max() < RUNAWAY * max(sizes_of(x[None])[0], 1.0):
                    return None
                mesh, guess = (
                    collocated.mesh,
                    collocated.variables.filled(x[layout.is_constant], values),
                )
                if first.collocation.is_fixed or len(mesh) > MOST_INTERVALS:
                    break
                if not (is_rough := interval_errors(collocated, guess) > ROUGH).any():
                    break
                collocated = first.on(mesh.split(1 + is_rough))
            collocated = first.on(mesh)
            values[~is_changed] = first.values_at(self.straight, points)[~is_changed]
            return collocated, collocated.program.clip(
                collocated.variables.filled(x[layout.is_constant], values)
            )
        return None

    def _end_values(self, x: Array) -> tuple[Array, Array]:
        """Each state's value at both ends, and whether an equality at that end alone gives it."""
        program, layout = self.first.program, self.first.variables
        ends, pattern = layout.positions[:, [0, -1]], program.jacobian_pattern
        side = np.where(layout.is_constant, 0, 3)  # as bits: 1 for the beginning, 2 for the end
        side[ends[layout.is_continuous]] = 1, 2
        sides = np.zeros(program.constraint_count, dtype=int)
        np.bitwise_or.at(sides, pattern.rows, side[pattern.columns])
        is_condition = self.first.rows.is_constant & (
            program.constraint_lower == program.constraint_upper
        )
        is_entry = (is_condition & (sides < 3))[pattern.rows] & (side[pattern.columns] > 0)
        rows, row_of = np.unique(pattern.rows[is_entry], return_inverse=True)
        columns, column_of = np.unique(pattern.columns[is_entry], return_inverse=True)
        conditions = Pattern(row_of, column_of, (len(rows), len(columns)))
        for _ in range(_GAUSS_NEWTON_STEPS if len(rows) else 0):
            point = program.evaluate(x)
            misses, slopes = (
                (program.constraint_lower - point.constraints)[rows],
                point.jacobian_values[is_entry],
            )
            if all_finite(misses) and all_finite(slopes) and misses.any():
                x = x.copy()
                x[columns] += library("scipy.sparse.linalg").lsqr(
                    conditions.matrix(slopes), misses, atol=0, btol=0
                )[0]
        return x[ends], np.isin(ends, columns)
