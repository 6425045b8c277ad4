"""Put intermediate values in levels, each needing only lower ones, and drop those never used."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.derivatives.terms import Group, Terms
from nlpsolve.linalg.arrays import Array
from nlpsolve.model import limits
from nlpsolve.model.expression import Intermediate
from nlpsolve.model.indexing import pick, ranks


@dataclass(frozen=True)
class Level:
    """Rows that can be computed together."""

    first: int
    count: int
    groups: list[Group]


def arrange(terms: Terms, offsets: dict[Intermediate, int]) -> tuple[Terms, list[Level]]:
    """Renumber the intermediates level by level. The last level is the outputs."""
    outputs = terms.output_count
    if not terms.intermediate_count:
        return terms, [Level(0, outputs, terms.groups)]
    readers, sources = _dependencies(terms)
    layers = _layers(readers, sources, terms, offsets)
    kept = np.concatenate([np.arange(outputs), *layers])
    new_rows = np.full(outputs + terms.intermediate_count, -1)
    new_rows[kept] = np.arange(len(kept))
    new_columns = np.r_[: terms.variable_count, new_rows[outputs:] - outputs + terms.variable_count]
    renumbered = (_renumber(group, new_rows, new_columns) for group in terms.groups)
    groups = [group for group in renumbered if group.count]
    starts = np.cumsum([0, outputs, *map(len, layers)])
    levels = [Level(first, end - first, []) for first, end in pairwise(starts.tolist())]
    for group in groups:
        _distribute(group, starts, levels)
    arranged = terms._replace(groups=groups, intermediate_count=len(kept) - outputs)
    return arranged, [*levels[1:], levels[0]]


def _dependencies(terms: Terms) -> tuple[Array, Array]:
    """Pairs of a row and the row of an intermediate that it reads, sorted by the first."""
    readers, sources = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)]
    for group in terms.groups:
        for column in group.columns:
            if np.any(is_intermediate := column >= terms.variable_count):
                chosen = group.spread(is_intermediate)
                readers.append(group.spread(group.rows)[chosen])
                sources.append(group.spread(column)[chosen])
    order = np.argsort(joined := np.concatenate(readers), kind="stable")
    return joined[order], np.concatenate(sources)[order] - terms.variable_count + terms.output_count


def _layers(
    readers: Array, sources: Array, terms: Terms, offsets: dict[Intermediate, int]
) -> list[Array]:
    """Kahn's topological sort from the outputs down, a whole layer at a time; lowest first."""
    size = terms.output_count + terms.intermediate_count
    starts = np.searchsorted(readers, np.arange(size + 1))
    readers_left = np.bincount(sources, minlength=size)
    is_used = np.arange(size) < terms.output_count
    layer, layers = np.flatnonzero(readers_left == 0), list[Array]()
    while len(layer):
        if len(layers) > limits.CHAIN_DEPTH:
            fix = "Make them variables, each with an equality constraint."
            message = (
                f"more than {limits.CHAIN_DEPTH:,} values of `define` each need the one before"
            )
            raise InputError(message, fix=fix)
        layers.append(layer[is_used[layer]])
        counts = starts[layer + 1] - starts[layer]
        edges = np.repeat(starts[layer], counts) + ranks(counts)
        is_used[sources[edges[is_used[readers[edges]]]]] = True
        read, times = np.unique(sources[edges], return_counts=True)
        readers_left[read] -= times
        layer = read[readers_left[read] == 0]
    if readers_left.any():
        raise _circle(readers, sources, readers_left > 0, terms.output_count, offsets)
    return [layer for layer in reversed(layers[1:]) if len(layer)]


def _circle(
    readers: Array, sources: Array, is_left: Array, outputs: int, offsets: dict[Intermediate, int]
) -> InputError:
    """Every row that is left has a reader that is left, so following readers ends in a circle."""
    edges = is_left[readers]
    reader_of = dict(zip(sources[edges].tolist(), readers[edges].tolist(), strict=True))
    row, visited = next(iter(reader_of)), dict[int, int]()
    while row not in visited:
        visited[row], row = len(visited), reader_of[row]
    circle = np.array(list(visited)[visited[row] :]) - outputs
    return next(
        source.circle
        for source, first in offsets.items()
        if source.circle and ((circle >= first) & (circle < first + (source.count or 1))).any()
    )


def _renumber(group: Group, new_rows: Array, new_columns: Array) -> Group:
    columns = [pick(new_columns, column) for column in group.columns]
    group = replace(group, rows=pick(new_rows, group.rows), columns=columns)
    is_used: Any = group.rows >= 0
    return group if np.all(is_used) else group.select(np.flatnonzero(is_used))


def _distribute(group: Group, starts: Array, levels: list[Level]) -> None:
    numbers = np.atleast_1d(np.searchsorted(starts, group.rows, side="right") - 1)
    if numbers.min() == numbers.max():
        levels[numbers[0]].groups.append(group)
        return
    order = np.argsort(numbers, kind="stable")
    for positions in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
        levels[numbers[positions[0]]].groups.append(group.select(positions))
