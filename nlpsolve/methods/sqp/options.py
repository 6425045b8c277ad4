"""The options of the line-search SQP methods."""

from dataclasses import dataclass

from nlpsolve.methods.options import Options, option

_HESSIAN_HELP = "The Lagrangian's Hessian. Without second derivatives, exact means bfgs."


@dataclass(frozen=True)
class LineSearchOptions(Options):
    penalty: float = option(
        1.0, "The merit function's weight on violation: fixed, or the first elastic one.", above=0
    )
    penalty_rule: str = option(
        "adaptive", "Whether the weights follow the multipliers.", choices=("adaptive", "fixed")
    )
    merit: str = option(
        "sum", "Penalize the sum of the violations, or the largest.", choices=("sum", "max")
    )
    sufficient_decrease: float = option(
        1e-4, "The share of the predicted decrease that a step must achieve.", above=0, below=0.5
    )
    correction: bool = option(True, "Try a second-order correction before shortening a step.")
    safeguards: bool = option(
        True, "Elastic and warm-started subproblems, a step limit, interpolation and resets."
    )


@dataclass(frozen=True)
class SqpOptions(LineSearchOptions):
    hessian: str = option("exact", _HESSIAN_HELP, choices=("exact", "bfgs"))


@dataclass(frozen=True)
class FactorizedOptions(LineSearchOptions):
    update: str = option("bfgs", "The quasi-Newton formula.", choices=("bfgs", "dfp", "broyden"))
    phi: float = option(0.5, "With broyden: 0 is BFGS and 1 is DFP.", least=0)

    @property
    def family_parameter(self) -> float:
        return {"bfgs": 0.0, "dfp": 1.0}.get(self.update, self.phi)


@dataclass(frozen=True)
class NonmonotoneOptions(LineSearchOptions):
    variant: str = option(
        "a",
        "a: full steps while the KKT residual falls. b: while a reference value falls. "
        "plain: the monotone search that the paper compares with.",
        choices=("a", "b", "plain"),
    )
    hessian: str = option("exact", _HESSIAN_HELP, choices=("exact", "bfgs", "identity"))
    margin: float = option(
        10.0,
        "The reference value starts this many times max(1, |F|, penalty) above the merit F.",
        least=0,
    )
    delta: float = option(1000.0, "Variant a: the first bound on the KKT residual.", above=0)
    nu: float = option(0.5, "Variant a: the factor on that bound.", above=0, below=1)
    beta: float = option(0.1, "Variant b: the weight of the current merit.", above=0, below=1)
