"""AMPL's .sol format, which carries a solver's answer (Gay, Hooking Your Solver to AMPL)."""

from collections.abc import Mapping
from math import isfinite

from nlpsolve.core.result import Result, Status
from nlpsolve.formats.nl_header import Header

RESULT_CODES: dict[Status, int] = {
    "optimal": 0,
    "acceptable": 1,
    "infeasible": 200,
    "unbounded": 300,
    "iteration_limit": 400,
    "time_limit": 401,
    "interrupted": 402,
    "stalled": 500,
    "evaluation_error": 501,
}
"""AMPL reads the hundreds: solved, infeasible, unbounded, stopped by a limit, failed."""

_USUAL_OPTIONS = (1, 1, 0)
_REAL_VALUES_ON_VARIABLES = 4


def sol_text(
    result: Result, message: str, header: Header, suffixes: Mapping[str, Mapping[int, float]]
) -> str:
    """The answer to the .nl file with this header, whose options it must echo.

    AMPL's duals are shadow prices of the objective as written, just as `result.y` is. Each
    suffix gives values by the positions of variables.
    """
    options = header.options if len(header.options) >= 2 else _USUAL_OPTIONS
    tolerance = [header.bound_tolerance or 0.0] if options[1] == 3 else []
    sizes = [len(result.y), len(result.y), len(result.x), len(result.x)]
    lines = [
        *(line for line in message.splitlines() if line.strip()),  # a blank line ends the message
        "",
        "Options",
        len(options) + 2 * len(tolerance),  # two extra announce the tolerance after the sizes
        *options,
        *sizes,
        *tolerance,
        *map(_number, result.y.tolist()),
        *map(_number, result.x.tolist()),
        f"objno 0 {RESULT_CODES[result.status]}",
        *(line for suffix in suffixes.items() for line in _variable_suffix(*suffix)),
    ]
    return "".join(f"{line}\n" for line in lines)


def _variable_suffix(name: str, values: Mapping[int, float]) -> list[str]:
    entries = [f"{index} {_number(value)}" for index, value in values.items()]
    heading = f"suffix {_REAL_VALUES_ON_VARIABLES} {len(entries)} {len(name) + 1} 0 0"
    return [heading, name, *entries] if entries else []


def _number(value: float) -> str:
    """A multiplier is undefined after an evaluation error, and AMPL refuses a file with NaN."""
    return repr(value) if isfinite(value) else "0"
