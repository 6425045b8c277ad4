"""Which rows a table keeps when it has to be cut."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence, Sized
from itertools import chain, islice, zip_longest

import numpy as np

from nlpsolve.linalg.arrays import Array
from nlpsolve.report.text import counted


def chosen_rows(names: Sequence[str], most: int, urgency: Array | None = None) -> list[int]:
    """The most urgent rows, then the first few of each family, in the order of declaration."""
    if len(names) <= most:
        return list(range(len(names)))
    urgent: list[int] = []
    if urgency is not None:
        pressing = np.flatnonzero(urgency)
        urgent = pressing[np.argsort(-urgency[pressing], kind="stable")[:most]].tolist()
    families = [family[:most] for family in islice(_families(names), most)]
    in_turn = (row for row in chain(*zip_longest(*families)) if row is not None)
    return sorted(list(dict.fromkeys([*urgent, *in_turn]))[:most])


def the_rest(total: int, shown: Sized, noun: str, remark: str = "") -> str:
    hidden = total - len(shown)
    return f"... and {counted(hidden, f'more {noun}')}{remark}" if hidden else ""


def _families(names: Sequence[str]) -> Iterator[range]:
    """A family's entries lie together, so bisection finds its end without naming them all."""
    first = 0
    while first < len(names):
        end = _end_of_family(names, first)
        yield range(first, end)
        first = end


def _end_of_family(names: Sequence[str], first: int) -> int:
    family = names[first].partition("[")[0]
    return bisect_left(names, True, first + 1, key=lambda name: name.partition("[")[0] != family)
