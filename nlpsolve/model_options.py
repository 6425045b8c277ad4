"""Check a model's `options` as it is read, so that a mistake is shown at its place in the file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields

from nlpsolve.core.errors import InputError, did_you_mean
from nlpsolve.core.options import build_options
from nlpsolve.core.settings import Settings
from nlpsolve.methods.registry import AUTO, METHOD_NAMES, find_method
from nlpsolve.model.declarations import Model
from nlpsolve.model.text import Text, shorten

_COMMON = [entry.name for entry in fields(Settings) if entry.name not in ("options", "guidance")]


def check_options(model: Model) -> None:
    """With no method named in the file, an option may be meant for any that `--method` names."""
    for key, (_, value) in model.option_texts.items():
        with _shown_at(value):
            method = Settings.from_mapping({key: model.options[key]}).method
            if method not in (None, AUTO):
                find_method(method)
    settings = Settings.from_mapping(model.options)
    named = None if settings.method == AUTO else settings.method
    for key, given in settings.options.items():
        name, value = model.option_texts[key]
        if key not in (known := _option_names(named)):
            owner = f"method {named} has no" if named else "there is no"
            listing = f"'nlpsolve methods {named or 'NAME'}' lists a method's options."
            raise name.error(f"{owner} option '{shorten(key)}'", _near(key, known) or listing)
        if named:
            with _shown_at(value):
                build_options(find_method(named).options, {key: given}, named)


def _option_names(method: str | None) -> set[str]:
    methods = map(find_method, [method] if method else METHOD_NAMES)
    return {entry.name for one in methods for entry in fields(one.options)}


def _near(key: str, known: set[str]) -> str:
    return did_you_mean(key[:100], [*_COMMON, *sorted(known)])


@contextmanager
def _shown_at(text: Text) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise text.error(error.message, error.fix) from None
