"""The body of an .nl file as arrays: the letter and the numbers of every line."""

import re
from typing import Any, NamedTuple

import numpy as np

from nlpsolve.model.functions import Numbers

NO_LETTER = 0
SUM = 54
"""The one smooth operator whose number of operands follows it, on a line with no letter."""
_MOST_DIGITS = 9
"""A whole number that is no longer fits in 32 bits."""
_SUFFIX_LINE = re.compile(rb"(\nS\d+ \d+) (\S+)")


class Irregular(Exception):
    """Something that is left to the reader of single records, which can say what is wrong."""


def require(condition: Any) -> None:
    if not (condition.all() if isinstance(condition, np.ndarray) else condition):
        raise Irregular


class Lines(NamedTuple):
    letters: Numbers
    counts: Numbers
    """How many numbers each line has."""
    firsts: Numbers
    """Where they begin among all the numbers."""
    numbers: Numbers
    is_whole: Numbers
    """Whether a number is written as a whole one."""
    suffix_names: list[str]

    def having(self, letters: str) -> Numbers:
        """A mask of the lines that begin with one of these letters."""
        mask: Numbers = self.letters == ord(letters[0])
        for letter in letters[1:]:
            mask |= self.letters == ord(letter)
        return mask

    def real(self, lines: Numbers, field: Any = 0) -> Numbers:
        numbers: Numbers = self.numbers[self.firsts[lines] + field]
        return numbers

    def whole(self, lines: Numbers, field: int = 0, below: float = np.inf) -> Numbers:
        places = self.firsts[lines] + field
        numbers = self.numbers[places]
        require(self.is_whole[places] & (numbers >= 0) & (numbers < below))
        wholes: Numbers = numbers.astype(np.intp)
        return wholes

    def expect(self, lines: Numbers, count: Any) -> None:
        """These lines have no letter, and so many numbers."""
        require((self.letters[lines] == NO_LETTER) & (self.counts[lines] == count))


def text_lines(body: bytes) -> Lines:
    body = b"\n%b\n" % (re.sub(rb"#.*", b"", body) if b"#" in body else body)
    names = []
    if b"S" in body:
        names = [name.decode("latin-1") for _, name in _SUFFIX_LINE.findall(body)]
        body = _SUFFIX_LINE.sub(rb"\1", body)
    text = np.frombuffer(body, np.uint8)
    is_word = text > ord(" ")
    line_starts = np.flatnonzero(text[:-1] == ord("\n")) + 1
    letters = text[line_starts]
    has_letter = letters >= ord("A")
    letters *= has_letter
    is_word[line_starts] &= ~has_letter
    edges = np.flatnonzero(is_word[1:] != is_word[:-1]) + 1
    starts, stops = edges[0::2], edges[1::2]
    firsts = np.searchsorted(starts, line_starts)
    counts = np.diff(firsts, append=len(starts))
    if not (is_kept := has_letter | (counts > 0)).all():
        letters, counts, firsts = letters[is_kept], counts[is_kept], firsts[is_kept]
    return Lines(letters, counts, firsts, *_numbers(text, starts, stops), names)


def _numbers(text: Numbers, starts: Numbers, stops: Numbers) -> tuple[Numbers, Numbers]:
    """Most are short whole numbers, which are put together a digit of each at a time."""
    is_negative = text[starts] == ord("-")
    places = starts + is_negative
    digits = text[places] - np.uint8(ord("0"))
    is_whole = (digits < 10) & (stops - places <= _MOST_DIGITS)
    numbers = digits.astype(float)
    longer = np.flatnonzero(is_whole & (places + 1 < stops))
    places = places[longer]
    while len(longer):
        places += 1
        digits = text[places] - np.uint8(ord("0"))
        numbers[longer] = 10 * numbers[longer] + digits
        is_whole[longer] = is_digit = digits < 10
        goes_on = np.flatnonzero(is_digit & (text[places + 1] > ord(" ")))
        longer, places = longer[goes_on], places[goes_on]
    np.negative(numbers, out=numbers, where=is_negative)
    others = np.flatnonzero(~is_whole)
    numbers[others] = _reals(text, starts[others], stops[others])
    return numbers, is_whole


def _reals(text: Numbers, starts: Numbers, stops: Numbers) -> Numbers:
    """Each word is cut out with the space after it."""
    edges = np.stack([starts, stops + 1], axis=1).ravel()
    is_inside = np.arange(len(edges) + 1) % 2 == 1
    words = text[np.repeat(is_inside, np.diff(edges, prepend=0, append=len(text)))].tobytes()
    try:
        numbers = np.fromiter(map(float, words.split()), float, len(starts))
    except ValueError:
        raise Irregular from None
    require(~np.isnan(numbers))
    return numbers
