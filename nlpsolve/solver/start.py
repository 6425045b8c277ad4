"""Points to start from: near a given one, inside the bounds, over a box, or from a fit's data."""

from collections.abc import Iterator
from math import inf

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import Array, irregular
from nlpsolve.optimality.farkas import decide_linear
from nlpsolve.optimality.residuals import ROUNDING

REACHES = (0.01, 0.1, 1.0, 2.0, 10.0, 100.0, 1e4)  # moves, as multiples of each variable's size
SMALL_START = 100  # a variable may well be so many times its start, but hardly more
SHRINKS = (0.1, 1e-3)  # the factors on a start that may be too large, as for exp
RANDOM_MOVES, MANY_VARIABLES = 20, 1000  # for each reach; a model with more variables gets one
GUESSES = 10  # for each start of a fit; more found no more optima
WIDTHS, PURE_NUMBERS = (0.05, 0.5), (0.2, 2.0)  # what a well-planned experiment can measure
NO_BOUND = 1e10  # a bound beyond this stands for none
BOX_REACH = 2.0  # without a bound, a box reaches this many times the size of its centre, or of 1


def off_bounds(program: Program, x: Array, sizes: Array) -> Array:
    """Move the variables that lie on a bound well inside, each by a different share.

    On its bounds a model of flows or sizes does nothing, and products of them have no slope.
    """
    is_on_bound = (x == program.lower) | (x == program.upper)
    return np.where(is_on_bound, nudged(program, x, 1.0, irregular(len(x)), sizes), x)


def without_rounding(point: Point) -> Point:
    """The point with zeros for values such as 1e-38, which an earlier solve leaves in their place.

    They would be taken for the variables' sizes. Such a value is lost in the rounding of a
    constraint, and neither the objective nor any violation changes without it.
    """
    pattern, x = point.program.jacobian_pattern, point.x.copy()
    terms = np.abs(point.jacobian_values * x[pattern.columns])
    is_lost = (terms > 0) & (terms < ROUNDING * point.row_terms[pattern.rows])
    if not np.count_nonzero(is_lost):
        return point
    x[pattern.columns[is_lost]] = 0.0
    zeroed = point.moved(x - point.x)
    is_level = abs(zeroed.objective - point.objective) <= ROUNDING * abs(point.objective)
    # A row such as x == 0 may come to hold exactly; any other must stay as it is.
    changes = np.abs(zeroed.constraints - point.constraints)
    is_kept = (changes <= ROUNDING * point.row_terms) | (zeroed.violations == 0)
    return zeroed if is_level and is_kept.all() and zeroed.is_fit_to_start else point


def sampling_box(
    program: Program, centre: Array, reach: float = BOX_REACH, farthest: float = inf
) -> tuple[Array, Array]:
    """The bounds. Where one is missing or beyond `farthest` sizes, the box goes `reach` sizes."""
    centre = program.clip(centre)
    sizes = np.maximum(1.0, np.abs(centre))
    has_lower = program.lower > np.maximum(-NO_BOUND, centre - farthest * sizes)
    has_upper = program.upper < np.minimum(NO_BOUND, centre + farthest * sizes)
    lower = np.where(has_lower, program.lower, centre - reach * sizes)
    upper = np.where(has_upper, program.upper, centre + reach * sizes)
    return program.clip(lower), program.clip(upper)


def latin_hypercube(lower: Array, upper: Array, count: int, seed: int) -> Iterator[Array]:
    """Cut each variable's range into `count` equal parts, and put one start in each part."""
    generator = np.random.default_rng(seed)
    parts = np.repeat(np.arange(count, dtype=np.int32)[:, None], len(lower), axis=1)
    for row in generator.permuted(parts, axis=0, out=parts):
        yield lower + (upper - lower) * (row + generator.random(len(lower))) / count


def from_data(
    program: Program, x: Array, data: list[Array], generator: np.random.Generator
) -> list[Point]:
    """Starts for a fit, the best first, in which numbers that its data suggest replace those of x.

    A height or a position is like a datum, a width or a half-life is a share of a column's range,
    and a rate is the inverse of such a share. An exponent or a phase is near 1 whatever the data.
    """
    ranges, points = np.array([np.ptp(column) for column in data]), []
    for _ in range(GUESSES):
        chosen = generator.integers(len(data), size=len(x))
        entries = [generator.choice(data[index]) for index in chosen]
        widths = ranges[chosen] * generator.uniform(*WIDTHS, len(x))
        kinds = entries, widths, 1 / widths, generator.uniform(*PURE_NUMBERS, len(x)), x
        guess = np.choose(generator.integers(len(kinds), size=len(x)), kinds)
        points.append(program.evaluate(np.where(program.clip(guess) == guess, guess, x)))
    return sorted((point for point in points if point.is_finite), key=lambda one: one.objective)


def defined_point_near(program: Program, x: Array) -> Point | None:
    """Near x, or else near a point within the linear constraints, which often guard a domain."""
    for centre in _centres(program, x):
        for candidate in _candidates(program, centre):
            if (point := program.evaluate(candidate)).is_fit_to_start:
                return point
    return None


def _centres(program: Program, x: Array) -> Iterator[Array]:
    yield x
    point = program.evaluate(x)
    if (point.violations[program.linear_rows()] > 0).any():
        inside = decide_linear(point, np.maximum(np.abs(x), 1.0), inf).x
        yield from () if inside is None else (inside,)


def nudged(
    program: Program, x: Array, share: float, signs: Array, sizes: Array | float = 1.0
) -> Array:
    """Move each variable by a share of its size, turning back from a bound that is in the way."""
    least = np.minimum(SMALL_START * sizes, 1.0)
    reach = np.minimum(np.maximum(np.abs(x), least), (program.upper - program.lower) / 2)
    move = share * reach * signs
    is_blocked = (x + move >= program.upper) | (x + move <= program.lower)
    inward = program.inward(x)
    room = np.maximum(program.upper - x, x - program.lower)
    return program.clip(x + np.where(is_blocked, inward * np.minimum(np.abs(move), room / 2), move))


def _candidates(program: Program, x: Array) -> Iterator[Array]:
    """Nearer points first. Unequal moves part variables that must not coincide."""
    generator, size = np.random.default_rng(0), len(x)
    for share in REACHES:
        yield nudged(program, x, share, irregular(size))
        yield nudged(program, x, share, -irregular(size))
        yield nudged(program, x, share, np.linspace(0.5, 1.0, size))
        yield nudged(program, x, share, np.linspace(1.0, 0.5, size))
        for _ in range(RANDOM_MOVES if size <= MANY_VARIABLES else 1):
            yield nudged(program, x, share, generator.uniform(-1, 1, size))
    for shrink in SHRINKS:
        yield nudged(program, program.clip(shrink * x), REACHES[0], irregular(size))
