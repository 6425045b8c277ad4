"""Options of the barrier and penalty methods. The chapter gives no schedule for ρ."""

from dataclasses import dataclass

from nlpsolve.methods.descent.search import EXACT_SEARCHES
from nlpsolve.methods.descent.stopping import ChapterOptions
from nlpsolve.methods.options import option


@dataclass(frozen=True)
class SequentialOptions(ChapterOptions):
    hessian: str = option(
        "exact", "The Lagrangian's Hessian; bfgs if the model has none.", choices=("exact", "bfgs")
    )
    line_search: str = option(
        "wolfe",
        "wolfe applies Armijo's and Wolfe's tests; bisection and secant are exact.",
        choices=("wolfe", *EXACT_SEARCHES),
    )


@dataclass(frozen=True)
class BarrierOptions(SequentialOptions):
    rho: float = option(1.0, "The barrier's first weight.", above=0)
    factor: float = option(0.1, "Multiplies rho after each minimization.", above=0, below=1)
    extrapolation: bool = option(True, "Begin each minimization along the path of the minimizers.")
    tilt: bool = option(True, "Keep the barrier of a one-sided limit from pushing without end.")


@dataclass(frozen=True)
class PenaltyOptions(SequentialOptions):
    rho: float = option(10.0, "The penalty's first weight.", above=0)
    factor: float = option(10.0, "Multiplies rho after a minimization.", above=1)
    shift: bool = option(
        True,
        "Shift the limits by the multiplier estimates, and raise rho only when the violation "
        "falls slowly.",
    )
