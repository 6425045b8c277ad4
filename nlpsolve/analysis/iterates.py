"""The variables at each iteration, for the record."""

from dataclasses import replace

from nlpsolve.core.progress import Column, Observer, Progress
from nlpsolve.core.result import Result

MOST_VALUES = 5_000_000  # about 150 MB of JSON


class IterateRecorder(Observer):
    """Keeps the iterates on their way to another observer: a large model's history has no x."""

    def __init__(self, observer: Observer) -> None:
        self._observer, self.wants_every_start = observer, observer.wants_every_start
        self._kept: list[Progress] = []

    def method_started(self, name: str, columns: tuple[Column, ...]) -> None:
        self._observer.method_started(name, columns)

    def note(self, text: str) -> None:
        self._observer.note(text)

    def iteration(self, progress: Progress) -> bool:
        if len(self._kept) * len(progress.x) < MOST_VALUES:
            self._kept.append(progress)
        return self._observer.iteration(progress)

    def added_to(self, result: Result) -> Result:
        """The result with `iterates` among its extras, and a note if they are not all there."""
        names = list(result.variable_names)
        kept = [one for one in result.history if len(one.x)] or self._kept
        iterates = [
            {
                "iteration": one.iteration,
                "method": one.method,
                "objective": one.objective,
                "variables": dict(zip(names, one.x.tolist(), strict=True)),
            }
            for one in kept
        ]
        notes = result.notes
        if len(kept) < len(result.history):
            notes += (f"The model is large, so {len(kept):,} of its iterates are recorded.",)
        return replace(result, notes=notes, extras=result.extras | {"iterates": iterates})
