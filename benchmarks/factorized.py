"""The factorized SQP paper's claim: FSQP takes GSQP's steps in less time."""

from functools import partial
from pathlib import Path
from timeit import repeat

import numpy as np

from benchmarks.timing import PROBLEMS, show
from nlpsolve.core.program import Program
from nlpsolve.core.settings import Settings
from nlpsolve.linalg.quasi_newton import bfgs
from nlpsolve.loading import load
from nlpsolve.solver.driver import solve_program

SIZES = (100, 200, 400)
DENSE = {
    "parameters": {"N": 100},
    "variables": {"x[i in 1..N]": {"start": "cos(i)"}},
    "minimize": "sum((1 + 9*i/N)*(x[i] - 1)^2 + x[i]^4 for i in 1..N)"
    " + sum(sin(i)*x[i] for i in 1..N)^2/N",
    "constraints": {
        "ball": "sum(x[i]^2 for i in 1..N) <= N/4",
        "plane[k in 1..5]": "sum(cos(k*i)*x[i] for i in 1..N) == 1",
    },
}


def compare(collection: Path, repeats: int) -> None:
    files = sorted((PROBLEMS / "pierre_lowe").glob("*.yaml"))
    rows = [("Pierre-Lowe set", *_times([load(file).program for file in files], 3 * repeats), "")]
    for size in SIZES:
        program = load(DENSE, parameters={"N": size}).program
        rows.append((f"{size} variables", *_times([program], repeats), _update_time(size)))
    headings = "", "Iterations", "fsqp ms", "gsqp ms", "Ratio", "Update, ns / n^2"
    show("FSQP against GSQP", headings, rows)


def _times(programs: list[Program], repeats: int) -> tuple[str, float, float, float]:
    totals, counts = [], []
    for method in ("fsqp", "gsqp"):
        runs = [[solve_program(one, Settings(method)) for _ in range(repeats)] for one in programs]
        totals.append(1e3 * sum(min(result.seconds["solve"] for result in same) for same in runs))
        counts.append(str(sum(same[0].iterations for same in runs)))
    return " / ".join(counts), totals[0], totals[1], totals[0] / totals[1]


def _update_time(size: int) -> float:
    """Level across the sizes if the update costs O(n^2)."""
    generator = np.random.default_rng(0)
    factor, step = generator.normal(size=(size, size)), generator.normal(size=size)
    update = partial(bfgs(step, 2 * step, step).of_inverse_factor, factor)
    return 1e9 * min(repeat(update, number=20, repeat=5)) / 20 / size**2
