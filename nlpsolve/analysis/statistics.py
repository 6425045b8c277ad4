"""Standard errors and correlations of a least-squares fit, or of a maximum likelihood.

The columns of Z span the moves that the active limits allow. The covariance of the variables is

    s^2 Z inverse(Z'J'JZ) Z'    for residuals with the Jacobian J and the deviation s, and
        Z inverse(Z'HZ) Z'      for a negative log-likelihood whose Lagrangian has the Hessian H.

If the matrix is singular, some moves leave the fit as it is. The variables that take part in them
have no standard error, and the others have the same one for every generalized inverse.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nlpsolve.analysis.on_kinks import regions_at
from nlpsolve.analysis.sharpening import sharpened
from nlpsolve.core.naming import MOST_NAMED, listing, name_limits
from nlpsolve.core.result import Result, strict_json
from nlpsolve.derivatives.compiled import CompiledProgram
from nlpsolve.derivatives.residuals import SumOfSquares
from nlpsolve.linalg.arrays import EPSILON, Array, Pattern, all_finite, largest
from nlpsolve.model.indexing import Names
from nlpsolve.optimality.active_set import ActiveSet, factorize_kkt
from nlpsolve.optimality.residuals import ACCEPTABLE, KktCheck

if TYPE_CHECKING:
    from nlpsolve.loading import LoadedModel

MOST_MOVES, MOST_ENTRIES = 3000, 100_000_000  # the columns and the entries of a dense matrix
MOST_CORRELATED = 100  # variables, whose 10,000 correlations nobody reads by eye
_SINGULAR = sqrt(EPSILON)  # with unit columns, a smaller singular value makes J'J singular
_ROUNDING = 1e-13  # the share of the Hessian's entries that curvature must exceed
_INVOLVED = 1e-5  # a variable with this share in a move takes part in it
_PINNED = 1e-10  # a variable with a smaller share in every allowed move is set by the limits
_ELASTICITY = 1e-13  # on the limits' diagonal, it keeps the matrix regular if they are dependent


class NoStatistics(Exception):
    """Its text is the note that tells the user why."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"There are no statistics, since {reason}.")


@dataclass(frozen=True, eq=False, kw_only=True)
class Statistics:
    variable_names: Sequence[str]
    values: Array
    standard_errors: Array
    """NaN for a variable that has none."""
    leading: Array
    """The positions of the variables in the smallest families."""
    correlated: Array
    """Those of them that have errors, and so have a row and a column in `correlation`."""
    correlation: Array
    held: Array
    """Which variables the active limits alone determine."""
    unidentified: list[Array]
    """Groups of variables that can change together without changing the fit."""
    observations: int | None
    """This and the next two are None for a likelihood, whose formula does not show them."""
    degrees_of_freedom: int | None
    residual_deviation: float | None
    assumption: str
    warnings: tuple[str, ...]

    def to_record(self) -> dict[str, Any]:
        names = list(self.variable_names)
        correlated = [names[index] for index in self.correlated.tolist()]
        rows = (dict(zip(correlated, row, strict=True)) for row in self.correlation.tolist())
        found = {
            "kind": "likelihood" if self.observations is None else "least_squares",
            "assumption": self.assumption,
            "standard_errors": dict(zip(names, self.standard_errors.tolist(), strict=True)),
            "correlation": dict(zip(correlated, rows, strict=True)),
            "observations": self.observations,
            "degrees_of_freedom": self.degrees_of_freedom,
            "residual_deviation": self.residual_deviation,
            "held": [names[index] for index in np.flatnonzero(self.held).tolist()],
            "unidentified": [[names[index] for index in group] for group in self.unidentified],
            "warnings": list(self.warnings),
        }
        return {"statistics": strict_json(found)}


class _Information(NamedTuple):
    """What the data tell of the allowed moves."""

    moves: Array
    """Z, with its columns scaled to have like effects."""
    factor: Array
    """F, for the covariance Z F F' Z'."""
    null: Array
    """Orthonormal combinations of the moves that leave the fit as it is."""
    assumption: str
    observations: int | None = None
    degrees_of_freedom: int | None = None
    deviation: float | None = None


@np.errstate(all="ignore")
def statistics(model: "LoadedModel", result: Result) -> Statistics:
    """Raises `NoStatistics` where they do not exist, or would not fit in memory."""
    program = model.program
    if not result.success:
        raise NoStatistics("the model was not solved")
    if program.structure.is_objective_constant:
        raise NoStatistics("the model has no objective")
    squares = program.squares if isinstance(program, CompiledProgram) else None
    if regions_at(program, result.x, ACCEPTABLE * result.tol) is not None:
        raise NoStatistics("the solution lies on a kink, where the model has no derivatives")
    point = program.evaluate(result.x)
    check = KktCheck.from_start(point, result.tol)
    active = sharpened(
        ActiveSet.with_curvature(check, check.measure(point, program.sense * result.y))
    )
    size = program.variable_count
    moves = _allowed_moves(active, squares.count if squares else 0)
    shares = np.linalg.norm(moves[:size] / active.sizes[:size, None], axis=1)
    is_held = shares <= _PINNED * largest(shares)
    moves[:size][is_held] = 0.0
    found = _of_fit(squares, result.x, moves[:size]) if squares else _of_likelihood(active, moves)
    groups = _unidentified(found.moves[:size], found.null)
    spread = found.moves[:size] @ found.factor
    errors = np.where(is_held, np.nan, np.linalg.norm(spread, axis=1))
    for group in groups:
        errors[group] = np.nan
    scale = 1.0 if found.deviation is None else found.deviation
    leading = _leading(program.variable_names)
    correlated = leading[np.isfinite(scale * errors[leading])]
    directions = spread[correlated] / errors[correlated, None]
    correlation = np.clip(directions @ directions.T, -1.0, 1.0)
    np.fill_diagonal(correlation, 1.0)
    return Statistics(
        variable_names=program.variable_names,
        values=result.x,
        standard_errors=scale * errors,
        leading=leading,
        correlated=correlated,
        correlation=correlation,
        held=is_held,
        unidentified=groups,
        observations=found.observations,
        degrees_of_freedom=found.degrees_of_freedom,
        residual_deviation=found.deviation,
        assumption=found.assumption,
        warnings=_warnings(active, found, groups),
    )


def _allowed_moves(active: ActiveSet, residual_count: int) -> Array:
    """Z, orthonormal in the variables' sizes. Constraints may be many, if they leave few moves."""
    rows, size = active.program.constraint_count, len(active.sizes)
    is_free, has_rows = ~active.is_held[rows:], active.is_held[:rows].any()
    # Limits that depend on others take no move away, so there may be more than a count suggests.
    dependent = int(active.is_active.sum()) - active.rank() if has_rows else 0
    count = max(0, min(size, size - int(active.is_held.sum()) + dependent))
    if count > MOST_MOVES or count * max(size, residual_count) > MOST_ENTRIES:
        raise NoStatistics(f"{count:,} free parameters are too many for a dense covariance")
    moves = np.zeros((size, count))
    if not (has_rows and count):
        moves[np.flatnonzero(is_free)[:count], np.arange(count)] = 1.0
        return np.asarray(moves * active.sizes[:, None])
    normals, empty = active.normals(active.is_held), (Pattern.empty(size), np.zeros(0))
    system, _ = factorize_kkt(empty, normals, np.ones(size), -_ELASTICITY)
    # Random vectors span the null space once they are projected onto it. Further passes undo the
    # elasticity, and any vector beyond the space's dimension then shrinks to nothing.
    moves = np.random.default_rng(0).normal(size=moves.shape)
    padding = np.zeros(normals[0].shape[0])
    for _ in range(3):
        projected = [system.solve(np.concatenate((move, padding))) for move in moves.T]
        if any(one is None for one in projected):
            raise NoStatistics("the active constraints are too near to being dependent")
        moves, lengths, _ = np.linalg.svd(np.array(projected).T[:size], full_matrices=False)
    return np.asarray(moves[:, lengths > 0.5] * (is_free * active.sizes)[:, None])


def _of_fit(squares: SumOfSquares, x: Array, moves: Array) -> _Information:
    residuals, jacobian = squares.residuals(x), squares.jacobian(x)
    moves = moves / _nonzero(np.linalg.norm(abs(jacobian) @ np.abs(moves), axis=0))
    if not all_finite(slopes := np.asarray(jacobian @ moves)):
        raise NoStatistics("a residual has no derivative at the solution")
    # The factor R of [JZ, r] holds all that is needed of both, in a matrix that is small.
    count = moves.shape[1]
    triangle = np.asarray(np.linalg.qr(np.column_stack((slopes, residuals)), mode="r"))
    triangle = np.pad(triangle, ((0, count + 1 - len(triangle)), (0, 0)))
    left, singular, right = np.linalg.svd(triangle[:, :count])
    rank = int(np.count_nonzero(singular > _SINGULAR))
    # A Gauss-Newton step takes out what the solver's tolerance has left in tiny residuals.
    least = float(np.sum((triangle[:, count] @ left[:, rank:]) ** 2))
    weights = squares.weights[squares.weights > 0]
    is_weighted, freedom = bool((weights != weights[:1]).any()), len(weights) - rank
    unit = 1.0 if is_weighted else sqrt(largest(weights)) or 1.0  # as of a half, or of a mean
    spread = "variances in inverse proportion to the weights" if is_weighted else "one variance"
    assumption = (
        f"Least squares: the errors are taken to be independent, with {spread}, "
        "whose size is estimated from the residuals."
    )
    deviation = sqrt(least / freedom) / unit if freedom > 0 else np.nan
    factor = unit * right[:rank].T / singular[:rank]
    return _Information(moves, factor, right[rank:].T, assumption, len(weights), freedom, deviation)


def _of_likelihood(active: ActiveSet, moves: Array) -> _Information:
    if active.scaled_hessian(active.sizes) is None:
        raise NoStatistics("the objective has no second derivatives at the solution")
    magnitudes = np.abs(moves)
    scales = _nonzero(
        np.sqrt(np.sum(magnitudes * (active.hessian_magnitudes @ magnitudes), axis=0))
    )
    moves = moves / scales
    curvatures, axes = np.linalg.eigh(moves.T @ (active.hessian_matrix @ moves))
    # Along a curved ridge, the slope that the solver has left looks like a slight curvature.
    slopes = active.point.lagrangian_gradient(active.measured.multipliers) @ moves
    is_fixed = curvatures > _ROUNDING + ACCEPTABLE * largest(slopes / scales)
    if active.program.sense < 0:
        assumption = "Maximum likelihood: the objective is taken to be a log-likelihood."
    else:
        assumption = "Maximum likelihood: the objective is taken to be a negative log-likelihood."
    assumption += " The covariance is the inverse of its Hessian along the active limits."
    factor = axes[:, is_fixed] / np.sqrt(curvatures[is_fixed])
    return _Information(moves, factor, axes[:, ~is_fixed], assumption)


def _nonzero(scales: Array) -> Array:
    return np.where(scales > 0, scales, 1.0)


def _unidentified(moves: Array, null: Array) -> list[Array]:
    """The variables that the null moves change, in groups that have no such move in common."""
    shares = moves @ null / _nonzero(np.linalg.norm(moves, axis=1))[:, None]
    lengths = np.linalg.norm(shares, axis=1)
    waiting, groups = np.flatnonzero(lengths > _INVOLVED), []
    directions = shares / _nonzero(lengths)[:, None]
    while len(waiting):
        is_in, span = np.zeros(len(waiting), dtype=bool), directions[waiting[:1]]
        while True:
            is_near = np.linalg.norm(directions[waiting] @ span.T, axis=1) > sqrt(_INVOLVED)
            if not (is_near & ~is_in).any():
                break
            is_in |= is_near
            span = np.linalg.qr(directions[waiting[is_in]], mode="r")
        groups.append(waiting[is_in])
        waiting = waiting[~is_in]
    return groups


def _leading(names: Sequence[str]) -> Array:
    """Whole families, the smallest first, for as long as they are few enough."""
    lengths = np.array(
        [len(family) for family in names.families] if isinstance(names, Names) else [len(names)]
    )
    order = np.argsort(lengths, kind="stable")
    is_chosen = np.zeros(len(lengths), dtype=bool)
    is_chosen[order] = np.cumsum(lengths[order]) <= MOST_CORRELATED
    return np.flatnonzero(np.repeat(is_chosen, lengths))


def _warnings(active: ActiveSet, found: _Information, groups: list[Array]) -> tuple[str, ...]:
    program, warnings = active.program, []
    for group in groups[:MOST_NAMED]:
        names = listing([program.variable_names[index] for index in group[:MOST_NAMED]], len(group))
        warnings.append(
            f"The data say nothing of {names}: the fit does not change with it."
            if len(group) == 1
            else f"The data cannot tell {names} apart: a change in one is made up by the rest."
        )
    if len(groups) > MOST_NAMED:
        warnings.append(
            f"The same holds for {len(groups) - MOST_NAMED:,} more groups of variables."
        )
    if len(binding := np.flatnonzero(active.is_held & ~active.is_equality)):
        warnings.append(
            f"Active, and treated as exact: {name_limits(program, binding)}. "
            "The errors would be larger for data that left these limits."
        )
    if found.degrees_of_freedom == 0:
        warnings.append("The fit leaves no degree of freedom from which to estimate the errors.")
    return tuple(warnings)
