"""A model set as mathematics, with its index families kept whole as they were written."""

from collections.abc import Callable, Iterable, Sequence, Sized
from dataclasses import replace
from functools import partial
from typing import TypeVar

from nlpsolve.loading import LoadedModel
from nlpsolve.model.declarations import (
    Constraint,
    Data,
    Declaration,
    Definition,
    Horizon,
    Model,
    Parameter,
    ValueList,
    Variable,
)
from nlpsolve.model.dynamics import Clauses, rebuilt
from nlpsolve.model.formula import Formula, Operation, Reference
from nlpsolve.model.tables import DataTable
from nlpsolve.report.html import text
from nlpsolve.report.mathml import DOTS, RELATIONS, Typesetter, fenced, listing, symbol, words

_MOST_LINES, _MOST_ENTRIES = 30, 6

DeclarationT = TypeVar("DeclarationT", bound=Declaration)


def typeset(loaded: LoadedModel) -> str:
    if (written := loaded.as_written()) is None:
        return ""
    model = _with_time(written, written.horizon) if written.horizon else written
    if model.objective is None:
        lines = [("find", "a feasible point", "")]
    else:
        goal = "minimize" if model.sense > 0 else "maximize"
        lines = [(goal, _math(Typesetter().terms(model.objective)), "")]
    lines += [
        *_group("subject to", list(model.constraints), _constraint),
        *_group("where", list(model.definitions.values()), _equation),
        *_run_on("over", list(model.variables.values()), partial(_variable, model.horizon)),
        *([("during", _math(_horizon(model.horizon)), "")] if model.horizon else []),
        *_run_on("given", list(model.parameters.values()), _equation),
        *_sets(list(model.tables.values())),
    ]
    rows = "".join(
        f'<tr><td class="w faint">{lead}</td><td>{body}</td><td class="faint">{name}</td></tr>\n'
        for lead, body, name in lines
    )
    return f'<div class="wide"><table class="model">\n{rows}</table></div>'


def _with_time(model: Model, horizon: Horizon) -> Model:
    """Each `der` and `integral` gets the time and the horizon's ends, which its sign shows."""
    extra = Reference(horizon.source, horizon.at, horizon.name), horizon.first, horizon.last

    def spelled(formula: Formula, clauses: Clauses = ()) -> Formula:
        found = rebuilt(formula, clauses, spelled)
        if isinstance(found, Operation) and found.operator in ("der", "integral"):
            return replace(found, operands=(*found.operands, *extra))
        return found

    return replace(
        model,
        objective=model.objective and spelled(model.objective),
        constraints=tuple(
            replace(c, sides=tuple(map(spelled, c.sides))) for c in model.constraints
        ),
        definitions={n: replace(d, value=spelled(d.value)) for n, d in model.definitions.items()},
    )


def _group(
    lead: str, declarations: Sequence[DeclarationT], line: Callable[[DeclarationT], list[str]]
) -> list[tuple[str, str, str]]:
    """A line for each."""
    shown = [
        (_math(line(one) + _range(one)), text(one.name) if isinstance(one, Constraint) else "")
        for one in declarations[:_MOST_LINES]
    ]
    if rest := _rest(declarations):
        shown.append((rest, ""))
    return [("" if number else lead, *entry) for number, entry in enumerate(shown)]


def _run_on(
    lead: str, declarations: Sequence[DeclarationT], line: Callable[[DeclarationT], list[str]]
) -> list[tuple[str, str, str]]:
    """Short ones, one after another."""
    shown = [_math(["".join(line(one) + _range(one))]) for one in declarations[:_MOST_LINES]]
    return (
        [(lead, ";&emsp; ".join(filter(None, [*shown, _rest(declarations)])), "")] if shown else []
    )


def _sets(tables: Sequence[DataTable]) -> list[tuple[str, str, str]]:
    shown = [
        _math([symbol(one.name) + _relation("==") + _members(one)]) for one in tables[:_MOST_LINES]
    ]
    return [("sets", ";&emsp; ".join(filter(None, [*shown, _rest(tables)])), "")] if shown else []


def _members(table: DataTable) -> str:
    labels = [
        f"<mtext>{text(table.label(row))}</mtext>" for row in range(min(table.count, _MOST_ENTRIES))
    ]
    labels = [fenced(label) for label in labels] if table.width > 1 else labels
    return _shortened(labels, table.count, "members" if table.is_set else "rows", "{}")


def _shortened(shown: list[str], count: int, noun: str, fences: str = "()") -> str:
    if count > len(shown):
        return fenced(listing([*shown[:3], DOTS]), fences) + words(f"({count:,} {noun})")
    return fenced(listing(shown), fences)


def _rest(declarations: Sized) -> str:
    hidden = len(declarations) - _MOST_LINES
    return f'<span class="faint">… and {hidden:,} more</span>' if hidden > 0 else ""


def _math(parts: Iterable[str]) -> str:
    """Browsers do not break a line inside a formula, so each part is a formula of its own."""
    return "<wbr>".join(f'<math displaystyle="true">{part}</math>' for part in parts)


def _relation(sign: str) -> str:
    return f'<mo form="infix">{RELATIONS[sign]}</mo>'


def _constraint(constraint: Constraint) -> list[str]:
    parts = Typesetter().terms(constraint.sides[0])
    for side in constraint.sides[1:]:
        first, *rest = Typesetter().terms(side)
        parts += [_relation(constraint.relation) + first, *rest]
    return parts


def _equation(declaration: Definition | Parameter) -> list[str]:
    first, *rest = _data(declaration.value)
    return [_name(declaration) + _relation("==") + first, *rest]


def _horizon(horizon: Horizon) -> list[str]:
    first, last = (Typesetter().set(end) for end in (horizon.first, horizon.last))
    return [_relation("<=").join((first, symbol(horizon.name), last))]


def _variable(horizon: Horizon | None, variable: Variable) -> list[str]:
    parts = [_name(variable)]
    if horizon and variable.name in horizon.functions:
        parts[0] += fenced(symbol(horizon.name))
    if variable.upper is not None:
        parts += [_relation("<="), *_data(variable.upper)]
    if variable.lower is not None and variable.upper is not None:
        return [*_data(variable.lower), _relation("<="), *parts]
    if variable.lower is not None:
        parts += [_relation(">="), *_data(variable.lower)]
    return parts


def _name(declaration: Declaration) -> str:
    return symbol(declaration.name, [symbol(clause.index) for clause in declaration.clauses])


def _range(declaration: Declaration) -> list[str]:
    clauses = [Typesetter().clause(clause) for clause in declaration.clauses]
    return [words("for") + words("and").join(clauses)] if clauses else []


def _data(data: Data) -> list[str]:
    if not isinstance(data, ValueList):
        return Typesetter().terms(data)
    if len(data.shape) > 1:
        return [f"<mtext>a matrix of {' × '.join(map(str, data.shape))}</mtext>"]
    entries: Sequence[Formula] = data.entries[:_MOST_ENTRIES]
    shown = [Typesetter().set(entry) for entry in entries]
    if data.labels and (keys := data.labels[0]):
        shown = [
            f"<mtext>{text(keys.label(k))}:&nbsp;</mtext>{value}" for k, value in enumerate(shown)
        ]
    return [_shortened(shown, len(data.entries), "values")]
