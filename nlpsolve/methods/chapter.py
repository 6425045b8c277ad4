"""The stopping test that every algorithm of the chapter on gradient and Newton methods shares."""

from dataclasses import dataclass

from nlpsolve.core.options import Options, option
from nlpsolve.core.program import Point

SMALL_CHANGE = "the objective changed by no more than objective_change, which is the paper's test"
HESSIAN_HELP = "The Lagrangian's Hessian; bfgs if the model has none."
CHANGE_SHARE = 1e-3  # ε0 over the objective at the start, in the chapter's examples
SLOW = 30  # how many times longer than Newton's a first-order method may go without progress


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
        return self.objective_change or CHANGE_SHARE * (abs(start.objective) or 1.0)

    def stops(self, start: Point, before: Point, after: Point) -> bool:
        change = abs(after.objective - before.objective)
        return self.is_published and change <= self.least_change(start)
