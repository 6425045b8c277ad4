"""Several methods on one model, in one table."""

from collections.abc import Sequence

from nlpsolve.batch.compare import Contender
from nlpsolve.batch.convergence import Convergence
from nlpsolve.batch.runner import Failure
from nlpsolve.report.blocks import Block, Cell, Marked, Table, status_cell
from nlpsolve.report.text import duration, number

_LEGEND = (
    "Order of convergence, as observed in the last KKT residuals: 1 is linear, 2 quadratic. "
    "Rate: the mean factor by which a step reduced them there."
)


def comparison_blocks(contenders: Sequence[Contender]) -> list[Block]:
    rows: list[list[Cell]] = []
    remarks: list[Block] = []
    for contender in contenders:
        method, outcome = contender.method, contender.outcome
        if isinstance(outcome, Failure):
            if outcome.status == "not_applicable":
                remarks.append([Marked(outcome.message, "faint")])
            else:
                remarks.append([Marked(f"{method}: ", "bad"), outcome.message])
                rows.append([method, status_cell(outcome.status), *[""] * 6])
            continue
        rows.append(
            [
                method,
                status_cell(outcome.status),
                number(outcome.objective, 8),
                str(outcome.iterations),
                str(outcome.evaluations["objective"]),
                duration(outcome.seconds["solve"]),
                *_convergence(contender.convergence),
            ]
        )
    headings = ("Method", "Status", "Objective", "Iter", "Evals", "Time", "Order", "Rate")
    table = Table(headings, "lwrrrrrr", rows, _LEGEND)
    return [table, [], *remarks] if remarks else [table]


def _convergence(observed: Convergence | None) -> list[str]:
    if observed is None:
        return ["-", "-"]
    rate = observed.rate
    return [f"{observed.order:.1f}", f"{rate:.3f}" if rate >= 0.00095 else f"{rate:.0e}"]
