"""The iteration log, printed as the solve goes."""

from collections.abc import Sequence
from time import perf_counter

from nlpsolve.core.progress import Column, Observer, Progress
from nlpsolve.core.result import Result
from nlpsolve.report.blocks import Block, Marked, Table, notes
from nlpsolve.report.rows import chosen_rows, the_rest
from nlpsolve.report.screen import Screen
from nlpsolve.report.text import number, printable

_SHARED_HEADINGS = (
    f"{'iter':>5} {'objective':>14} {'violation':>9} {'stationarity':>12} {'step':>7}"
)
_LONGEST_SILENCE = 1.0
_LOGGED_VARIABLES = 12
_LINE, _INDENT, _VALUE_WIDTH = 80, 7, 16  # in characters
_TABLED_VARIABLES, _TABLED_ITERATES = 4, 1000


class IterationLog(Observer):
    """Shows the first 50 iterations, then ever fewer, but one each second and always the last.

    Given the variables' names, it shows every iteration, with their values below it.
    """

    def __init__(self, screen: Screen, variable_names: Sequence[str] = ()) -> None:
        self._screen, self._names = screen, variable_names
        self._shown = {k: variable_names[k] for k in chosen_rows(variable_names, _LOGGED_VARIABLES)}
        self._columns: tuple[Column, ...] = ()
        self._needs_headings = True
        self._withheld: Progress | None = None
        self._last_shown = perf_counter()
        self.notes_shown: set[str] = set()

    def method_started(self, name: str, columns: tuple[Column, ...]) -> None:
        self.flush()
        self._columns, self._needs_headings = columns, True
        self._screen.gap()
        self._screen.say("Method ", Marked(name, "strong"))

    def note(self, text: str) -> None:
        self.flush()
        if text not in self.notes_shown:
            self._screen.show(notes([text]))
        self.notes_shown.add(text)

    def iteration(self, progress: Progress) -> bool:
        self._withheld = progress
        if (
            self._needs_headings
            or self._shown
            or progress.iteration % _stride(progress.iteration) == 0
            or perf_counter() - self._last_shown > _LONGEST_SILENCE
        ):
            self.flush()
        return False

    def flush(self) -> None:
        progress, self._withheld = self._withheld, None
        if progress is None:
            return
        if self._needs_headings:
            own = "".join(f" {column.heading:>{column.width}}" for column in self._columns)
            self._screen.line(_SHARED_HEADINGS + own)
            self._needs_headings = False
        self._screen.line(self._row(progress))
        self._show_variables(progress)
        self._last_shown = perf_counter()

    def _show_variables(self, progress: Progress) -> None:
        """In columns that stay in place from one iteration to the next."""
        width = max(map(len, self._shown.values()), default=0) + _VALUE_WIDTH
        cells = [f"{name} = {number(progress.x[k], 8)} " for k, name in self._shown.items()]
        if rest := the_rest(len(self._names), cells, "variable"):
            cells.append(rest)
        across = max(1, (_LINE - _INDENT) // width)
        for first in range(0, len(cells), across):
            line = "".join(cell.ljust(width) for cell in cells[first : first + across])
            self._screen.line(" " * _INDENT + printable(line).rstrip())

    def _row(self, progress: Progress) -> str:
        step = f"{progress.step:.1e}" if progress.iteration else ""
        own = "".join(
            f" {value if isinstance(value, str) else format(value, column.format):>{column.width}}"
            for column, value in zip(self._columns, progress.columns, strict=False)
        )
        return (
            f"{progress.iteration:5} {progress.objective + 0.0:14.7e} {progress.violation:9.1e} "
            f"{progress.stationarity:12.1e} {step:>7}{own}"
        ).rstrip()


def iterate_blocks(result: Result) -> list[Block]:
    """A row for each iterate that was recorded."""
    iterates, names = result.extras.get("iterates", [])[:_TABLED_ITERATES], result.variable_names
    if not iterates:
        return []
    shown = [names[index] for index in chosen_rows(names, _TABLED_VARIABLES)]
    rows = [
        [
            str(iterate["iteration"]),
            number(iterate["objective"], 8),
            *(number(iterate["variables"][name], 8) for name in shown),
        ]
        for iterate in iterates
    ]
    rests = (
        the_rest(len(names), shown, "variable"),
        the_rest(len(result.extras["iterates"]), rows, "iterate"),
    )
    headings = ["iter", "objective", *shown]
    return [Table(headings, "r" * len(headings), rows, " ".join(filter(None, rests)))]


def _stride(iteration: int) -> int:
    return 1 if iteration <= 50 else 10 if iteration <= 200 else 100 if iteration <= 2000 else 1000
