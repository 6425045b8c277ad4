"""Curves through points, as one polynomial for each piece. They go on straight past both ends.

The coefficients are found by plain arithmetic, so that the proof can find them in fractions.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from nlpsolve.model.expression import Expression, Gather, Graph, Value
from nlpsolve.model.functions import Numbers


class Curve(NamedTuple):
    breaks: list[Any]
    """Where each piece but the first begins."""
    origins: list[Any]
    coefficients: list[tuple[Any, ...]]
    """For each piece, those of the rising powers of x minus its origin."""

    def at(self, x: Any) -> Any:
        piece = np.searchsorted(self.breaks, x, side="right")
        offset, result = x - np.array(self.origins)[piece], 0.0
        for coefficient in np.array(self.coefficients).T[::-1]:
            result = result * offset + coefficient[piece]
        return result if np.ndim(result) else float(result)

    def of(self, graph: Graph, x: Expression, count: int | None) -> Expression:
        """A sum over the pieces, of which all but one are zero. They share one shape."""
        entries, pieces = count or 1, len(self.origins)
        parents = np.repeat(np.arange(entries), pieces)

        def repeated(values: Any) -> Numbers:
            return np.tile(np.asarray(values, dtype=float), entries)

        x = graph.select(x if x.operator == "read" else graph.cut(x), parents)
        offset = graph.add([x, -repeated(self.origins)])
        highest, *lower = map(repeated, np.array(self.coefficients).T[::-1])
        polynomial: Value = highest
        for coefficient in lower:
            polynomial = graph.add([graph.multiply(polynomial, offset), coefficient])
        # Asked this way round, NaN lies in every piece and is passed on.
        is_below = graph.apply("<", x, repeated([-np.inf, *self.breaks]))
        is_above = graph.apply(">=", x, repeated([*self.breaks, np.inf]))
        term = graph.apply("if", graph.apply("or", is_below, is_above), 0.0, polynomial)
        return Gather(term, parents, count)


def curve_through(function: str, xs: Sequence[Any], ys: Sequence[Any]) -> Curve:
    """For `interp` or `spline`. The xs rise or fall strictly."""
    if xs[0] > xs[-1]:
        xs, ys = xs[::-1], ys[::-1]
    widths = [right - left for left, right in pairwise(xs)]
    secants = [(b - a) / width for (a, b), width in zip(pairwise(ys), widths, strict=True)]
    if function == "interp":
        return Curve(list(xs[1:-1]), list(xs[:-1]), list(zip(ys, secants, strict=False)))
    slopes = _monotone_slopes(widths, secants)
    cubics = [  # Hermite's, from the values and the slopes at both ends
        (y, left, (3 * secant - 2 * left - right) / width, (left + right - 2 * secant) / width**2)
        for y, (left, right), secant, width in zip(
            ys, pairwise(slopes), secants, widths, strict=False
        )
    ]
    lines = [(ys[end], slopes[end], 0 * ys[0], 0 * ys[0]) for end in (0, -1)]
    return Curve(list(xs), [xs[0], *xs], [lines[0], *cubics, lines[1]])


def _monotone_slopes(widths: list[Any], secants: list[Any]) -> list[Any]:
    """Slopes that meet Fritsch and Carlson's condition: weighted harmonic means of the secants."""
    if len(secants) == 1:
        return secants * 2
    slopes = [_end_slope(*widths[:2], *secants[:2])]
    for (before, after), (left, right) in zip(pairwise(widths), pairwise(secants), strict=True):
        if left * right > 0:
            weights = 2 * after + before, after + 2 * before
            slopes.append(sum(weights) / (weights[0] / left + weights[1] / right))
        else:
            slopes.append(0 * left)
    return [*slopes, _end_slope(*widths[:-3:-1], *secants[:-3:-1])]


def _end_slope(*neighbours: Any) -> Any:
    """That of the parabola through three points, cut back to where the cubic stays monotone."""
    width, next_width, secant, next_secant = neighbours
    slope = ((2 * width + next_width) * secant - width * next_secant) / (width + next_width)
    if slope * secant <= 0:
        return 0 * secant
    return 3 * secant if abs(slope) > 3 * abs(secant) else slope
