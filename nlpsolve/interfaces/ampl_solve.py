"""One solve under the AMPL protocol, with a plain log for the modelling system to show."""

from collections.abc import Mapping
from pathlib import Path

from nlpsolve.core.errors import InputError
from nlpsolve.core.files import write_atomically
from nlpsolve.core.progress import Column, Observer, Progress
from nlpsolve.core.settings import Settings
from nlpsolve.core.version import BANNER
from nlpsolve.formats.nl_header import read_header
from nlpsolve.formats.sol import sol_text
from nlpsolve.loading import load
from nlpsolve.solver.run import solve_model


class _Log(Observer):
    def method_started(self, name: str, columns: tuple[Column, ...]) -> None:
        print(f"Method {name}\n iter         objective  violation  stationarity      step")

    def note(self, text: str) -> None:
        print(text)

    def iteration(self, progress: Progress) -> bool:
        print(
            f"{progress.iteration:5d} {progress.objective:17.9e} {progress.violation:10.1e} "
            f"{progress.stationarity:13.1e} {progress.step:9.1e}",
            flush=True,
        )
        return False


def solve_stub(stub: str, options: Mapping[str, str]) -> None:
    """AMPL names the stub, and Pyomo the .nl file."""
    stub = stub.removesuffix(".nl")
    solver_options = dict(options)
    solver_options.pop("wantsol", None)  # under -AMPL the .sol file is always written
    verbosity = solver_options.pop("outlev", "1")
    if not verbosity.isdecimal():
        raise InputError(f"option outlev cannot be '{verbosity}'", fix="It takes: 0 or 1.")
    settings = Settings.from_mapping(solver_options)

    # Each stub is a temporary file, so caching its compiled model would only fill the cache.
    model = load(f"{stub}.nl", cache=False)
    result = solve_model(model, settings, observer=_Log() if int(verbosity) else Observer())
    message = (
        f"{BANNER}: {result.status.replace('_', ' ')}; objective {result.objective:.10g}; "
        f"{result.iterations} iterations\n{result.message}"
    )
    header = read_header(Path(f"{stub}.nl").read_bytes(), f"{stub}.nl")
    write_atomically(Path(f"{stub}.sol"), sol_text(result, message, header))
    print(message)
