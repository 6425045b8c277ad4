"""Rewrite a model with time as an indexed one, by Radau collocation on a mesh.

A function of time gets the mesh's points as its last index, so `x[17]` is x at point 17, and a
relation that holds at all times is required at each point.
"""

from dataclasses import replace

import numpy as np

from nlpsolve.model.declarations import (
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
    rebuilt,
)
from nlpsolve.model.formula import (
    Formula,
    Operation,
    Reference,
    children,
)
from nlpsolve.model.horizon_times import HorizonTimes
from nlpsolve.model.mesh import CHORD, JUST_BEFORE, STAGES, Mesh
from nlpsolve.model.mesh_formulas import INTERVAL, Rewriter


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
