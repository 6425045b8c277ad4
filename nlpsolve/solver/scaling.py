"""Choose units in which a program's numbers are of moderate size at a point."""

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import Array, finite_part, largest
from nlpsolve.solver.ledger import Ledger
from nlpsolve.solver.reformulations import Scaled

STEEPEST = 100.0
"""Slopes are brought down to this, as Wächter and Biegler do."""
BALANCED_SIZE = 600
"""The most variables and constraints for which the variables' units are fitted."""
SPREAD = 8
"""Fitted units within this many powers of two leave the modeller's own in place."""
GENTLEST, MOST_RAISED = 0.1, 1e300  # a smaller function is scaled up to 1, by at most this factor
OUTGROWN_SLOPE = 1e6  # the scales are doubted at such a slope
EVEN = 50  # rows within this factor of one another keep the weights that the modeller gave them
NARROW = 1e-2  # a variable with a narrower range is measured in that range
LARGEST_EXPONENT = 150  # of two; a number beyond it says nothing of the units
SURE, LIKELY, DOUBTFUL, FAINT = 1.0, 0.3, 0.1, 1e-4  # the weights of the evidence in the fit

_Evidence = tuple[Array, Array | float, Array, Array | int, Array | int]
"""Values, their weights, and the three unknowns that each of them ties together."""


def scale_at(point: Point, balance: bool = False) -> Scaled:
    """`balance` takes the fitted units of the variables even if the modeller's look sound."""
    program, pattern = point.program, point.program.jacobian_pattern
    units = variable_units(point, balance)
    slopes = pattern.row_maxima(np.abs(point.jacobian_values) * units[pattern.columns])
    slopes = np.concatenate(([largest(point.gradient * units)], slopes))
    values = np.concatenate(([abs(point.objective)], np.abs(point.constraints) + point.violations))
    factors = _factors(slopes, values)
    return Scaled(program, float(factors[0]), factors[1:], units)


def scale_as_guided(program: Program, ledger: Ledger) -> Scaled | None:
    """The caller's own factors, if there are any, each taken to the nearest power of two."""
    guidance = ledger.guidance
    if guidance.objective_factor == 1 and not (guidance.row_factors or guidance.variable_factors):
        return None
    rows, units = np.ones(program.constraint_count), np.ones(program.variable_count)
    rows[list(guidance.row_factors)] = list(guidance.row_factors.values())
    free = np.flatnonzero(ledger.model.lower < ledger.model.upper).tolist()
    units[: len(free)] = [1 / guidance.variable_factors.get(index, 1.0) for index in free]
    objective = float(_power_of_two(np.array(guidance.objective_factor)))
    return Scaled(program, objective, _power_of_two(rows), _power_of_two(units))


def equilibrate_at(point: Point) -> Scaled:
    """Scales for minimizing the violation, in which no row counts for more by its unit alone."""
    program, pattern, units = point.program, point.program.jacobian_pattern, variable_units(point)
    limits, values = program.limits, point.values
    slacks = finite_part(np.abs(limits.slacks(values, limits.nearer_sides(values))))
    slopes = pattern.row_maxima(np.abs(point.jacobian_values) * units[pattern.columns])
    sizes = np.maximum(slopes, slacks[: len(slopes)])
    sizes = np.where(sizes > 0, sizes, 1.0)
    is_even = sizes.max() <= EVEN * sizes.min()
    return Scaled(program, 1.0, _power_of_two(1 / np.where(is_even, sizes.max(), sizes)), units)


def has_outgrown_units(scaled: Scaled, point: Point, steps: int, wait: int) -> bool:
    """Whether the scales that were chosen `steps` ago no longer suit this scaled point.

    The variables' units are fitted again after every `wait` steps.
    """
    if scaled.objective > 1 and largest(point.gradient) > OUTGROWN_SLOPE:
        return True
    if steps % wait or not can_balance(scaled):
        return False
    units = variable_units(point if scaled.is_identity else point.source, balance=True)
    return bool(np.ptp(np.log2(units / scaled.units)) > SPREAD)


def can_balance(program: Program) -> bool:
    return program.variable_count + program.constraint_count <= BALANCED_SIZE


def variable_units(point: Point, balance: bool = False) -> Array:
    program = point.program
    widths = program.upper - program.lower
    if can_balance(program):
        exponents = _fit_exponents(point)
        lowest, highest = min(listed := exponents.tolist()), max(listed)
        if balance or highest - lowest > SPREAD or abs(sum(listed)) > 2 * SPREAD * len(listed):
            return _power_of_two(np.exp2(exponents.clip(-LARGEST_EXPONENT, LARGEST_EXPONENT)))
    return _power_of_two(np.where(widths < NARROW, widths, 1.0))


def _fit_exponents(point: Point) -> Array:
    """Logarithms of the units that bring x, its range and its derivatives nearest to one.

    This is the least-squares scaling of Curtis and Reid. Each function has a factor to fit too,
    so the result does not depend on the units that the model was written in.
    """
    program, jacobian = point.program, point.program.jacobian_pattern
    size = program.variable_count
    each, spare = np.arange(size), size + program.constraint_count + 1
    objective = spare - 1
    # A variable that sits on a bound such as 1e-6 says nothing of its size.
    is_inside = (point.x > program.lower) & (point.x < program.upper)
    evidence: list[_Evidence] = [
        (1 / point.x, np.where(is_inside, SURE, DOUBTFUL), each, spare, spare),
        (1 / (program.upper - program.lower), LIKELY, each, spare, spare),
        (point.jacobian_values, SURE, jacobian.columns, size + jacobian.rows, spare),
        (point.gradient, LIKELY, each, objective, spare),
    ]
    if (hessian := program.hessian_pattern) is not None and len(hessian):
        values = program.hessian_values(point, np.zeros(program.constraint_count))
        diagonal = hessian.rows == hessian.columns
        variables = hessian.rows[diagonal]
        evidence.append((values[diagonal], SURE / 2, variables, variables, objective))
    return _fit_logarithms(evidence, spare)[:size]


def _fit_logarithms(evidence: list[_Evidence], size: int) -> Array:
    """Weighted least squares for equations log2 |value| + a sum of three unknowns = 0.

    An equation with fewer names the spare unknown after the last, which stays zero.
    """
    equations, first = np.empty((5, sum(len(block[0]) for block in evidence))), 0
    for block in evidence:
        columns = slice(first, first := first + len(block[0]))
        for row, entries in enumerate(block):
            equations[row, columns] = entries
    logarithms, order = np.log2(np.abs(equations[0])), size + 1
    is_known = np.abs(logarithms) < LARGEST_EXPONENT
    weights, terms = equations[1] * is_known, equations[2:].T.astype(np.intp)
    pairs = (terms[:, :, None] * order + terms[:, None]).ravel()
    matrix: Array = np.bincount(pairs, weights.repeat(9), order**2)
    matrix[:: order + 1] += FAINT  # The modeller's units settle what the equations leave open.
    targets = np.where(is_known, -weights * logarithms, 0.0)
    right_side = np.bincount(terms.ravel(), targets.repeat(3), order)
    return np.linalg.solve(matrix.reshape(order, order)[:-1, :-1], right_side[:-1])


def _factors(slopes: Array, values: Array) -> Array:
    """A function is scaled up only if its value is small too: a slope may vanish by chance."""
    sizes = np.maximum(slopes, values)
    raised = np.where((sizes > 0) & (sizes < GENTLEST), np.minimum(1 / sizes, MOST_RAISED), 1.0)
    return _power_of_two(np.where(slopes > STEEPEST, STEEPEST / slopes, raised))


def _power_of_two(values: Array) -> Array:
    powers: Array = np.exp2(np.rint(np.log2(values)))
    return powers
