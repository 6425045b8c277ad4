"""Split a formula into tokens, reading typeset and full-width characters as their plain forms."""

import re
from itertools import islice
from unicodedata import normalize

from nlpsolve.core.errors import Place
from nlpsolve.model.text import Text

END = ""

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_LOWERED = str.maketrans(_RAISED, "0123456789+-")
_LOOKALIKES = {
    "-": "−–‐‑‒﹣",
    "*": "×·⋅∗∙•",
    "/": "÷∕⁄",
    "^": "ˆ",
    " ": "\u00a0\u2007\u202f\u3000\u200b\u2060\ufeff",
}
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {
    ord(letter): ord(plain) for plain, letters in _LOOKALIKES.items() for letter in letters
}
_SPELLINGS = {"**": "^", "=": "==", "=<": "<=", "=>": ">=", "<>": "!=", "≠": "!=", "∈": "in"}
_SPELLINGS |= dict.fromkeys("≤≦⩽", "<=") | dict.fromkeys("≥≧⩾", ">=")
_SPELLINGS |= {"∞": "inf", ".inf": "inf", ".Inf": "inf", ".INF": "inf", "…": "..", "‥": ".."}

# Python's \w leaves out combining marks, which accents and Indic scripts are written with.
_MARKS = "\u0300-\u036f\u0900-\u0dff\u0e31-\u0e4e\u20d0-\u20ff\u3099\u309a"
_NAME = rf"[^\W\d{_RAISED}](?:[^\W{_RAISED}]|[{_MARKS}])*"
_NUMBER = r"(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_SYMBOL = r"\.\.|\*\*|[<>=!]=|=[<>]|<>|\.(?:inf|Inf|INF)\b"
QUOTED = r"""(?:"[^"\n]*"|'[^'\n]*'|“[^”\n]*”|‘[^’\n]*’)"""
_ASCII_TOKEN = re.compile(rf"[A-Za-z_]\w*|{_NUMBER}|{_SYMBOL}|{QUOTED}|\S", re.ASCII)
SIGNED_NUMBER = re.compile(rf"[-+]?{_NUMBER}")


def plain(text: str) -> str:
    """The text with lookalike characters replaced, one for one."""
    return text if text.isascii() else text.translate(_PLAIN)


def is_name(token: str) -> bool:
    return token[:1].isidentifier() or token[:1].isalpha()


def is_number(token: str) -> bool:
    return "0" <= token[:1] <= "9" or (token[:1] == "." and token[1:2].isdigit())


def is_quoted(token: str) -> bool:
    return len(token) > 1 and token[0] + token[-1] in ('""', "''", "“”", "‘’")


def raised_number(token: str) -> str | None:
    """The exponent that superscript digits spell."""
    lowered = token.translate(_LOWERED)
    return lowered if lowered != token and SIGNED_NUMBER.fullmatch(lowered) else None


class Tokens:
    """The source of a formula's nodes, which are located by the number of their token."""

    __slots__ = ("text",)

    def __init__(self, text: Text) -> None:
        self.text = text

    def split(self) -> list[str]:
        value = plain(self.text.value)
        tokens = self._pattern(value).findall(value)
        if not value.isascii():
            tokens = [normalize("NFC", token) for token in tokens]
        return [_SPELLINGS.get(token, token) for token in tokens] + [END, END]

    def place(self, at: int) -> Place:
        value = plain(self.text.value)
        match = next(islice(self._pattern(value).finditer(value), at, None), None)
        return self.text.place(match.start() if match else len(value))

    @staticmethod
    def _pattern(value: str) -> re.Pattern[str]:
        if value.isascii():
            return _ASCII_TOKEN
        return re.compile(rf"{_NAME}|{_NUMBER}|[{_RAISED}]+|{_SYMBOL}|{QUOTED}|\S")
