"""Flags that several commands share."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

import click

from nlpsolve.methods.registry import AUTO, METHOD_NAMES

Command = TypeVar("Command", bound=Callable[..., Any])


def together(*flags: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return decorate


def split_pair(word: str) -> tuple[str, str]:
    """At the first `=`, unless that is part of a key in brackets."""
    name = re.match(r"(?:\[[^\]]*\]|[^=])*", word)
    assert name is not None
    return name[0].strip(), word[name.end() + 1 :].strip()


def pairs(*names: str, metavar: str, help: str) -> Callable[[Command], Command]:
    """A flag that may be repeated, each time with `KEY=VALUE`. The command gets a dict."""

    def split(context: click.Context, flag: click.Parameter, words: list[str]) -> dict[str, str]:
        values = {}
        for word in words:
            key, value = split_pair(word)
            if not (key and value):
                raise click.BadParameter(f"{word!r} is not of the form {metavar}.")
            values[key] = value
        return values

    return click.option(*names, multiple=True, callback=split, metavar=metavar, help=help)


method = click.option(
    "--method", metavar="NAME", help=f"{AUTO} (the default), {', '.join(METHOD_NAMES)}."
)
methods = click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="NAME",
    help="A method to run, or 'all'. May be repeated.",
)
tol = click.option("--tol", type=float, metavar="T", help="Tolerance on the KKT residuals [1e-8].")
reading = together(
    pairs(
        "--set",
        "parameters",
        metavar="PARAMETER=VALUE",
        help="Change a parameter, an entry or a cell.",
    ),
    click.option("--no-cache", is_flag=True, help="Neither read nor write compiled models."),
)
solving = together(
    click.option("--preset", metavar="paper", help="The method as published, unsafeguarded."),
    pairs(
        "-o",
        "--option",
        "options",
        metavar="KEY=VALUE",
        help="A method's option; see 'nlpsolve methods NAME'.",
    ),
    tol,
    click.option("--max-iter", type=int, metavar="N", help="Stop after N iterations."),
    click.option("--time-limit", type=float, metavar="SECONDS", help="Stop after this long."),
    reading,
)
start = pairs("--start", metavar="NAME=VALUE", help="Start a variable at this value.")
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Solve on a Dask cluster: its address or scheduler file."
)
workers = together(
    click.option(
        "--jobs",
        "-j",
        type=click.IntRange(1),
        metavar="N",
        help="Solves to run at once [one for each processor].",
    ),
    scheduler,
)
records = click.option("--output", metavar="RESULTS.jsonl", help="Write one record a line.")
spreadsheet = click.option("--csv", metavar="FILE.csv", help="Write a table for spreadsheets.")
page = click.option("--report", metavar="PAGE.html", help="Write a page with tables and plots.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print the record, and only that.")
