"""The stopping test that every algorithm of the chapter on gradient and Newton methods shares."""

from dataclasses import dataclass

from nlpsolve.core.program import Point
from nlpsolve.methods.options import Options, option

SMALL_CHANGE = "the objective changed by no more than objective_change, which is the paper's test"
PUBLISHED = {"scaling": False, "stopping": "paper"}


@dataclass(frozen=True)
class ChapterOptions(Options):
    objective_change: float | None = option(
        None,
        "With stopping=paper, stop once the objective changes by no more than this. "
        "Unset: a thousandth of its size at the start.",
        above=0,
    )

    def least_change(self, start: Point) -> float:
        """The chapter's ε0."""
        return self.objective_change or 1e-3 * (abs(start.objective) or 1.0)

    def stops(self, start: Point, before: Point, after: Point) -> bool:
        change = abs(after.objective - before.objective)
        return self.stopping == "paper" and change <= self.least_change(start)
