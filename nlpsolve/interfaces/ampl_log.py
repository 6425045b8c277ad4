"""The plain log of a call under the AMPL protocol.

Pyomo and IDAES read a solver's log, and expect Ipopt's layout: one row of ten columns for each
iteration, no other line that begins with a digit, and then a blank line and the count. A column
that the running method lacks holds a dash.
"""

import re
from collections.abc import Sequence
from math import log10
from typing import TextIO

from nlpsolve.core.progress import Column, Observer, Progress
from nlpsolve.core.result import Result
from nlpsolve.solver.ledger import RESTORATION

_HEADING = "iter     objective   inf_pr   inf_du lg(mu)    ||d|| lg(rg) alpha_du alpha_pr  ls"
_ADVICE = {
    r",? or --multistart": "",
    r"--warm-start": "warm_start_init_point=yes",
    r"--max-iter": "max_iter",
    r"--time-limit": "time_limit",
    r"--method ": "method=",
    r"-o (?=\w+=)": "",
}


def in_protocol_syntax(text: str) -> str:
    """Advice that names flags of the command line, with this protocol's keys in their place."""
    for flag, keyword in _ADVICE.items():
        text = re.sub(rf"(?<![\w-])(?:{flag})" if flag[0] == "-" else flag, keyword, text)
    return text


class IterationLog(Observer):
    wants_every_start = True  # so that the rows add up to the count of iterations

    def __init__(self, streams: Sequence[TextIO], frequency: int) -> None:
        self._streams, self._frequency = streams, frequency
        self._headings: list[str] = []
        self._method = ""
        self._latest: Progress | None = None
        self._notes: list[str] = []
        """Held back once the table has begun, since a reader takes each line there for a row."""

    def write(self, text: str) -> None:
        for stream in self._streams:
            print(text, file=stream, flush=True)

    def method_started(self, name: str, columns: tuple[Column, ...]) -> None:
        self._headings = [column.heading for column in columns]
        if name != self._method:
            self.note(f"The method is {name}.")
        self._method = name

    def note(self, text: str) -> None:
        text = " ".join(in_protocol_syntax(text).split())
        if self._latest is None:
            self.write(f"Note: {text}")
        else:
            self._notes.append(f"After iteration {self._latest.iteration}: {text}")

    def iteration(self, progress: Progress) -> bool:
        if self._latest is None:
            self.write(f"\n{_HEADING}")
        elif progress.iteration <= self._latest.iteration:  # a new attempt shows its start
            return False
        self._latest = progress
        if self._streams and progress.iteration % self._frequency == 0:
            self.write(self._row(progress))
        return False

    def conclude(self, result: Result) -> None:
        if self._latest is None:  # The model was undefined at every start.
            self.write(f"\n{_HEADING}\n   0 {result.objective:13.6e}{'        -' * 8}")
        self.write(f"\nNumber of Iterations....: {result.iterations}")
        self.write(f"Total seconds in nlpsolve = {sum(result.seconds.values()):.3f}")
        self.write("\n".join([*self._notes, ""]))

    def _row(self, progress: Progress) -> str:
        own = dict(zip(self._headings, progress.columns, strict=False))
        mu, shift, alpha = (own.get(heading) for heading in ("mu", "shift", "alpha"))
        is_restoring = progress.method == RESTORATION or own.get("kind") == "feas"
        length = f"{alpha:.2e}" if isinstance(alpha, float) else "-"
        return (
            f"{progress.iteration:4d}{'r' if is_restoring else ' '}{progress.objective:13.6e} "
            f"{progress.violation:8.2e} {progress.stationarity:8.2e} {_logarithm(mu):>6} "
            f"{progress.step:8.2e} {_logarithm(shift):>6} {'-':>8} {length:>8} {'-':>3}"
        )


def _logarithm(value: object) -> str:
    return f"{log10(value):.1f}" if isinstance(value, float) and value > 0 else "-"
