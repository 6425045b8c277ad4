"""A control problem and a fit, against Pyomo.DAE with Ipopt at the same accuracy."""

import json
import sys
import tempfile
from pathlib import Path

import yaml

import nlpsolve
from benchmarks.timing import HERE, NLPSOLVE, fastest, ipopt_executable, run, show

EXAMPLES = Path(nlpsolve.__file__).parent / "examples"
ACCURACY = 1e-6  # of the objective, relative to its value
MESHES = [20 * 2**doubling for doubling in range(8)]
_NOT_MODEL = ("#", '"""', "import ", "from ", "print(", "name:", "description:", "expect:")


def against_pyomo(collection: Path, repeats: int) -> None:
    """Pyomo gets the first mesh that is accurate enough. Its user would have to search for that."""
    if not (ipopt := ipopt_executable("dynamics")):
        return
    rows = []
    for name in ("rocket", "reaction"):
        model, twin = EXAMPLES / f"{name}.yaml", HERE / "dae" / f"{name}.py"
        exact = _reference(model)
        searching = 0.0
        for intervals in MESHES:
            peer = [sys.executable, twin, ipopt, intervals, model.with_suffix(".csv")]
            searching += (trial := run(*peer)).seconds
            if not trial.status and abs(float(trial.output) / exact - 1) <= ACCURACY:
                break
        ours = [NLPSOLVE, "run", model, "--json"]
        with tempfile.TemporaryDirectory() as cache:
            run(*ours, NLPSOLVE_CACHE_DIR=cache)
            commands = [[*ours, "--no-cache"], ours, peer]
            first, again, theirs = fastest(commands, repeats, NLPSOLVE_CACHE_DIR=cache)
        record = json.loads(first.output)
        error, their_error = (
            abs(f / exact - 1) for f in (record["objective"], float(theirs.output))
        )
        own = _lines(model), record["mesh"]["intervals"], error, first.seconds, again.seconds
        rows.append((name, "nlpsolve", *own, ""))
        rows.append(
            (name, "Pyomo.DAE", _lines(twin), intervals, their_error, theirs.seconds, "", searching)
        )
    headings = "Model", "By", "Lines", "Intervals", "Error", "Seconds", "Cached", "With search"
    show("Differential equations, whole process", headings, rows)


def _reference(model: Path) -> float:
    """The optimum to a hundredth of the accuracy that is compared."""
    written = yaml.safe_load(model.read_text("utf-8"))
    written["time"]["accuracy"] = ACCURACY / 100
    for table in written.get("tables", {}).values():
        table["file"] = str(EXAMPLES / table["file"])
    return nlpsolve.solve(written).objective


def _lines(path: Path) -> int:
    """Those that state the model and have it solved."""
    lines = (line.strip() for line in path.read_text("utf-8").splitlines())
    return sum(bool(line) and not line.startswith(_NOT_MODEL) for line in lines)
