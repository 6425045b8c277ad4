"""A sweep as a table."""

from collections.abc import Sequence

from nlpsolve.batch.continuation import comparable
from nlpsolve.batch.jobs import Record
from nlpsolve.core.result import SOLVED
from nlpsolve.report.blocks import Block, Cell, Marked, Table, status_cell
from nlpsolve.report.text import counted, listed, number

_CANDIDATES = 1000


def sweep_blocks(parameter: str, records: Sequence[Record], most: int, width: int) -> list[Block]:
    """`width` is how many variables get a column."""
    names = moving_variables(records, width)
    shown = _chosen(records, most)
    rows: list[list[Cell]] = [
        [
            number(record["sweep"]["value"], 6),
            status_cell(record["status"]),
            number(record["objective"]) if record["status"] in SOLVED else "",
            str(record["iterations"]),
            *(
                number(record["variables"].get(name), 5) if record["status"] in SOLVED else ""
                for name in names
            ),
            Marked(change_in_words(record), "warning"),
        ]
        for record in (records[position] for position in shown)
    ]
    headings = [parameter, "Status", "Objective", "Iter", *names, "Active set"]
    caption = "+ became active, - ceased to be." if any(map(change_in_words, records)) else ""
    if hidden := len(records) - len(shown):
        caption += f" {counted(hidden, 'more point')} not shown; --csv holds all."
    table = Table(headings, "rwrr" + "r" * len(names) + "l", rows, caption.strip())
    table = table.without_empty_columns()
    return [table, [], *_closing(parameter, records)]


def change_in_words(record: Record) -> str:
    sweep = record["sweep"]
    changes = [f"+{name}" for name in sweep["entered"]] + [f"-{name}" for name in sweep["left"]]
    return listed(changes, 3)


def moving_variables(records: Sequence[Record], count: int) -> list[str]:
    """Those that change most for their size, in the order of declaration."""
    solved = [record for record in records if record["status"] in SOLVED]
    points = [record["variables"] for record in solved]
    names = comparable(solved[0], "variables")[:_CANDIDATES] if points else []

    def movement(name: str) -> float:
        values = [point[name] for point in points if name in point]
        return float(round((max(values) - min(values)) / max(1e-6, *map(abs, values)), 2))

    chosen = set(sorted(names, key=movement, reverse=True)[:count])
    return [name for name in names if name in chosen]


def _chosen(records: Sequence[Record], most: int) -> list[int]:
    """The ends, the points where something changes, and evenly spaced ones between."""
    if len(records) <= most:
        return list(range(len(records)))
    events = [
        position
        for position, record in enumerate(records[1:], 1)
        if change_in_words(record) or record["status"] != records[position - 1]["status"]
    ][: most - 2]
    spaces = most - len(events) - 1
    evenly = (round(step * (len(records) - 1) / spaces) for step in range(spaces + 1))
    return sorted({*events, *evenly})


def _closing(parameter: str, records: Sequence[Record]) -> list[Block]:
    unsolved = [record for record in records if record["status"] not in SOLVED]
    solved = f"{len(records) - len(unsolved):,} of {counted(len(records), 'point')} solved"
    iterations = counted(sum(record["iterations"] for record in records), "iteration")
    blocks: list[Block] = [[Marked(solved, "bad" if unsolved else "good"), f", in {iterations}."]]
    if unsolved:
        first, *rest = unsolved[0]["message"].split("\n")
        blocks.append([f"At {parameter} = {number(unsolved[0]['sweep']['value'])}: {first}"])
        blocks += [[line] for line in rest]
    return blocks
