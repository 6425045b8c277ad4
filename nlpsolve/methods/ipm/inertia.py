"""Shift the Hessian until Newton's step leads to a minimum: Wächter and Biegler's algorithm IC."""

from nlpsolve.linalg.arrays import Array
from nlpsolve.linalg.saddle_point import Inertia
from nlpsolve.methods.ipm.interior import State
from nlpsolve.methods.ipm.newton import NewtonSystem

FIRST_SHIFT, LARGEST_SHIFT = 1e-4, 1e30


class InertiaCorrection:
    """Remembers what the last iterations needed, so as to waste few factorizations."""

    def __init__(self, system: NewtonSystem) -> None:
        self.system = system
        self.last_shift = 0.0
        self.softened = 0
        """How many factorizations in a row had dependent rows."""
        self.shifted = 0
        """How many in a row needed a shift."""
        self.guessed_enough = 0
        """For how many in a row a third of the last shift was enough."""

    def factorize(
        self, state: State, hessian: Array, mu: float, least_shift: float, softness: float = 0.0
    ) -> bool:
        """Leave the system factorized with the right inertia, and say whether that succeeded."""
        for_dependence = max(softness, 1e-8 * min(mu, 1.0) ** 0.25)
        if self.softened % 10 >= 3:  # Presumed dependent, and tested again every tenth time.
            softness = for_dependence
        guess = max(self.last_shift / 3, least_shift)
        shift = guess if self.shifted >= 2 else least_shift
        while shift <= LARGEST_SHIFT:
            inertia = self.system.factorize(state, hessian, shift, softness)
            if inertia is Inertia.CORRECT:
                self.softened = self.softened + 1 if softness == for_dependence else 0
                self._remember(shift, least_shift, guess)
                return True
            if inertia is Inertia.SINGULAR and softness < for_dependence and len(state.y):
                softness = for_dependence
            elif shift == least_shift:
                shift = max(8 * shift, self.last_shift / 3 or FIRST_SHIFT, 1e-20)
            else:
                shift *= 8 if self.last_shift else 100
        return False

    def presume_dependent_rows(self) -> None:
        self.softened = 3

    def _remember(self, shift: float, least_shift: float, guess: float) -> None:
        """Once the guess has been enough twice, it is time to try without a shift again."""
        self.guessed_enough = 0 if shift > guess else self.guessed_enough + 1
        self.shifted = self.shifted + 1 if shift > least_shift and self.guessed_enough < 2 else 0
        self.last_shift = shift or self.last_shift
