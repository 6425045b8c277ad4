"""The AMPL solver protocol: `nlpsolve STUB -AMPL` reads STUB.nl and writes STUB.sol.

Modelling systems ask for the version before every solve, so that path imports no numerics.
"""

import os
import re
import sys
from collections.abc import Sequence

from nlpsolve.core.errors import InputError
from nlpsolve.core.version import BANNER

OPTIONS_VARIABLE = "nlpsolve_options"

KEYWORDS = {
    "method": "auto, or one of the methods that `nlpsolve methods` lists",
    "preset": "paper, for the published algorithm",
    "tol": "the tolerance of the optimality check",
    "max_iter": "the most iterations (also maxit, maxiter)",
    "time_limit": "the most seconds (also timelimit, max_cpu_time, max_wall_time)",
    "outlev": "0 prints only the outcome, 1 also the iterations (also print_level)",
}
_SYNONYMS = {
    "maxit": "max_iter",
    "maxiter": "max_iter",
    "timelimit": "time_limit",
    "max_cpu_time": "time_limit",
    "max_wall_time": "time_limit",
    "print_level": "outlev",
}
_PHRASE = re.compile(r"""\s*([^\s=]+)(?:\s*=\s*|\s+)("[^"]*"|'[^']*'|[^\s=]+)(?=\s|$)""")


def is_ampl_call(arguments: Sequence[str]) -> bool:
    return "-AMPL" in arguments or list(arguments) in (["-v"], ["-="])


def main(arguments: Sequence[str]) -> int:
    """Exits with 0 whenever an answer was written: the outcome travels in the .sol file."""
    if "-AMPL" not in arguments:
        print(BANNER if arguments[0] == "-v" else _keyword_list())
        return 0
    from nlpsolve.interfaces.ampl_solve import solve_stub

    words = [word for word in arguments if word != "-AMPL"]
    try:
        if not words:
            raise InputError("no model was named", fix="Use: nlpsolve STUB -AMPL [key=value]...")
        options = read_options(os.environ.get(OPTIONS_VARIABLE, ""))
        solve_stub(words[0], options | read_options(" ".join(words[1:])))
    except InputError as error:
        print(f"{BANNER}: {error}", file=sys.stderr)
        return 2
    return 0


def read_options(text: str) -> dict[str, str]:
    """Phrases as AMPL's solvers take them: `key=value`, `key = value` or `key value`."""
    options, position = {}, 0
    while phrase := _PHRASE.match(text, position):
        key = phrase[1].lower()
        options[_SYNONYMS.get(key, key)] = phrase[2].strip("\"'")
        position = phrase.end()
    if rest := text[position:].split():
        raise InputError(f"the option '{rest[0]}' has no value", fix="Write it as key=value.")
    return options


def _keyword_list() -> str:
    lines = [f"{key:12}{meaning}" for key, meaning in KEYWORDS.items()]
    return "\n".join([*lines, "Any other key is an option of the method: nlpsolve methods NAME"])
