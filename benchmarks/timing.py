"""Time whole processes and print tables."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

HERE = Path(__file__).parent
PROBLEMS = HERE.parent / "problems"
NLPSOLVE = str(Path(sys.executable).with_name("nlpsolve"))
LAUNCHER = """
import os, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
seconds = time.perf_counter() - began
with open(sys.argv[1], "w") as file:
    print(seconds, usage.ru_maxrss, os.waitstatus_to_exitcode(status), file=file)
"""
"""A child's peak memory counts its parent's, so a small process starts each command."""


@dataclass(frozen=True, order=True)
class Run:
    seconds: float
    megabytes: float
    status: int
    output: str


def run(*command: object, **environment: str) -> Run:
    """The process's wall time and peak memory, with the thread settings that a user would have."""
    inherited = {key: value for key, value in os.environ.items() if not key.endswith("_THREADS")}
    with tempfile.TemporaryFile("w+") as output, tempfile.NamedTemporaryFile("r") as figures:
        launch = [sys.executable, "-S", "-c", LAUNCHER, figures.name, *map(str, command)]
        subprocess.run(launch, stdout=output, env=inherited | environment, check=True)
        seconds, peak, status = map(float, figures.read().split())
        output.seek(0)
        unit = 2**20 if sys.platform == "darwin" else 2**10
        return Run(seconds, peak / unit, int(status), output.read())


def fastest(commands: Sequence[Sequence[object]], repeats: int, **environment: str) -> list[Run]:
    """Each command's best run. They take turns, so that a busy spell falls on all alike."""
    rounds = [[run(*command, **environment) for command in commands] for _ in range(repeats)]
    for command, result in zip(commands, rounds[0], strict=True):
        if result.status:
            raise SystemExit(f"failed: {' '.join(map(str, command))}\n{result.output[-2000:]}")
    return [min(runs) for runs in zip(*rounds, strict=True)]


def ipopt_executable(part: str) -> str | None:
    if not (ipopt := shutil.which(os.environ.get("IPOPT", "ipopt"))):
        print(f"\nThe part `{part}` needs Ipopt's executable: on the PATH, or named by IPOPT.")
    return ipopt


def show(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(*headings, box=box.MARKDOWN)
    for row in rows:
        table.add_row(*(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row))
    Console(width=120, markup=False, highlight=False).print(f"\n{title}", table)
