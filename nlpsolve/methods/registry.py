"""Every method by name. A method's module is imported only when it is used."""

from typing import TYPE_CHECKING

from nlpsolve.core.errors import InputError, did_you_mean
from nlpsolve.linalg.libraries import library

if TYPE_CHECKING:
    from nlpsolve.methods.base import Method

AUTO = "auto"
AUTO_SUMMARY = "Chooses by the model, and carries on with another method if the first fails."

_LOCATIONS = {
    "sqp": "factorized_sqp:SQP",
    "fsqp": "factorized_sqp:FSQP",
    "gsqp": "factorized_sqp:GSQP",
    "nonmonotone": "nonmonotone_sqp:NONMONOTONE",
    "ipm": "interior_point:IPM",
    "trust-region": "trust_region:TRUST_REGION",
    "gradient": "gradient_newton:GRADIENT",
    "newton": "gradient_newton:NEWTON",
    "hessian-gradient": "gradient_newton:HESSIAN_GRADIENT",
    "cg": "conjugate_gradient:CG",
    "barrier": "barrier_penalty:BARRIER",
    "penalty": "barrier_penalty:PENALTY",
}

METHOD_NAMES = tuple(_LOCATIONS)
"""Every method but `auto`, which is a plan over these."""


def find_method(name: str) -> "Method":
    if name not in _LOCATIONS:
        known = (AUTO, *METHOD_NAMES)
        fix = did_you_mean(name, known) or f"The methods are {', '.join(known)}."
        raise InputError(f"there is no method '{name}'", fix=fix)
    module, attribute = _LOCATIONS[name].split(":")
    method: Method = getattr(library(f"nlpsolve.methods.{module}"), attribute)
    return method
