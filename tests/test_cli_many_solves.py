"""`compare`, `run --multistart` and `sweep`."""

import csv
import json
from math import pi

import numpy as np
import pytest
from command_line import (
    INFEASIBLE,
    NEAREST,
    PROBLEMS,
    ROSENBROCK,
    nlpsolve,
    read_lines,
    without_times,
    write,
)

from nlpsolve.batch.continuation import PointJob
from nlpsolve.batch.jobs import SolveJob, Source
from nlpsolve.batch.multistart import sampling_box
from nlpsolve.core.settings import Settings
from nlpsolve.loading import load, pack
from nlpsolve.methods.registry import METHOD_NAMES


def multistart(file, *flags, starts=30):
    return json.loads(nlpsolve("run", file, "--multistart", starts, "--json", *flags).out)


@pytest.mark.parametrize(
    ("name", "best", "places"),
    [
        ("six_hump_camel", -1.0316284535, 2),
        ("branin", 5 / (4 * pi), 3),
        ("goldstein_price", 3, 1),
        ("haverly_pooling", 400, 1),
    ],
)
def test_multistart_finds_the_known_best_value(name, best, places):
    record = multistart(PROBLEMS / "global" / f"{name}.yaml", "--seed", 1, "--jobs", 1)
    search = record["multistart"]
    assert (record["status"], record["objective"]) == ("optimal", pytest.approx(best))
    assert sum(one["objective"] == pytest.approx(best) for one in search["optima"]) == places
    assert sum(one["count"] for one in search["optima"]) + sum(search["unsolved"].values()) == 30
    assert record["evaluations"]["objective"] > 30 and "global" not in record["message"]


def test_the_seed_alone_decides_a_multistart():
    camel = PROBLEMS / "global" / "six_hump_camel.yaml"
    one, same, other = without_times(
        multistart(camel, "--seed", seed, "--jobs", jobs) for seed, jobs in [(5, 1), (5, 3), (6, 1)]
    )
    assert one == same and one["multistart"]["optima"] != other["multistart"]["optima"]


def test_a_level_valley_is_one_optimum_and_the_table_counts_it(tmp_path):
    model = write(tmp_path / "m.yaml", "variables: {x: 0, y: 0}\nminimize: (x + y - 1)^2 + 7\n")
    shown = nlpsolve("run", model, "--multistart", 9, "--jobs", 1)
    assert "reached 1 distinct optimum" in shown.out and shown.row("7")[1] == "9"
    assert "global" not in shown.out.lower()


def test_multistart_with_no_solution_says_so(tmp_path):
    record = multistart(write(tmp_path / "m.yaml", INFEASIBLE), "--jobs", 1, starts=3)
    assert (record["status"], record["multistart"]["unsolved"]) == ("infeasible", {"infeasible": 3})


def test_the_time_limit_covers_all_the_starts(tmp_path):
    model = write(tmp_path / "m.yaml", ROSENBROCK)
    record = multistart(model, "--time-limit", 0.5, "--jobs", 1, starts=100_000)
    assert 1 <= record["multistart"]["starts"] < 100_000


def test_starts_lie_within_the_bounds_or_around_the_given_start():
    variables = {
        "boxed": {"lower": -50, "upper": 70},
        "free": {"start": 100},
        "positive": {"start": 0, "lower": 0},
        "vast": {"lower": -1e20, "upper": 1e20},
    }
    program = load({"variables": variables}).program
    box = np.transpose(sampling_box(program, program.start)).tolist()
    assert box == [[-50, 70], [-100, 300], [0, 2], [-2, 2]]


def test_a_sweep_follows_the_closed_form_and_marks_the_active_set(tmp_path):
    model, table = write(tmp_path / "m.yaml", NEAREST), tmp_path / "t.csv"
    files = ["--csv", table, "--output", tmp_path / "r.jsonl", "--plot", tmp_path / "p.png"]
    shown = nlpsolve("sweep", model, "--over", "total=0.25:3.75:8", *files)
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert shown.status == 0 and len(rows) == len(read_lines(tmp_path / "r.jsonl")) == 8
    for row in rows:
        total = float(row["total"])
        assert float(row["x"]) == pytest.approx(min(total, (total + 1) / 2, 2), abs=1e-6)
    changes = {row["total"]: row["left"] for row in rows if row["left"] or row["entered"]}
    assert changes == {"1.25": "y (lower)", "3.25": "budget (upper)"}
    assert "-budget (upper)" in shown.words
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_a_sweep_is_warm_started(tmp_path):
    text = "parameters: {a: 1}\n" + ROSENBROCK.replace("(1 - x)^2", "x^2 - 2*a*x")
    output = tmp_path / "r.jsonl"
    nlpsolve("sweep", write(tmp_path / "m.yaml", text), "--over", "a=1:1.05:6", "--output", output)
    first, *rest = (record["iterations"] for record in read_lines(output))
    assert max(rest) <= first / 3


def test_a_new_value_is_not_a_new_load(tmp_path, monkeypatch):
    model = write(tmp_path / "m.yaml", NEAREST)
    job = SolveJob(Source(str(model), pack(model)), Settings())
    job.source.load()
    monkeypatch.delattr("nlpsolve.batch.jobs.load")
    record, active = PointJob(job, "total", 2.5).run(lambda seconds: None)
    assert (record["objective"], active) == (pytest.approx(0.125), ["budget (upper)"])


def test_a_sweep_may_resize_the_model_and_outlasts_a_bad_value(tmp_path):
    model = write(
        tmp_path / "m.yaml",
        "parameters: {N: 2}\nvariables:\n  x[i in 1..N]: {lower: 1, upper: 4.5 - N}\n"
        "minimize: sum(x[i]^2 for i in 1..N)\n",
    )
    shown = nlpsolve("sweep", model, "--over", "N=1:4:4", "--output", tmp_path / "r.jsonl")
    *solved, last = read_lines(tmp_path / "r.jsonl")
    assert [record["objective"] for record in solved] == pytest.approx([1, 2, 3])
    assert (shown.status, last["status"]) == (1, "error") and "At N = 4" in shown.out


def test_compare_runs_what_applies_and_says_why_the_rest_does_not(tmp_path):
    shown = nlpsolve("compare", write(tmp_path / "m.yaml", NEAREST), "--jobs", 1)
    assert shown.status == 0 and "cg cannot solve this model" in shown.words
    for method in set(METHOD_NAMES) - {"cg"}:
        assert float(shown.row(method)[2]) == pytest.approx(0.5, abs=1e-6)


def test_compare_tells_linear_from_quadratic(tmp_path):
    model = write(
        tmp_path / "m.yaml",
        "variables: {x: 1.5, y: -1}\nminimize: exp(x) - x + 5*exp(y) - 5*y + (x - y)^2\n",
    )
    methods = ["--method", "newton", "--method", "gradient"]
    nlpsolve("compare", model, *methods, "--jobs", 1, "--output", tmp_path / "r.jsonl")
    newton, gradient = (record["convergence"] for record in read_lines(tmp_path / "r.jsonl"))
    assert newton["order"] == pytest.approx(2, abs=0.25)
    assert gradient["order"] == pytest.approx(1, abs=0.25)
