"""Formulas that read functions of time, as formulas over the points of a mesh.

A state is a cubic in each interval and `der` is that cubic's slope, `integral` is Radau's
quadrature, and `x(when)` is a weighted sum of the points around that time. What the mesh
contributes are parameters. Their names hold a space, so that none is a name of the user's.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nlpsolve.model.declarations import (
    ComputedNumbers,
    Constraint,
    Parameter,
    ValueList,
)
from nlpsolve.model.dynamics import (
    Clauses,
    Current,
    Dynamics,
    indices_of,
    is_call,
    needed_clauses,
    rebuilt,
)
from nlpsolve.model.formula import (
    Chain,
    Clause,
    Formula,
    Number,
    Operation,
    Reduction,
    Reference,
    children,
    names_in,
)
from nlpsolve.model.functions import Numbers
from nlpsolve.model.horizon_times import HorizonTimes
from nlpsolve.model.mesh import NODES, STAGES, Mesh, basis, basis_slopes
from nlpsolve.model.text import shorten
from nlpsolve.model.writing import write

POINT, INTERVAL = "mesh point", "mesh interval"


class Reading(NamedTuple):
    """What `x(when)` was before it became a weighted sum."""

    function: Formula
    when: Formula


class Rewriter:
    """It collects the parameters and the constraints that its formulas need."""

    def __init__(self, dynamics: Dynamics, times: HorizonTimes, mesh: Mesh) -> None:
        self.dynamics, self.times, self.mesh = dynamics, times, mesh
        horizon = self.horizon = dynamics.horizon
        self.where = horizon.source, horizon.at
        self.parameters = dict(dynamics.model.parameters)
        self.readings: dict[Formula, Reading] = {}
        self.conditions: list[Constraint] = []
        """Those that keep a time within the horizon."""
        self.point = Reference(*self.where, POINT)
        self.first, self.last = self.at(horizon.first), self.at(horizon.last)
        self.length = self.chain("+-", self.last, self.first)

    def at(self, formula: Formula, clauses: Clauses = (), point: Formula | None = None) -> Formula:
        """`point` says where on the mesh the running time is."""
        if isinstance(formula, Operation) and formula.operator == "at":
            return self._reading(*formula.operands, clauses=clauses)
        if is_call(formula, "integral"):
            body = self.at(children(formula)[0], clauses, self.point)
            return self._sum(self.chain("***", self.weight, self.length, body), self.over(1))
        if is_call(formula, "der"):
            return self.chain("*/", self.slope(children(formula)[0], clauses, point), self.length)
        found = rebuilt(formula, clauses, partial(self.at, point=point))
        if not isinstance(found, Current):
            return found
        assert point is not None
        return Reference(found.source, found.at, found.name, (*found.indices, point))

    def slope(self, state: Formula, clauses: Clauses, point: Formula | None) -> Formula:
        """A state's derivative by the share of the horizon."""
        assert point is not None
        mesh, terms = self.mesh, []
        slopes = (basis_slopes(NODES[1:]) / mesh.widths[:, None, None]).reshape(-1, STAGES + 1)
        firsts = np.repeat(STAGES * np.arange(len(mesh)), STAGES)
        for node in range(STAGES + 1):
            factor = self.data(f"mesh slope {node}", slopes[:, node], self.over(1), point)
            place = self.data(f"mesh node {node}", firsts + node, self.over(1), point)
            terms.append(self.chain("**", factor, self.at(state, clauses, place)))
        return self.chain("+" * len(terms), *terms)

    @property
    def weight(self) -> Formula:
        return self.data("mesh weight", self.mesh.weights, self.over(1))

    def node(self, number: int) -> Formula:
        """The point that is this node of the interval at the index `INTERVAL`."""
        return self.chain(
            "++",
            self.chain("**", self.number(STAGES), Reference(*self.where, INTERVAL)),
            self.number(number),
        )

    def time_at(self, share: Formula) -> Formula:
        return self.chain("++", self.first, self.chain("**", self.length, share))

    def over(self, first: int, last: int | None = None, index: str = POINT) -> Clauses:
        ends = self.number(first), self.number(STAGES * len(self.mesh) if last is None else last)
        return (Clause(*self.where, index, Operation(*self.where, "..", ends), None),)

    def data(self, name: str, values: Numbers, clauses: Clauses, *indices: Formula) -> Reference:
        """Read a parameter with these values, by default at the clauses' own indices."""
        if name not in self.parameters:
            entries = ComputedNumbers(values.tolist(), self.horizon)
            data = ValueList(*self.where, (len(values),), entries) if clauses else entries[0]
            self.parameters[name] = Parameter(*self.where, name, clauses, data)
        return Reference(*self.where, name, indices or indices_of(clauses))

    def number(self, value: float) -> Number:
        return Number(*self.where, repr(value), float(value))

    def chain(self, operators: str, *operands: Formula) -> Chain:
        return Chain(*self.where, operators, operands)

    def _sum(self, body: Formula, clauses: Clauses) -> Formula:
        free = frozenset(names_in(body) - {clauses[0].index})
        return Reduction(*self.where, "sum", body, clauses, free)

    def _reading(self, function: Formula, when: Formula, *, clauses: Clauses) -> Formula:
        inner = children(function)[0] if is_call(function, "der") else None
        if isinstance(inner, Current) and f"der({inner.name})" in self.dynamics.states:
            function = replace(inner, name=f"der({inner.name})")
        shares, first = self.times.shares(when, clauses), self.dynamics.first_point(function)
        if shares is None:
            found = self._at_moving_time(function, when, clauses)
        elif np.all(shares == 1) or (np.all(shares == 0) and first == 0):
            end = STAGES * len(self.mesh) if shares.any() else 0
            found = self.at(function, clauses, self.number(end))
        else:
            found = self._between_points(function, when, clauses, shares)
        self.readings[found] = Reading(function, when)
        return found

    def _between_points(
        self, function: Formula, when: Formula, clauses: Clauses, shares: Numbers
    ) -> Formula:
        own, name = needed_clauses(when, clauses), f"reading {len(self.parameters)}"
        is_inside, first = (shares >= 0) & (shares <= 1), self.dynamics.first_point(function)
        if not (own or is_inside.all()):
            raise self.times.outside(when, clauses, 0)
        intervals, places = self.mesh.locate(np.where(is_inside, shares, 0.0))
        weights = basis(places, self.dynamics.is_continuous(function))
        if first == 0:
            weights[shares == 0] = np.eye(STAGES + 1)[0]
        beginning = self.data(name, np.where(is_inside, STAGES * intervals, np.nan), own)
        if isinstance(values := self.parameters[name].value, ValueList):
            values.gap = partial(self.times.outside, when, clauses)  # unless an `if` guards it
        terms = []
        for node in range(first, STAGES + 1):
            value = self.at(function, clauses, self.chain("++", beginning, self.number(node)))
            terms.append(
                self.chain("**", self.data(f"{name}, {node}", weights[:, node], own), value)
            )
        return self.chain("+" * len(terms), *terms)

    def _at_moving_time(self, function: Formula, when: Formula, clauses: Clauses) -> Formula:
        """Where a variable decides the interval: a sum over all, of which one is not zero.

        Collocation's cubics have a corner at each edge, on which a solve would stall. These are
        Hermite's, through the values and the slopes there.
        """
        if not self.dynamics.is_continuous(function):
            fix = "Only a state can, since a control or a derivative may jump."
            raise when.error(f"{shorten(write(function))} cannot be read at a time that moves", fix)
        mesh, each, chain = self.mesh, self.over(0, len(self.mesh) - 1, INTERVAL), self.chain
        share = chain("*/", chain("+-", self.at(when, clauses), self.first), self.length)
        name = f"{shorten(write(when))} in the horizon".replace("[", "{").replace("]", "}")
        if all(one.name != name for one in self.conditions):
            own, sides = needed_clauses(when, clauses), (self.number(0), share, self.number(1))
            self.conditions.append(Constraint(*self.where, name, own, "<=", sides))
        offset = chain("+-", share, self.data("mesh beginning", mesh.edges[:-1], each))
        place = chain("*/", offset, self.data("mesh width", mesh.widths, each))
        points, coefficients = mesh.hermite_cubics()
        terms = []
        for k in range(points.shape[1]):
            powers = [
                self.data(f"cubic {k}, {p}", c, each) for p, c in enumerate(coefficients[:, k].T)
            ]
            weight: Formula = powers.pop()
            while powers:  # Horner's rule
                weight = chain("++", chain("**", weight, place), powers.pop())
            point = self.data(f"cubic {k}, point", points[:, k], each)
            terms.append(chain("**", weight, self.at(function, clauses, point)))
        inner = mesh.edges[1:-1]
        tests = (
            Operation(*self.where, sign, (share, self.data(f"mesh edge {sign}", edges, each)))
            for sign, edges in ((">", np.r_[-np.inf, inner]), ("<=", np.r_[inner, np.inf]))
        )
        is_within = Operation(*self.where, "and", tuple(tests))
        branches = self.chain("+" * len(terms), *terms), self.number(0)
        return self._sum(Operation(*self.where, "if", (is_within, *branches)), each)
