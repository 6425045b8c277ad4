"""The names that formulas may use, and what is left to settle once the whole model is read."""

from collections.abc import Collection
from dataclasses import dataclass, field

from nlpsolve.model.formula import Clause, Field, Operation, QuotedKey, Reduction, Reference


@dataclass
class Namespace:
    """The parser fills the lists, and `resolution.py` works through them."""

    declared: Collection[str] = ()
    ranges: dict[str, Operation] = field(default_factory=dict)
    """Sets such as `hours: 1..24`, whose names the parser replaces."""
    unknown: list[tuple[Reference, tuple[Clause, ...]]] = field(default_factory=list)
    """Each with the clauses around it. It may yet be a member, or an undeclared variable."""
    members: list[QuotedKey] = field(default_factory=list)
    fields: list[Field] = field(default_factory=list)
    families: list[Reduction] = field(default_factory=list)
    """Those such as `sum(w)`, which have no clauses yet."""
    powers_of_e: dict[Reference, Operation] = field(default_factory=dict)
    time: str = ""
    """The name of the time, if the model has one."""
    functions_of_time: Collection[str] = ()

    @property
    def is_settled(self) -> bool:
        return not (self.unknown or self.members or self.fields or self.families)
