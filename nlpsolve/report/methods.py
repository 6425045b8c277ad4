"""The methods and their options, straight from their declarations."""

from dataclasses import fields

from nlpsolve.core.options import allowed_values
from nlpsolve.methods.registry import AUTO, AUTO_SUMMARY, METHOD_NAMES, find_method
from nlpsolve.report.blocks import Marked, Table
from nlpsolve.report.screen import Screen


def show_methods(screen: Screen) -> None:
    summaries = {AUTO: AUTO_SUMMARY} | {name: find_method(name).summary for name in METHOD_NAMES}
    rows = [(Marked(name, "strong"), summary) for name, summary in summaries.items()]
    caption = "'nlpsolve methods NAME' lists a method's options."
    screen.show([Table(("Method", "What it is"), "wl", rows, caption)])


def show_method(screen: Screen, name: str) -> None:
    if name == AUTO:
        screen.say(Marked(AUTO, "strong"), f": {AUTO_SUMMARY}")
        screen.say("It has no options of its own. Name a method to set that method's options.")
        return
    method = find_method(name)
    screen.say(Marked(name, "strong"), f": {method.summary}")
    rows = [
        (
            Marked(entry.name, "strong"),
            _as_typed(entry.default),
            f"{entry.metadata['help']} Takes {allowed_values(entry)}.",
        )
        for entry in fields(method.options)
    ]
    screen.show([Table(("-o option", "Default", "Meaning"), "wwl", rows), []])
    screen.say(Marked("Default --max-iter: ", "faint"), str(method.max_iterations))
    if method.paper:
        values = " ".join(f"{key}={_as_typed(value)}" for key, value in method.paper.items())
        screen.say(Marked("--preset paper: ", "faint"), values)


def _as_typed(value: object) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    return "unset" if value is None else str(value).lower()
