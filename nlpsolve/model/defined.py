"""The values of a model's `define` at a point."""

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.model.declarations import Model
from nlpsolve.model.functions import Numbers
from nlpsolve.model.indexing import Family, Names
from nlpsolve.model.limits import CHAIN_DEPTH, room_for_trees
from nlpsolve.model.scope import Scope

ALWAYS_RECORDED = 10_000
"""So many values take a few milliseconds and a few hundred kilobytes, whatever the model."""


class BriefScope(Scope):
    """For values at a point. It refuses a large recursive `define`, which goes entry by entry."""

    def _compute_entry(self, entry: tuple[str, int]) -> None:
        if entry[0] in self.model.definitions and len(self.family(entry[0])) > CHAIN_DEPTH:
            raise InputError(f"'{entry[0]}' is too large to work out entry by entry")
        super()._compute_entry(entry)


class DefinedValues:
    """Each `define` is worked out when it is first asked for. What is undefined is NaN."""

    def __init__(self, model: Model, x: Numbers) -> None:
        self._scope = BriefScope(model, x)
        with room_for_trees(), np.errstate(all="ignore"):
            self.families = [self._scope.family(name) for name in model.definitions]

    def of(self, family: Family) -> Numbers | None:
        """None if it would take too long. No `define` may cost the user the answer."""
        try:
            with room_for_trees(), np.errstate(all="ignore"):
                return np.asarray(self._scope.lookup(family.name) + 0.0)
        except InputError:
            self._scope = BriefScope(self._scope.model, self._scope.point)
            return None

    def recorded(self, record_size: int) -> tuple[Names, Numbers, tuple[str, ...]]:
        """The names and values for a record with so many other entries, and what is left out.

        Families go in whole, the smallest first, while they no more than double the record.
        """
        room, found = max(record_size, ALWAYS_RECORDED), {}
        for family in sorted(self.families, key=len):
            if len(family) <= room and (values := self.of(family)) is not None:
                room, found[family] = room - len(family), values
        kept = [family for family in self.families if family in found]
        omitted = tuple(family.name for family in self.families if family not in found)
        return Names(kept), np.concatenate([np.zeros(0), *(found[one] for one in kept)]), omitted
