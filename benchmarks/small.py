"""Small models: start-up against a SciPy script, solve time against Ipopt, and load time."""

import json
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean, mean
from time import perf_counter

from benchmarks.timing import HERE, NLPSOLVE, PROBLEMS, fastest, run, show


def start_up(collection: Path, repeats: int) -> None:
    command = [NLPSOLVE, "run", PROBLEMS / "examples" / "hs71.yaml"]
    firsts = []
    for _ in range(3 * repeats):
        with tempfile.TemporaryDirectory() as cache:
            pair = [command, command, [sys.executable, HERE / "hs71_scipy.py"]]
            firsts.append(fastest(pair, 1, NLPSOLVE_CACHE_DIR=cache))
    first, cached, peer = (min(runs).seconds for runs in zip(*firsts, strict=True))
    rows = [("first run", first, peer, first / peer), ("cached", cached, peer, cached / peer)]
    show("HS71, whole process", ("", "Seconds", "SciPy script", "Ratio"), rows)


def solve_times(collection: Path, repeats: int) -> None:
    """On the collection's Hock-Schittkowski files, or on all of it if it has none."""
    files = sorted(collection.glob("hs*.yaml")) or sorted(collection.glob("*.yaml"))
    ours, peers = [], []
    for _ in range(repeats):
        ours.append([record["seconds"]["solve"] for record in _batch(files)])
        peers.append([_ipopt_seconds(file) for file in files])
    our_times, peer_times = (
        [min(times) for times in zip(*rounds, strict=True)] for rounds in (ours, peers)
    )
    means = 1e3 * geometric_mean(our_times), 1e3 * geometric_mean(peer_times)
    losses = sum(mine > theirs for mine, theirs in zip(our_times, peer_times, strict=True))
    row = len(files), *means, means[0] / means[1], losses
    show("Solve time, geometric mean", ("Models", "ms", "Ipopt", "Ratio", "Slower on"), [row])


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
    """The solve alone, in a process where Ipopt is already loaded."""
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
