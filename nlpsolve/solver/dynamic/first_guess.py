"""A first guess for the functions of time that were given no start."""

from collections.abc import Callable

import numpy as np

from nlpsolve.derivatives.collocated import Collocated
from nlpsolve.linalg.arrays import Array, Pattern, all_finite, largest
from nlpsolve.linalg.libraries import library
from nlpsolve.solver.dynamic.mesh_error import ErrorEstimate
from nlpsolve.solver.dynamic.simulation import NotSimulated, Simulation

TOLERANCE = 1e-6  # of the integrator
ROUGH = 1e-3  # the error that a mesh may have on the guess, before the first solve
MOST_HALVINGS, MOST_INTERVALS = 20, 400
INSIDE = 0.382  # of its range: the middle is often special, as a right angle is
RUNAWAY = 1e12  # a simulation that grows so much is a worse guess than a constant
_GAUSS_NEWTON_STEPS = 3  # conditions at the ends are linear as a rule
_BEGINNING, _END = 1, 2  # as bits


class FirstGuess:
    """`first` is the model on the mesh for which `x` and `unset` are given."""

    def __init__(self, first: Collocated, x: Array, unset: Array, deadline: float) -> None:
        self.first, self.deadline = first, deadline
        program, layout = first.program, first.variables
        self._constants = x[layout.is_constant]
        self.is_open = unset[layout.positions].all(axis=1)
        """Which functions have no start."""
        values, lower, upper = (one[layout.positions] for one in (x, program.lower, program.upper))
        # On a bound, a control such as a thrust or a temperature often makes nothing happen.
        is_moved = ((values == lower) | (values == upper)) & np.isfinite(upper - lower)
        is_moved &= (self.is_open & ~layout.is_continuous)[:, None]
        values = np.where(is_moved, lower + INSIDE * (upper - lower), values)
        ends, self._is_known = self._end_values(layout.filled(self._constants, values))
        self._initial = ends[:, 0]
        ends = np.where(self._is_known, ends, ends[:, ::-1])
        is_drawn = self.is_open & self._is_known.any(axis=1)
        values[is_drawn] = (ends[:, :1] + np.diff(ends) * layout.mesh.points)[is_drawn]
        is_measured = self._through_measurements(values)
        self._initial = np.where(is_measured & ~self._is_known[:, 0], values[:, 0], self._initial)
        self._has_initial = self._is_known[:, 0] | is_measured | ~self.is_open
        self._is_left = self.is_open & ~self._is_known[:, 1] & ~is_measured
        self.follows_equations = bool(self._is_left.all())
        """Whether a simulation leaves nothing of the starts and the lines."""
        self.straight = program.clip(layout.filled(self._constants, values))
        """With each state on the lines through its data, or between the values at its ends."""

    def simulated(self, replaces_starts: bool = False) -> tuple[Collocated, Array] | None:
        """On a mesh that roughly resolves the simulation. None if there can be no simulation.

        A state with data or a final value keeps its line, unless all starts are replaced.
        """
        first, layout = self.first, self.first.variables
        is_changed = self._is_left | replaces_starts
        is_state = layout.is_continuous
        lacks_initial_value = is_state & ~self._has_initial
        if lacks_initial_value.any() or not (is_changed & is_state).any():
            return None
        x = self.straight.copy()
        x[layout.positions[is_state, 0]] = self._initial[is_state]
        try:
            simulation = Simulation(first, x, self.deadline)
            collocated, values = self._resolved(simulation, simulation.run(TOLERANCE))
        except NotSimulated:
            return None
        values[~is_changed] = first.values_at(self.straight, collocated.mesh.points)[~is_changed]
        guess = collocated.variables.filled(self._constants, values)
        return collocated, collocated.program.clip(guess)

    def _resolved(
        self, simulation: Simulation, path: Callable[[Array], Array]
    ) -> tuple[Collocated, Array]:
        """Halve the rough intervals, unless a bound or a final value will change the path."""
        collocated, halvings = self.first, 0
        while True:
            mesh, program = collocated.mesh, collocated.program
            values = simulation.completed(mesh.points, path(mesh.points))
            if not largest(values) < RUNAWAY * max(largest(simulation.x), 1.0):
                raise NotSimulated("a state runs away")
            guess = collocated.variables.filled(self._constants, values)
            is_final = halvings == MOST_HALVINGS or len(mesh) > MOST_INTERVALS
            is_final |= largest(guess - program.clip(guess)) > ROUGH * largest(values)
            if is_final or collocated.collocation.is_fixed or self._is_known[:, 1].any():
                return collocated, values
            if not (is_rough := ErrorEstimate(collocated, guess).of_equations() > ROUGH).any():
                return collocated, values
            collocated, halvings = self.first.on(mesh.split(1 + is_rough)), halvings + 1

    def _through_measurements(self, values: Array) -> Array:
        """Lay each function through its data, unless its start has a shape. Say which were laid.

        From there a fit finds its way, where a simulation with poor constants would mislead it.
        """
        program, layout = self.first.program, self.first.variables
        is_shapeless = self.is_open | (np.ptp(values, axis=1) == 0)
        is_measured: Array = is_shapeless & layout.among(self.first.dynamics.measured())
        if program.squares is None or not is_measured.any():
            return np.zeros(len(values), dtype=bool)
        pattern, points = program.squares.program.jacobian_pattern, layout.mesh.points
        point = program.squares.program.evaluate(layout.filled(self._constants, values))
        owners, shares = np.full(layout.size, -1), np.zeros(layout.size)
        owners[layout.positions], shares[layout.positions] = np.arange(len(values))[:, None], points
        owners, shares, count = owners[pattern.columns], shares[pattern.columns], pattern.shape[0]
        for function in np.flatnonzero(is_measured).tolist():
            # A residual's slopes are the weights with which it reads the points around its time.
            slopes = point.jacobian_values * (owners == function)
            totals = np.bincount(pattern.rows, slopes, count)
            is_shared = np.bincount(pattern.rows, (owners >= 0) & (owners != function), count) > 0
            times, moves = (
                np.bincount(pattern.rows, slopes * shares, count) / totals,
                -point.constraints / totals,
            )
            is_usable = np.isfinite(times) & np.isfinite(moves) & ~is_shared
            times, moves = times[is_usable], moves[is_usable]
            if self._is_known[function, 0]:
                times, moves = np.append(0.0, times), np.append(0.0, moves)
            is_measured[function], order = is_usable.any(), np.argsort(times, kind="stable")
            if is_usable.any():
                values[function] += np.interp(points, times[order], moves[order])
        return is_measured

    def _end_values(self, x: Array) -> tuple[Array, Array]:
        """Each state's value at both ends, and whether an equality at that end alone gives it."""
        program, layout = self.first.program, self.first.variables
        ends, pattern = layout.positions[:, [0, -1]], program.jacobian_pattern
        side = np.where(layout.is_constant, 0, _BEGINNING | _END)
        side[ends[layout.is_continuous]] = _BEGINNING, _END
        sides = np.zeros(program.constraint_count, dtype=int)
        np.bitwise_or.at(sides, pattern.rows, side[pattern.columns])
        is_condition = (program.constraint_lower == program.constraint_upper) & (sides <= _END)
        is_entry = is_condition[pattern.rows] & (side[pattern.columns] > 0)
        is_entry &= self.first.rows.is_constant[pattern.rows]
        rows, row_of = np.unique(pattern.rows[is_entry], return_inverse=True)
        columns, column_of = np.unique(pattern.columns[is_entry], return_inverse=True)
        conditions = Pattern(row_of, column_of, (len(rows), len(columns)))
        for _ in range(_GAUSS_NEWTON_STEPS):
            point, x = program.evaluate(x), x.copy()
            misses = (program.constraint_lower - point.constraints)[rows]
            slopes = point.jacobian_values[is_entry]
            if misses.any() and all_finite(misses) and all_finite(slopes):
                least_squares = library("scipy.sparse.linalg").lsqr
                x[columns] += least_squares(conditions.matrix(slopes), misses, atol=0, btol=0)[0]
        return x[ends], np.isin(ends, columns)
