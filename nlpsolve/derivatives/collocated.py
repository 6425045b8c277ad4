"""The program of a model with time on one mesh, and the way back to its functions of time."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.core.naming import listing
from nlpsolve.derivatives.compiled import CompiledProgram, compile_model
from nlpsolve.linalg.arrays import Array
from nlpsolve.model.collocation import Collocation
from nlpsolve.model.declarations import Model
from nlpsolve.model.dynamics import Dynamics
from nlpsolve.model.horizon_times import HorizonTimes
from nlpsolve.model.indexing import SCALAR, Family, Names, entry_name
from nlpsolve.model.instants import at_instants
from nlpsolve.model.limits import room_for_trees
from nlpsolve.model.mesh import Mesh, MeshLayout
from nlpsolve.model.mesh_formulas import POINT
from nlpsolve.model.scope import Scope
from nlpsolve.model.writing import write


class Collocated:
    def __init__(self, collocation: Collocation, cache: bool = False) -> None:
        self.collocation, self.mesh, self._cache = collocation, collocation.mesh, cache
        self.dynamics = collocation.dynamics
        self.program = compile_model(collocation.model, cache)
        instance, states = self.program.instance, self.dynamics.states
        self.variables = MeshLayout(
            self.mesh, instance.variable_names, collocation.first_points, states
        )
        rows = instance.constraint_names.families
        own = Names(rows[: len(rows) - len(collocation.lines)])
        self.rows = MeshLayout(self.mesh, own, collocation.first_rows)
        self._latest: Collocated | None = None

    @classmethod
    def of(cls, written: Model, mesh: Mesh | None = None, cache: bool = False) -> "Collocated":
        """On the model's own mesh if it fixes one, or if none is given."""
        times = HorizonTimes(dynamics := Dynamics(written))
        if mesh is None or dynamics.horizon.intervals:
            mesh = Mesh(times.first_mesh().edges, mesh.linear_controls if mesh else ())
        return cls(Collocation(dynamics, times, mesh), cache)

    def on_mesh_of(self, record: Mapping[str, Any]) -> "Collocated":
        if (given := record.get("mesh")) is None:
            return self
        with suppress(TypeError, ValueError, LookupError, OverflowError):
            edges = np.array(given["edges"], dtype=float)
            linear = tuple(
                name for name in given.get("linear_controls", ()) if name in self.variables.families
            )
            if edges.ndim == 1 and edges[0] == 0 and edges[-1] == 1 and (np.diff(edges) > 0).all():
                return self.on(Mesh(edges, linear))
        raise InputError("the record's mesh is damaged", fix="Its `edges` must rise from 0 to 1.")

    def allows(self, mesh: Mesh) -> bool:
        return not self.collocation.is_fixed or np.array_equal(mesh.edges, self.mesh.edges)

    def on(self, mesh: Mesh) -> "Collocated":
        """The same model on another mesh. The latest is kept, as the reports ask for it again."""
        for known in filter(None, (self, self._latest)):
            if known.mesh.is_same(mesh):
                return known
        with room_for_trees(), np.errstate(all="ignore"):
            collocation = Collocation(self.dynamics, self.collocation.times, mesh)
            self._latest = Collocated(collocation, self._cache)
        return self._latest

    def at_instants(self, shares: Array | None) -> CompiledProgram:
        with room_for_trees(), np.errstate(all="ignore"):
            return compile_model(at_instants(self.collocation, shares), self._cache)

    def ends(self, x: Array) -> tuple[float, float]:
        scope, rewriter = Scope(self.collocation.model, x), self.collocation.rewriter
        with room_for_trees(), np.errstate(all="ignore"):
            return scope.value(rewriter.first, SCALAR), scope.value(rewriter.last, SCALAR)

    def times(self, x: Array) -> Array:
        """Those of the mesh's points."""
        first, last = self.ends(x)
        return np.append(first + (last - first) * self.mesh.points[:-1], last)

    def values_at(self, x: Array, shares: Array) -> Array:
        """The variables that vary with time. Between points, a polynomial may leave its bounds."""
        lower, upper = (
            self.variables.limits_at(one, shares)
            for one in (self.program.lower, self.program.upper)
        )
        return np.asarray(np.clip(self.variables.at(x, shares), lower, upper))

    @cached_property
    def labels(self) -> list[str]:
        """Of the variables that vary with time, such as `x` and `c[water]`."""
        return _labels(self.program.instance.variable_names, self.variables)

    def trajectories(self, x: Array, shares: Array | None = None) -> dict[str, Array]:
        """The time, the variables and each `define` that varies, by default at the points."""
        scope, written = Scope(self.collocation.model, x), self.dynamics.written
        first, last = self.ends(x)
        times = self.times(x) if shares is None else first + (last - first) * shares
        shares = self.mesh.points if shares is None else shares
        variables = zip(
            self.labels, self.variables.families, self.values_at(x, shares), strict=True
        )
        found = {self.dynamics.horizon.name: times}
        found |= {label: values for label, name, values in variables if name in written.variables}
        varying = [
            name for name in self.dynamics.model.definitions if name in self.dynamics.varying
        ]
        with room_for_trees(), np.errstate(all="ignore"):
            names = Names([scope.family(name) for name in varying])
            values = np.concatenate([np.zeros(0), *map(scope.lookup, varying)])
            definitions = self.dynamics.model.definitions
            smooth = [
                name for name in varying if self.dynamics.is_continuous(definitions[name].value)
            ]
            layout = MeshLayout(self.mesh, names, self.collocation.first_points, smooth)
            return found | dict(zip(_labels(names, layout), layout.at(values, shares), strict=True))

    def notes(self) -> list[str]:
        """A state is anchored by a constraint at one time, by an algebraic one, or by data."""
        dynamics, layout, pattern = self.dynamics, self.variables, self.program.jacobian_pattern
        if np.count_nonzero(self.program.limits.is_equality) >= layout.size:
            return []  # Nothing is left to choose, as in a boundary value problem.
        constraints = dynamics.model.constraints
        algebraic = {
            one.name
            for one in constraints
            if one.relation == "==" and dynamics.is_continuous(*one.sides)
        }
        is_anchor = self.rows.is_constant.copy()
        is_anchor[self.rows.positions[self.rows.among(algebraic)]] = True
        is_read = np.zeros(layout.size, dtype=bool)
        is_read[pattern.columns[is_anchor[pattern.rows]]] = True
        is_read |= self.program.lower == self.program.upper
        is_loose = layout.is_continuous & ~is_read[layout.positions].any(axis=1)
        loose = list(compress(self.labels, is_loose & ~layout.among(dynamics.measured())))
        if not (loose := [label for label in loose if not label.startswith("(")]):
            return []
        example = f"{loose[0]}({write(dynamics.horizon.first)}) == 1"
        return [
            f"Nothing anchors {listing(loose, len(loose))}: no constraint gives a value at any "
            f"time, so the solver chooses the initial value. To set it, add one such as {example}."
        ]


def function_label(family: Family, position: int) -> str:
    """An entry's name without its point of the mesh."""
    indices = (index for index in family.frame.indices if index != POINT)
    return entry_name(family.name, [family.frame.spelled(index, position) for index in indices])


def _labels(names: Names, layout: MeshLayout) -> list[str]:
    found = map(names.find, layout.positions[:, -1].tolist())
    return [function_label(names.families[number], position) for number, position in found]
