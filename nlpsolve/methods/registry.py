"""Every method by name. A method's module is imported only when it is used."""

from importlib import import_module
from typing import TYPE_CHECKING

from nlpsolve.core.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from nlpsolve.methods.base import Method

AUTO = "auto"
AUTO_SUMMARY = "Chooses by the model, and carries on with another method if the first fails."

_LOCATIONS = {
    "sqp": "sqp:SQP",
    "fsqp": "sqp:FSQP",
    "gsqp": "sqp:GSQP",
    "nonmonotone": "sqp:NONMONOTONE",
    "ipm": "ipm:IPM",
    "trust-region": "trust_region:TRUST_REGION",
    "gradient": "active_set:GRADIENT",
    "newton": "active_set:NEWTON",
    "hessian-gradient": "active_set:HESSIAN_GRADIENT",
    "cg": "conjugate_gradient:CG",
    "barrier": "sequential:BARRIER",
    "penalty": "sequential:PENALTY",
}

METHOD_NAMES = tuple(_LOCATIONS)
"""Every method but `auto`, which is a plan over these."""


def find_method(name: str) -> "Method":
    if name not in _LOCATIONS:
        known = (AUTO, *METHOD_NAMES)
        fix = did_you_mean(name, known) or f"The methods are {', '.join(known)}."
        raise InputError(f"there is no method '{name}'", fix=fix)
    module, attribute = _LOCATIONS[name].split(":")
    method: Method = getattr(import_module(f"nlpsolve.methods.{module}"), attribute)
    return method
