"""Errors that are the user's to mend. The command line prints them and exits with status 2."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Place:
    """A position in a file. Lines and columns count from 1; 0 means unknown."""

    file: str
    line: int = 0
    column: int = 0
    text: str = ""
    """The whole source line, shown above the caret."""


class InputError(ValueError):
    """A model, a data file or an argument that cannot be used as it is."""

    def __init__(self, message: str, place: Place | None = None, fix: str = "") -> None:
        super().__init__(message, place, fix)
        self.message, self.place, self.fix = message, place, fix

    def __str__(self) -> str:
        lines = [self.message]
        if place := self.place:
            # A column without a line would be read as a line; the caret shows it anyway.
            parts = (place.file, place.line, place.line and place.column)
            where = ":".join(str(part) for part in parts if part)
            lines = [f"{where}: {self.message}" if where else self.message, *_excerpt(place)]
        return "\n".join([*lines, self.fix] if self.fix else lines)


class NotApplicableError(InputError):
    """The method cannot take this model. The message names one that can."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Suggest the nearest known word, or nothing if none is near."""
    from difflib import get_close_matches

    by_folded = {name.casefold(): name for name in known}
    matches = get_close_matches(word.casefold(), by_folded, n=1)
    return f"Did you mean '{by_folded[matches[0]]}'?" if matches else ""


def _excerpt(place: Place, width: int = 70) -> list[str]:
    """The source line, cut to fit a terminal, and a caret under the column."""
    from unicodedata import east_asian_width

    if not place.text.strip():
        return []
    text = "".join(letter if letter.isprintable() else " " for letter in place.text)
    offset = max(place.column - 1, 0)
    first = max(0, min(offset - width // 2, len(text) - width))
    opening, closing = "..." * (first > 0), "..." * (first + width < len(text))
    shown = f"  {opening}{text[first : first + width].rstrip()}{closing}"
    cells = sum(2 if east_asian_width(letter) in "WF" else 1 for letter in text[first:offset])
    return [shown, " " * (2 + len(opening) + cells) + "^"] if place.column else [shown]
