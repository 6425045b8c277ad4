"""The options of the interior point method."""

from dataclasses import dataclass

from nlpsolve.methods.options import Options, option


@dataclass(frozen=True)
class IpmOptions(Options):
    step_rule: str = option(
        "b",
        "a: one length for primal and dual. b: one each. c: the dual length keeps z near mu/x.",
        choices=("a", "b", "c"),
    )
    hessian: str = option(
        "exact",
        "The Lagrangian's Hessian. Without second derivatives, exact means bfgs or lbfgs by size.",
        choices=("exact", "bfgs", "lbfgs"),
    )
    memory: int = option(10, "With lbfgs: how many steps are remembered.", above=0, below=1000)
    barrier: str = option(
        "adaptive",
        "How mu is chosen: by a probing step, after each barrier problem, or from x'z.",
        choices=("adaptive", "monotone", "paper"),
    )
    mu: float = option(0.1, "The first barrier parameter.", above=0)
    safeguards: bool = option(
        True, "The filter line search, inertia correction and feasibility restoration."
    )
