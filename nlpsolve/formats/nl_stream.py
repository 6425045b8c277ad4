"""The body of an .nl file as letters and numbers, from its text or its binary form."""

import struct
from abc import ABC, abstractmethod
from decimal import Decimal
from typing import Any

from nlpsolve.core.errors import InputError, Place
from nlpsolve.formats.nl_header import HEADER_LINES, Header


class Stream(ABC):
    """The file is a run of records: perhaps a letter, and then some fields."""

    at: int
    """The line, or the byte, of the record being read."""

    @abstractmethod
    def letter(self) -> str:
        """Begin a record that has a letter. At the end of the file, return the empty text."""

    @abstractmethod
    def fields(self, kinds: str) -> list[Any]:
        """The rest of the record: `i` a whole number, `h` a short one, `d` a real, `s` a name."""

    @abstractmethod
    def place(self, at: int) -> Place: ...

    def operator_code(self) -> int:
        return int(self.fields("i")[0])

    def record(self, kinds: str) -> list[Any]:
        """A record with no letter."""
        return self.fields(kinds)

    def error(self, message: str, fix: str = "") -> InputError:
        return InputError(message, self.place(self.at), fix)

    def truncated(self, missing: str = "") -> InputError:
        message = f"the file is truncated{missing and f': {missing}'}"
        return self.error(message, "Write or copy the .nl file again.")


def open_stream(data: bytes, header: Header, file: str) -> Stream:
    return _BinaryStream(data, header, file) if header.is_binary else _TextStream(data, file)


class _TextStream(Stream):
    """Reals stay text, so that they can be enclosed exactly."""

    def __init__(self, data: bytes, file: str) -> None:
        self.file, self.lines = file, data.decode("latin-1").rstrip().split("\n")
        self.at, self.rest = HEADER_LINES, ""

    def _next_line(self) -> str:
        while self.at < len(self.lines):
            self.at += 1
            if line := self.lines[self.at - 1].partition("#")[0].strip():
                return line
        return ""

    def letter(self) -> str:
        line = self._next_line()
        self.rest = line[1:]
        return line[:1]

    def record(self, kinds: str) -> list[Any]:
        self.rest = self._next_line()
        return self.fields(kinds)

    def fields(self, kinds: str) -> list[Any]:
        words: list[Any] = self.rest.split()
        try:
            for position, kind in enumerate(kinds):
                if kind in "ih":
                    words[position] = int(words[position])
                elif kind == "d" and (value := float(words[position])) != value:
                    raise ValueError
        except (IndexError, ValueError):
            if self.at == len(self.lines):
                raise self.truncated() from None
            raise self.error(f"this line should have {len(kinds)} number(s)") from None
        if len(words) != len(kinds):
            raise self.error(f"this line should have {len(kinds)} field(s), not {len(words)}")
        return words

    def place(self, at: int) -> Place:
        return Place(self.file, at, 0, self.lines[at - 1] if 0 < at <= len(self.lines) else "")


class _BinaryStream(Stream):
    def __init__(self, data: bytes, header: Header, file: str) -> None:
        self.data, self.file, self.at = data, file, header.length
        self.byte_order = ">" if header.is_big_endian else "<"
        self.code_kind = "h" if header.has_short_codes else "i"

    def operator_code(self) -> int:
        return int(self.fields(self.code_kind)[0])

    def letter(self) -> str:
        letter = self.data[self.at : self.at + 1].decode("latin-1")
        self.at += len(letter)
        return letter

    def fields(self, kinds: str) -> list[Any]:
        layout = self.byte_order + kinds.replace("s", "i")
        try:
            values = list(struct.unpack_from(layout, self.data, self.at))
        except struct.error:
            raise self.truncated() from None
        self.at += struct.calcsize(layout)
        if kinds.endswith("s"):
            first, self.at = self.at, self.at + max(values[-1], 0)
            values[-1] = self.data[first : self.at].decode("latin-1")
        if any(value != value for value in values):
            raise self.error("a number here is NaN")
        return [_exact(v) if kind == "d" else v for kind, v in zip(kinds, values, strict=True)]

    def place(self, at: int) -> Place:
        return Place(f"{self.file}, byte {at}")


def _exact(value: float) -> str:
    """Every digit, since a binary file means the double itself and no shorter decimal."""
    return str(Decimal(value)).lower().replace("infinity", "inf")
