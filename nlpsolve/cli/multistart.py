"""`nlpsolve run --multistart`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from click import ClickException

from nlpsolve.batch.jobs import SolveJob, effective_settings
from nlpsolve.batch.multistart import Search
from nlpsolve.batch.runner import Failure, in_order, open_runner
from nlpsolve.loading import LoadedModel
from nlpsolve.report.model import model_line
from nlpsolve.report.progress import counting
from nlpsolve.report.screen import Screen
from nlpsolve.result import Result
from nlpsolve.solver.run import with_starts
from nlpsolve.solver.settings import Settings

if TYPE_CHECKING:
    from nlpsolve.cli.run import Run


def search_from_many_starts(
    run: "Run",
    model: LoadedModel,
    settings: Settings,
    start: Mapping[str, float],
    warm_start: Mapping[str, Any] | None,
) -> tuple[Search, Result]:
    search = Search(model.program, run.multistart or 1, run.seed or 0)
    given = SolveJob(
        run.source(run.file), settings, start, warm_start, keeps_history=bool(run.report)
    )
    time_limit = effective_settings(model, settings).time_limit
    centre = with_starts(model.program.start, model.program.variable_names, start)
    jobs = search.jobs(given, centre, time_limit)
    is_verbose = not (run.quiet or run.as_json)
    if is_verbose:
        Screen().show([model_line(model), []])
    try:
        with (
            open_runner(run.jobs, run.scheduler) as runner,
            counting(in_order(runner.run(jobs)), "starts", search.count, shown=is_verbose) as ends,
        ):
            for outcome in ends:
                search.add(outcome)
    except KeyboardInterrupt:
        if not isinstance(best := search.best(), Result):
            raise
        message = f"Interrupted after {search.finished:,} starts; this is the best point so far."
        return search, replace(best, status="interrupted", message=message)
    best = search.best()
    if not isinstance(best, Result):
        reason = best.message if isinstance(best, Failure) else ""
        raise ClickException(f"no start gave an answer. {reason}")
    return search, best
