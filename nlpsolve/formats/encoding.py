"""Turn a file's bytes into text, whichever editor or spreadsheet saved it."""

import codecs
import re

from nlpsolve.core.errors import InputError, Place
from nlpsolve.model.text import File

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = [chr(code) for code in (*range(9), *range(14, 32))]
_SAVE_AS_UTF8 = "Save it as UTF-8 text."
_KANA_OR_SIGNS = "[\u0391-\u03c9\u2190-\u22ff\u3000-\u30ff\uff01-\uff5e×]"
_KANJI = "[\u4e00-\u9fff]"


def decode(data: bytes, name: str, notes: list[str], encoding: str | None = None) -> File:
    """Line ends become `\\n`. A guess at a legacy code page is added to `notes`."""
    text = _decode(data, name, notes, encoding).lstrip("\ufeff").rstrip("\x1a\x00")
    text = text.replace("\r\n", "\n") if "\r" in text else text
    file = File(name, re.sub("\r+\n?", _line_ends, text) if "\r" in text else text)
    if places := [place for place in map(file.content.find, _CONTROLS) if place >= 0]:
        message = f"the file holds the control character U+{ord(file.content[min(places)]):04X}"
        raise InputError(message, file.place(min(places)), _SAVE_AS_UTF8)
    return file


def _line_ends(match: re.Match[str]) -> str:
    return "\n" if match[0].endswith("\n") else "\n" * len(match[0])


def _decode(data: bytes, name: str, notes: list[str], stated: str | None) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        fix = (
            "Data can be CSV or .xlsx, and a model is text. Unpack it, or save it as one of these."
        )
        raise InputError("this is a spreadsheet or an archive, not text", Place(name), fix)
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), stated)
    encoding = marked or _unmarked_utf16(data[:2000]) or "utf-8"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(encoding, "replace")
        is_damaged = bool(marked) or encoding != "utf-8" or _has_utf8_letters(data)
        if is_damaged or not (legacy := _legacy(data)):
            place = Place(name, before.count("\n") + 1)
            raise InputError(
                "the text is damaged or in mixed encodings", place, _SAVE_AS_UTF8
            ) from None
    notes.append(f"{name} is not UTF-8, so it was read as {legacy[0]}.")
    return legacy[1]


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) * 8 <= len(start):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _has_utf8_letters(data: bytes) -> bool:
    """Whether most of what is not ASCII is valid UTF-8, which seldom happens by chance."""
    text = data.decode("utf-8", "replace")
    return len(re.findall("[^\x00-\x7f\ufffd]", text)) > text.count("\ufffd")


def _legacy(data: bytes) -> tuple[str, str] | None:
    """Western text read as Shift-JIS has stray kanji, but no kana and no run of them."""
    western, japanese = _attempt(data, "cp1252"), _attempt(data, "cp932")
    if japanese and (not western or re.search(f"{_KANA_OR_SIGNS}|{_KANJI}{{2}}", japanese)):
        return "Shift-JIS", japanese
    return ("Windows-1252", western) if western else None


def _attempt(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None
