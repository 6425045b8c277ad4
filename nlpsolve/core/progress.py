"""What a solve tells its caller while it runs."""

from dataclasses import dataclass

from nlpsolve.linalg.arrays import Array


@dataclass(frozen=True)
class Column:
    """One of a method's own columns in the log."""

    heading: str
    format: str = ".1e"
    width: int = 7


@dataclass(frozen=True, slots=True)
class Progress:
    """One iterate, measured on the model as written. Iteration 0 is the start."""

    iteration: int
    method: str
    objective: float
    violation: float
    """The most by which a constraint is missed, in its own units."""
    feasibility: float
    """With the next two, the residuals that the tolerance applies to."""
    stationarity: float
    complementarity: float
    step: float
    columns: tuple[float | int | str, ...]
    """The method's own values; empty for a point that the method did not produce."""
    x: Array


class Observer:
    """Hears of a solve's progress. This base ignores it all."""

    wants_every_start = False
    """Whether to hear of each further start that `auto` tries, and not just of the best."""

    def method_started(self, name: str, columns: tuple[Column, ...]) -> None:
        """A method takes over; `auto` may start several."""

    def note(self, text: str) -> None:
        """A sentence on a decision: a method chosen, a start moved, a saddle left."""

    def iteration(self, progress: Progress) -> bool:
        """Return True to stop the run, which then ends as `interrupted`."""
        return False
