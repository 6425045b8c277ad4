"""Large .nl files, from file to answer, against Ipopt's own executable."""

import shutil
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean

from benchmarks.timing import HERE, NLPSOLVE, fastest, ipopt_executable, run, show

FEWEST_VARIABLES = 1000
IMPORTS = "import click, numpy, qdldl, rich.console, scipy.sparse"


def against_ipopt(folders: list[Path], repeats: int) -> None:
    """Each model is new to the running process, and to the command's first run."""
    if not (ipopt := ipopt_executable("nl")):
        return
    files = [file for folder in folders for file in sorted(folder.glob("*.nl")) if _is_large(file)]
    if not files:
        print("\nThe part `nl` needs --nl FOLDER, with .nl files of 1,000 variables or more.")
        return
    rows = []
    for file in files:
        rounds = [_round(file, ipopt) for _ in range(repeats)]
        status, peer, *ours = map(min, zip(*rounds, strict=True))
        rows.append((file.stem, status, peer, *(seconds / peer for seconds in ours)))
    means = [geometric_mean(column) for column in list(zip(*rows, strict=True))[2:]]
    rows.append(("geometric mean", "", *means))
    for label, script in (("Python's start", ""), ("with the imports", IMPORTS)):
        floor = fastest([[sys.executable, "-c", f"{script}\nimport os; os._exit(0)"]], 3 * repeats)
        rows.append((label, "", "", "", floor[0].seconds / means[0], ""))
    headings = "Model", "Status", "Ipopt, seconds", "Running process", "Command", "Empty cache"
    show(f"{len(files)} .nl files, Ipopt = 1", headings, rows)


def _is_large(file: Path) -> bool:
    with file.open("rb") as lines:
        next(lines)
        return int(next(lines).split()[0]) >= FEWEST_VARIABLES


def _round(file: Path, ipopt: str) -> tuple[str, float, float, float, float]:
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copy(file, folder)  # Ipopt writes its answer beside the model.
        peer = fastest([[ipopt, copy, "-AMPL", "print_level=0", "sb=yes"]], 1)[0]
        first, again = (run(NLPSOLVE, "run", copy, NLPSOLVE_CACHE_DIR=folder) for _ in range(2))
        status, seconds = run(sys.executable, HERE / "running_process.py", copy).output.split()
    if not all(f"\n{status}: " in one.output for one in (first, again)):
        raise SystemExit(f"failed: {file}\n{first.output[-2000:]}")
    return status, peer.seconds, float(seconds), again.seconds, first.seconds
