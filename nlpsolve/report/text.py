"""Numbers and users' text as they are shown, on any medium."""

from math import isinf, isnan

BARS, ASCII_BARS = "▁▂▃▄▅▆▇█", "_.:-=+*#"
"""The heights of a sparkline, and the same for a terminal that lacks those characters."""


def printable(text: str) -> str:
    """The text on one line, with control and direction characters spelled out."""
    if text.isprintable():
        return text
    return "".join(
        letter
        if letter.isprintable()
        else " "
        if letter in "\n\r\t\xa0\u3000"
        else _spelled(letter)
        for letter in text
    )


def number(value: float | None, digits: int = 7) -> str:
    if value is None or isnan(value):
        return "-"
    return f"{value + 0.0:.{digits}g}"  # Adding zero drops the sign of -0.


def limit(value: float) -> str:
    return "" if isinf(value) else number(value, 6)


def residual(value: float | None) -> str:
    return "-" if value is None or isnan(value) else f"{value:.1e}" if value else "0"


def duration(seconds: float) -> str:
    if seconds < 0.9995:
        return f"{1000 * seconds:.3g} ms" if seconds >= 0.01 else f"{1000 * seconds:.1f} ms"
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:.0f} s"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(names: list[str], most: int = 4) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def _spelled(letter: str) -> str:
    return ascii(letter)[1:-1]
