"""What `--report` writes, for each command."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from nlpsolve.batch.baseline import Comparison
from nlpsolve.batch.compare import Contender
from nlpsolve.batch.jobs import Record
from nlpsolve.batch.profiles import evaluation_cost, performance_profiles, time_cost
from nlpsolve.core.program import Program
from nlpsolve.core.result import Result
from nlpsolve.loading import LoadedModel
from nlpsolve.report import batch, html, plots
from nlpsolve.report.blocks import PAGE_ROWS, Block, notes
from nlpsolve.report.comparison import comparison_blocks
from nlpsolve.report.entries import solution_entries
from nlpsolve.report.log import iterate_blocks
from nlpsolve.report.model import size_in_words
from nlpsolve.report.solution import solution_blocks, verdict_blocks
from nlpsolve.report.solution_plots import Panel, solution_figure
from nlpsolve.report.sweep_table import sweep_blocks
from nlpsolve.report.text import counted
from nlpsolve.report.typeset import typeset

_MOST_RECORDS = 10_000
_SWEEP_VARIABLES = 8


def run_page(
    model: LoadedModel,
    result: Result,
    headline: Sequence[Block],
    panels: Sequence[Panel],
    details: Sequence[Block],
) -> str:
    """The answer with its plots, then the model, and then the way there."""
    figures = _path_figures(model.program, {result.method: result}, result)
    if result.history:
        caption = "KKT residuals by iteration. Zero is drawn at 1e-17."
        figures.append((plots.residual_figure(result.history), caption))
    # What was assumed in reading the model bears on the answer.
    headline = [*headline, *notes(model.notes)]
    remarks = notes([note for note in dict.fromkeys(result.notes) if note not in model.notes])
    pictures = _pictures(((solution_figure([one]), one.caption) for one in panels), "panels")
    sections = [
        ("Answer", html.render(headline) + pictures + html.render(details)),
        ("Model", typeset(model)),
        ("Convergence", _pictures(figures) + html.render(remarks)),
        ("Iterates", html.render(iterate_blocks(result))),
    ]
    return html.document(model.name, _subtitle(model), sections)


def comparison_page(model: LoadedModel, contenders: Sequence[Contender]) -> str:
    results = {one.method: one.outcome for one in contenders if isinstance(one.outcome, Result)}
    solved = [result for result in results.values() if result.success]
    # Rounded, so that among methods that agree the first is taken and not the least feasible.
    best = min(
        solved, key=lambda one: float(f"{model.program.sense * one.objective:.6g}"), default=None
    )
    figures = _path_figures(model.program, results, best)
    if histories := {method: one.history for method, one in results.items() if one.history}:
        caption = "The largest KKT residual by iteration. Zero is drawn at 1e-17."
        figures.append((plots.convergence_figure(histories), caption))
    sections = [
        ("Convergence", _pictures(figures)),
        ("Methods", html.render(comparison_blocks(contenders))),
    ]
    if best:
        tables = solution_blocks(model.program, best, solution_entries(model, best), PAGE_ROWS)
        answer = html.render([*verdict_blocks(best), *tables])
        sections.append((f"The best solution, by {best.method}", answer))
    return _model_page(model, sections)


def sweep_page(model: LoadedModel, parameter: str, records: Sequence[Record]) -> str:
    caption = "Dotted lines mark where the active set changes. Gaps are points not solved."
    table = sweep_blocks(parameter, records, _MOST_RECORDS, _SWEEP_VARIABLES)
    sections = [
        (f"Sweep over {parameter}", _pictures([(plots.sweep_figure(parameter, records), caption)])),
        ("Points", html.render(table)),
    ]
    return _model_page(model, sections)


def batch_page(
    records: Sequence[Record], failures: Mapping[int, str], comparison: Comparison | None
) -> str:
    models, methods = (len({record[key] for record in records}) for key in ("file", "method"))
    verdict = batch.verdict(records, failures, comparison is not None)
    changes = batch.change_blocks(records, comparison) if comparison else []
    sections = [
        ("Summary", html.render([verdict, batch.totals_table(records)])),
        ("Performance profiles", _profiles(records) if len(records) > models else ""),
        ("Against the baseline", html.render(changes)),
        ("Failures", html.render(batch.failure_blocks(records, failures))),
        ("Records", html.render([batch.record_table(records, failures, _MOST_RECORDS)])),
    ]
    subtitle = f"{counted(models, 'model')}, {counted(methods, 'method')}"
    return html.document("nlpsolve batch", subtitle, sections)


def _profiles(records: Sequence[Record]) -> str:
    costs = {"objective evaluations": evaluation_cost, "solving time": time_cost}
    return _pictures(
        (
            plots.profile_figure(performance_profiles(records, cost), name),
            f"Dolan-Moré profile of {name}. The left edge shows how often a method is the best, "
            "the right how often it succeeds.",
        )
        for name, cost in costs.items()
    )


def _model_page(model: LoadedModel, sections: Sequence[tuple[str, str]]) -> str:
    return html.document(model.name, _subtitle(model), [("Model", typeset(model)), *sections])


def _subtitle(model: LoadedModel) -> str:
    parts = (model.description.strip().rstrip("."), size_in_words(model.program))
    return ". ".join(filter(None, parts)) + "."


def _path_figures(
    program: Program, results: Mapping[str, Result], best: Result | None
) -> list[tuple[Figure, str]]:
    if program.variable_count != 2 or not results:
        return []
    paths = {
        method: np.array([progress.x for progress in result.history] or [result.x])
        for method, result in results.items()
    }
    figure = plots.path_figure(program, paths, best.x if best and best.success else None)
    caption = "Iterates over contours of the objective. Grey is infeasible; equalities are bold."
    return [(figure, caption)]


def _pictures(figures: Iterable[tuple[Figure, str]], kind: str = "figures") -> str:
    return html.figures(((plots.picture(one, "svg"), caption) for one, caption in figures), kind)
