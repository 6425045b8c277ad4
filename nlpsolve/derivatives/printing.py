"""Write formulas as the source of a function."""

from collections import Counter

from nlpsolve.derivatives.algebra import Expr
from nlpsolve.model.functions import SMOOTH

_COSTLY = {*SMOOTH, "pow"} - {"sqrt"}
_DEEPEST = 25
"""Longer expressions are broken over statements, since Python limits nested brackets."""


def generate(arguments: list[Expr], results: list[Expr], kept: dict[Expr, str]) -> str:
    """The source of a function that returns the results as a tuple.

    Costly calls are named k0, k1, ... alike in all functions generated with the same `kept`.
    """
    if not results:
        return ""
    names = _name_shared_parts(results, kept)
    lines = [f"def kernel({', '.join(argument.name for argument in arguments)}):"]
    lines += [f"{name} = {_written(part, names)}" for part, name in names.items()]
    lines.append(f"return ({', '.join(_operand(result, names) for result in results)},)")
    return "\n    ".join(lines) + "\n"


def _name_shared_parts(results: list[Expr], kept: dict[Expr, str]) -> dict[Expr, str]:
    """Each comes after the parts that it is made of."""
    uses: Counter[Expr] = Counter()
    depths: dict[Expr, int] = {}

    def visit(part: Expr) -> int:
        if not part.operands:
            return 0
        uses[part] += 1
        if part not in depths:
            depths[part] = 1 + max(map(visit, part.operands))
        return depths[part]

    for result in results:
        visit(result)
    names: dict[Expr, str] = {}
    for part, depth in depths.items():
        if part.name in _COSTLY:
            names[part] = kept.setdefault(part, f"k{len(kept)}")
        elif uses[part] > 1 or depth % _DEEPEST == 0:
            names[part] = f"t{len(names)}"
    return names


def _written(part: Expr, names: dict[Expr, str]) -> str:
    """With the operations in the order they were built."""
    name, operands = part.name, part.operands
    if name == "+" and "neg" in (operands[0].name, operands[1].name):
        first, second = operands if operands[1].name == "neg" else operands[::-1]
        name, operands = "-", (first, second.operands[0])
    texts = [_operand(operand, names) for operand in operands]
    if name == "neg":
        return f"-{texts[0]}"
    return f" {name} ".join(texts) if name in "+-*/" else f"{name}({', '.join(texts)})"


def _operand(part: Expr, names: dict[Expr, str]) -> str:
    if not part.operands:
        return part.name
    return names.get(part) or f"({_written(part, names)})"
