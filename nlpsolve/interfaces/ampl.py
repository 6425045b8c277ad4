"""The AMPL solver protocol: `nlpsolve STUB -AMPL` reads STUB.nl and writes STUB.sol.

Modelling systems ask for the version before every solve, so that path imports no numerics.
"""

import os
import sys
from collections.abc import Sequence

from nlpsolve.core.errors import InputError
from nlpsolve.core.version import BANNER

_FLAGS = ("-AMPL", "-s")
"""Either asks for the .sol file."""


def is_ampl_call(arguments: Sequence[str]) -> bool:
    return "-AMPL" in arguments or list(arguments) in (["-v"], ["-="])


def names_stub(arguments: Sequence[str]) -> bool:
    """Whether this is `[-s] STUB [key=value]...`, the way to run an AMPL solver by hand."""
    words = [word for word in arguments if word not in _FLAGS]
    is_plain = bool(words) and not any(word.startswith("--") for word in words)
    return is_plain and os.path.isfile(f"{words[0].removesuffix('.nl')}.nl")  # noqa: PTH113


def main(arguments: Sequence[str]) -> int:
    """Exits with 0 whenever an answer was written: the outcome travels in the .sol file."""
    if list(arguments) == ["-v"]:
        print(BANNER)
        return 0
    from nlpsolve.interfaces.ampl_options import describe_keywords, read_request, read_words

    if list(arguments) == ["-="]:
        print(describe_keywords())
        return 0
    from nlpsolve.interfaces.ampl_solve import solve_stub

    words = [word for word in arguments if word not in _FLAGS]
    try:
        if not words:
            raise InputError("no model was named", fix="Use: nlpsolve STUB -AMPL [key=value]...")
        request = read_request(read_words(words[1:]), must_answer=len(words) < len(arguments))
        result = solve_stub(words[0], request, [sys.stdout])
    except InputError as error:
        print(f"{BANNER}: {error}", file=sys.stderr)
        return 2
    return 0 if result.success or request.writes_answer else 1
