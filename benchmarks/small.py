"""Small models: start-up against a SciPy script, solve time against Ipopt, and load time."""

import json
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean, mean
from time import perf_counter

import numpy as np

import nlpsolve
from benchmarks.timing import HERE, NLPSOLVE, PROBLEMS, fastest, run, show


def start_up(collection: Path, repeats: int) -> None:
    text, rounds = (PROBLEMS / "examples" / "hs71.yaml").read_text(), []
    for _ in range(3 * repeats):
        with tempfile.TemporaryDirectory() as folder:
            model = Path(folder, "hs71.yaml")
            command, script = [NLPSOLVE, "run", model], [sys.executable, HERE / "hs71_scipy.py"]
            model.write_text(text)
            runs = fastest([script, command, command], 1, NLPSOLVE_CACHE_DIR=folder)
            model.write_text(text.partition("expect:")[0].replace("== 40", "== 41"))
            rounds.append(runs + fastest([command], 1, NLPSOLVE_CACHE_DIR=folder))
    peer, *ours = (min(runs).seconds for runs in zip(*rounds, strict=True))
    labels = "first run", "again", "after one number is changed"
    rows = [(label, own, peer, own / peer) for label, own in zip(labels, ours, strict=True)]
    show("HS71, whole process", ("", "Seconds", "SciPy script", "Ratio"), rows)


def solve_times(collection: Path, repeats: int) -> None:
    """On the collection's Hock-Schittkowski files, or on all of it if it has none.

    The two take turns in this process, each on a model that it has just built.
    """
    files = sorted(collection.glob("hs*.yaml")) or sorted(collection.glob("*.yaml"))
    rounds = [[(_own_seconds(f), _ipopt_seconds(f)) for f in files] for _ in range(repeats + 1)]
    ours, peer = np.min(rounds, axis=0).T
    means = 1e3 * geometric_mean(ours), 1e3 * geometric_mean(peer)
    row = len(files), *means, means[0] / means[1], np.count_nonzero(ours > peer)
    show("Solve time, geometric mean", ("Models", "ms", "Ipopt", "Ratio", "Slower on"), [row])


def _own_seconds(file: Path) -> float:
    if not (result := nlpsolve.solve(file)).success:
        raise SystemExit(f"failed: {file}")
    return result.seconds["solve"]


def load_times(collection: Path, repeats: int) -> None:
    files = sorted(path for path in collection.iterdir() if path.suffix in (".yaml", ".nl"))
    times = {
        Path(record["file"]).name: record["seconds"]["load"]
        for record in _batch(files, "--max-iter", 0)
    }
    slowest = max(times, key=times.__getitem__)
    row = len(times), mean(times.values()), times[slowest], slowest
    show("Load time, no cache", ("Models", "Mean seconds", "Longest", "File"), [row])


def _batch(files: list[Path], *flags: object) -> list[dict]:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "records.jsonl")
        run(
            NLPSOLVE,
            "batch",
            *files,
            "--jobs",
            1,
            "--no-cache",
            "--quiet",
            "--output",
            output,
            *flags,
        )
        records = [json.loads(line) for line in output.read_text().splitlines()]
    return sorted(records, key=lambda record: Path(record["file"]))


def _ipopt_seconds(file: Path) -> float:
    """The solve alone, after the model is built and Ipopt is loaded."""
    import casadi as ca

    from benchmarks.peer_model import read

    model = read(file)
    options = {
        "ipopt": {"print_level": 0, "sb": "yes"},
        "print_time": False,
        "show_eval_warnings": False,
    }
    solver = ca.nlpsol("peer", "ipopt", {"x": model.x, "f": model.f, "g": model.g}, options)
    began = perf_counter()
    solver(
        x0=model.start, lbx=model.lower, ubx=model.upper, lbg=model.row_lower, ubg=model.row_upper
    )
    return perf_counter() - began
