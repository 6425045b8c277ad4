"""A model with time as a system of first order, before any mesh is chosen.

This finds what varies with time, marks where it is read at the running time, and gives `der` of
anything but a variable a state of its own. Afterwards `der` is only ever taken of a state.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from nlpsolve.model.declarations import (
    Constraint,
    Data,
    Definition,
    Horizon,
    Model,
    Parameter,
    ValueList,
    Variable,
)
from nlpsolve.model.formula import (
    Chain,
    Clause,
    Field,
    Formula,
    Operation,
    Reduction,
    Reference,
    children,
    names_in,
)
from nlpsolve.model.functions import COMPARISONS, CURVES
from nlpsolve.model.text import shorten
from nlpsolve.model.writing import write

Clauses = tuple[Clause, ...]
Placed = tuple[Formula, Clauses]
"""A formula with all the clauses around it."""


@dataclass(slots=True, eq=False)
class Current(Reference):
    """A function of time, or the time itself, read at the running time."""


def is_call(formula: Formula, *operators: str) -> bool:
    return isinstance(formula, Operation) and formula.operator in operators


def running(*formulas: Formula) -> Iterator[Formula]:
    """The nodes that are read at the running time: all but those in `x(when)` and `integral`."""
    waiting = list(reversed(formulas))
    while waiting:
        if not is_call(node := waiting.pop(), "at", "integral"):
            yield node
            waiting += reversed(children(node))


def first_current(*formulas: Formula) -> Current | None:
    return next((node for node in running(*formulas) if isinstance(node, Current)), None)


def rebuilt(
    formula: Formula, clauses: Clauses, rewrite: Callable[[Formula, Clauses], Formula]
) -> Formula:
    """The formula with each of its parts rewritten, given the clauses around that part."""
    if isinstance(formula, Reference):
        return replace(formula, indices=tuple(rewrite(one, clauses) for one in formula.indices))
    if isinstance(formula, Operation | Chain) and not is_call(formula, "len"):
        return replace(formula, operands=tuple(rewrite(one, clauses) for one in formula.operands))
    if not isinstance(formula, Reduction):
        return formula
    inner = (*clauses, *formula.clauses)
    own = tuple(
        replace(clause, condition=clause.condition and rewrite(clause.condition, inner))
        for clause in formula.clauses
    )
    summed = replace(formula, body=rewrite(formula.body, inner), clauses=own)
    read = names_in(summed) - {clause.index for clause in own}
    return replace(summed, free_names=formula.free_names | read)


def needed_clauses(formula: Formula, clauses: Clauses) -> Clauses:
    """Those around a formula, or none if it is the same for all their indices."""
    return clauses if names_in(formula) & {clause.index for clause in clauses} else ()


def indices_of(clauses: Clauses) -> tuple[Formula, ...]:
    return tuple(Reference(clause.source, clause.at, clause.index) for clause in clauses)


class Dynamics:
    def __init__(self, written: Model) -> None:
        assert written.horizon is not None
        self.written = written
        self.horizon: Horizon = written.horizon
        self.varying = {self.horizon.name, *self.horizon.functions}
        """The names of all that varies with time."""
        self.states: set[str] = set()
        self.readings: list[Placed] = []
        """Each `x(when)`."""
        self.integrands: list[Placed] = []
        self.corners: list[Placed] = []
        """The times at which an input bends or jumps."""
        self._named: dict[str, Parameter | Definition] = {
            **written.parameters,
            **written.definitions,
        }
        self._variables = dict(written.variables)
        self._links: list[Constraint] = []
        """The equations of the states that were added."""
        self._find_varying()
        self.model = self._first_order()
        self._reads = {
            name: set(self._currents(one.value))
            for name, one in self.model.definitions.items()
            if name in self.varying
        }
        self.from_beginning = self.states | self._algebraic_at_beginning()
        """The variables that have a value at the horizon's beginning."""

    def is_path(self, constraint: Constraint) -> bool:
        """Whether it holds at all times."""
        return first_current(*constraint.sides) is not None

    def is_differential(self, constraint: Constraint) -> bool:
        return constraint.relation == "==" and "der" in self.functions_in(*constraint.sides)

    def functions_in(self, *formulas: Formula) -> set[str]:
        """The variables read at the running time, through `define` too, and `der` if any is."""
        found, waiting = set[str](), set(self._currents(*formulas))
        while waiting:
            found.add(name := waiting.pop())
            waiting |= self._reads.get(name, set()) - found
        return found - self._reads.keys() - {self.horizon.name}

    def measured(self) -> set[str]:
        """The variables that are read at the times of some data."""
        placed = ((children(reading), clauses) for reading, clauses in self.readings)
        return self.functions_in(
            *(one for (one, when), clauses in placed if needed_clauses(when, clauses))
        )

    def is_continuous(self, *formulas: Formula) -> bool:
        return self.functions_in(*formulas) <= self.states

    def first_point(self, *formulas: Formula) -> int:
        """0 if the formulas have a value at the horizon's beginning, and otherwise 1."""
        return int(not self.functions_in(*formulas) <= self.from_beginning)

    def first_point_of(self, constraint: Constraint) -> int:
        """An equation of states alone would repeat what their initial values say."""
        is_repeated = constraint.relation == "==" and self.is_continuous(*constraint.sides)
        if is_repeated and constraint not in self._links:
            return 1
        return self.first_point(*constraint.sides)

    def _currents(self, *formulas: Formula) -> Iterator[str]:
        for node in running(*formulas):
            if isinstance(node, Current):
                yield node.name
            elif is_call(node, "der"):
                yield "der"

    def _algebraic_at_beginning(self) -> set[str]:
        """A control has no value of its own there. An algebraic variable gets one if it is read."""
        algebraic, linked = set[str](), set[str]()
        for constraint in self.model.constraints:
            if constraint.relation == "==" and not self.is_differential(constraint):
                (linked if constraint in self._links else algebraic).update(
                    self.functions_in(*constraint.sides) - self.states
                )
        readings = (children(reading) for reading, _ in self.readings)
        early = [one for one, when in readings if write(when) != write(self.horizon.last)]
        return linked | algebraic if linked or algebraic & self.functions_in(*early) else set()

    def _find_varying(self) -> None:
        while more := {
            name
            for name, one in self._named.items()
            if name not in self.varying and self._reads_time(one.value, one.clauses)
        }:
            self.varying |= more

    def _reads_time(self, formula: Data, clauses: Clauses) -> bool:
        if isinstance(formula, ValueList | Field) or is_call(formula, "integral", "len"):
            return False
        if isinstance(formula, Reference) and self._is_current(formula, clauses):
            return True
        inner = (*clauses, *formula.clauses) if isinstance(formula, Reduction) else clauses
        parts = children(formula)[is_call(formula, "at") :]
        return any(self._reads_time(part, inner) for part in parts)

    def _is_current(self, reference: Reference, clauses: Clauses) -> bool:
        is_index = not reference.indices and any(c.index == reference.name for c in clauses)
        return reference.name in self.varying and not is_index

    def _first_order(self) -> Model:
        written, horizon = self.written, self.horizon
        definitions = {}
        for name, one in self._named.items():
            if name in self.varying or name in written.definitions:
                if isinstance(one.value, ValueList):
                    fix = f"Join the values with interp({horizon.name}, TIMES, VALUES)."
                    raise one.error(f"a list cannot give {name} at all times", fix)
                value = self._marked(one.value, one.clauses)
                definitions[name] = Definition(one.source, one.at, name, one.clauses, value)
        for name, variable in written.variables.items():
            self._variables[name] = self._marked_variable(variable)
        constraints = [
            replace(one, sides=tuple(self._marked(side, one.clauses) for side in one.sides))
            for one in written.constraints
        ]
        for end in (horizon.first, horizon.last):
            self._require_constant(self._marked(end, ()), "an end of the horizon")
        for declaration in (*written.variables.values(), *definitions.values(), *constraints):
            for part in (part for clause in declaration.clauses for part in clause.parts):
                if self._reads_time(part, declaration.clauses):
                    fix = (
                        f"Put the condition in the formula, as in `x if {horizon.name} > 1 else 0`."
                    )
                    raise part.error("the range of a declaration cannot vary with time", fix)
        objective = written.objective and self._marked(written.objective, ())
        if objective and (current := first_current(objective)):
            name, last = shorten(write(current)), shorten(write(horizon.last))
            fix = f"Put it inside integral(...), or read it at one time, as in {name}({last})."
            fix = f"For the final time, write {last}." if current.name == horizon.name else fix
            raise current.error(f"the objective is one number, but {name} varies with time", fix)
        return replace(
            written,
            variables=self._variables,
            parameters={n: one for n, one in written.parameters.items() if n not in definitions},
            definitions=definitions,
            objective=objective,
            constraints=(*constraints, *self._links),
            horizon=None,
        )

    def _marked_variable(self, variable: Variable) -> Variable:
        def marked(data: Data | None) -> Data | None:
            if data is None or isinstance(data, ValueList):
                return data
            formula = self._marked(data, variable.clauses)
            if variable.name not in self.varying:
                self._require_constant(formula, f"the start or a bound of {variable.name}")
            return formula

        start, lower, upper = map(marked, (variable.start, variable.lower, variable.upper))
        return replace(variable, start=start, lower=lower, upper=upper)

    def _require_constant(self, formula: Formula, role: str) -> None:
        if current := first_current(formula):
            raise current.error(f"{role} cannot vary with time, as {current.name} does")

    def _marked(self, formula: Formula, clauses: Clauses) -> Formula:
        if isinstance(formula, Operation) and formula.operator == "at":
            return self._reading(formula, clauses)
        marked = rebuilt(formula, clauses, self._marked)
        if isinstance(marked, Reference) and self._is_current(marked, clauses):
            self._check_indices(marked)
            return Current(marked.source, marked.at, marked.name, marked.indices)
        if not isinstance(marked, Operation):
            return marked
        operands = marked.operands
        if marked.operator == "der":
            return replace(marked, operands=(self._state(operands[0], clauses),))
        if marked.operator == "integral":
            self.integrands.append((operands[0], clauses))
        elif marked.operator in (*CURVES, *COMPARISONS) and any(map(self._is_time, operands[:2])):
            other = operands[self._is_time(operands[0])]
            self.corners += [] if first_current(other) else [(other, clauses)]
        return marked

    def _check_indices(self, function: Reference) -> None:
        """The mesh will add an index, which a later message would count with the user's own."""
        name, time = function.name, self.horizon.name
        declared = self._named.get(name) or self._variables.get(name)
        if function.indices and not (declared and declared.clauses):
            fix = f"For its value at one time, write {name}(WHEN)." * (name != time)
            raise function.error(f"'{name}' takes no index", fix)
        if declared and declared.clauses and not function.indices:
            fix = f"Write {name}[...] for one of its functions, and {name}[...](WHEN) at one time."
            raise function.error(f"'{name}' is a family and needs an index", fix)

    def _is_time(self, formula: Formula) -> bool:
        return isinstance(formula, Current) and formula.name == self.horizon.name

    def _reading(self, reading: Operation, clauses: Clauses) -> Formula:
        function, when = (self._marked(part, clauses) for part in reading.operands)
        # Before a bracket, a name is the function's even if an index has it too.
        if isinstance(function, Reference) and function.name in self.varying:
            function = Current(function.source, function.at, function.name, function.indices)
        if not first_current(function):
            name = shorten(write(function))
            fix = f"{self._declaring(function)}To multiply, write {name}*(...)."
            raise reading.error(f"{name} is no function of time", fix)
        if self._is_time(when):
            return function
        if current := first_current(when):
            fix = f"Read it at {self.horizon.name} or at one time. A delay cannot be written."
            raise current.error("the time at which a function is read cannot itself vary", fix)
        self.readings.append((marked := replace(reading, operands=(function, when)), clauses))
        return marked

    def _declaring(self, formula: Formula) -> str:
        if not isinstance(formula, Reference) or formula.name not in self.written.variables:
            return ""
        indices = "[...]" * bool(formula.indices)
        return f"If it varies, declare it as {formula.name}{indices}({self.horizon.name}). "

    def _state(self, argument: Formula, clauses: Clauses) -> Current:
        """The state whose derivative is that of a formula."""
        if not first_current(argument):
            fix = self._declaring(argument).strip()
            if is_call(argument, "at"):
                fix = "For the slope at one time, write {}({}).".format(
                    f"der({write(children(argument)[0])})", write(children(argument)[1])
                )
            message = f"der needs a function of time, and {shorten(write(argument))} is none"
            raise argument.error(message, fix)
        if isinstance(argument, Current) and argument.name in self._variables:
            self.states.add(argument.name)
            return argument
        inner = children(argument)[0] if is_call(argument, "der") else argument
        if isinstance(inner, Current):  # One state serves the whole family, wherever it is read.
            declared = {**self._named, **self._variables}
            own = declared[inner.name].clauses if inner.name in declared else ()
            whole: Formula = replace(inner, indices=indices_of(own))
            if inner is argument:
                name = f"({inner.name})"
            else:
                name, whole = (
                    f"der({inner.name})",
                    Operation(inner.source, inner.at, "der", (whole,)),
                )
            return replace(self._added_state(name, whole, own), indices=inner.indices)
        own, name = needed_clauses(argument, clauses), f"({write(argument)})".replace("[", "{")
        name = name.replace("]", "}")
        while name in self._variables and self._variables[name].clauses != own:
            name += "'"
        return self._added_state(name, argument, own)

    def _added_state(self, name: str, value: Formula, clauses: Clauses) -> Current:
        source, at = value.source, value.at
        state = Current(source, at, name, indices_of(clauses))
        if name not in self._variables:
            self._variables[name] = Variable(source, at, name, clauses)
            self._links.append(
                Constraint(source, at, f"{name} as a state", clauses, "==", (state, value))
            )
            self.varying.add(name)
            self.states.add(name)
        return state
