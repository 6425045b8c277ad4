"""`nlpsolve run --multistart`."""

from dataclasses import replace

from click import ClickException

from nlpsolve.batch.jobs import SolveJob, effective_settings
from nlpsolve.batch.multistart import Search
from nlpsolve.batch.runner import Failure, Runner, in_order
from nlpsolve.core.result import Result
from nlpsolve.linalg.arrays import Array
from nlpsolve.loading import LoadedModel
from nlpsolve.report.model import model_line
from nlpsolve.report.progress import counting
from nlpsolve.report.screen import Screen


def search_from_many_starts(
    search: Search,
    given: SolveJob,
    centre: Array,
    model: LoadedModel,
    runner: Runner,
    is_verbose: bool,
) -> Result:
    """Run the job from each of the search's starts, and return the best result."""
    time_limit = effective_settings(model, given.settings).time_limit
    jobs = search.jobs(given, centre, time_limit)
    if is_verbose:
        Screen().show([model_line(model), []])
    try:
        with counting(in_order(runner.run(jobs)), "starts", search.count, shown=is_verbose) as ends:
            for outcome in ends:
                search.add(outcome)
    except KeyboardInterrupt:
        if not isinstance(best := search.best(), Result):
            raise
        message = f"Interrupted after {search.finished:,} starts; this is the best point so far."
        return replace(best, status="interrupted", message=message)
    best = search.best()
    if not isinstance(best, Result):
        reason = best.message if isinstance(best, Failure) else ""
        raise ClickException(f"no start gave an answer. {reason}")
    return best
