"""Read an .nl expression, which is written operator first, into a formula."""

from dataclasses import dataclass
from math import inf

from nlpsolve.formats.nl_stream import Stream
from nlpsolve.model import limits
from nlpsolve.model.declarations import Definition
from nlpsolve.model.formula import Chain, Formula, Number, Operation, Reference
from nlpsolve.model.functions import COMPARISONS, LOGIC

LISTED = 0
"""In place of a number of operands: the count follows in the file."""
_UNARY = {13: "floor", 14: "ceil", 15: "abs", 16: "neg", 34: "not", 37: "tanh", 38: "tan"}
_UNARY |= {39: "sqrt", 40: "sinh", 41: "sin", 42: "log10", 43: "log", 44: "exp", 45: "cosh"}
_UNARY |= {46: "cos", 47: "atanh", 49: "atan", 50: "asinh", 51: "asin", 52: "acosh", 53: "acos"}
_UNARY |= {77: "square", 79: "logistic"}
_BINARY = {0: "+", 1: "-", 2: "*", 3: "/", 5: "^", 6: "less", 20: "or", 21: "and", 22: "<"}
_BINARY |= {23: "<=", 24: "==", 28: ">=", 29: ">", 30: "!=", 48: "atan2", 76: "^", 78: "^"}
OPERATORS = {
    **{code: (name, 1) for code, name in _UNARY.items()},
    **{code: (name, 2) for code, name in _BINARY.items()},
    **{c: (n, LISTED) for c, n in {11: "min", 12: "max", 54: "+", 70: "and", 71: "or"}.items()},
    35: ("if", 3),
    80: ("signpow", 2),
}
_PIECEWISE_LINEAR = 64
_NOT_SMOOTH = {4: "mod", 55: "div", 56: "precision", 57: "round", 58: "trunc", 59: "count"}
_DEEPEST = 60
"""A deeper part is given a name, so that no formula is too deep to walk."""


@dataclass(slots=True)
class _Open:
    """An operator whose operands are still being read."""

    name: str
    at: int
    missing: int
    operands: list[Formula]
    operators: list[str]
    """Those of a sum or product that its first operand has been merged into, innermost last."""
    depth: int = 0


class ExpressionReader:
    def __init__(self, stream: Stream, variable_names: list[str]) -> None:
        self.stream = stream
        self.names = dict(enumerate(variable_names))
        """Of the variables, and of the defined variables read so far."""
        self.definitions: dict[str, Definition] = {}
        self._taken = set(variable_names)

    def number(self, text: str) -> Number:
        value = float(text)
        return Number(self.stream, self.stream.at, text if abs(value) < inf else str(value), value)

    def reference(self, index: int) -> Reference:
        if index not in self.names:
            raise self.stream.error(f"there is no variable {index}")
        return Reference(self.stream, self.stream.at, self.names[index])

    def define(self, formula: Formula) -> str:
        name = f"defined{len(self.definitions) + 1}"
        while name in self._taken:
            name += "_"
        self.definitions[name] = Definition(self.stream, formula.at, name, (), formula)
        return name

    def read(self) -> Formula:
        """With a stack of our own, since writers nest a long sum one term inside the next."""
        waiting: list[_Open] = []
        while True:
            if (letter := self.stream.letter()) == "o":
                self._open(waiting)
                continue
            formula, depth = self._leaf(letter), 0
            while waiting:
                top = waiting[-1]
                top.operands.append(formula)
                top.depth, top.missing = max(top.depth, depth), top.missing - 1
                if top.missing:
                    break
                formula, depth = self._close(waiting.pop()), top.depth + 1
                if depth > _DEEPEST and top.name not in COMPARISONS and top.name not in LOGIC:
                    formula, depth = Reference(self.stream, top.at, self.define(formula)), 0
            else:
                return formula

    def _leaf(self, letter: str) -> Formula:
        if letter == "v":
            return self.reference(self.stream.fields("i")[0])
        if letter in ("n", "l", "s"):
            return self.number(str(self.stream.fields({"n": "d", "l": "i", "s": "h"}[letter])[0]))
        if not letter:
            raise self.stream.truncated("it ends inside an expression")
        if letter in "fh":
            raise self.stream.error("imported functions are not supported", "Write them out.")
        raise self.stream.error("an operator, a number or a variable should be here")

    def _open(self, waiting: list[_Open]) -> None:
        code, at = self.stream.operator_code(), self.stream.at
        if code == _PIECEWISE_LINEAR:  # its slopes and breakpoints, and then the argument
            waiting.append(_Open("piecewise", at, 2 * self._count(), [], []))
            return
        if code not in OPERATORS:
            what = f"'{_NOT_SMOOTH[code]}'" if code in _NOT_SMOOTH else f"o{code}"
            raise self.stream.error(f"the operator {what} is not smooth, or not known")
        name, count = OPERATORS[code]
        count = count or self._count()
        family = "+-" if name in ("+", "-") else "*/" if name in ("*", "/") else ""
        operators = [name] * (count - 1) if family else []
        if family and waiting and not waiting[-1].operands and waiting[-1].name == family:
            waiting[-1].missing += count - 1  # (a + b) + c is the chain a + b + c
            waiting[-1].operators += operators
        else:
            waiting.append(_Open(family or name, at, count, [], operators))

    def _count(self) -> int:
        (count,) = self.stream.record("i")
        if not 0 < count <= limits.FAMILY_ENTRIES:
            raise self.stream.error(f"an operator cannot have {count} operands")
        return int(count)

    def _close(self, done: _Open) -> Formula:
        name, source, operands = done.name, self.stream, tuple(done.operands)
        if len(operands) == 1 and name in ("+-", "min", "max", "and", "or"):
            return operands[0]
        if name in ("+-", "*/"):
            return Chain(source, done.at, name[0] + "".join(reversed(done.operators)), operands)
        if name == "square":
            name, operands = "^", (*operands, self.number("2"))
        elif name == "less":
            name, operands = "max", (Chain(source, done.at, "+-", operands), self.number("0"))
        elif name == "signpow":
            return self._signed_power(operands[0], operands[1], done.at)
        elif name == "piecewise":
            return self._piecewise_linear(operands, done.at)
        elif name in ("if", "and", "or", "not"):
            tests = 1 if name == "if" else len(operands)
            operands = (*map(self._as_condition, operands[:tests]), *operands[tests:])
        return Operation(source, done.at, name, operands)

    def _as_condition(self, formula: Formula) -> Formula:
        if isinstance(formula, Operation) and formula.operator in COMPARISONS | LOGIC:
            return formula
        return Operation(self.stream, formula.at, "!=", (formula, self.number("0")))

    def _signed_power(self, base: Formula, exponent: Formula, at: int) -> Formula:
        """sign(x) |x|^p. For p = 1 that product would lose its slope at zero."""
        source = self.stream
        if isinstance(exponent, Number) and exponent.value == 1:
            return base
        if not isinstance(base, Number | Reference):  # Used twice, it would double at each nesting.
            base = Reference(source, at, self.define(base))
        power = Operation(source, at, "^", (Operation(source, at, "abs", (base,)), exponent))
        return Chain(source, at, "**", (Operation(source, at, "sign", (base,)), power))

    def _piecewise_linear(self, operands: tuple[Formula, ...], at: int) -> Formula:
        """Each slope times the part of its interval that lies between zero and the argument."""
        source, slopes, breaks = self.stream, operands[:-1:2], operands[1:-1:2]

        def clipped(value: Formula, piece: int) -> Formula:
            if piece < len(breaks):
                value = Operation(source, at, "min", (value, breaks[piece]))
            return Operation(source, at, "max", (breaks[piece - 1], value)) if piece else value

        terms = []
        for piece, slope in enumerate(slopes):
            ends = clipped(operands[-1], piece), clipped(self.number("0"), piece)
            terms.append(Chain(source, at, "**", (slope, Chain(source, at, "+-", ends))))
        return Chain(source, at, "+" * len(terms), tuple(terms))
