"""Directions in which to try steps from a point, where nothing suggests a particular one."""

from collections.abc import Iterator

import numpy as np

from nlpsolve.linalg.arrays import Array, irregular
from nlpsolve.optimality.active_set import ActiveSet

FEW_SEEDS, MANY_SEEDS = 2, 8  # pairs of opposite directions; many where nothing curves at all
MOST_AXES = 12  # variables that are moved one at a time


def seeds(active: ActiveSet, pairs: int) -> Iterator[Array]:
    """Directions with no symmetry and with various signs. The first pair turns back from bounds."""
    size = len(active.sizes)
    inward = (active.side * active.is_active)[active.program.constraint_count :]
    first = active.sizes * irregular(size)
    yield from (np.where(inward, inward * np.abs(first), seed) for seed in (first, -first))
    for number in range(1, pairs):
        signs = np.sign(irregular(size, number * size) - irregular(size, (number + pairs) * size))
        seed = active.sizes * irregular(size, number) * signs
        yield from (seed, -seed)


def axes(active: ActiveSet, is_chosen: Array) -> Iterator[Array]:
    for index in np.flatnonzero(is_chosen)[:MOST_AXES].tolist():
        axis = active.sizes * (np.arange(len(active.sizes)) == index)
        yield from (axis, -axis)
