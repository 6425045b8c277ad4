"""Formulas as MathML, which browsers set without a script or a download."""

import re
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

from nlpsolve.model.formula import (
    Chain,
    Clause,
    Field,
    Formula,
    Number,
    Operation,
    QuotedKey,
    Reduction,
    Reference,
    ends_of,
)
from nlpsolve.report.html import text

_MOST_NODES = 150
"""Of one formula. Past this it ends in dots: nobody reads a sum of 20,000 terms."""

RELATIONS = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥", "<": "<", ">": ">", "in": "∈"}
_GREEK = dict(
    zip(
        re.findall(
            r"\w+",
            "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau "
            "phi chi psi omega",
        ),
        "αβγδεζηθκλμνξπρστφχψω",
        strict=True,
    )
)
_FENCES = {"abs": "||", "floor": "⌊⌋", "ceil": "⌈⌉", "norm": "‖‖", "list": "{}"}
_LARGE_OPERATORS = {"sum": "∑", "prod": "∏"}
_SPACE = '<mspace width="0.17em"></mspace>'
DOTS = "<mo>⋯</mo>"


class Binding(IntEnum):
    """How tightly a fragment holds together. It is bracketed where a tighter one is needed."""

    LOGIC = 0
    COMPARISON = 1
    SUM = 2
    REDUCTION = 3
    PRODUCT = 4
    POWER = 5
    ATOM = 6


class Fragment(NamedTuple):
    markup: str
    binding: Binding


def operator(sign: str) -> str:
    return f"<mo>{text(sign)}</mo>"


def words(plain: str) -> str:
    gap = '<mspace width="0.35em"></mspace>'
    return f"{gap}<mtext>{text(plain)}</mtext>{gap}"


def row(*parts: str) -> str:
    return f"<mrow>{''.join(parts)}</mrow>"


def fenced(markup: str, fences: str = "()") -> str:
    return row(operator(fences[0]), markup, operator(fences[1]))


def listing(parts: Iterable[str]) -> str:
    return row(operator(",").join(parts))


def symbol(name: str, indices: Sequence[str] = ()) -> str:
    """`x1` is set like `x[1]`, as a book would."""
    if not indices and (match := re.fullmatch(r"([^\W\d_])(0|[1-9][0-9]*)", name)):
        name, indices = match[1], [f"<mn>{match[2]}</mn>"]
    letters = f"<mi>{text(_GREEK.get(name, name))}</mi>"
    return f"<msub>{letters}{listing(indices)}</msub>" if indices else letters


class Typesetter:
    """Sets one formula, within a budget of nodes."""

    def __init__(self) -> None:
        self._nodes = _MOST_NODES

    def set(self, formula: Formula, least: Binding = Binding.LOGIC) -> str:
        markup, binding = self._fragment(formula)
        return markup if binding >= least else fenced(markup)

    def terms(self, formula: Formula) -> list[str]:
        """The terms of a sum with their signs, between which a line may break."""
        if not (isinstance(formula, Chain) and formula.operators[0] == "+"):
            return [self.set(formula)]
        terms = [self.set(formula.operands[0], Binding.SUM)]
        for sign, operand in zip(formula.operators[1:], formula.operands[1:], strict=True):
            shown = f'<mo form="infix">{"+" if sign == "+" else "−"}</mo>'
            if self._nodes <= 0:
                return [*terms, shown + DOTS + words(f"({len(formula.operands):,} terms)")]
            terms.append(shown + self.set(operand, Binding.REDUCTION))
        return terms

    def clause(self, clause: Clause) -> str:
        sign = operator("=" if ends_of(clause.domain) else "∈")
        condition = words("if") + self.set(clause.condition) if clause.condition else ""
        return row(symbol(clause.index), sign, self.set(clause.domain), condition)

    def _fragment(self, formula: Formula) -> Fragment:
        self._nodes -= 1
        if isinstance(formula, Number):
            return _number(formula.text)
        if self._nodes < -_MOST_NODES // 3:
            return Fragment(DOTS, Binding.ATOM)
        if isinstance(formula, QuotedKey | Field | Reference):
            return Fragment(self._named(formula), Binding.ATOM)
        if isinstance(formula, Reduction):
            return self._reduction(formula)
        if isinstance(formula, Operation):
            return self._operation(formula)
        if formula.operators[0] == "+":
            return Fragment(row(*self.terms(formula)), Binding.SUM)
        return self._quotient(formula)

    def _named(self, formula: QuotedKey | Field | Reference) -> str:
        """A cell is set as its column with the row below, and a member upright."""
        if isinstance(formula, Field):
            return symbol(formula.column, [self.set(key) for key in formula.row_key])
        if isinstance(formula, QuotedKey) or formula.is_member:
            return f"<mtext>{text(formula.name)}</mtext>"
        name = "∞" if formula.name == "inf" else formula.name
        return symbol(name, [self.set(one) for one in formula.indices])

    def _quotient(self, chain: Chain) -> Fragment:
        pairs = list(zip(chain.operators, chain.operands, strict=True))
        above, below = ([factor for sign, factor in pairs if sign == kind] for kind in "*/")
        if not below:
            is_open = isinstance(above[-1], Reduction)
            return Fragment(self._product(above), Binding.REDUCTION if is_open else Binding.PRODUCT)
        return Fragment(
            f"<mfrac>{self._product(above)}{self._product(below)}</mfrac>", Binding.POWER
        )

    def _product(self, factors: Sequence[Formula]) -> str:
        if len(factors) == 1:
            return self.set(factors[0])
        parts = [self.set(factors[0], Binding.SUM if _is_negation(factors[0]) else Binding.PRODUCT)]
        for position, factor in enumerate(factors[1:], 1):
            if self._nodes <= 0:
                return row(*parts, DOTS)
            is_last = position == len(factors) - 1
            markup = self.set(factor, Binding.REDUCTION if is_last else Binding.PRODUCT)
            parts += [
                operator("⋅") if _needs_dot(factors[position - 1], markup) else _SPACE,
                markup,
            ]
        return row(*parts)

    def _operation(self, operation: Operation) -> Fragment:
        name, operands = operation.operator, operation.operands
        if name == "^":
            base, exponent = self.set(operands[0], Binding.ATOM), self.set(operands[1])
            return Fragment(f"<msup>{base}{exponent}</msup>", Binding.POWER)
        if name == "neg":
            return Fragment(
                row(operator("−"), self.set(operands[0], Binding.REDUCTION)), Binding.SUM
            )
        if name == "..":
            return Fragment(
                listing([self.set(operands[0]), "<mi>…</mi>", self.set(operands[1])]), Binding.SUM
            )
        if name in ("der", "integral") and len(operands) > 1:
            return self._over_time(name, *operands)
        if name == "at":
            function, when = self.set(operands[0], Binding.ATOM), self.set(operands[1])
            return Fragment(row(function, fenced(when)), Binding.ATOM)
        if name in RELATIONS:
            sides = (self.set(side, Binding.SUM) for side in operands)
            return Fragment(row(operator(RELATIONS[name]).join(sides)), Binding.COMPARISON)
        if name in ("and", "or", "not"):
            parts = [self.set(one, Binding.COMPARISON) for one in operands[:_MOST_NODES]]
            joined = words(name).join(["", *parts] if name == "not" else parts)
            return Fragment(row(joined), Binding.LOGIC)
        return self._cases(*operands) if name == "if" else self._call(name, operands)

    def _over_time(self, name: str, body: Formula, time: Formula, *ends: Formula) -> Fragment:
        d, step = '<mi mathvariant="normal">d</mi>', self.set(time)
        if name == "integral":
            sign = f"<msubsup>{operator('∫')}{''.join(map(self.set, ends))}</msubsup>"
            return Fragment(
                row(sign, self.set(body, Binding.PRODUCT), _SPACE, d, step), Binding.PRODUCT
            )
        order, above = 1, d
        while isinstance(body, Operation) and body.operator == "der":
            order, body = order + 1, body.operands[0]
        if order > 1:
            above, step = (f"<msup>{base}<mn>{order}</mn></msup>" for base in (d, step))
        fraction = row(above, self.set(body, Binding.ATOM)) + row(d, step)
        return Fragment(f"<mfrac>{fraction}</mfrac>", Binding.POWER)

    def _call(self, name: str, operands: Sequence[Formula]) -> Fragment:
        shown = [self.set(operand) for operand in operands[:_MOST_NODES]]
        arguments = listing(shown + [DOTS] * (len(operands) > len(shown)))
        if name == "sqrt":
            return Fragment(f"<msqrt>{arguments}</msqrt>", Binding.POWER)
        return Fragment(_applied(name, arguments), Binding.ATOM)

    def _cases(self, condition: Formula, then: Formula, otherwise: Formula) -> Fragment:
        lines = [
            (self.set(then), words("if") + self.set(condition)),
            (self.set(otherwise), words("otherwise")),
        ]
        table = "".join(f"<mtr><mtd>{value}</mtd><mtd>{when}</mtd></mtr>" for value, when in lines)
        return Fragment(row(operator("{"), f"<mtable>{table}</mtable>"), Binding.SUM)

    def _reduction(self, reduction: Reduction) -> Fragment:
        sign = operator(_LARGE_OPERATORS.get(reduction.operator, reduction.operator))
        if (whole := reduction.family) is not None:
            name = symbol(whole.column) if isinstance(whole, Field) else self.set(whole)
            if reduction.operator in _LARGE_OPERATORS:
                return Fragment(row(sign, name), Binding.REDUCTION)
            return Fragment(
                name if reduction.operator == "list" else _applied(reduction.operator, name),
                Binding.ATOM,
            )
        heads = []
        for clause in reduction.clauses:
            ends = ends_of(clause.domain)
            if clause.condition or not ends or reduction.operator not in _LARGE_OPERATORS:
                heads.append(f"<munder>{sign}{self.clause(clause)}</munder>")
            else:
                first = row(symbol(clause.index), operator("="), self.set(ends[0]))
                heads.append(f"<munderover>{sign}{first}{self.set(ends[1])}</munderover>")
        return Fragment(row(*heads, self.set(reduction.body, Binding.REDUCTION)), Binding.REDUCTION)


def _applied(function: str, arguments: str) -> str:
    if function in _FENCES:
        return fenced(arguments, _FENCES[function])
    return row(f"<mi>{text(function)}</mi>", fenced(arguments))


def _number(literal: str) -> Fragment:
    digits, _, exponent = literal.lstrip("+-").lower().partition("e")
    markup, binding = f"<mn>{text('∞' if digits == 'inf' else digits[:40])}</mn>", Binding.ATOM
    if len(digits) > 40:
        markup = row(markup, DOTS)
    if exponent:
        power = f"<msup><mn>10</mn><mn>{str(int(exponent)).replace('-', '−')}</mn></msup>"
        markup = power if digits == "1" else row(markup, operator("×"), power)
        binding = Binding.PRODUCT
    if literal.startswith("-"):
        return Fragment(row(operator("−"), markup), Binding.SUM)
    return Fragment(markup, binding)


def _is_negation(formula: Formula) -> bool:
    if isinstance(formula, Number):
        return formula.text.startswith("-")
    return isinstance(formula, Operation) and formula.operator == "neg"


def _needs_dot(before: Formula, markup: str) -> bool:
    """Side by side, two words or two numbers would be misread, and `f (x)` would seem a call."""
    first = re.search(r"<(mn|mi|mo|mfrac|mtext)>([^<]*)", markup)
    assert first is not None
    if first[1] in ("mn", "mfrac"):
        return True
    if isinstance(before, Number):
        return False
    is_word = isinstance(before, Reference) and len(before.name.rstrip("0123456789")) > 1
    return is_word or isinstance(before, Field) or len(first[2]) > 1
