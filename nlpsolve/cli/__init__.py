"""The `nlpsolve` command. Each subcommand imports what it needs only once it is chosen."""

import sys
from typing import NoReturn

from nlpsolve.cli.statuses import INTERRUPTED
from nlpsolve.core.process import leave, tune_process


def main() -> NoReturn:
    tune_process()
    status = dispatch(sys.argv[1:])
    leave(status)


def dispatch(arguments: list[str]) -> int:
    """Run a command line and return its exit status."""
    try:
        from nlpsolve.interfaces import ampl

        if ampl.is_ampl_call(arguments):
            return ampl.main(arguments)
        from nlpsolve.cli.commands import invoke, nlpsolve

        if ampl.names_stub(arguments) and arguments[0] not in nlpsolve.commands:
            return ampl.main(arguments)
        return invoke(arguments)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
