"""Options of the active-set methods. Symbols and numbers are the chapter's."""

from dataclasses import dataclass
from math import inf

from nlpsolve.core.errors import InputError
from nlpsolve.methods.descent.search import EXACT_SEARCHES, MOST_TRIALS, Rule
from nlpsolve.methods.descent.stopping import ChapterOptions
from nlpsolve.methods.options import option


@dataclass(frozen=True)
class ActiveSetOptions(ChapterOptions):
    step_control: str = option(
        "adaptive",
        "fixed keeps ca (for newton, takes full steps); adaptive applies Armijo's and Wolfe's "
        "tests to the Lagrangian; bisection and secant search exactly.",
        choices=("adaptive", "fixed", *EXACT_SEARCHES),
    )
    ca: float | None = option(
        None, "The inverse step length of a gradient step; the first one, unless fixed.", above=0
    )
    step_length: float = option(0.1, "Without ca: the length of the first gradient step.", above=0)
    decrease_rate: float | None = option(
        None,
        "Without ca, and in place of step_length: the share of the objective that the first "
        "gradient step is predicted to remove.",
        above=0,
    )
    armijo: float = option(
        1e-4, "The share of the predicted decrease that a step must achieve.", above=0, below=1
    )
    wolfe: float = option(
        0.9, "The share of the first slope that may remain after a step.", above=0, below=1
    )
    interpolation: bool = option(
        True, "Choose trial steps from the measured curvature, not by halving and doubling."
    )
    working_set: str = option(
        "all",
        "all: each step respects every constraint. near: it sees those within "
        "constraint_tolerance, and those with a wrong sign are dropped for good.",
        choices=("all", "near"),
    )
    constraint_tolerance: float = option(
        1e-3, "How far a step may end from its active constraints, at most.", above=0
    )
    correction: str = option(
        "auto",
        "Newton-Raphson correction back to the constraints, with their gradients frozen at the "
        "step's origin or refreshed when that is slow. auto: refreshed, but off for fixed steps.",
        choices=("auto", "off", "frozen", "refreshed"),
    )

    def __post_init__(self) -> None:
        if not self.armijo < self.wolfe:
            raise InputError(f"option armijo ({self.armijo}) must be below wolfe ({self.wolfe})")

    @property
    def corrects(self) -> bool:
        is_fixed = self.step_control == "fixed"
        return self.correction != "off" and not (self.correction == "auto" and is_fixed)

    @property
    def rule(self) -> Rule:
        if self.step_control in EXACT_SEARCHES:
            return Rule.exact(self.step_control)
        patience = 1 if self.interpolation else MOST_TRIALS
        return Rule(self.armijo, -inf, self.wolfe, self.interpolation, patience)


@dataclass(frozen=True)
class NewtonOptions(ActiveSetOptions):
    hessian: str = option(
        "exact", "The Lagrangian's Hessian; bfgs if the model has none.", choices=("exact", "bfgs")
    )
    gradient_steps: int = option(0, "How many gradient steps come before Newton's.", above=-1)


@dataclass(frozen=True)
class HessianGradientOptions(ActiveSetOptions):
    hessian: str = option(
        "differences",
        "Where Hessian-vector products come from: a difference of gradients, which never forms "
        "a Hessian, or the model's sparse Hessian if it has one.",
        choices=("differences", "exact"),
    )
    damping: bool = option(
        True, "Let the Hessian's term change a gradient step by at most half its length."
    )
