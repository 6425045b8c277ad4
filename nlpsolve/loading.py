"""From a file or a mapping to a program that is ready to solve."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from nlpsolve.program import Program


@dataclass(frozen=True)
class Expectation:
    """A model's `expect`, which `batch` checks."""

    status: str | None = None
    objective: float | None = None
    tolerance: float = 1e-6
    """Relative to the larger of 1 and the expected objective."""


@dataclass(frozen=True)
class LoadedModel:
    program: Program
    name: str
    file: str | None = None
    description: str = ""
    options: Mapping[str, object] = field(default_factory=dict)
    expect: Expectation | None = None
    notes: tuple[str, ...] = ()
    """Remarks for the user, such as that a formula has kinks."""
    seconds: float = 0.0
