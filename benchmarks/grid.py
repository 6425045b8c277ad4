"""AC optimal power flow, from file to answer, against the same model in CasADi with Ipopt."""

import json
import sys
from pathlib import Path
from statistics import geometric_mean

from benchmarks.timing import HERE, NLPSOLVE, fastest, show

FEWEST_BUSES = 1000


def against_ipopt(folder: Path | None, repeats: int) -> None:
    """Each case is a folder with opf.yaml, bus.csv, generator.csv and arc.csv."""
    if not (cases := sorted(folder.glob("*/opf.yaml"), key=_buses) if folder else []):
        print("\nThe part `grid` needs --grid FOLDER, with a folder for each case.")
        return
    rows, ratios = [], []
    for model in cases:
        twin = [sys.executable, HERE / "grid_twin.py", model.parent]
        ours, peer = fastest([[NLPSOLVE, "run", model, "--no-cache", "--json"], twin], repeats)
        iterations = (json.loads(one.output)["iterations"] for one in (ours, peer))
        ratio = ours.seconds / peer.seconds
        ratios += [ratio] * (_buses(model) > FEWEST_BUSES)
        rows.append((model.parent.name, *iterations, ours.seconds, peer.seconds, ratio))
    if ratios:
        rows.append((f"above {FEWEST_BUSES:,} buses", "", "", "", "", geometric_mean(ratios)))
    headings = "Case", "Iterations", "Ipopt", "Seconds", "Ipopt", "Ratio"
    show("Power grids, whole process, no cache", headings, rows)


def _buses(model: Path) -> int:
    return len(model.with_name("bus.csv").read_text().splitlines()) - 1
