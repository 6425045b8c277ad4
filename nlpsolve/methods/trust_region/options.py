"""Options of the two-phase trust-region method."""

from dataclasses import dataclass

from nlpsolve.methods.options import Options, option


@dataclass(frozen=True)
class TrustRegionOptions(Options):
    hessian: str = option(
        "exact",
        "The model's matrix: the Lagrangian's Hessian, its BFGS estimate, the objective's "
        "Hessian, or the identity. bfgs stands in if the model has no second derivatives.",
        choices=("exact", "bfgs", "objective", "identity"),
    )
    reduction: float = option(
        0.5, "The factor by which each outer pass must reduce the residual.", above=0, below=1
    )
    radius: float = option(1.0, "The first radius of both phases' trust regions.", above=0)
    backtrack: float = option(
        0.5, "The factor that shortens phase 1's step and phase 2's blend.", above=0, below=1
    )
    decrease: float = option(
        1e-4, "The share of the violation that a full phase 1 step must remove.", above=0, below=1
    )
    inconsistent: str = option(
        "relax",
        "When the linearized constraints cannot be met in the trust region: relax them to the "
        "least violation there, or enlarge the region.",
        choices=("relax", "enlarge"),
    )
    correction: bool = option(
        True, "Correct a step that fails only because the constraints curve away from it."
    )
    guard: bool = option(
        True,
        "Refuse phase 1 steps that gain neither feasibility nor objective, cap the violation "
        "allowed, and fit each radius to the steps taken.",
    )
