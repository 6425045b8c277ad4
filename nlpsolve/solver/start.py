"""Find a point near the given start where the model and its derivatives are defined."""

from collections.abc import Iterator

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import Array, irregular

REACHES = (0.01, 0.1, 1.0, 2.0, 10.0, 100.0, 1e4)  # moves, as multiples of each variable's size
SMALL_START = 100  # a variable may well be so many times its start, but hardly more
SHRINKS = (0.1, 1e-3)  # the factors on a start that may be too large, as for exp
RANDOM_MOVES, MANY_VARIABLES = 20, 1000  # for each reach; a model with more variables gets one


def defined_point_near(program: Program, x: Array) -> Point | None:
    for candidate in _candidates(program, x):
        point = program.evaluate(candidate)
        if point.is_differentiable:
            return point
    return None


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
