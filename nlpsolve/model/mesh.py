"""A mesh over the horizon, and the polynomials of Radau collocation on it.

Places are shares of the horizon, from 0 to 1, so a mesh stays the same when an end moves. Point 0
is the horizon's beginning, and each interval adds three points, of which the last is its end.
This is the method Radau IIA of order 5, which damps stiff modes (Hairer and Wanner, section IV.5).
"""

from collections.abc import Collection, Mapping
from functools import cached_property
from math import sqrt

import numpy as np

from nlpsolve.model.functions import Numbers
from nlpsolve.model.indexing import Names, ranks

STAGES = 3
NODES = np.array([0.0, (4 - sqrt(6)) / 10, (4 + sqrt(6)) / 10, 1.0])
"""An interval's beginning, and then its collocation points."""
WEIGHTS = np.array([16 - sqrt(6), 16 + sqrt(6), 4.0]) / 36
NARROWEST = 1e-11  # in a narrower interval, rounding would blur the places of the points
JUST_BEFORE = 1e-13
"""An interval's end is read so much earlier, so that an input which jumps there has not yet."""
CHORD = np.array([NODES[3] - NODES[2], 0.0, NODES[2] - NODES[1]]) / (NODES[3] - NODES[1])
"""The weights that give a straight line's value at the middle collocation point."""
_POWERS = np.arange(STAGES + 1)
_CUBICS = np.linalg.inv(NODES[:, None] ** _POWERS)
_HERMITE = np.array([[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]], dtype=float)
_PARABOLAS = np.pad(np.linalg.inv(NODES[1:, None] ** _POWERS[:-1]), ((0, 1), (1, 0)))


def basis(places: Numbers, is_continuous: bool) -> Numbers:
    """For each place within an interval, the weights of the values at its four nodes.

    A continuous function is the cubic through all four. Any other may jump where an interval
    begins, and is the parabola through the last three.
    """
    return np.asarray(places[..., None] ** _POWERS @ (_CUBICS if is_continuous else _PARABOLAS))


def basis_slopes(places: Numbers) -> Numbers:
    """The derivatives of the cubics' weights."""
    return np.asarray(_POWERS[1:] * places[..., None] ** _POWERS[:-1] @ _CUBICS[1:])


class Mesh:
    def __init__(self, edges: Numbers, linear_controls: tuple[str, ...] = ()) -> None:
        self.edges, self.widths = edges, np.diff(edges)
        self.linear_controls = linear_controls
        """Those that are a straight line in each interval, and not a parabola.

        On a singular arc the quadrature misjudges a parabola's bend, and so rewards a zigzag.
        """

    def is_same(self, other: "Mesh") -> bool:
        return self.linear_controls == other.linear_controls and np.array_equal(
            self.edges, other.edges
        )

    @classmethod
    def uniform(cls, intervals: int) -> "Mesh":
        return cls(np.arange(intervals + 1) / intervals)

    def __len__(self) -> int:
        return len(self.widths)

    @cached_property
    def points(self) -> Numbers:
        points: Numbers = np.append(0.0, self.within(NODES[1:]))
        points[::STAGES] = self.edges
        return points

    @cached_property
    def weights(self) -> Numbers:
        """Those of Radau's quadrature, for the points from 1 on."""
        return np.outer(self.widths, WEIGHTS).ravel()

    def within(self, places: Numbers) -> Numbers:
        """The same places in each interval in turn."""
        return np.asarray(self.edges[:-1, None] + self.widths[:, None] * places).ravel()

    def locate(self, shares: Numbers) -> tuple[Numbers, Numbers]:
        """The interval of each, and the place within it. An edge belongs to the one it ends."""
        intervals = np.searchsorted(self.edges[1:-1], shares)
        return intervals, (shares - self.edges[intervals]) / self.widths[intervals]

    def bounding_points(self, shares: Numbers) -> Numbers:
        """The next points. A linear control has no bounds at an interval's middle one."""
        points = np.searchsorted(self.points, shares)
        return np.asarray(points + (points % STAGES == 2) * bool(self.linear_controls))

    def interpolate(self, values: Numbers, is_continuous: Numbers, shares: Numbers) -> Numbers:
        """`values` has a row for each function and a column for each point."""
        intervals, places = self.locate(shares)
        nodes = values[:, STAGES * intervals[:, None] + _POWERS]
        cubics, parabolas = ((nodes * basis(places, kind)).sum(axis=2) for kind in (True, False))
        return np.asarray(np.where(is_continuous[:, None], cubics, parabolas))

    def slopes(self, values: Numbers, shares: Numbers) -> Numbers:
        """The derivatives of continuous functions by the share."""
        intervals, places = self.locate(shares)
        nodes = values[:, STAGES * intervals[:, None] + _POWERS]
        return np.asarray((nodes * basis_slopes(places)).sum(axis=2) / self.widths[intervals])

    def hermite_cubics(self) -> tuple[Numbers, Numbers]:
        """For each interval, eight points, and the weight of each as a cubic in the place.

        The slope at an edge is that of the interval which ends there, as the equations hold there.
        """
        own = np.arange(len(self))
        before = np.maximum(own - 1, 0)
        first_slopes = (
            basis_slopes(np.sign(own) * 1.0) * (self.widths / self.widths[before])[:, None]
        )
        first_value, first_slope, last_value, last_slope = _HERMITE
        of_own = np.outer(basis_slopes(np.ones(1))[0], last_slope)
        of_own[[0, -1]] += first_value, last_value
        cubics = first_slopes[:, :, None] * first_slope, np.tile(of_own, (len(self), 1, 1))
        points = (STAGES * one[:, None] + _POWERS for one in (before, own))
        return np.hstack(list(points)), np.hstack(cubics)

    def split(self, pieces: Numbers) -> "Mesh":
        """With each interval cut into so many equal ones."""
        steps = np.repeat(self.widths / pieces, pieces) * ranks(pieces)
        return Mesh(
            np.append(np.repeat(self.edges[:-1], pieces) + steps, 1.0), self.linear_controls
        )

    def including(self, shares: Numbers) -> "Mesh":
        """With edges at these shares. An edge gives way to one that would leave it a sliver."""
        shares = np.unique(np.r_[0.0, shares[(shares > 0) & (shares < 1 - NARROWEST)], 1.0])
        shares = shares[np.append(True, np.diff(shares) > NARROWEST)]
        inner, following = self.edges[1:-1], np.searchsorted(shares, self.edges[1:-1])
        distances = np.minimum(shares[following] - inner, inner - shares[following - 1])
        is_kept = distances > np.minimum(self.widths[:-1], self.widths[1:]) / 3
        return Mesh(np.union1d(inner[is_kept], shares), self.linear_controls)


class MeshLayout:
    """Where the functions of time lie among a program's variables, or among its constraints."""

    def __init__(
        self, mesh: Mesh, names: Names, firsts: Mapping[str, int], continuous: Collection[str] = ()
    ) -> None:
        """`firsts` gives the first point, 0 or 1, of each family that runs over the mesh."""
        self.mesh, self.size = mesh, len(names)
        self.families: list[str] = []
        """For each function, the name of its family."""
        rows, start, count = [np.zeros((0, len(mesh.points)), dtype=int)], 0, len(mesh.points)
        for family in names.families:
            if (first := firsts.get(family.name)) is not None:
                own = np.arange(start, start + len(family)).reshape(-1, count - first)
                rows.append(np.column_stack((own[:, :first], own)))
                self.families += [family.name] * len(own)
            start += len(family)
        self.positions = np.concatenate(rows)
        """By function and point. A function that lacks point 0 has point 1 there again."""
        self.has_beginning = self.positions[:, 0] != self.positions[:, 1]
        self.is_continuous = self.among(continuous)
        self.is_constant = np.ones(self.size, dtype=bool)
        self.is_constant[self.positions] = False

    def among(self, families: Collection[str]) -> Numbers:
        """Which functions belong to these families."""
        return np.array([name in families for name in self.families], dtype=bool)

    def at(self, vector: Numbers, shares: Numbers) -> Numbers:
        """Each function's values at these shares of the horizon."""
        values = vector[self.positions]
        found = self.mesh.interpolate(values, self.is_continuous, shares)
        found[np.ix_(self.has_beginning, shares == 0)] = values[self.has_beginning, :1]
        return found

    def limits_at(self, limits: Numbers, shares: Numbers) -> Numbers:
        """Bounds may be infinite, which no polynomial follows. These are a nearby point's."""
        return np.asarray(limits[self.positions[:, self.mesh.bounding_points(shares)]])

    def filled(self, constants: Numbers, values: Numbers) -> Numbers:
        """A whole vector, from its entries that are not over time and each function's values."""
        vector = np.empty(self.size, dtype=values.dtype)
        vector[self.is_constant] = constants
        vector[self.positions[:, 0]] = values[:, 0]
        vector[self.positions[:, 1:]] = values[:, 1:]
        return vector

    def moved_to(self, other: "MeshLayout", vector: Numbers) -> Numbers:
        """The same functions on another mesh."""
        return other.filled(vector[self.is_constant], self.at(vector, other.mesh.points))
