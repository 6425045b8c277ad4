"""The values of a model's `define` at a point."""

from collections.abc import Container

import numpy as np

from nlpsolve.model.declarations import Model
from nlpsolve.model.functions import Numbers
from nlpsolve.model.indexing import Family, Names
from nlpsolve.model.limits import room_for_trees
from nlpsolve.model.scope import Scope

ALWAYS_RECORDED = 10_000
"""So many values take a few milliseconds and a few hundred kilobytes, whatever the model."""


class DefinedValues:
    """Each `define` is worked out when it is first asked for. What is undefined is NaN."""

    def __init__(self, model: Model, x: Numbers, without: Container[str] = ()) -> None:
        self._scope = Scope(model, x)
        with room_for_trees(), np.errstate(all="ignore"):
            self.families = [
                self._scope.family(name) for name in model.definitions if name not in without
            ]

    def of(self, family: Family) -> Numbers:
        with room_for_trees(), np.errstate(all="ignore"):
            values: Numbers = self._scope.lookup(family.name) + 0.0
        return values

    def recorded(self, record_size: int) -> tuple[Names, Numbers, tuple[str, ...]]:
        """The names and values for a record with so many other entries, and what is left out.

        Families go in whole, the smallest first, while they no more than double the record.
        """
        room = max(record_size, ALWAYS_RECORDED)
        omitted = {f.name for f in sorted(self.families, key=len) if (room := room - len(f)) < 0}
        kept = [family for family in self.families if family.name not in omitted]
        values = np.concatenate([np.zeros(0), *map(self.of, kept)])
        return Names(kept), values, tuple(f.name for f in self.families if f.name in omitted)
