"""Decide whether the linear constraints and the bounds can hold together.

By Farkas's lemma they cannot exactly if some combination of them reads 0 >= a positive number. A
linear program proposes the combination, and it counts only once it has been multiplied out here.
"""

from dataclasses import dataclass

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.linalg.libraries import library
from nlpsolve.optimality.active_set import StackedRows
from nlpsolve.optimality.residuals import ROUNDING

CANCELLED = 1e-12  # a coefficient this far below its terms is zero in the combination
FARTHEST = 1e15  # a limit so many violations away cannot take part; HiGHS takes no larger cost
SCALING_PASSES = 4
ACCURACY = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


@dataclass(frozen=True)
class LinearVerdict:
    is_conflict: bool
    x: Array | None = None
    """Without a conflict, the linear program's idea of a point that meets them all."""


def decide_linear(point: Point, sizes: Array, seconds: float) -> LinearVerdict:
    """The program is posed for the step from a point, magnified by the violation there."""
    program, sparse = point.program, library("scipy.sparse")
    chosen = StackedRows(program, np.append(program.linear_rows(), np.ones(len(sizes), dtype=bool)))
    pattern, slopes = chosen.pattern, chosen.slopes(point)
    rows, columns = _equilibrate(np.abs(slopes), chosen, sizes)
    normals = sparse.csr_array(
        (slopes * rows[pattern.rows] * columns[pattern.columns], (pattern.rows, pattern.columns)),
        shape=pattern.shape,
    )
    limits = program.limits.shifted(-point.values)
    needs = np.concatenate(
        (limits.lower[chosen.indices] * rows, -limits.upper[chosen.indices] * rows)
    )
    if not (worst := float(needs.max())) > 0:
        return LinearVerdict(False)
    # Maximize needs'w over the weights w >= 0 that sum to at most 1 and cancel every variable.
    used = np.flatnonzero(needs > -FARTHEST * worst)
    sides = sparse.vstack((normals, -normals), format="csr")[used]
    found = library("scipy.optimize").linprog(
        -needs[used] / worst,
        A_ub=np.ones((1, len(used))),
        b_ub=[1.0],
        A_eq=sides.T,
        b_eq=np.zeros(len(sizes)),
        options=ACCURACY | {"time_limit": max(seconds, 0.0)},
    )
    if not found.success:
        return LinearVerdict(False)
    weights, y = np.bincount(used, found.x, len(needs)).reshape(2, -1), np.zeros(len(limits.lower))
    y[chosen.indices] = (weights[0] - weights[1]) * rows
    is_clear = np.zeros(len(y), dtype=bool)
    is_clear[chosen.indices] = weights.sum(axis=0) > CANCELLED * largest(weights)
    if any(
        is_certificate(point, some[: program.constraint_count], sizes) for some in (y, y * is_clear)
    ):
        return LinearVerdict(True)
    return LinearVerdict(False, program.clip(point.x - worst * columns * found.eqlin.marginals))


def is_certificate(point: Point, y: Array, sizes: Array) -> bool:
    """Whether these multiples of linear rows, with bounds for what they leave, show a conflict."""
    magnitudes = point.magnitudes
    z, terms = -(y @ point.jacobian), np.abs(y) @ magnitudes
    duals = np.concatenate((y, np.where(np.abs(z) > CANCELLED * terms, z, 0.0)))
    slacks = np.where(duals != 0, point.program.limits.slacks(point.values, duals), 0.0)
    rounding = ROUNDING * float(terms @ sizes + np.abs(y) @ np.abs(point.constraints))
    return float(np.abs(duals) @ slacks) < -rounding


def _equilibrate(magnitudes: Array, chosen: StackedRows, sizes: Array) -> tuple[Array, Array]:
    """Factors on the rows and the columns that bring their geometric means to one."""
    pattern, is_entry = chosen.pattern, magnitudes > 0
    logarithms, columns = np.log2(np.where(is_entry, magnitudes, 1.0)), np.log2(sizes)

    def means(groups: Array, values: Array, count: int) -> Array:
        return np.asarray(
            np.bincount(groups, values * is_entry, count)
            / np.bincount(groups, is_entry, count).clip(1)
        )

    for _ in range(SCALING_PASSES):
        rows = -means(pattern.rows, logarithms + columns[pattern.columns], pattern.shape[0])
        columns = -means(pattern.columns, logarithms + rows[pattern.rows], pattern.shape[1])
    return np.exp2(np.rint(rows)), np.exp2(np.rint(columns))
