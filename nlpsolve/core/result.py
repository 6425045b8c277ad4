"""The outcome of a solve, and its JSON record."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import isfinite
from typing import Any, Literal, TypeAlias

import numpy as np

from nlpsolve.core.progress import Progress
from nlpsolve.core.version import __version__
from nlpsolve.linalg.arrays import Array, all_finite

SCHEMA = 1

Status: TypeAlias = Literal[
    "optimal",
    "acceptable",
    "infeasible",
    "unbounded",
    "iteration_limit",
    "time_limit",
    "stalled",
    "evaluation_error",
    "interrupted",
]
SOLVED = ("optimal", "acceptable")


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A point and what is known about it. Multipliers are shadow prices of the user's objective."""

    status: Status
    message: str
    method: str
    objective: float
    x: Array
    y: Array
    """The constraints' multipliers, in the order of declaration."""
    z: Array
    """The bounds' multipliers: zero for a variable that is not at a bound."""
    constraint_values: Array = field(repr=False)
    binding: Array | None = field(default=None, repr=False)
    """For the constraints and then the variables: 1 at a lower limit, -1 at an upper, or 0."""
    kkt: dict[str, float]
    iterations: int
    qp_iterations: int
    evaluations: dict[str, int]
    seconds: dict[str, float]
    tol: float
    methods_tried: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    name: str = ""
    file: str | None = None
    variable_names: Sequence[str] = field(default=(), repr=False)
    constraint_names: Sequence[str] = field(default=(), repr=False)
    history: Sequence[Progress] = field(default=(), repr=False)
    """Every iterate. Its `x` is kept only for models of up to 100 variables."""
    defined_names: Sequence[str] = field(default=(), repr=False)
    defined_values: Array = field(default_factory=lambda: np.zeros(0), repr=False)
    defined_omitted: tuple[str, ...] = field(default=(), repr=False)
    """The families of `define` that are too large to be recorded."""
    extras: dict[str, Any] = field(default_factory=dict, repr=False)
    """Further fields of the record, such as `sensitivity` and `conflict`."""

    @property
    def success(self) -> bool:
        return self.status in SOLVED

    @cached_property
    def variables(self) -> dict[str, float]:
        return dict(zip(self.variable_names, self.x.tolist(), strict=True))

    @cached_property
    def multipliers(self) -> dict[str, float]:
        return dict(zip(self.constraint_names, self.y.tolist(), strict=True))

    @cached_property
    def defined(self) -> dict[str, float]:
        """The value of each `define`, by name."""
        return dict(zip(self.defined_names, self.defined_values.tolist(), strict=True))

    @cached_property
    def bound_multipliers(self) -> dict[str, float]:
        active = np.flatnonzero(self.z).tolist()
        return {self.variable_names[index]: float(self.z[index]) for index in active}

    def to_record(self) -> dict[str, Any]:
        """The result as strict JSON data: what is not finite is None."""
        record = {
            "schema": SCHEMA,
            "version": __version__,
            "file": self.file,
            "name": self.name,
            "method": self.method,
            **({"methods_tried": list(self.methods_tried)} if self.methods_tried else {}),
            "status": self.status,
            "message": self.message,
            "objective": strict_json(self.objective),
            "variables": dict(self.variables)
            if all_finite(self.x)
            else strict_json(self.variables),
            **({"defined": strict_json(self.defined)} if self.defined else {}),
            **({"defined_omitted": list(self.defined_omitted)} if self.defined_omitted else {}),
            "multipliers": strict_json(self.multipliers),
            "bound_multipliers": strict_json(self.bound_multipliers),
            "kkt": strict_json(self.kkt),
            "tol": self.tol,
            "iterations": self.iterations,
            "qp_iterations": self.qp_iterations,
            "evaluations": dict(self.evaluations),
            "seconds": dict(self.seconds),
            "notes": list(self.notes),
        }
        return record | dict(strict_json(self.extras))


def strict_json(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if isfinite(value) else None
    if isinstance(value, dict):
        return {key: strict_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(entry) for entry in value]
    return value
