"""A solver for smooth constrained nonlinear programs.

The names in `__all__` and `nlpsolve.pyomo` are the whole public interface. Each name is
imported when first used, so that the command line starts without numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from nlpsolve.core.version import __version__ as __version__

__all__ = [
    "Constraint",
    "InputError",
    "Problem",
    "Progress",
    "Result",
    "check_derivatives",
    "scipy_method",
    "solve",
]

_HOMES = {
    "Constraint": "interfaces.problem",
    "InputError": "core.errors",
    "Problem": "interfaces.problem",
    "Progress": "core.progress",
    "Result": "core.result",
    "check_derivatives": "interfaces.derivative_check",
    "scipy_method": "interfaces.scipy_minimize",
    "solve": "interfaces.api",
}

if TYPE_CHECKING:
    from nlpsolve.core.errors import InputError
    from nlpsolve.core.progress import Progress
    from nlpsolve.core.result import Result
    from nlpsolve.interfaces.api import solve
    from nlpsolve.interfaces.derivative_check import check_derivatives
    from nlpsolve.interfaces.problem import Constraint, Problem
    from nlpsolve.interfaces.scipy_minimize import scipy_method
else:  # hidden from type checkers, which would otherwise accept any name

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'nlpsolve' has no attribute '{name}'")
        return getattr(import_module(f"nlpsolve.{_HOMES[name]}"), name)

    def __dir__():
        return [*__all__, "__version__"]
