"""Integrate a model's equations under given controls, by SciPy's `solve_ivp` and without a mesh."""

import warnings
from collections.abc import Callable
from itertools import pairwise
from time import perf_counter

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.derivatives.collocated import Collocated
from nlpsolve.linalg.arrays import Array, all_finite, largest
from nlpsolve.linalg.libraries import library
from nlpsolve.model.mesh import JUST_BEFORE, STAGES, Mesh, basis, basis_slopes
from nlpsolve.solver.dynamic.equations import Equations

MOST_EVALUATIONS = 50_000  # a few seconds, and enough for hundreds of oscillations
NEWTON_STEPS, NEWTON_TOLERANCE = 30, 1e-11
SLOW = 0.1  # Newton's matrix is kept for as long as each step is this share of the last
JUMP = 1e-3  # of a control's size: the integration begins anew after a larger one
NEGLIGIBLE = 1e-4  # of the largest function, or of 1: none counts as smaller


class NotSimulated(Exception):
    """Its text says why."""


def sizes_of(values: Array) -> Array:
    """For each row, the size against which its errors count."""
    sizes = np.nan_to_num(np.abs(values), posinf=0.0).max(axis=1, initial=0.0)
    return np.asarray(np.maximum(sizes, NEGLIGIBLE * min(largest(sizes) or 1.0, 1.0)))


class Simulation:
    """The controls, the initial values and all single variables are those of a point x."""

    def __init__(self, collocated: Collocated, x: Array, deadline: float) -> None:
        self.collocated, self.x, self.deadline = collocated, x, deadline
        try:
            self.equations = equations = Equations(collocated, None)
        except InputError:
            raise NotSimulated("the time is rounded or chooses entries") from None
        layout, program = collocated.variables, equations.program
        self._is_rate = layout.is_continuous[equations.functions]
        self.states = equations.functions[self._is_rate]
        """The functions that are integrated."""
        if not len(self.states):
            raise NotSimulated("none determines a derivative")
        self._is_given = equations.is_control
        first, last = collocated.ends(x)
        self._length = last - first
        self._vector = equations.vector(x, np.zeros(1), self._length)
        self._given = x[layout.positions[self._is_given]]
        self._is_smooth = layout.is_continuous[self._is_given]
        self._given_rates = equations.rates[self._is_given[layout.is_continuous], 0]
        own = collocated.program
        self._bounds = [one[layout.positions[self._is_given]] for one in (own.lower, own.upper)]
        self._rows, self._unknowns = equations.rows[:, 0], equations.unknowns[:, 0]
        self._is_explicit = not program.nonlinear_variables()[self._unknowns].any()
        self._solve: Callable[[Array], Array] | None = None
        self._evaluations, self._fault = 0, ""

    def run(self, tolerance: float, by_interval: bool = False) -> Callable[[Array], Array]:
        """The integrated states, as a function of rising shares of the horizon.

        With `by_interval`, each interval begins from the values of x, so that no error adds up.
        """
        integrate, layout = library("scipy.integrate"), self.collocated.variables
        values = self.x[layout.positions[self.states]]
        state, pieces, restarts = (
            values[:, 0],
            [],
            layout.mesh.edges if by_interval else self._restarts(),
        )
        accuracy = {"rtol": tolerance, "atol": tolerance * sizes_of(values)}
        for number, span in enumerate(pairwise(restarts)):
            state = values[:, STAGES * number] if by_interval else state
            with warnings.catch_warnings(action="ignore"):  # A failure is in the status too.
                found = integrate.solve_ivp(
                    self._slopes, span, state, "LSODA", dense_output=True, args=span, **accuracy
                )
            if self._fault or not found.success:
                raise NotSimulated(self._fault or "the integrator's steps became too short")
            state = found.y[:, -1]
            pieces.append(found.sol)

        def at(shares: Array) -> Array:
            parts = np.split(shares, np.searchsorted(shares, restarts[1:-1], side="right"))
            return np.hstack(
                [one(part) for one, part in zip(pieces, parts, strict=True) if len(part)]
            )

        return at

    def difference(self, tolerance: float, by_interval: bool = False) -> tuple[str, float]:
        """The state that strays farthest from x, and by what share of its size."""
        collocated = self.collocated
        values = self.x[collocated.variables.positions[self.states]]
        misses = np.abs(self.run(tolerance, by_interval)(collocated.mesh.points) - values)
        shares = misses.max(axis=1) / sizes_of(values)
        return collocated.labels[self.states[np.argmax(shares)]], float(shares.max())

    def completed(self, shares: Array, states: Array) -> Array:
        """Every function at these shares, with the algebraic ones solved for."""
        values = self.collocated.values_at(self.x, shares)
        values[self.states] = states
        for k, share in enumerate(shares.tolist() if not self._is_rate.all() else ()):
            self._settle(share, states[:, k])
            values[:, k] = self._vector[self.equations.values[:, 0]]
        return values

    def _restarts(self) -> Array:
        mesh = self.collocated.mesh
        before, after = (self._given_at(mesh.edges[1:-1] + side * JUST_BEFORE) for side in (-1, 1))
        jumps = np.abs(after - before) > JUMP * sizes_of(before)[:, None]
        inner = np.r_[
            mesh.edges[1:-1][jumps.any(axis=0)], self.collocated.collocation.times.corners
        ]
        return Mesh.uniform(1).including(inner).edges

    def _given_at(self, shares: Array) -> Array:
        """What drives the equations: the controls, and derivatives that no equation determines."""
        mesh = self.collocated.mesh
        rates = mesh.slopes(self._given[self._is_smooth], shares)
        return np.vstack((mesh.interpolate(self._given, self._is_smooth, shares), rates))

    def _slopes(self, share: float, states: Array, first: float, last: float) -> Array:
        """After a fault they are zero, which lets the integrator end at once."""
        self._evaluations += 1
        if self._evaluations > MOST_EVALUATIONS:
            self._fault = f"that takes more than {MOST_EVALUATIONS:,} evaluations"
        elif perf_counter() > self.deadline:
            self._fault = "the time ran out"
        elif not self._fault:
            try:
                self._settle(min(max(share, first + JUST_BEFORE), last - JUST_BEFORE), states)
                return np.asarray(self._length * self._vector[self._unknowns[self._is_rate]])
            except NotSimulated as fault:
                self._fault = str(fault)
        return np.zeros(len(states))

    def _settle(self, share: float, states: Array) -> None:
        """Solve for the derivatives and the algebraic variables, from those of the last instant."""
        vector, equations, program = self._vector, self.equations, self.equations.program
        vector[-1], vector[equations.values[self.states, 0]] = share, states
        if len(self._given):
            self._drive(share)
        previous = np.inf
        for _ in range(NEWTON_STEPS):
            point = program.evaluate(vector)
            residuals = (point.constraints - program.constraint_lower)[self._rows]
            if not all_finite(residuals):
                raise NotSimulated("they become undefined on the way")
            if self._solve is None:
                self._solve = self._factorized(point.jacobian_values)
            vector[self._unknowns] -= (step := self._solve(residuals))
            if self._is_explicit:
                return
            unknowns = vector[self._unknowns]
            size = largest(step / (np.abs(unknowns) + NEGLIGIBLE * max(largest(unknowns), 1.0)))
            if size <= NEWTON_TOLERANCE:
                return
            self._solve, previous = self._solve if size < SLOW * previous else None, size
        raise NotSimulated("Newton's method did not solve them at some instant")

    def _drive(self, share: float) -> None:
        mesh = self.collocated.mesh
        interval, place = mesh.locate(np.asarray(share))
        nodes = self._given[:, STAGES * interval : STAGES * (interval + 1) + 1]
        values = nodes @ basis(place, is_continuous=False)
        if len(self._given_rates):
            smooth, length = nodes[self._is_smooth], self._length * mesh.widths[interval]
            values[self._is_smooth] = smooth @ basis(place, is_continuous=True)
            self._vector[self._given_rates] = smooth @ basis_slopes(place) / length
        lower, upper = (one[:, mesh.bounding_points(np.asarray(share))] for one in self._bounds)
        self._vector[self.equations.values[self._is_given, 0]] = np.minimum(
            np.maximum(values, lower), upper
        )

    def _factorized(self, jacobian_values: Array) -> Callable[[Array], Array]:
        matrix = self.equations.jacobian(jacobian_values)[:, self._unknowns]
        try:
            solve: Callable[[Array], Array] = library("scipy.sparse.linalg").splu(matrix).solve
        except RuntimeError:
            raise NotSimulated("they do not determine every derivative") from None
        return solve
