"""What has changed since an earlier batch. Times are never compared."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

from nlpsolve.batch.expectations import is_met, missed
from nlpsolve.batch.jobs import Record
from nlpsolve.core.result import SOLVED

DEFAULT_MARGIN = 50.0
"""The percentage by which evaluations may grow."""
SPARE_EVALUATIONS = 5
"""Allowed on top of it: on a short run, rounding alone can cost an iteration or two."""


@dataclass(frozen=True)
class Change:
    position: int
    """Of the record in today's batch."""
    what: str
    before: str
    after: str
    is_worse: bool
    is_excused: bool = False
    """Whether it is for the worse, but another release of the solver may be the cause."""


@dataclass(frozen=True)
class Comparison:
    changes: list[Change]
    failures: dict[int, str]
    """By position: records that are worse, and new ones that miss their expectation."""
    new: int
    absent: int
    margin: float


def compact(record: Record) -> Record:
    """What a comparison needs, and nothing that would change from one run to the next."""
    short = {key: record[key] for key in ("file", "method", "status")}
    if record["status"] in SOLVED and record["objective"] is not None:
        short["objective"] = float(f"{record['objective']:.10g}")
        short["evaluations"] = {"objective": record["evaluations"]["objective"]}
        short["version"] = record.get("version")
    if is_met(record) != (record["status"] in SOLVED):
        short["expect"] = {"met": is_met(record)}
    return short


def compare_with(
    baseline: Sequence[Record], records: Sequence[Record], margin: float
) -> Comparison:
    partners = _partners(baseline, records)
    changes = [
        _excused(Change(position, *change), old, records[position])
        for position, old in sorted(partners.items())
        for change in _changes(old, records[position], margin)
    ]
    failures = {
        position: f"Not in the baseline. {reason}"
        for position, reason in missed(records).items()
        if position not in partners
    }
    for change in changes:
        if change.is_worse:
            text = f"The {change.what} went from {change.before} to {change.after}."
            failures[change.position] = f"{failures.get(change.position, '')} {text}".strip()
    new, absent = len(records) - len(partners), len(baseline) - len(partners)
    return Comparison(changes, failures, new, absent, margin)


def _excused(change: Change, old: Record, new: Record) -> Change:
    """Each release spends its evaluations differently, so only within one does their growth fail.

    The first release wrote no version into its records.
    """
    if change.what == "evaluations" and old.get("version") != new.get("version"):
        return replace(change, is_worse=False, is_excused=change.is_worse)
    return change


def _partners(baseline: Sequence[Record], records: Sequence[Record]) -> dict[int, Record]:
    """Pair records by method and path. The checkout may have moved, so paths match by their ends.

    The longest ends go first: whole paths, then ever fewer folders, and last the bare names.
    """
    old, new = (dict(enumerate(map(_key, group))) for group in (baseline, records))
    partners = {}
    for length in range(max(map(len, [*old.values(), *new.values()])), 1, -1):
        by_end = {key[:length]: number for number, key in old.items()}
        for position, key in list(new.items()):
            if (number := by_end.pop(key[:length], None)) is not None:
                partners[position] = baseline[number]
                del old[number], new[position]
    return partners


def _key(record: Record) -> tuple[str, ...]:
    """The method, then the path from the file's name outwards."""
    return record["method"], *reversed(PurePosixPath(record["file"].replace("\\", "/")).parts)


def _changes(old: Record, new: Record, margin: float) -> Iterator[tuple[str, str, str, bool]]:
    if old["status"] in SOLVED and new["status"] in SOLVED:
        objective = list(_objective_change(old, new))
        yield from objective
        yield from _evaluation_change(old, new, margin)
        if is_met(old) != is_met(new) and not any(worse for *_, worse in objective):
            before, after = ("met", "missed") if is_met(old) else ("missed", "met")
            yield "expectation", before, after, is_met(old)
    elif _rank(old) != _rank(new):
        yield "status", old["status"], new["status"], _rank(new) < _rank(old)


def _rank(record: Record) -> tuple[bool, bool, bool]:
    """Ways of not solving a model rank alike, except that an error is worse than any."""
    return is_met(record), record["status"] in SOLVED, record["status"] != "error"


def _objective_change(old: Record, new: Record) -> Iterator[tuple[str, str, str, bool]]:
    before, after = old.get("objective"), new.get("objective")
    if before is None or after is None:
        return
    # An `acceptable` point is within 100 times `tol`; a model may say that it is less exact still.
    tolerance = max(100 * new.get("tol", 0.0), new.get("expect", {}).get("tolerance", 0.0), 1e-6)
    if abs(after - before) > tolerance * max(1.0, abs(before)):
        is_worse = after < before if new.get("sense") == "maximize" else after > before
        yield "objective", f"{before:.9g}", f"{after:.9g}", is_worse


def _evaluation_change(
    old: Record, new: Record, margin: float
) -> Iterator[tuple[str, str, str, bool]]:
    before, after = (one.get("evaluations", {}).get("objective") for one in (old, new))
    if before is None or after is None:
        return
    if max(before, after) > min(before, after) * (1 + margin / 100) + SPARE_EVALUATIONS:
        yield "evaluations", f"{before:,}", f"{after:,}", after > before
