"""The six large models: against Ipopt, and at ten times their size."""

import json
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean

from benchmarks.timing import HERE, NLPSOLVE, fastest, run, show

MODELS = sorted((HERE / "large").glob("*.yaml"))
SIZES = {"chained": 100_000, "fit": 200_000, "entropy": 100_000}


def against_ipopt(collection: Path, repeats: int) -> None:
    """The MX twins, since building the SX ones takes longer than the whole MX run."""
    rows, ratios = [], []
    for model in MODELS:
        twin = [sys.executable, HERE / "ipopt_twins.py", model.stem, "MX"]
        ours, peer = fastest([[NLPSOLVE, "run", model, "--no-cache"], twin], repeats)
        ratios.append(ours.seconds / peer.seconds)
        memory = round(ours.megabytes), round(peer.megabytes), ours.megabytes / peer.megabytes
        rows.append((model.stem, ours.seconds, peer.seconds, ratios[-1], *memory))
    rows.append(("geometric mean", "", "", geometric_mean(ratios), "", "", ""))
    headings = "Model", "Seconds", "Ipopt", "Ratio", "Peak MB", "Ipopt", "Ratio"
    show("Large models, whole process, no cache", headings, rows)


def growth(collection: Path, repeats: int) -> None:
    rows = []
    for name, size in SIZES.items():
        (time, memory, _), (larger_time, larger_memory, status) = (
            _per_iteration(name, factor * size, repeats) for factor in (1, 10)
        )
        rows.append((name, 10 * size, status, larger_time / time, larger_memory / memory))
    show("Ten times the size", ("Model", "N", "Status", "Time per iteration", "Memory"), rows)


def _summary(output: Path) -> dict:
    """Read in another process: this one's memory would count towards its children's peaks."""
    script = (
        "import json, sys; record = json.load(open(sys.argv[1])); "
        "print(json.dumps({key: record[key] for key in ('status', 'iterations', 'seconds')}))"
    )
    return json.loads(run(sys.executable, "-c", script, output).output)


def _per_iteration(name: str, size: int, repeats: int) -> tuple[float, float, str]:
    with tempfile.TemporaryDirectory() as folder:
        output, model = Path(folder, "result.json"), HERE / "large" / f"{name}.yaml"
        command = [NLPSOLVE, "run", model, "--no-cache", "--set", f"N={size}"]
        memory = fastest([command], 1)[0].megabytes
        times = []
        for _ in range(repeats):
            fastest([[*command, "--output", output]], 1)
            record = _summary(output)
            times.append(record["seconds"]["solve"] / record["iterations"])
    return min(times), memory, record["status"]
