"""Notice lists whose commas, or lack of them, give other entries than were likely meant."""

import re
from itertools import pairwise

from nlpsolve.formats.document import Items
from nlpsolve.model.text import Text, shorten
from nlpsolve.model.tokens import plain

_JOINED = re.compile(r"[\w.)\]]\s+[-+][\w.(]|^[-+]?[\d.]+\s+[^\W\d]\w*$")


def note_joined_numbers(entries: list[Text], notes: list[str]) -> None:
    """`[3 -1 -2]` is a list of three in other languages, and one difference here."""
    if joined := next((entry for entry in entries if _JOINED.search(plain(entry.value))), None):
        notes.append(
            f"{_where(joined)}'{shorten(joined.value, 30)}' is one entry of its list. "
            "If it should be several, put commas between them."
        )


def note_split_numbers(row: Items, notes: list[str]) -> None:
    """In `[1,000, 2,500]` and `[1,5, 2,5]`, commas inside numbers have made more entries.

    The signs are that some commas have a space after them and some not, or a leading zero.
    """
    tight: tuple[Text, Text] | None = None
    is_spaced = is_padded = False
    for left, right in pairwise(row.items):
        if not (isinstance(left, Text) and isinstance(right, Text)):
            return
        end = left.offset + len(left.value)
        if right.offset == end + 1 and left.value[-1:].isdigit() and right.value[:1].isdigit():
            tight = tight or (left, right)
            is_padded = is_padded or (right.value[0] == "0" and right.value[1:2].isdigit())
        elif not is_spaced and right.offset > end + 1:
            is_spaced = "\n" not in left.file.content[end : right.offset]
    if tight and (is_spaced or is_padded):
        one, other = (shorten(text.value, 20) for text in tight)
        notes.append(
            f"{_where(tight[0])}'{one},{other}' is two entries of its list, {one} and {other}. "
            "If it is one number, write it with a decimal point and no separators."
        )


def _where(text: Text) -> str:
    place = text.place()
    return f"In {place.file}, line {place.line}, " if place.line else f"In {place.file}, "
