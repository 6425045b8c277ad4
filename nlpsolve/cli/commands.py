"""The commands and their flags. The work of each is in the module of the same name."""

import sys
from typing import Any

import click

from nlpsolve.cli import flags
from nlpsolve.cli.statuses import BAD_INPUT, NOT_SOLVED
from nlpsolve.core.errors import InputError
from nlpsolve.core.version import __version__
from nlpsolve.report.text import printable


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, "--version", message="nlpsolve %(version)s")
def nlpsolve() -> None:
    """Solve smooth constrained nonlinear programs from YAML, JSON, .nlp and .nl files.

    \b
    A model is a few lines. Save these as box.yaml, and give 'nlpsolve run box.yaml':
      variables:
        side: {start: 1, lower: 0}
        height: {start: 1, lower: 0}
      maximize: side^2*height
      constraints:
        card: side^2 + 4*side*height <= 12

    'nlpsolve example' lists models with sets, tables, data files and more.

    Exit status: 0 solved, 1 ran but did not solve, 2 bad input, 130 interrupted.

    AMPL and Pyomo call it as 'nlpsolve STUB -AMPL'.
    """


@nlpsolve.command()
@click.argument("file")
@flags.method
@flags.solving
@flags.start
@click.option("--warm-start", metavar="RESULT.json", help="Start from an earlier result.")
@click.option(
    "--multistart",
    type=click.IntRange(1, 1_000_000),
    metavar="N",
    help="Solve from N starts and keep the best.",
)
@click.option("--seed", type=click.IntRange(0), metavar="N", help="Seed of those starts [0].")
@flags.workers
@click.option("--sensitivity", is_flag=True, help="Show how the solution moves with parameters.")
@click.option("--statistics", is_flag=True, help="Show standard errors of a fit or a likelihood.")
@click.option("--iterates", is_flag=True, help="Show and record the variables at each iteration.")
@click.option("--quiet", "-q", is_flag=True, help="Print the answer without the iteration log.")
@flags.as_json
@click.option("--output", metavar="RESULT.json", help="Write the result record.")
@flags.spreadsheet
@click.option("--plot", metavar="FILE.png", help="Draw the solution, as PNG, SVG or PDF.")
@flags.page
def run(**given: Any) -> int:
    """Solve a model."""
    from nlpsolve.cli.run import Run

    return Run(**given).execute()


@nlpsolve.command()
@click.argument("file")
@flags.reading
def check(**given: Any) -> int:
    """Read a model, describe it and evaluate it at its start."""
    from nlpsolve.cli.check import Check

    return Check(**given).execute()


@nlpsolve.command()
@click.argument("name", required=False)
@click.option("--into", metavar="FOLDER", help="Write the model and its data files there.")
def example(**given: Any) -> int:
    """List the example models, or print one."""
    from nlpsolve.cli.example import Example

    return Example(**given).execute()


@nlpsolve.command()
@click.argument("name", required=False)
def methods(name: str | None) -> int:
    """List the methods, or one method's options and defaults."""
    from nlpsolve.report.methods import show_method, show_methods
    from nlpsolve.report.screen import Screen

    if name is None:
        show_methods(Screen())
    else:
        show_method(Screen(), name.lower())
    return 0


@nlpsolve.command()
@click.argument("paths", nargs=-1, required=True, metavar="FILE_OR_FOLDER...")
@flags.methods
@flags.solving
@flags.start
@flags.workers
@flags.records
@click.option("--resume", is_flag=True, help="Solve only what --output does not hold yet.")
@click.option("--baseline", metavar="RESULTS.jsonl", help="Fail only on what is worse than this.")
@click.option(
    "--margin",
    type=float,
    metavar="PERCENT",
    help="How far evaluations may grow past the baseline's [50].",
)
@click.option("--save-baseline", metavar="FILE.jsonl", help="Write short records for --baseline.")
@click.option("--junit", metavar="FILE.xml", help="Write a test report for a CI server.")
@flags.spreadsheet
@flags.page
@click.option("--quiet", "-q", is_flag=True, help="List only what failed.")
def batch(**given: Any) -> int:
    """Solve many models and check what each one expects."""
    from nlpsolve.cli.batch import Batch

    return Batch(**given).execute()


@nlpsolve.command()
@click.argument("file")
@flags.methods
@flags.solving
@flags.start
@flags.workers
@flags.records
@flags.page
def compare(**given: Any) -> int:
    """Solve a model with every method that applies."""
    from nlpsolve.cli.compare import Compare

    return Compare(**given).execute()


@nlpsolve.command()
@click.argument("file")
@click.option(
    "--over",
    required=True,
    metavar="PARAMETER=FROM:TO:COUNT",
    help="The parameter, and its evenly spaced values.",
)
@flags.method
@flags.solving
@flags.start
@flags.scheduler
@flags.records
@flags.spreadsheet
@click.option("--plot", metavar="FILE.png", help="Draw the sweep as PNG, SVG or PDF.")
@flags.page
def sweep(**given: Any) -> int:
    """Solve a model over a range of one parameter."""
    from nlpsolve.cli.sweep import Sweep

    return Sweep(**given).execute()


@nlpsolve.command()
@click.argument("file")
@click.argument("result", metavar="RESULT.json")
@click.option("--prove", is_flag=True, help="Prove that a strict local minimizer lies near it.")
@click.option("--tol", type=float, metavar="T", help="Tolerance on the KKT residuals [1e-6].")
@flags.reading
@flags.as_json
def verify(**given: Any) -> int:
    """Check a point from any solver, trusting nothing it claims."""
    from nlpsolve.cli.verify import Verify

    return Verify(**given).execute()


def invoke(arguments: list[str]) -> int:
    try:
        return int(nlpsolve.main(arguments, "nlpsolve", standalone_mode=False))
    except click.Abort:
        raise KeyboardInterrupt from None
    except click.ClickException as error:
        error.show()
        if isinstance(error, click.UsageError) and (file := _model_without_command(arguments)):
            _complain(f"To solve it: nlpsolve run {file}")
        return error.exit_code
    except InputError as error:
        _complain(f"Error: {error}")
        return BAD_INPUT
    except MemoryError:
        _complain("Error: there is not enough memory for this model.")
        return NOT_SOLVED


def _model_without_command(arguments: list[str]) -> str | None:
    if not arguments or arguments[0] in nlpsolve.commands:
        return None
    from nlpsolve.loading import MODEL_SUFFIXES

    return next((word for word in arguments if word.lower().endswith(MODEL_SUFFIXES)), None)


def _complain(message: str) -> None:
    print(*map(printable, message.split("\n")), sep="\n", file=sys.stderr)
