"""Pictures of a solution: a fit with its residuals, and each family in the form that suits it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from nlpsolve.core.result import Result
from nlpsolve.linalg.arrays import Array
from nlpsolve.loading import LoadedModel
from nlpsolve.report.entries import Axis, Entries, combinations
from nlpsolve.report.fits import Fit, fits
from nlpsolve.report.plots import COLOURS, label, line_style, style_axes

_MOST_PANELS, _ACROSS = 12, 3
_WIDTH, _HEIGHT = 4.4, 3.0  # of a panel, in inches
_MOST_BARS, _MOST_TICKS, _MOST_KEY_LETTERS = 24, 12, 24
_MOST_VECTOR_POINTS = 2000  # more are drawn as pixels, which keeps an SVG small
_MOST_CELLS = 4_000_000
_LIMIT: dict[str, Any] = {"color": "#777777", "linestyle": ":", "linewidth": 1.2}
_LARGEST = 1e150  # matplotlib cannot lay out an axis whose length overflows


@dataclass(frozen=True)
class Panel:
    caption: str
    draw: Callable[[Figure | SubFigure], None]
    size: float = 1.0
    """As a multiple of the usual width and height."""


def solution_panels(model: LoadedModel, result: Result, entries: Sequence[Entries]) -> list[Panel]:
    """The fits, the families of variables, and those of `define` that a fit does not show."""
    found = fits(model, result.x)
    panels = [
        Panel(f"The fit to {fit.name}, and its residuals.", partial(_draw_fit, fit), 1.6)
        for fit in found
    ]
    counts = {len(fit.measured) for fit in found}
    panels += [
        family_panel(one, found)
        for one in entries
        if one.axes
        and len(one) > 1
        and (
            one.kind == "variable"
            or (one.kind == "defined" and (one.axes[-1].is_time or len(one) not in counts))
        )
    ]
    return panels[:_MOST_PANELS]


def family_panel(family: Entries, found: Sequence[Fit] = ()) -> Panel:
    """Bars over a few names, a map over two long indices, and otherwise lines."""
    over = " and ".join(", ".join(axis.headings) for axis in family.axes)
    caption, members = f"{family.name} over {over}.", family.axes[0].members
    if len(family.axes) == 1 and members and members.table.key and len(family) <= _MOST_BARS:
        return Panel(caption, partial(_draw_bars, family))
    if lines := family.lines(len(COLOURS)):
        data = {fit.function: (fit.abscissa, fit.measured) for fit in found}
        lines = [replace(one, measured=data.get(one.name.replace(",:]", "]"))) for one in lines]
        return Panel(caption, partial(_draw_lines, family.name, lines))
    rows, columns = combinations(family.axes[:-1])[0], np.unique(family.axes[-1].codes)
    if len(rows) * len(columns) <= _MOST_CELLS:
        return Panel(caption, partial(_draw_map, family))
    in_order = Entries(
        family.name, family.kind, [Axis("entry", np.arange(len(family)) + 1)], family.values
    )
    return Panel(caption, partial(_draw_lines, family.name, [in_order]))


def scalar_panel(entries: Sequence[Entries]) -> Panel:
    """For a model that has no family to draw: its variables side by side."""
    variables = [one for one in entries if one.kind == "variable"]
    values = np.concatenate([one.values for one in variables])
    if len(values) > _MOST_BARS:
        return family_panel(
            Entries("variables", "variable", [Axis("entry", np.arange(len(values)) + 1)], values)
        )
    names = [one.label(position) for one in variables for position in range(len(one))]
    return Panel("The variables.", lambda figure: _bars(_axes(figure, "variables"), names, values))


def solution_figure(panels: Sequence[Panel]) -> Figure:
    across = min(len(panels), 2 if len(panels) == 4 else _ACROSS)
    down, size = ceil(len(panels) / across), max(panel.size for panel in panels)
    figure = Figure(figsize=(across * size * _WIDTH, down * size * _HEIGHT), layout="constrained")
    with np.errstate(all="ignore"):
        for panel, place in zip(
            panels, figure.subfigures(down, across, squeeze=False).flat, strict=False
        ):
            panel.draw(place)
    return figure


def _draw_fit(fit: Fit, figure: Figure | SubFigure) -> None:
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(5, 2))
    is_crowded = len(fit.abscissa) > _MOST_VECTOR_POINTS
    dots: dict[str, Any] = {"markersize": 1 if is_crowded else 3.5, "rasterized": is_crowded}
    top.plot(fit.abscissa, _drawable(fit.measured), "o", color=COLOURS[0], label="data", **dots)
    if fit.curve:
        top.plot(fit.curve[0], _drawable(fit.curve[1]), color=COLOURS[1], label="fit")
    else:
        dots_of_fit = dots | {"markersize": 1 if is_crowded else 6}
        top.plot(
            fit.abscissa, _drawable(fit.fitted), "+", color=COLOURS[1], label="fit", **dots_of_fit
        )
    bottom.axhline(0.0, color=COLOURS[1], linewidth=1)
    bottom.plot(fit.abscissa, _drawable(fit.measured - fit.fitted), "o", color=COLOURS[0], **dots)
    for axes, name in ((top, fit.name), (bottom, "data − fit")):
        style_axes(axes)
        axes.set_ylabel(label(name))
    bottom.set_xlabel(label(fit.abscissa_name))
    top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)


def _draw_bars(family: Entries, figure: Figure | SubFigure) -> None:
    axes, axis = _axes(figure, family.name), family.axes[0]
    _bars(axes, [axis.label(code) for code in axis.codes], family.values)
    for limits in _reached_limits(family, axes):
        places = np.arange(len(family))
        axes.vlines(_drawable(limits), places - 0.5, places + 0.5, "black", ":", linewidth=1.2)


def _bars(axes: Axes, names: Sequence[str], values: Array) -> None:
    axes.barh(range(len(values)), _drawable(values), height=0.7, color=COLOURS[0])
    axes.set_yticks(range(len(values)), [_key(name) for name in names])
    axes.tick_params(axis="y", length=0, labelsize=9 if len(values) <= _MOST_TICKS else 6.5)
    axes.invert_yaxis()
    axes.grid(False, axis="y")


def _draw_lines(title: str, lines: Sequence[Entries], figure: Figure | SubFigure) -> None:
    axes, handles = _axes(figure, title), []
    for number, line in enumerate(lines):
        codes, is_crowded = line.axes[0].codes, len(line) > _MOST_VECTOR_POINTS
        style = line_style(number, len(line))
        handles += axes.plot(codes, _drawable(line.values), rasterized=is_crowded, **style)
        for limits in _reached_limits(line, axes):
            axes.plot(codes, _drawable(limits), rasterized=is_crowded, **_LIMIT)
        if line.measured is not None:
            axes.plot(*line.measured, "o", color=style["color"], markerfacecolor="white")
    axis = lines[0].axes[0]
    axes.set_xlabel(label(", ".join(axis.headings)))
    if axis.members is not None:
        _name_ticks(axes.xaxis, axis.label, len(axis.members))
    elif not (axis.codes % 1).any():
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=(1, 2, 5, 10)))
    if len(lines) > 1:
        names = [_key(line.name[len(title) + 1 : -1].strip(":,")) for line in lines]
        axes.legend(
            handles, names, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=8.5
        )


def _draw_map(family: Entries, figure: Figure | SubFigure) -> None:
    axes, down, across = _axes(figure, family.name), family.axes[:-1], family.axes[-1:]
    (first_rows, rows), (first_columns, columns) = combinations(down), combinations(across)
    cells = np.full((len(first_rows), len(first_columns)), np.nan)
    cells[rows, columns] = _drawable(family.values)
    sides = [(axes.yaxis, down, first_rows), (axes.xaxis, across, first_columns)]
    image: Any
    if across[0].is_time:  # whose steps are uneven
        places = across[0].codes[first_columns], np.arange(len(cells))
        image, sides = axes.pcolormesh(*places, cells, rasterized=True), sides[:1]
        axes.set_xlabel(label(across[0].name))
    else:
        image = axes.imshow(cells, aspect="auto", interpolation="nearest")
    figure.colorbar(image, ax=axes)
    axes.grid(False)
    for side, keys, firsts in sides:
        side.set_label_text(label(", ".join(name for axis in keys for name in axis.headings)))
        _name_ticks(side, partial(_keys_at, keys, firsts), len(firsts))


def _keys_at(axes: Sequence[Axis], positions: Array, place: int) -> str:
    return ",".join(axis.label(axis.codes[positions[place]]) for axis in axes)


def _name_ticks(side: Any, name: Callable[[int], str], count: int) -> None:
    """Ticks at some of the places 0 to `count` - 1, with their keys."""
    places = range(0, count, ceil(count / _MOST_TICKS))
    names = [_key(name(place)) for place in places]
    side.set_ticks(places, names, fontsize=8.5)
    if side.axis_name == "x" and max(map(len, names)) * len(names) > 40:
        side.set_ticklabels(names, rotation=45, ha="right", rotation_mode="anchor")


def _reached_limits(family: Entries, axes: Axes) -> list[Array]:
    """Those to draw, with a key to them. One that nothing reaches might squash the picture."""
    if family.active is None or not family.active.any():
        return []
    axes.set_title("dotted: bound", loc="right", fontsize=8.5, color="#5d6675")
    sides = ((1, family.lower), (-1, family.upper))
    return [limits for side, limits in sides if limits is not None and side in family.active]


def _axes(figure: Figure | SubFigure, title: str) -> Axes:
    axes = figure.subplots()
    style_axes(axes)
    axes.set_title(label(title), loc="left", fontsize=11, fontweight="bold")
    return axes


def _key(text: str) -> str:
    return label(text if len(text) <= _MOST_KEY_LETTERS else text[: _MOST_KEY_LETTERS - 1] + "…")


def _drawable(values: Array) -> Array:
    return np.where(np.abs(values) < _LARGEST, values, np.nan)
