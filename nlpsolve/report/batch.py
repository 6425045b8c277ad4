"""A batch in tables: each record, totals by method, what failed and what changed."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import PurePath

from nlpsolve.batch.baseline import SPARE_EVALUATIONS, Change, Comparison
from nlpsolve.batch.expectations import NOT_APPLICABLE, is_met
from nlpsolve.batch.jobs import Record
from nlpsolve.core.result import SOLVED
from nlpsolve.report.blocks import Block, Cell, Marked, Table, status_cell
from nlpsolve.report.text import counted, duration, number


def labels(records: Sequence[Record]) -> list[str]:
    """Each record's file by its stem, or by its whole path where stems repeat."""
    stems = Counter(PurePath(file).stem for file in {record["file"] for record in records})
    files = [PurePath(record["file"]) for record in records]
    return [file.stem if stems[file.stem] == 1 else str(file) for file in files]


def effort_cells(record: Record) -> list[Cell]:
    """Objective, iterations, evaluations and time; empty for a job that reached no point."""
    if not record.get("variables"):
        return [""] * 4
    return [
        number(record["objective"]),
        str(record["iterations"]),
        str(record["evaluations"]["objective"]),
        duration(record["seconds"]["solve"]),
    ]


def record_table(records: Sequence[Record], failures: Mapping[int, str], most: int) -> Table:
    """Where there are too many records to list, only failures are."""
    applicable = [
        position
        for position, record in enumerate(records)
        if record["status"] != NOT_APPLICABLE or position in failures
    ]
    shown = applicable if len(applicable) <= most else sorted(failures)[:most]
    names = labels(records)
    has_several = len({record["method"] for record in records}) > 1
    rows = [
        [
            Marked(names[position], "bad" if position in failures else ""),
            records[position]["method"] if has_several else "",
            _status(records[position]),
            *effort_cells(records[position]),
        ]
        for position in shown
    ]
    hidden = len(applicable) - len(shown)
    caption = (
        f"Not shown: {counted(hidden, 'record')}. --output and --csv hold all." if hidden else ""
    )
    headings = ("Model", "Method", "Status", "Objective", "Iter", "Evals", "Time")
    return Table(headings, "lwwrrrr", rows, caption).without_empty_columns()


def totals_table(records: Sequence[Record]) -> Table:
    rows = []
    for method in dict.fromkeys(record["method"] for record in records):
        own = [record for record in records if record["method"] == method]
        ran = [record for record in own if record["status"] != NOT_APPLICABLE]
        counts = (
            len(ran),
            sum(record["status"] in SOLVED for record in ran),
            sum(map(is_met, ran)),
            len(own) - len(ran),
            sum(record["evaluations"]["objective"] for record in ran),
        )
        seconds = sum(record["seconds"]["solve"] for record in ran)
        rows.append([method, *(f"{count:,}" for count in counts), duration(seconds)])
    headings = ("Method", "Ran", "Solved", "As expected", "Not applicable", "Evals", "Time")
    return Table(headings, "wrrrrrr", rows)


def failure_blocks(records: Sequence[Record], failures: Mapping[int, str]) -> list[Block]:
    """All of them, however many: they are what the batch was run for."""
    messages = []
    for position, reason in sorted(failures.items()):
        file, method = records[position]["file"], records[position]["method"]
        messages.append(reason if reason.startswith(f"{file}:") else f"{file}, {method}: {reason}")
    blocks: list[Block] = [[]]
    for message in dict.fromkeys(messages):  # A fault in a file is the same for every method.
        first, *rest = message.split("\n")
        blocks.append([Marked("Failed: ", "bad"), first])
        blocks += [[f"  {line}"] for line in rest]
    return blocks


def change_blocks(records: Sequence[Record], comparison: Comparison) -> list[Block]:
    names = labels(records)
    rows: list[list[Cell]] = [
        [
            names[change.position],
            records[change.position]["method"],
            change.what,
            change.before,
            change.after,
            _direction(change),
        ]
        for change in sorted(comparison.changes, key=lambda change: not change.is_worse)
    ]
    table = Table(("Model", "Method", "What", "Baseline", "Now", "Change"), "lwwrrw", rows)
    remarks = [f"Evaluations may grow by {comparison.margin:g}% plus {SPARE_EVALUATIONS}."]
    if comparison.new:
        remarks.append(f"Not in the baseline, so held to 'expect': {comparison.new:,}.")
    if comparison.absent:
        remarks.append(f"In the baseline but not in this run: {comparison.absent:,}.")
    return [table, [], [Marked(" ".join(remarks), "faint")]]


def _direction(change: Change) -> Marked:
    if change.is_excused:
        return Marked("other release", "warning")
    return Marked("worse", "bad") if change.is_worse else Marked("better", "good")


def verdict(records: Sequence[Record], failures: Mapping[int, str], has_baseline: bool) -> Block:
    total = sum(
        record["status"] != NOT_APPLICABLE or position in failures
        for position, record in enumerate(records)
    )
    solves = counted(total, "solve")
    if failures:
        fault = "failed against the baseline" if has_baseline else "did not meet expectations"
        return [Marked(f"{len(failures):,} of {solves} {fault}.", "bad")]
    text = "Nothing is worse than the baseline" if has_baseline else "Every expectation is met"
    return [Marked(f"{text} ({solves}).", "good")]


def _status(record: Record) -> Marked:
    if is_met(record):
        return Marked(record["status"], "good")
    if record["status"] in SOLVED:
        return Marked(record["status"], "warning")
    return status_cell(record["status"])
