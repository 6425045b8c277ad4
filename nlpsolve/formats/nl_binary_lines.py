"""The records of a binary .nl file, as the lines that its text form would have."""

import struct

import numpy as np

from nlpsolve.formats.nl_header import REAL_SUFFIX, Header
from nlpsolve.formats.nl_lines import NO_LETTER, SUM, Irregular, Lines, require
from nlpsolve.model.functions import Numbers

_FIELDS = {"v": "i", "n": "d", "l": "i", "s": "h", "C": "i", "O": "ii", "V": "iii", "J": "ii"}
_FIELDS |= {"G": "ii", "x": "i", "d": "i", "k": "i", "S": "ii", "b": "", "r": ""}
"""In the letters of `struct`."""
_BOUNDS = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d"}
_TABLES = {"V": (1, "id"), "J": (1, "id"), "G": (1, "id"), "x": (0, "id"), "d": (0, "id")}
_TABLES |= {"k": (0, "i"), "S": (1, "ii")}
"""Segments with records that have no letter: which field counts those, and their own fields."""


def binary_lines(body: bytes, header: Header) -> Lines:
    order = ">" if header.is_big_endian else "<"
    fields = _FIELDS | _BOUNDS | {"o": "h" if header.has_short_codes else "i"}
    try:
        lettered, tables, names = _find_records(body, order, fields)
    except (KeyError, struct.error):
        raise Irregular from None
    data = np.frombuffer(body, np.uint8)
    starts = np.concatenate([lettered, *tables.values()])
    positions = np.argsort(np.argsort(starts, kind="stable"), kind="stable")
    lines, *table_lines = np.split(
        positions, np.cumsum([len(lettered), *map(len, tables.values())])
    )
    letters, counts = np.zeros(len(starts), np.uint8), np.zeros(len(starts), np.intp)
    numbers, is_whole = np.zeros((len(starts), 3)), np.ones((len(starts), 3), dtype=bool)

    def read(lines: Numbers, starts: Numbers, kinds: str, first: int = 0) -> None:
        counts[lines] = first + len(kinds)
        for field, kind in enumerate(kinds, first):
            width = struct.calcsize(order + kind)
            everywhere = np.ndarray(max(len(body) - width + 1, 0), order + kind, body, strides=1)
            numbers[lines, field], is_whole[lines, field] = everywhere[starts], kind != "d"
            starts = starts + width

    for (kinds, starts), own in zip(tables.items(), table_lines, strict=False):
        read(own, starts, kinds)
    found = data[lettered]
    for letter, kinds in fields.items():
        own, is_bound = lines[chosen := found == ord(letter)], letter in _BOUNDS
        letters[own] = NO_LETTER if is_bound else ord("n" if letter in "ls" else letter)
        numbers[own, 0] = int(letter) if is_bound else 0
        read(own, lettered[chosen] + 1, kinds, first=is_bound)
    require(~np.isnan(numbers))
    firsts = 3 * np.arange(len(letters))
    return Lines(letters, counts, firsts, numbers.ravel(), is_whole.ravel(), names)


def _find_records(
    body: bytes, order: str, fields: dict[str, str]
) -> tuple[Numbers, dict[str, Numbers], list[str]]:
    """Where those with a letter begin, where the others do by their fields, and suffixes' names."""
    lengths = {ord(letter): 1 + struct.calcsize(order + kinds) for letter, kinds in fields.items()}
    long_sum, at = b"o" + struct.pack(order + fields["o"], SUM), 0
    lettered, names = list[int](), list[str]()
    tables: dict[str, list[int]] = {"i": [], "ii": [], "id": []}
    segments, operator = {ord(letter): table for letter, table in _TABLES.items()}, ord("o")
    while at < len(body):
        lettered.append(start := at)
        at += lengths[letter := body[start]]
        if letter == operator and body.startswith(long_sum, start):
            tables["i"].append(at)
            at += 4
        elif letter in segments:
            field, kinds = segments[letter]
            head = struct.unpack_from(order + fields[chr(letter)], body, start + 1)
            if letter == ord("S"):
                (length,) = struct.unpack_from(order + "I", body, at)
                names.append(body[at + 4 : (at := at + 4 + length)].decode("latin-1"))
                kinds = "id" if head[0] & REAL_SUFFIX else kinds
            width = struct.calcsize(order + kinds)
            require(at <= (end := at + head[field] * width) <= len(body))
            tables[kinds] += range(at, at := end, width)
    require(at == len(body))
    arrays = {kinds: np.array(starts, np.intp) for kinds, starts in tables.items()}
    return np.array(lettered, np.intp), arrays, names
