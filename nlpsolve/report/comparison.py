"""Several methods on one model, in one table."""

from collections.abc import Sequence

from nlpsolve.batch.compare import Contender
from nlpsolve.batch.convergence import Convergence
from nlpsolve.batch.runner import Failure
from nlpsolve.report.blocks import Block, Cell, Marked, Table, status_cell
from nlpsolve.report.text import duration, number

_LEGEND = (
    "Order: the observed order of convergence, from the last KKT residuals. "
    "Where it is linear, x is the factor by which a step reduces them."
)


def comparison_blocks(contenders: Sequence[Contender]) -> list[Block]:
    rows: list[list[Cell]] = []
    remarks: list[Block] = []
    for contender in contenders:
        method, outcome = contender.method, contender.outcome
        if isinstance(outcome, Failure):
            remarks.append([Marked(f"{method}: ", "faint"), outcome.message])
            if outcome.status != "not_applicable":
                rows.append([method, status_cell(outcome.status), *[""] * 5])
            continue
        rows.append(
            [
                method,
                status_cell(outcome.status),
                number(outcome.objective, 8),
                str(outcome.iterations),
                str(outcome.evaluations["objective"]),
                duration(outcome.seconds["solve"]),
                _order(contender.convergence),
            ]
        )
    headings = ("Method", "Status", "Objective", "Iter", "Evals", "Time", "Order")
    table = Table(headings, "wwrrrrl", rows, _LEGEND)
    return [table, [], *remarks] if remarks else [table]


def _order(convergence: Convergence | None) -> str:
    if convergence is None:
        return "-"
    if convergence.kind != "linear":
        return f"{convergence.order:.1f}"
    digits = 3 if convergence.rate > 0.98 else 2
    return f"1, x {convergence.rate:.{digits}g}"
