"""Name variables and constraints in a message, as the model does."""

from collections.abc import Sequence

import numpy as np

from nlpsolve.core.program import Program
from nlpsolve.linalg.arrays import Array

MOST_NAMED = 5


def limit_name(program: Program, index: int) -> str:
    """The name of an entry of `Program.limits`."""
    rows = program.constraint_count
    if index < rows:
        return program.constraint_names[index]
    return f"the bound on {program.variable_names[index - rows]}"


def name_limits(program: Program, indices: Array) -> str:
    shown = [limit_name(program, index) for index in indices[:MOST_NAMED].tolist()]
    return listing(shown, len(indices))


def name_largest(names: Sequence[str], amounts: Array, template: str) -> str:
    """The entries with the largest amounts, and a count of the other nonzero ones."""
    order = np.argsort(-np.abs(amounts), kind="stable")[:MOST_NAMED]
    listed = [template.format(names[i], amounts[i]) for i in order.tolist() if amounts[i]]
    rest = np.count_nonzero(amounts) - len(listed)
    return ", ".join(listed) + (f" and {rest:,} more" if rest else "")


def listing(phrases: Sequence[str], total: int) -> str:
    """'a', 'a and b', or 'a, b, c, d, e and 12 more'."""
    shown = list(phrases[:MOST_NAMED])
    if total > len(shown):
        shown.append(f"{total - len(shown):,} more")
    return " and ".join(filter(None, (", ".join(shown[:-1]), shown[-1])))
