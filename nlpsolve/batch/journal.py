"""Records in a JSON Lines file: appended as they come, so that a kill loses none that ended."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, get_args

from nlpsolve.batch.jobs import Record
from nlpsolve.core.errors import InputError, Place
from nlpsolve.core.files import cannot_write, is_stream, write_atomically
from nlpsolve.core.result import Status
from nlpsolve.formats.encoding import decode

_STATUSES = (*get_args(Status), "error", "not_applicable")
_NUMBER = (int, float)


def json_lines(records: Iterable[Record]) -> str:
    return "".join(json.dumps(record, allow_nan=False) + "\n" for record in records)


def read_records(path: str, *, may_be_cut: bool = False) -> list[Record]:
    """With `may_be_cut`, a last line that a kill left unfinished is passed over."""
    try:
        text = decode(Path(path).read_bytes(), path, []).content
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if (single := _parsed(text)) is not None:  # As `run --output` writes it.
        return [single]
    lines = text.split("\n")
    records = []
    for number, line in enumerate(lines, 1):
        if (record := _parsed(line)) is not None:
            records.append(record)
        elif line.strip() and not (may_be_cut and line[0] == "{" and number == len(lines)):
            raise InputError(
                "this line is not a result record",
                Place(path, number, 0, line),
                "The file should be one that 'nlpsolve batch' wrote.",
            )
    return records


class Journal:
    """The file of `batch --output`. Without a path it keeps nothing."""

    def __init__(self, path: str | None, kept: Iterable[Record]) -> None:
        self._path = path
        if path:
            write_atomically(path, json_lines(kept))

    def append(self, record: Record) -> None:
        if self._path:
            try:
                with Path(self._path).open("ab") as stream:
                    stream.write(json_lines([record]).encode())
            except OSError as error:
                raise cannot_write(self._path, error) from None

    def finish(self, records: Iterable[Record]) -> None:
        """Put the records in their final order, which does not depend on the workers."""
        if self._path and not is_stream(self._path):
            write_atomically(self._path, json_lines(records))


def identity(record: Record) -> tuple[str, str]:
    return os.path.realpath(record["file"]), record["method"]


def _parsed(line: str) -> Record | None:
    try:
        record = json.loads(line, parse_constant=lambda _: None)
    except (ValueError, RecursionError):
        return None
    return record if _is_record(record) else None


def _is_record(record: Any) -> bool:
    if not isinstance(record, dict):
        return False
    tables = [record.get(key, {}) for key in ("evaluations", "seconds", "kkt", "expect")]
    return (
        all(isinstance(record.get(key), str) for key in ("file", "method"))
        and record.get("status") in _STATUSES  # A mistyped one would excuse any regression.
        and isinstance(record.get("objective"), (*_NUMBER, type(None)))
        and all(isinstance(table, dict) for table in tables)
        and all(isinstance(value, _NUMBER) for table in tables[:2] for value in table.values())
    )
