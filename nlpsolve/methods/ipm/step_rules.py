"""The paper's rules A, B and C for the lengths of the primal and the dual step."""

import numpy as np

from nlpsolve.methods.ipm.filter_search import Found
from nlpsolve.methods.ipm.interior import Direction, State, step_to_boundary


def primal_direction(rule: str, state: State, direction: Direction, fraction: float) -> Direction:
    """Under rule A, the whole step is first shortened to what z allows."""
    if rule != "a":
        return direction
    share = step_to_boundary(state.z, direction.z, fraction)
    parts = direction.unknowns, direction.gaps, direction.y, direction.z
    return Direction(*(share * part for part in parts))


def dual_length(rule: str, before: State, found: Found, fraction: float, mu: float) -> float:
    if rule == "c":
        return _near_central_length(before, found, mu)
    length = step_to_boundary(before.z, found.direction.z, fraction)
    return min(length, found.length) if rule == "a" else length


def _near_central_length(before: State, found: Found, mu: float) -> float:
    """Rule C: the longest step that takes no z further from mu / gap than a factor allows.

    The upper factor grows with the products, since a constant one stops z from ever growing.
    """
    z, change, gaps = before.z, found.direction.z, found.state.gaps
    ceiling = 10 * float((before.gaps * z).max(initial=mu))
    lowest, highest = np.minimum(mu / (10 * gaps), z), np.maximum(ceiling / gaps, z)
    room = np.where(change < 0, lowest - z, highest - z)
    return float((room[change != 0] / change[change != 0]).min(initial=1.0))
