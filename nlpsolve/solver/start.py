"""Find a point near the given start where the model and its derivatives are defined."""

from collections.abc import Iterator

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import Array, irregular


def defined_point_near(program: Program, x: Array) -> Point | None:
    for candidate in _candidates(program, x):
        point = program.evaluate(candidate)
        if point.is_differentiable:
            return point
    return None


def nudged(program: Program, x: Array, share: float, signs: Array) -> Array:
    """Move each variable by a share of its size, turning back from a bound that is in the way."""
    reach = np.minimum(np.maximum(np.abs(x), 1.0), (program.upper - program.lower) / 2)
    move = share * reach * signs
    is_blocked = (x + move >= program.upper) | (x + move <= program.lower)
    inward = program.inward(x)
    room = np.maximum(program.upper - x, x - program.lower)
    return program.clip(x + np.where(is_blocked, inward * np.minimum(np.abs(move), room / 2), move))


def _candidates(program: Program, x: Array) -> Iterator[Array]:
    """Nearer points first. Unequal moves part variables that must not coincide."""
    generator, size = np.random.default_rng(0), len(x)
    for share in (0.01, 0.1, 1.0, 2.0, 10.0, 100.0, 1e4):
        yield nudged(program, x, share, irregular(size))
        yield nudged(program, x, share, -irregular(size))
        yield nudged(program, x, share, np.linspace(0.5, 1.0, size))
        yield nudged(program, x, share, np.linspace(1.0, 0.5, size))
        for _ in range(20 if size <= 1000 else 1):
            yield nudged(program, x, share, generator.uniform(-1, 1, size))
    for shrink in (0.1, 1e-3):
        yield nudged(program, program.clip(shrink * x), 0.01, irregular(size))
