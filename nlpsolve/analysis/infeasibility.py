"""Runs the conflict search for an infeasible result, within what is left of the time."""

from time import perf_counter

from nlpsolve.analysis.conflict import Conflict, find_conflict
from nlpsolve.core.program import Program
from nlpsolve.core.result import Result
from nlpsolve.core.settings import Settings
from nlpsolve.solver.driver import solve_program

CONFLICT_SECONDS = 10.0
_TRIAL_ITERATIONS = 500


def explain_infeasibility(
    program: Program, result: Result, time_limit: float | None = None
) -> Conflict | None:
    """Search for what the solve left of `time_limit`, or without one for ten seconds."""
    seconds = CONFLICT_SECONDS if time_limit is None else time_limit - result.seconds["solve"]
    deadline = perf_counter() + seconds

    def solve(part: Program) -> Result | None:
        if (remaining := deadline - perf_counter()) <= 0:
            return None
        settings = Settings(tol=result.tol, max_iter=_TRIAL_ITERATIONS, time_limit=remaining)
        outcome = solve_program(part, settings)
        if outcome.status == "interrupted":
            raise KeyboardInterrupt
        return None if outcome.status == "time_limit" else outcome

    return find_conflict(program, result.x, result.tol, solve)
