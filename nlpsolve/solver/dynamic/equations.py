"""A model's equations at some instants, and which unknown each of them determines."""

import numpy as np

from nlpsolve.derivatives.collocated import Collocated
from nlpsolve.linalg.arrays import Array, Matrix
from nlpsolve.linalg.libraries import library

# What it costs to have an equation determine an unknown. A bounded one is likely a control.
_RATE, _ALGEBRAIC, _NONLINEAR, _BOUNDED, _NOTHING = 1.0, 10.0, 10.0, 100.0, 1e4


class Equations:
    """Arrays of positions have a row for each function or relation, and a column for each instant.

    Nobody declares which functions are controls. The equations are matched with derivatives where
    they can be, and otherwise with algebraic variables. What is left over is a control.
    """

    def __init__(self, collocated: Collocated, shares: Array | None) -> None:
        self.collocated, self.layout = collocated, collocated.variables
        self.program = program = collocated.at_instants(shares)
        count, is_state = 1 if shares is None else len(shares), self.layout.is_continuous
        columns = self.layout.size + np.arange((len(is_state) + is_state.sum()) * count)
        self.values, self.rates = np.split(columns.reshape(-1, count), [len(is_state)])
        rows = np.arange(program.constraint_count).reshape(-1, count)
        self.relations, self.integrands = np.split(rows, [len(collocated.rows.positions)])
        is_equality = (program.constraint_lower == program.constraint_upper)[self.relations[:, 0]]
        self.inequalities = self.relations[~is_equality]
        candidates = np.where(is_state[:, None], 0, self.values)
        candidates[is_state] = self.rates
        matched, functions = self._match(self.relations[is_equality], candidates)
        self.rows, self.unknowns = self.relations[is_equality][matched], candidates[functions]
        """The matched equations, and what they are solved for."""
        self.functions = functions
        """Whose value or derivative each unknown is."""
        self.is_control = np.ones(len(is_state), dtype=bool)
        """Of a state, this means that its derivative is a control."""
        self.is_control[functions] = False

    def _match(self, rows: Array, candidates: Array) -> tuple[Array, Array]:
        if not (len(rows) and len(candidates)):
            return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
        program, layout, own = self.program, self.layout, self.collocated.program
        row_of = np.full(program.constraint_count, -1)
        row_of[rows] = np.arange(len(rows))[:, None]
        function_of = np.full(program.variable_count, -1)
        function_of[candidates] = np.arange(len(candidates))[:, None]
        pattern = program.jacobian_pattern
        pairs = np.column_stack((row_of[pattern.rows], function_of[pattern.columns]))
        pairs = np.unique(pairs[(pairs >= 0).all(axis=1)], axis=0)
        is_bounded = (np.isfinite(own.lower) & np.isfinite(own.upper))[layout.positions[:, -1]]
        is_nonlinear = program.nonlinear_variables()[candidates[:, 0]]
        costs = _ALGEBRAIC + _NONLINEAR * is_nonlinear + _BOUNDED * is_bounded
        costs[layout.is_continuous] = _RATE
        each = np.arange(len(rows))  # Each equation may also stay unmatched, at a high cost.
        entries = np.r_[pairs[:, 0], each], np.r_[pairs[:, 1], len(candidates) + each]
        weights = np.r_[costs[pairs[:, 1]], np.full(len(rows), _NOTHING)]
        graph = library("scipy.sparse").csr_matrix((weights, entries))
        cheapest_matching = library("scipy.sparse.csgraph").min_weight_full_bipartite_matching
        matched, functions = cheapest_matching(graph)
        is_real = functions < len(candidates)
        return matched[is_real], functions[is_real]

    def vector(self, x: Array, shares: Array, length: float) -> Array:
        """The variables of `program` where the mesh's polynomials pass through these instants."""
        states = x[self.layout.positions[self.layout.is_continuous]]
        rates = self.layout.mesh.slopes(states, shares) / length
        vector = np.r_[x, self.collocated.values_at(x, shares).ravel(), rates.ravel()]
        return np.append(vector, shares[: self.program.variable_count - len(vector)])

    def jacobian(self, values: Array) -> Matrix:
        """The sparse rows of the matched equations."""
        pattern = self.program.jacobian_pattern
        whole = library("scipy.sparse").csr_matrix(
            (values, (pattern.rows, pattern.columns)), pattern.shape
        )
        return whole[self.rows.ravel()].tocsc()
