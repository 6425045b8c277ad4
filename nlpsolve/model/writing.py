"""Write a formula back as text, with no more brackets than its meaning needs."""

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
)
from nlpsolve.model.functions import COMPARISONS

_CONDITIONAL, _OR, _AND, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(9)


def write(formula: Formula, binding: int = _CONDITIONAL) -> str:
    """`binding` is how tightly the surroundings hold it."""
    text, own = _write(formula)
    return f"({text})" if own < binding else text


def _write(formula: Formula) -> tuple[str, int]:
    if isinstance(formula, Number):
        return formula.text, _SIGN if formula.text[0] in "+-" else _ATOM
    if isinstance(formula, Reference):
        subscripts = ",".join([write(index) for index in formula.indices])
        return f"{formula.name}[{subscripts}]" if subscripts else formula.name, _ATOM
    if isinstance(formula, QuotedKey):
        return quoted(formula.name), _ATOM
    if isinstance(formula, Field):
        column = formula.column if formula.column.isidentifier() else quoted(formula.column)
        return f"{write(formula.row, _ATOM)}.{column}", _ATOM
    if isinstance(formula, Reduction) and formula.family:
        whole = write(formula.family)
        return whole if formula.operator == "list" else f"{formula.operator}({whole})", _ATOM
    if isinstance(formula, Reduction):
        clauses = ", ".join([_clause(clause) for clause in formula.clauses])
        return f"{formula.operator}({write(formula.body)} for {clauses})", _ATOM
    return _chain(formula) if isinstance(formula, Chain) else _operation(formula)


def quoted(name: str) -> str:
    return f"'{name}'" if '"' in name else f'"{name}"'


def _chain(chain: Chain) -> tuple[str, int]:
    own, gap = (_SUM, " ") if chain.operators[0] == "+" else (_PRODUCT, "")
    pairs = zip(chain.operators[1:], chain.operands[1:], strict=True)
    rest = [f"{gap}{operator}{gap}{write(operand, own + 1)}" for operator, operand in pairs]
    return write(chain.operands[0], own) + "".join(rest), own


def _operation(operation: Operation) -> tuple[str, int]:
    operator, operands = operation.operator, operation.operands
    if operator == "neg":
        return f"-{write(operands[0], _SIGN)}", _SIGN
    if operator == "not":
        return f"not {write(operands[0], _COMPARISON)}", _COMPARISON
    if operator == "^":
        return f"{write(operands[0], _ATOM)}^{write(operands[1], _SIGN)}", _POWER
    if operator == "if":
        condition, then = write(operands[0], _OR), write(operands[1], _SUM)
        return f"{then} if {condition} else {write(operands[2])}", _CONDITIONAL
    if operator == "..":
        return "..".join([write(end, _SUM) for end in operands]), _ATOM
    if operator == "at":
        return f"{write(operands[0], _ATOM)}({write(operands[1])})", _ATOM
    if operator == "list":
        return f"[{', '.join([write(entry) for entry in operands])}]", _ATOM
    if operator in COMPARISONS or operator in ("in", "and", "or"):
        own = {"and": _AND, "or": _OR}.get(operator, _COMPARISON)
        return f" {operator} ".join([write(operand, own + 1) for operand in operands]), own
    return f"{operator}({', '.join([write(operand) for operand in operands])})", _ATOM


def _clause(clause: Clause) -> str:
    text = f"{clause.index} in {write(clause.domain)}"
    return f"{text} if {write(clause.condition, _OR)}" if clause.condition else text
