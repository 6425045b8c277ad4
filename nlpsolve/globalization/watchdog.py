"""Undamped Newton-Raphson steps, tried ever more rarely while the violation falls slowly.

They may climb out of a curved valley and land far along it. Only such a landing is kept, as in the
watchdog technique of Chamberlain, Powell, Lemaréchal and Pedersen.
"""

from collections.abc import Callable
from typing import Generic, TypeVar

from nlpsolve.globalization.line_search import GOOD
from nlpsolve.linalg.arrays import Array, largest

FAST = 0.1  # a step that leaves less than this share of the violation converges well
FIRST_TRY, MOST_STEPS = 4, 15  # after so many slow steps, try so many undamped ones
FARTHEST = 1e3  # times the size of x: a landing beyond that has more likely found an asymptote

PlaceT = TypeVar("PlaceT")


class Watchdog(Generic[PlaceT]):
    def __init__(
        self,
        newton_step: Callable[[PlaceT], PlaceT | None],
        violation: Callable[[PlaceT], float],
        variables: Callable[[PlaceT], Array],
    ) -> None:
        self.newton_step, self.violation, self.variables = newton_step, violation, variables
        self._slow_steps, self._due = 0, FIRST_TRY

    def beyond(self, place: PlaceT, earlier_violation: float) -> PlaceT:
        """The place just reached, or one with far less violation."""
        self._slow_steps += self.violation(place) > GOOD * earlier_violation
        if self._slow_steps < self._due:
            return place
        self._due *= 2
        return self.landing(place) or place

    def landing(self, place: PlaceT, most_steps: int = MOST_STEPS) -> PlaceT | None:
        x, wanted = self.variables(place), FAST * self.violation(place)
        for _ in range(most_steps):
            if (trial := self.newton_step(place)) is None:
                break
            if self.violation(place := trial) < wanted:
                is_near = largest(self.variables(place) - x) <= FARTHEST * max(1.0, largest(x))
                return place if is_near else None
        return None
