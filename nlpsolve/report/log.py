"""The iteration log, printed as the solve goes."""

from time import perf_counter

from nlpsolve.core.progress import Column, Observer, Progress
from nlpsolve.report.blocks import Marked, notes
from nlpsolve.report.screen import Screen

_SHARED_HEADINGS = (
    f"{'iter':>5} {'objective':>14} {'violation':>9} {'stationarity':>12} {'step':>7}"
)
_LONGEST_SILENCE = 1.0


class IterationLog(Observer):
    """Shows the first 50 iterations, then ever fewer, but one each second and always the last."""

    def __init__(self, screen: Screen) -> None:
        self._screen = screen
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
        self._last_shown = perf_counter()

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


def _stride(iteration: int) -> int:
    return 1 if iteration <= 50 else 10 if iteration <= 200 else 100 if iteration <= 2000 else 1000
