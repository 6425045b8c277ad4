"""Turn sympy expressions into the source of a function, with lambdify."""

import linecache
from collections import Counter

import sympy

from nlpsolve.derivatives.algebra import Expr, is_negation
from nlpsolve.model.functions import SMOOTH

_COSTLY = {*SMOOTH, "pow"} - {"sqrt"}
_DEEPEST = 25
"""Longer expressions are broken over statements, since Python limits nested brackets."""


def generate(arguments: list[Expr], results: list[Expr], kept: dict[int, Expr]) -> str:
    """The source of a function that returns the results as a tuple.

    Costly calls are named k0, k1, ... alike in all functions generated with the same `kept`.
    """
    if not results:
        return ""
    printer = _Printer(kept)
    function = sympy.lambdify(
        arguments,
        tuple(results),
        modules=[{}],  # not "numpy", whose `import *` would load all of its subpackages
        printer=printer,
        cse=printer.name_shared_parts,
        use_imps=False,
        docstring_limit=0,
    )
    return "".join(linecache.getlines(function.__code__.co_filename))


class _Printer:
    """Prints operations in the order they were built, and what is used twice as a name."""

    def __init__(self, kept: dict[int, Expr]) -> None:
        self.kept = kept
        self.names: dict[int, Expr] = {}

    def name_shared_parts(self, results: tuple[Expr, ...]) -> tuple[list[Expr], tuple[Expr, ...]]:
        uses: Counter[int] = Counter()
        depths: dict[int, int] = {}
        ordered: list[Expr] = []

        def visit(expression: Expr) -> int:
            uses[key := id(expression)] += 1
            if key not in depths:
                depths[key] = 1 + max([visit(part) for part in expression.args], default=0)
                ordered.append(expression)
            return depths[key]

        for result in results:
            visit(result)
            uses[id(result)] += 1  # lambdify would search an unnamed result as a tree, slowly
        shared = [e for e in ordered if uses[id(e)] > 1 or depths[id(e)] % _DEEPEST == 0]
        self.names = {id(e): sympy.Symbol(f"t{k}") for k, e in enumerate(shared) if e.args}
        for call in (e for e in ordered if e.func.__name__ in _COSTLY):
            self.names[id(call)] = self.kept.setdefault(
                id(call), sympy.Symbol(f"k{len(self.kept)}")
            )
        assignments = [(self.names[id(e)], e) for e in ordered if id(e) in self.names]
        return assignments, tuple(self.names.get(id(result), result) for result in results)

    def doprint(self, expression: Expr) -> str:
        if expression.is_Symbol:
            return str(expression.name)
        if expression.is_Number:
            return repr(float(expression))
        if is_negation(expression):
            return f"-{self._operand(expression.args[1])}"
        if expression.is_Add:
            left, right = expression.args
            if is_negation(right):
                return f"{self._operand(left)} - {self._operand(right.args[1])}"
            if is_negation(left):
                return f"{self._operand(right)} - {self._operand(left.args[1])}"
            return f"{self._operand(left)} + {self._operand(right)}"
        operands = [self._operand(argument) for argument in expression.args]
        name = expression.func.__name__
        if name in ("Mul", "quotient"):
            return ("*" if name == "Mul" else "/").join(operands)
        return f"{name}({', '.join(operands)})"

    def _operand(self, expression: Expr) -> str:
        expression = self.names.get(id(expression), expression)
        return f"({self.doprint(expression)})" if expression.args else self.doprint(expression)
