"""Solve with each method on the oldest dependencies that pyproject.toml allows."""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXTRAS = ("plot", "cluster", "pyomo")


def floors() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (entry for extra in EXTRAS for entry in project["optional-dependencies"][extra])
    requirements = [*project["dependencies"], *extras]
    if lacking := [entry for entry in requirements if not re.fullmatch(r"[^<>=,]+>=[\w.]+", entry)]:
        sys.exit(f"pyproject.toml must give one floor, as NAME>=VERSION, for {', '.join(lacking)}")
    return [entry.replace(">=", "==") for entry in requirements]


def check(folder: Path) -> None:
    venv.create(folder / "env")
    python = folder / "env" / "bin" / "python"
    install = ["--python", python, "install", "--quiet", "--no-compile", "--only-binary", ":all:"]
    subprocess.run([sys.executable, "-m", "pip", *install, *floors()], check=True)
    environment = os.environ | {
        "PYTHONPATH": str(ROOT),
        "NLPSOLVE_CACHE_DIR": str(folder / "cache"),
    }
    environment |= {"PYTHONPYCACHEPREFIX": str(folder / "bytecode"), "PYTHONDONTWRITEBYTECODE": ""}
    script = ROOT / ".ci" / "use_every_library.py"
    subprocess.run([python, script], cwd=folder, env=environment, check=True)
    print(f"Every method solves with {' '.join(floors())}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        check(Path(scratch))
