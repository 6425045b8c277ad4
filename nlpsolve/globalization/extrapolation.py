"""Longer steps where Newton's method converges only linearly.

Near a singular solution, and far from the minimum of a high power, each of Newton's steps is a
fixed share r of the last, in the same direction. Their sum is then 1 / (1 - r) times the present
one, which is Aitken's extrapolation, and Schröder's step for a multiple root.
"""

from nlpsolve.linalg.arrays import Array, norm

PARALLEL = 0.99  # the cosine above which two steps have the same direction
LEAST_RATIO, LARGEST_RATIO = 0.4, 0.85  # a double root gives 1/2; near 1, the steps have no sum
WHOLE = 0.1  # a multiple this near to a whole number is the multiplicity of a root
STEADY = 0.1  # two ratios this near to each other show a rate, and not a coincidence


class Extrapolation:
    def __init__(self) -> None:
        self._last: Array | None = None
        self._ratio = 0.0

    def length(self, step: Array) -> float:
        """The multiple of Newton's step to try first."""
        last, self._last = self._last, step
        if last is None:
            return 1.0
        is_parallel = last @ step > PARALLEL * norm(last) * norm(step)
        earlier, self._ratio = self._ratio, norm(step) / norm(last) if is_parallel else 0.0
        if not LEAST_RATIO < self._ratio < LARGEST_RATIO:
            return 1.0
        multiple = 1 / (1 - self._ratio)
        is_multiplicity = abs(multiple - round(multiple)) <= WHOLE
        return multiple if is_multiplicity or abs(self._ratio - earlier) <= STEADY else 1.0

    def forget_step(self) -> None:
        """After a step that was not Newton's own, the next says nothing of the rate."""
        self._last = None
