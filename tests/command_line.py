"""Helpers for tests of the `nlpsolve` command."""

import io
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import psutil

from nlpsolve.cli import dispatch

PROBLEMS = Path(__file__).parents[1] / "problems"
COMMAND = [sys.executable, "-m", "nlpsolve"]

# The solution is (1.5, 0.5) with objective 0.5. `budget` binds, with shadow price -1.
NEAREST = """\
name: nearest
parameters: {total: 2}
variables:
  x: {start: 0, lower: 0}
  y: {start: 0, lower: 0, upper: 5}
minimize: (x - 2)^2 + (y - 1)^2
constraints:
  budget: x + y <= total
  loose: x - y <= 10
"""
ROSENBROCK = """\
variables: {x: -1.2, y: 1}
minimize: 100*(y - x^2)^2 + (1 - x)^2
"""
INFEASIBLE = """\
variables: {x: 0, y: 0}
minimize: x^2 + y^2
constraints:
  much: x + y >= 3
  little: x + y <= 1
  idle: x - y <= 7
"""
# Steepest descent with tiny fixed steps, which goes on for longer than any test waits.
ENDLESS = """\
variables:
  x[i in 1..3]: {start: 0}
minimize: sum((x[i] - 1000)^2 for i in 1..3)
options: {method: gradient, preset: paper, step_control: fixed, ca: 1e9,
          objective_change: 1e-300, max_iter: 1e9}
"""


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def words(self):
        """The screen on one line, so that a test does not depend on where it wraps."""
        return " ".join(self.out.split())

    def row(self, first):
        """The cells of the last line that starts with this word."""
        return [line.split() for line in self.out.splitlines() if line.split()[:1] == [first]][-1]


def nlpsolve(*arguments):
    """Run a command in this process."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = dispatch([str(argument) for argument in arguments])
    return Outcome(status, out.getvalue(), err.getvalue())


@contextmanager
def spawn(*arguments, env=None, **options):
    """Run a command in a process that hears Ctrl-C even if the tests run in the background."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    command, environment = [*COMMAND, *map(str, arguments)], os.environ | (env or {})
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, env=environment, preexec_fn=listen, **options) as process:
        try:
            yield process
        except BaseException:
            process.kill()
            raise


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def read_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def without_times(records):
    return [{key: value for key, value in one.items() if key != "seconds"} for one in records]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return value


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
