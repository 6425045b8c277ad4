"""A solution as families of numbers with their keys: what tables, CSV and plots are made from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from nlpsolve.batch.activity import Activity
from nlpsolve.core.result import Result
from nlpsolve.linalg.arrays import Array
from nlpsolve.loading import LoadedModel
from nlpsolve.model.indexing import Family, Members, Names, SingleNames, distinct, entry_name
from nlpsolve.report.rows import chosen_rows
from nlpsolve.report.text import number

if TYPE_CHECKING:
    from nlpsolve.derivatives.collocated import Collocated

_SAMPLE = 2000
_TIME_STEPS = 10


@dataclass(frozen=True, eq=False)
class Axis:
    """One index of a family: over a set, a range, or any other numbers, such as times."""

    name: str
    codes: Array
    """For each entry, its row of `members`, or else the number itself."""
    members: Members | None = None
    is_time: bool = False

    @property
    def headings(self) -> list[str]:
        """One for each part of its key."""
        if self.members is None:
            return [self.name]
        table = self.members.table
        if table.width == 1:
            return [table.name]
        return [part.header or f"{table.name} {k + 1}" for k, part in enumerate(table.key)]

    def parts(self, code: float) -> list[str]:
        if self.members is None:
            return [str(int(code)) if float(code).is_integer() else number(code)]
        return [part.texts[int(code)] for part in self.members.table.key] or [str(int(code) + 1)]

    def label(self, code: float) -> str:
        return ",".join(self.parts(code))

    def select(self, positions: Array) -> "Axis":
        return replace(self, codes=self.codes[positions])


@dataclass(frozen=True, eq=False)
class Entries:
    """The values of one declaration. A single value has no axes."""

    name: str
    kind: Literal["variable", "defined", "constraint"]
    axes: Sequence[Axis]
    values: Array
    first: int | None = None
    """Where it begins among the program's variables or constraints, if it is part of those."""
    lower: Array | None = None
    upper: Array | None = None
    prices: Array | None = None
    active: Array | None = None
    """1 at a lower limit, -1 at an upper one, and otherwise 0. An equality counts as neither."""
    measured: tuple[Array, Array] | None = None
    """Places on its one axis and the values measured there, which a plot draws as dots."""
    singles: Sequence[str] = ()
    """The names of many single values that are held together, as those of a long .nl file are."""

    def __len__(self) -> int:
        return len(self.values)

    def label(self, position: int) -> str:
        if self.singles:
            return self.singles[position]
        return entry_name(self.name, [axis.label(axis.codes[position]) for axis in self.axes])

    def lines(self, most: int) -> list["Entries"]:
        """Cut along time or its longest axis into lines such as `power[coal,:]`, if few enough."""
        if len(self.axes) < 2:
            return [self]
        # A sample rules out most large families without sorting them.
        sample = np.random.default_rng(0).integers(len(self), size=_SAMPLE)
        along = max(
            reversed(self.axes),
            key=lambda axis: (axis.is_time, len({*axis.codes[sample].tolist()})),
        )
        others = [axis for axis in self.axes if axis is not along]
        if len(combinations([axis.select(sample) for axis in others])[0]) > most:
            return []
        lines, numbers = combinations(others)
        if len(lines) > most:
            return []
        return [self._line(along, np.flatnonzero(numbers == k)) for k in range(len(lines))]

    def _line(self, along: Axis, positions: Array) -> "Entries":
        keys = [":" if one is along else one.label(one.codes[positions[0]]) for one in self.axes]
        lower, upper, prices, active = (
            None if part is None else part[positions]
            for part in (self.lower, self.upper, self.prices, self.active)
        )
        name, values = entry_name(self.name, keys), self.values[positions]
        axes = [along.select(positions)]
        return Entries(name, self.kind, axes, values, None, lower, upper, prices, active)


def combinations(axes: Sequence[Axis]) -> tuple[Array, Array]:
    """An entry with each combination of these axes' keys, and the combination of each entry."""
    return distinct([axis.codes for axis in axes])


def axes_of(family: Family) -> list[Axis]:
    indices = zip(family.frame.indices, family.columns, family.axes, strict=True)
    # A list that brings its own indices has no names for them.
    return [Axis("index" if name[0] == "#" else name, codes, rows) for name, codes, rows in indices]


def solution_entries(model: LoadedModel, result: Result) -> list[Entries]:
    """The variables, the values of `define` and the constraints, as they were declared."""
    program = model.program
    variables = Entries("", "variable", (), result.x, 0, program.lower, program.upper, result.z)
    limits = program.constraint_lower, program.constraint_upper
    constraints = Entries("", "constraint", (), result.constraint_values, 0, *limits, result.y)
    found = list(_split(variables, program.variable_names, Activity.of_bounds(program, result)))
    found += _defined(model, result)
    found += _split(constraints, program.constraint_names, Activity.of_constraints(program, result))
    found = [entries for entries in found if len(entries)]
    return _over_time(model.collocated, result.x, found) if model.collocated else found


def _over_time(collocated: "Collocated", x: Array, entries: list[Entries]) -> list[Entries]:
    """With the points of the mesh replaced by their times."""
    from nlpsolve.model.mesh_formulas import POINT

    time, times = collocated.dynamics.horizon.name, collocated.times(x)

    def timed(axis: Axis) -> Axis:
        return (
            Axis(time, times[axis.codes.astype(int)], is_time=True) if axis.name == POINT else axis
        )

    lines = {line.name for line in collocated.collocation.lines}
    own = (
        one for one in entries if one.name not in (lines if one.kind == "constraint" else [time])
    )
    return [replace(one, axes=list(map(timed, one.axes))) for one in own]


def timetable(model: LoadedModel, result: Result, most: int) -> list[Entries]:
    """Some functions of time at even steps, unless the mesh is short enough to be shown."""
    if model.collocated is None or len(model.collocated.mesh.points) <= most:
        return []
    shares = np.arange(_TIME_STEPS + 1) / _TIME_STEPS
    (time, times), *functions = model.collocated.trajectories(result.x, shares).items()
    axes = [Axis(time, times, is_time=True)]
    shown = (functions[k] for k in chosen_rows([name for name, _ in functions], most // 2))
    return [Entries(name, "variable", axes, values) for name, values in shown]


def _defined(model: LoadedModel, result: Result) -> Iterator[Entries]:
    """Those that the record has are not worked out again."""
    if (defined := model.defined_at(result.x)) is None:
        return
    recorded = result.defined_names.families if isinstance(result.defined_names, Names) else []
    parts = np.split(
        result.defined_values, np.cumsum([len(family) for family in recorded], dtype=int)
    )
    known = {family.name: part for family, part in zip(recorded, parts, strict=False)}
    for family in defined.families:
        values = known[family.name] if family.name in known else defined.of(family)
        if values is not None:
            yield Entries(family.name, "defined", axes_of(family), values)


def _split(whole: Entries, names: Sequence[str], activity: Activity) -> Iterator[Entries]:
    assert isinstance(names, Names) and whole.prices is not None
    assert whole.lower is not None and whole.upper is not None
    active = np.where(activity.is_lower, 1, -1) * (activity.active & ~activity.is_equality)
    if isinstance(names, SingleNames):
        yield replace(whole, active=active, singles=names)
        return
    first = 0
    for family in names.families:
        part = slice(first, first + len(family))
        details = whole.lower[part], whole.upper[part], whole.prices[part], active[part]
        yield Entries(family.name, whole.kind, axes_of(family), whole.values[part], first, *details)
        first = part.stop
