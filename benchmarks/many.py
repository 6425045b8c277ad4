"""Many solves: two jobs against one, and a sweep against cold solves."""

from pathlib import Path

from benchmarks.timing import NLPSOLVE, PROBLEMS, fastest, run, show

POINTS = 100


def two_jobs(collection: Path, repeats: int) -> None:
    command = NLPSOLVE, "batch", collection, "--time-limit", 10, "--no-cache", "--quiet"
    one, two = (run(*command, "--jobs", jobs).seconds for jobs in (1, 2))
    show("A batch", ("One job, seconds", "Two jobs", "Speed-up"), [(one, two, one / two)])


def sweep(collection: Path, repeats: int) -> None:
    """Against separate commands, and against cold solves that share one process."""
    from time import perf_counter

    import nlpsolve

    model, speeds = PROBLEMS / "examples" / "train.yaml", (18.0, 24.0)
    over = f"speed_limit={speeds[0]}:{speeds[1]}:{POINTS}"
    swept = fastest([[NLPSOLVE, "sweep", model, "--over", over, "--no-cache"]], repeats)[0].seconds
    values = [speeds[0] + (speeds[1] - speeds[0]) * k / (POINTS - 1) for k in range(POINTS)]
    commands = [
        [NLPSOLVE, "run", model, "--set", f"speed_limit={value}", "--no-cache"] for value in values
    ]
    separate = sum(result.seconds for result in fastest(commands, 1))
    began = perf_counter()
    for value in values:
        nlpsolve.solve(model, parameters={"speed_limit": value})
    shared = perf_counter() - began
    rows = [
        ("100 `run` commands", swept, separate, swept / separate),
        ("100 `nlpsolve.solve` calls", swept, shared, swept / shared),
    ]
    show("A sweep of 100 points", ("Against", "Sweep, seconds", "Cold", "Ratio"), rows)
