"""Figures, in matplotlib. They use no pyplot, so no window and no global figure."""

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nlpsolve.batch.convergence import kkt_residual
from nlpsolve.batch.jobs import Record
from nlpsolve.batch.profiles import Profiles
from nlpsolve.core.program import Program
from nlpsolve.core.progress import Progress
from nlpsolve.core.result import SOLVED
from nlpsolve.linalg.arrays import Array
from nlpsolve.report.landscape import Landscape, sample
from nlpsolve.report.sweep_table import change_in_words, moving_variables
from nlpsolve.report.text import printable

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
"""Okabe and Ito's palette, which readers with any colour vision can tell apart."""
_INFEASIBLE = "#e3e5e9"
_FLOOR = 1e-17
"""Where a residual of zero is drawn, since a log scale has no place for it."""
_MOST_MARKERS, _MOST_BOUNDARIES, _MOST_LABELS = 60, 60, 8


def picture(figure: Figure, format: str) -> bytes:
    """The same figure gives the same bytes. In SVG the browser sets the text, in any script."""
    undated = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}
    content = io.BytesIO()
    with (
        rc_context({"svg.fonttype": "none", "svg.hashsalt": "nlpsolve"}),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")  # Glyphs that matplotlib's own font lacks.
        figure.savefig(content, format=format, dpi=150, metadata=undated.get(format))
    return content.getvalue()


def residual_figure(history: Sequence[Progress]) -> Figure:
    figure, axes = _figure()
    iterations = [progress.iteration for progress in history]
    for number, kind in enumerate(("stationarity", "feasibility", "complementarity")):
        values = [getattr(progress, kind) for progress in history]
        if any(values) or number == 0:
            axes.plot(iterations, _drawable(values), label=kind, **line_style(number, len(history)))
    _finish_residuals(figure, axes, "residual", 3)
    return figure


def convergence_figure(histories: Mapping[str, Sequence[Progress]]) -> Figure:
    figure, axes = _figure()
    for number, (method, history) in enumerate(histories.items()):
        values = _drawable([kkt_residual(progress) for progress in history])
        iterations = [progress.iteration for progress in history]
        axes.plot(iterations, values, label=method, **line_style(number, len(history)))
    _finish_residuals(figure, axes, "largest KKT residual", 4)
    if max(map(len, histories.values())) > 100:  # Keep the quick methods from being squashed.
        axes.set_xscale("symlog", linthresh=10, linscale=1.5)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xlim(left=0)
    return figure


def path_figure(program: Program, paths: Mapping[str, Array], best: Array | None) -> Figure:
    figure, axes = _figure()
    landscape = sample(program, list(paths.values()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A boundary may lie wholly outside the view.
        _draw_region(axes, program, landscape)
        _draw_contours(axes, landscape)
    for number, (method, path) in enumerate(paths.items()):
        axes.plot(*path.T, label=method, **line_style(number, len(path)))
    marks: dict[str, Any] = {"linestyle": "", "markeredgecolor": "black", "zorder": 5}
    axes.plot(*next(iter(paths.values()))[0], "s", color="white", label="start", **marks)
    if best is not None:
        axes.plot(*best, "*", color="gold", markersize=14, label="solution", **marks)
    axes.set(xlim=landscape.across[[0, -1]], ylim=landscape.up[[0, -1]])
    axes.set_xlabel(label(program.variable_names[0]))
    axes.set_ylabel(label(program.variable_names[1]))
    axes.grid(False)
    _legend(figure, 4)
    return figure


def profile_figure(profiles: Profiles, cost: str) -> Figure:
    figure, axes = _figure()
    widest = 1.3 * max(2.0, *(ratios[-1] for ratios in profiles.ratios.values() if ratios), 0.0)
    for number, (method, ratios) in enumerate(profiles.ratios.items()):
        factors = sorted({1.0, *ratios, widest})
        shares = [profiles.share(method, factor) for factor in factors]
        style = line_style(number, _MOST_MARKERS + 1)
        axes.step(factors, shares, where="post", label=label(method), **style)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(1, widest), ylim=(0, 1.03), ylabel="share of the models")
    axes.set_xlabel(f"{cost}, as a multiple of the best method's")
    _legend(figure, 4)
    return figure


def sweep_figure(parameter: str, records: Sequence[Record]) -> Figure:
    """Unsolved points are gaps. A dotted line stands between points whose active sets differ."""
    figure = Figure(figsize=(9, 6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    values = [record["sweep"]["value"] for record in records]
    solved = [record if record["status"] in SOLVED else None for record in records]
    objective = [one["objective"] if one else np.nan for one in solved]
    top.plot(values, objective, **line_style(0, len(values)))
    names = moving_variables(records, len(COLOURS))
    lines = []
    for number, name in enumerate(names):
        series = [one["variables"].get(name, np.nan) if one else np.nan for one in solved]
        lines += bottom.plot(values, series, **line_style(number, len(values)))
    changes = [position for position, record in enumerate(records) if change_in_words(record)]
    for position in changes:
        place = (values[position - 1] + values[position]) / 2
        for axes in (top, bottom):
            axes.axvline(place, color="#777777", linestyle=":", linewidth=1)
        if len(changes) <= _MOST_LABELS:
            text = label(change_in_words(records[position]))
            where: dict[str, Any] = {"transform": top.get_xaxis_transform(), "in_layout": False}
            top.text(place, 0.97, text, rotation=90, ha="right", va="top", size=8, **where)
    for axes, name in ((top, "objective"), (bottom, "variables")):
        style_axes(axes)
        axes.set_ylabel(name)
    bottom.set_xlabel(label(parameter))
    if names:
        labels = [label(name) for name in names]
        figure.legend(lines, labels, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _draw_region(axes: Axes, program: Program, landscape: Landscape) -> None:
    """Grey where an inequality or a bound fails. An equality is a line, and shades nothing."""
    grid, values = (landscape.across, landscape.up), landscape.constraints
    lower, upper = program.constraint_lower, program.constraint_upper
    axes.set_facecolor(_INFEASIBLE)
    excess = np.where(np.isnan(landscape.objective), np.nan, -np.inf)
    for row in np.flatnonzero(lower < upper).tolist():
        excess = np.maximum(excess, np.maximum(lower[row] - values[row], values[row] - upper[row]))
    excess[np.isneginf(excess)] = -1.0
    if (excess < 0).any():
        axes.contourf(*grid, excess, levels=[2 * np.nanmin(excess), 0.0], colors="white")
    for row in range(min(program.constraint_count, _MOST_BOUNDARIES)):
        levels = sorted({one for one in (lower[row], upper[row]) if np.isfinite(one)})
        if levels and np.isfinite(values[row]).any():
            width = 1.8 if lower[row] == upper[row] else 0.9
            style: dict[str, Any] = {"colors": "#444444", "linestyles": "solid"}
            lines = axes.contour(*grid, values[row], levels=levels, linewidths=width, **style)
            if program.constraint_count <= _MOST_LABELS:
                name = label(program.constraint_names[row])
                axes.clabel(lines, fmt=dict.fromkeys(levels, name), fontsize=8)


def _draw_contours(axes: Axes, landscape: Landscape) -> None:
    """Levels at quantiles, so that a valley and the walls around it both show."""
    values = landscape.objective[np.isfinite(landscape.objective)]
    if len(values) and values.min() < values.max():
        levels = np.unique(np.quantile(values, [0.004, 0.015, *np.linspace(0.04, 0.97, 14), 0.994]))
        grid = (landscape.across, landscape.up, landscape.objective)
        axes.contour(*grid, levels=levels, colors="#9db4d0", linewidths=0.7, linestyles="solid")


def _figure() -> tuple[Figure, Axes]:
    figure = Figure(figsize=(5.6, 4.8), layout="constrained")
    axes = figure.subplots()
    style_axes(axes)
    return figure, axes


def style_axes(axes: Axes) -> None:
    axes.grid(color="#e8e8e8")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def line_style(number: int, points: int) -> dict[str, Any]:
    turn, colour = divmod(number, len(COLOURS))
    return {
        "color": COLOURS[colour],
        "linestyle": "--" if turn else "-",
        "linewidth": 1.4,
        "marker": ("^" if turn else "o") if points <= _MOST_MARKERS else "",
        "markersize": 3.5,
    }


def _finish_residuals(figure: Figure, axes: Axes, name: str, columns: int) -> None:
    axes.set(yscale="log", xlabel="iteration", ylabel=name)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _legend(figure, columns)


def _legend(figure: Figure, columns: int) -> None:
    figure.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize=8.5)


def _drawable(residuals: Sequence[float]) -> Array:
    values = np.array(residuals, dtype=float)
    return np.where(values < 1e100, np.maximum(values, _FLOOR), np.nan)


def label(text: str) -> str:
    """Between dollar signs, matplotlib would read a user's text as TeX."""
    return printable(text[:60]).replace("$", r"\$")
