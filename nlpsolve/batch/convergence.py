"""The order of convergence that a run showed.

Near a regular solution the KKT residual is proportional to the error. If r[k+1] = C r[k]^p, the
digits gained in each step are p times those gained in the step before, whatever C is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, log10

from nlpsolve.core.progress import Progress

_NOISE = 1e-14
"""The residuals are relative, so below this they show rounding and not the method."""
_FEWEST_DIGITS, _HIGHEST_ORDER = 1.0, 5.0
"""A run that gains less, or gains it all at once, has landed on its solution and not converged."""


@dataclass(frozen=True)
class Convergence:
    order: float
    rate: float
    """The mean factor by which a step reduced the residual, at the end of the run."""


def kkt_residual(progress: Progress) -> float:
    return max(progress.feasibility, progress.stationarity, progress.complementarity)


def observed_convergence(residuals: Sequence[float]) -> Convergence | None:
    """None if the run was too short to tell, as when one step solves the model."""
    logarithms = [log10(value) for value in _above_noise(residuals)]
    if len(logarithms) < 3:
        return None
    # The tail is where the last two thirds of the digits were gained, and at least two steps.
    threshold = logarithms[-1] + (max(logarithms) - logarithms[-1]) * 2 / 3
    first = max(index for index, value in enumerate(logarithms) if value >= threshold - 1e-12)
    tail = logarithms[min(first, len(logarithms) - 3) :]
    earlier, later = tail[0] - tail[-2], tail[1] - tail[-1]
    if tail[0] - tail[-1] < _FEWEST_DIGITS or not 0 < later <= _HIGHEST_ORDER * earlier:
        return None
    return Convergence(later / earlier, 10 ** ((tail[-1] - tail[0]) / (len(tail) - 1)))


def _above_noise(residuals: Sequence[float]) -> list[float]:
    finite = [value for value in residuals if value < inf]
    last = next((index for index, value in enumerate(finite) if value <= _NOISE), len(finite))
    return finite[:last]
