"""What a solve is asked to do."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

from nlpsolve.core.errors import InputError

DEFAULT_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Guidance:
    """What a modelling system may add to the settings. None of it loosens a verdict."""

    violation_limit: float = inf
    """A run goes on while it misses a constraint by more, in that constraint's own units."""
    preferred: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    """Options by method, for whichever runs. The method's own options and `auto`'s plan win."""
    objective_factor: float = 1.0
    row_factors: Mapping[int, float] = field(default_factory=dict)
    variable_factors: Mapping[int, float] = field(default_factory=dict)
    """With the two before it: the methods see each quantity times its factor, by position."""


@dataclass(frozen=True)
class Settings:
    """None means not said here: the model file's value holds, and then the default."""

    method: str | None = None
    preset: str | None = None
    tol: float | None = None
    max_iter: int | None = None
    time_limit: float | None = None
    options: Mapping[str, object] = field(default_factory=dict)
    """The method's own options, as values or as text."""
    guidance: Guidance = Guidance()

    def __post_init__(self) -> None:
        if self.preset not in (None, "paper"):
            raise InputError(f"there is no preset '{self.preset}'", fix="The only one is 'paper'.")
        if self.tol is not None and not 0 < self.tol < inf:
            raise InputError(f"tol must be a positive number, not {self.tol}")
        if self.max_iter is not None and not self.max_iter >= 0:
            raise InputError(f"max_iter cannot be {self.max_iter}; it counts from 0")
        if self.time_limit is not None and not self.time_limit > 0:
            raise InputError(f"time_limit must be a positive number, not {self.time_limit}")

    @classmethod
    def from_mapping(cls, given: Mapping[str, object]) -> "Settings":
        """Read a model's `options`, or `key=value` words: shared keys and the method's, mixed."""
        rest = {key.lower().replace("-", "_"): value for key, value in given.items()}
        shared: dict[str, Any] = {}
        for key, read in _SHARED.items():
            if key in rest:
                value = rest.pop(key)
                try:
                    shared[key] = read(str(value).strip().lower())
                except ValueError:
                    raise InputError(f"option {key} cannot be '{value}'") from None
        return cls(**shared, options=rest)

    def over(self, fallback: "Settings") -> "Settings":
        """These settings, completed from `fallback`.

        Options written for one method are dropped when another method is asked for.
        """
        said = {key: value for key in _SHARED if (value := getattr(self, key)) is not None}
        same_method = self.method is None or fallback.method in (None, self.method)
        inherited = fallback.options if same_method else {}
        options = {**inherited, **self.options}
        return replace(fallback, **said, options=options, guidance=self.guidance)


def _whole_number(text: str) -> int:
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


_SHARED: dict[str, Callable[[str], Any]] = {
    "method": str,
    "preset": str,
    "tol": float,
    "max_iter": _whole_number,
    "time_limit": float,
}
