"""Rewrite a model with time as an indexed one, by Radau collocation on a mesh.

A function of time gets the mesh's points as its last index, so `x[17]` is x at point 17. A state
is a cubic in each interval and `der` is that cubic's slope, `integral` is Radau's quadrature, and
a relation that holds at all times is required at each point. What the mesh contributes are
parameters. Their names hold a space, so that none is a name of the user's.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nlpsolve.model.declarations import (
    ComputedNumbers,
    Constraint,
    Data,
    Definition,
    Parameter,
    ValueList,
    Variable,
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
from nlpsolve.model.mesh import CHORD, NODES, STAGES, Mesh, basis, basis_slopes
from nlpsolve.model.text import shorten
from nlpsolve.model.writing import write

POINT, INTERVAL = "mesh point", "mesh interval"
JUST_BEFORE = 1e-13
"""An interval's end is read so much earlier, so that an input which jumps there has not yet."""


class Reading(NamedTuple):
    """What `x(when)` was before it became a weighted sum."""

    function: Formula
    when: Formula


class Rewriter:
    """Formulas of a system of first order, as formulas over the points of a mesh."""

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


class Collocation:
    """`model` is the indexed model. The rest is the way back to the one that was written."""

    def __init__(self, dynamics: Dynamics, times: HorizonTimes, mesh: Mesh) -> None:
        self.dynamics, self.times, self.mesh = dynamics, times, mesh
        self.rewriter = rewriter = Rewriter(dynamics, times, mesh)
        system, horizon = dynamics.model, dynamics.horizon
        self.first_points: dict[str, int] = {horizon.name: 0}
        """Of each variable and `define` that varies with time."""
        self.first_rows: dict[str, int] = {}
        """Of each constraint that holds at all times."""
        shares = mesh.points.copy()
        shares[STAGES::STAGES] -= JUST_BEFORE
        self._share = rewriter.data("mesh share", shares, rewriter.over(0))
        time = rewriter.time_at(self._share)
        definitions = {
            horizon.name: Definition(*rewriter.where, horizon.name, rewriter.over(0), time)
        }
        definitions |= {name: self._definition(one) for name, one in system.definitions.items()}
        self._constants = self._with_ordered_ends(dict(system.variables))
        variables = {name: self._variable(one) for name, one in self._constants.items()}
        objective = system.objective and rewriter.at(system.objective)
        constraints = [self._constraint(one) for one in system.constraints]
        self.lines = [self._line(system.variables[name]) for name in mesh.linear_controls]
        """The last constraints, which keep controls straight."""
        self.model = replace(
            system,
            variables=variables,
            parameters=dict(rewriter.parameters),
            definitions=definitions,
            objective=objective,
            constraints=(*constraints, *rewriter.conditions, *self.lines),
        )

    @property
    def families(self) -> list[str]:
        """The variables and constraints whose last index runs over the mesh."""
        variables = (name for name in self.model.variables if name in self.first_points)
        return [*variables, *self.first_rows, *(line.name for line in self.lines)]

    @property
    def is_fixed(self) -> bool:
        return self.dynamics.horizon.intervals is not None

    def _with_ordered_ends(self, variables: dict[str, Variable]) -> dict[str, Variable]:
        """A free horizon must not run backwards, nor begin the solve with no length."""
        rewriter, last = self.rewriter, self.rewriter.last
        end = variables.get(last.name) if isinstance(last, Reference) and not last.indices else None
        if end and not self.times.is_free[0]:
            start: Formula = rewriter.chain("++", rewriter.first, rewriter.number(1))
            for operator, bound in (("max", end.lower), ("min", end.upper)):
                if bound and not isinstance(bound, ValueList):
                    start = Operation(*rewriter.where, operator, (start, bound))
            variables[end.name] = replace(
                end, start=end.start or start, lower=end.lower or rewriter.first
            )
        elif any(self.times.is_free):
            sides = rewriter.length, rewriter.number(0)
            rewriter.conditions.append(
                Constraint(*rewriter.where, "the horizon's length", (), ">=", sides)
            )
        return variables

    def _definition(self, definition: Definition) -> Definition:
        rewriter, clauses = self.rewriter, definition.clauses
        value = rewriter.at(definition.value, clauses, rewriter.point)
        if definition.name in self.dynamics.varying:
            first = self.first_points[definition.name] = self.dynamics.first_point(definition.value)
            clauses += rewriter.over(first)
        return replace(definition, clauses=clauses, value=value)

    def _variable(self, variable: Variable) -> Variable:
        rewriter, name, clauses = self.rewriter, variable.name, variable.clauses
        if name not in self.dynamics.varying:
            return variable
        first = self.first_points[name] = int(name not in self.dynamics.from_beginning)

        is_linear = name in self.mesh.linear_controls and name not in self.dynamics.states

        def over_time(data: Data | None, role: str) -> Formula | None:
            if not isinstance(data, ValueList):
                return data and rewriter.at(data, clauses, rewriter.point)
            listed = Parameter(variable.source, variable.at, f"{name}'s {role}", clauses, data)
            if not clauses:
                fix = f"Join the values with interp({rewriter.horizon.name}, TIMES, VALUES)."
                raise data.error(f"a list cannot give {listed.name} at all times", fix)
            rewriter.parameters[listed.name] = listed
            return Reference(data.source, data.at, listed.name, indices_of(clauses))

        def bound(data: Data | None, role: str, infinity: float) -> Formula | None:
            """The ends of a line imply the bound on its middle."""
            if not (limit := over_time(data, role)) or not is_linear:
                return limit
            nodes = np.arange(len(self.mesh.points)) % STAGES
            sides = rewriter.data("mesh stage", nodes, rewriter.over(0)), rewriter.number(2)
            is_middle = Operation(*rewriter.where, "==", sides)
            return Operation(*rewriter.where, "if", (is_middle, rewriter.number(infinity), limit))

        start = over_time(variable.start, "start")
        return replace(
            variable,
            clauses=clauses + rewriter.over(first),
            start=start and self._at_start(start, clauses),
            lower=bound(variable.lower, "lower", -np.inf),
            upper=bound(variable.upper, "upper", np.inf),
        )

    def _line(self, control: Variable) -> Constraint:
        """Where a state's derivative is the control, that is what is kept straight."""
        rewriter, each = self.rewriter, self.rewriter.over(0, len(self.mesh) - 1, INTERVAL)
        function = Current(*rewriter.where, control.name, indices_of(control.clauses))
        read = rewriter.slope if control.name in self.dynamics.states else rewriter.at
        first, middle, last = (
            read(function, control.clauses, rewriter.node(k)) for k in range(1, STAGES + 1)
        )
        ends = (
            rewriter.chain("**", rewriter.number(weight), end)
            for weight, end in zip(CHORD[::2].tolist(), (first, last), strict=True)
        )
        sides = middle, rewriter.chain("++", *ends)
        return Constraint(
            *rewriter.where, f"{control.name} is linear", control.clauses + each, "==", sides
        )

    def _at_start(self, formula: Formula, clauses: Clauses) -> Formula:
        """In a start such as `10*t/T`, a single variable stands for its own start."""
        if isinstance(formula, Reference) and all(formula.name != one.index for one in clauses):
            if formula.name == self.dynamics.horizon.name:
                return self._at_start(self.rewriter.time_at(self._share), ())
            known = self._constants.get(formula.name)
            is_single = known and not (known.clauses or known.name in self.dynamics.varying)
            if known and is_single and known.start and not isinstance(known.start, ValueList):
                return known.start
        return rebuilt(formula, clauses, self._at_start)

    def _constraint(self, constraint: Constraint) -> Constraint:
        dynamics, rewriter, clauses = self.dynamics, self.rewriter, constraint.clauses
        if dynamics.is_differential(constraint):
            sides = tuple(self._weighted(side, clauses) for side in constraint.sides)
        else:
            sides = tuple(rewriter.at(side, clauses, rewriter.point) for side in constraint.sides)
        if dynamics.is_path(constraint):
            first = self.first_rows[constraint.name] = dynamics.first_point_of(constraint)
            clauses += rewriter.over(first)
        return replace(constraint, clauses=clauses, sides=sides)

    def _weighted(self, side: Formula, clauses: Clauses) -> Formula:
        """A side of a differential equation, times the time that its point stands for.

        The rows then keep their size on any mesh, a free final time divides nothing, and the
        multipliers are the costates of Pontryagin's principle.
        """
        rewriter, point = self.rewriter, self.rewriter.point
        if is_call(side, "der"):
            return rewriter.chain(
                "**", rewriter.weight, rewriter.slope(children(side)[0], clauses, point)
            )
        return rewriter.chain(
            "***", rewriter.weight, rewriter.length, rewriter.at(side, clauses, point)
        )
