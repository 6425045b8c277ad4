"""A problem stated with plain Python functions."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from nlpsolve.linalg.arrays import Array

Limits: TypeAlias = ArrayLike | Sequence[float | None] | None
"""One number for all entries or one for each. None means no limit."""


@dataclass(frozen=True, eq=False)
class Constraint:
    """`lower <= function(x) <= upper`, where the function returns a number or a vector."""

    function: Callable[[Array], Any]
    _: KW_ONLY
    lower: Limits = None
    upper: Limits = None
    jacobian: Callable[[Array], Any] | None = None
    """Returns a row for each entry, dense or sparse. Left out, finite differences are used."""
    hessian: Callable[[Array, Array], Any] | None = None
    """`hessian(x, weights)` returns the Hessian of `weights @ function(x)`."""
    linear: bool = False
    """A linear constraint needs no `hessian`, and its Jacobian is computed once."""
    sparsity: Any = None
    """A matrix that is nonzero wherever the Jacobian may be. It saves finite differences."""
    name: str = ""


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimize or maximize `objective(x)` from `start`, within bounds and constraints.

    No function is called outside the bounds. One that is undefined at a point may return NaN or
    raise an arithmetic error; the solver then tries a shorter step.
    """

    objective: Callable[[Array], Any]
    start: ArrayLike
    _: KW_ONLY
    gradient: Callable[[Array], Any] | None = None
    """Left out, finite differences are used."""
    hessian: Callable[[Array], Any] | None = None
    """The objective's whole Hessian. If any Hessian is missing, quasi-Newton updates are used."""
    lower: Limits = None
    upper: Limits = None
    constraints: Constraint | Sequence[Constraint] = ()
    maximize: bool = False
    variable_names: Sequence[str] = ()
    """Left out, they are x[0], x[1], ..."""
    name: str = "problem"
