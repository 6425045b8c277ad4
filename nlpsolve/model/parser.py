"""A recursive-descent parser for formulas. Nothing it reads is ever run.

value      = sum ["if" condition "else" value]
condition  = comparisons joined by "not", "and", "or"
sum        = product {("+" | "-") product}
product    = factor {("*" | "/") factor}
factor     = ("+" | "-") factor | atom ["^" factor]
atom       = number | name ["[" values "]"] | name "(" values ["for" clauses] ")" | "(" value ")"
clauses    = name "in" sum ".." sum ["if" condition] {"," clauses}

No word is reserved: `if`, `in` or `sum` is a name wherever a name can stand.
"""

from collections.abc import Container
from math import isinf

from nlpsolve.core.errors import InputError, did_you_mean
from nlpsolve.model import functions, limits, syntax_errors
from nlpsolve.model.formula import Chain, Clause, Formula, Number, Operation, Reduction, Reference
from nlpsolve.model.text import Text, shorten
from nlpsolve.model.tokens import Tokens, is_name, is_number, raised_number


class Parser:
    def __init__(self, text: Text, declared: Container[str] = ()) -> None:
        self.source = Tokens(text)
        self.tokens = self.source.split()
        self.declared = declared
        self.at = 0
        self.depth = 0
        self.free: list[Reference] = []
        """The references so far that no clause has bound."""

    def error(self, message: str, fix: str = "", at: int | None = None) -> InputError:
        return InputError(message, self.source.place(self.at if at is None else at), fix)

    def unexpected(self, wanted: str) -> InputError:
        return self.error(*syntax_errors.unexpected(self.tokens, self.at, wanted))

    def accept(self, token: str) -> bool:
        found = self.tokens[self.at] == token
        self.at += found
        return found

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.unexpected(f"'{token}'" if token else "an operator or the end")

    def close(self, opening: int) -> None:
        bracket = self.tokens[opening]
        if not self.accept(closing := ")" if bracket == "(" else "]"):
            rest = self.tokens[opening:]
            if rest.count(bracket) > rest.count(closing):
                raise self.error(*syntax_errors.unclosed(bracket), at=opening)
            raise self.unexpected(f"'{closing}'")

    def name(self) -> str:
        if not is_name(token := self.tokens[self.at]):
            raise self.unexpected("a name")
        self.at += 1
        return token

    def value(self) -> Formula:
        return self._conditional(self._sum())

    def clauses(self) -> tuple[Clause, ...]:
        clauses: list[Clause] = []
        while not clauses or self.accept(",") or self.accept("for"):
            at, index = self.at, self.name()
            if any(index == clause.index for clause in clauses):
                raise self.error(f"the index '{index}' is used twice", "Rename one.", at)
            if not self.accept("in"):
                raise self.error(f"the index '{index}' needs a range", f"Write {index} in 1..N.")
            mark = len(self.free)
            first = self._sum()
            self.expect("..")
            last = self._sum()
            self.bind(clauses, mark)
            mark = len(self.free)
            condition = self._condition() if self.accept("if") else None
            clauses.append(Clause(self.source, at, index, first, last, condition))
            self.bind(clauses, mark)
        return tuple(clauses)

    def bind(
        self, clauses: list[Clause] | tuple[Clause, ...], first: int = 0, last: int | None = None
    ) -> None:
        """Strike the clauses' indices from a stretch of the free references."""
        bound = {clause.index for clause in clauses}
        stretch = self.free[first:last]
        self.free[first:last] = [r for r in stretch if r.indices or r.name not in bound]

    def _conditional(self, then: Formula) -> Formula:
        if not self.accept("if"):
            return then
        at, condition = self.at - 1, self._condition()
        if not self.accept("else"):
            fix = "Write `a if condition else b`. To leave entries out, put `if` after the range."
            raise self.error("this 'if' has no 'else'", fix, at)
        self._descend()
        otherwise = self.value()
        self.depth -= 1
        return Operation(self.source, at, "if", (condition, then, otherwise))

    def _condition(self) -> Formula:
        options = [self._conjunction()]
        while self.accept("or"):
            options.append(self._conjunction())
        return self._joined("or", options)

    def _conjunction(self) -> Formula:
        parts = [self._comparison()]
        while self.accept("and"):
            parts.append(self._comparison())
        return self._joined("and", parts)

    def _joined(self, operator: str, parts: list[Formula]) -> Formula:
        if len(parts) == 1:
            return parts[0]
        return Operation(self.source, parts[0].at, operator, tuple(parts))

    def _comparison(self) -> Formula:
        at = self.at
        if "not" not in self.declared and self.accept("not"):
            self._descend()
            negated = self._comparison()
            self.depth -= 1
            return Operation(self.source, at, "not", (negated,))
        left = self._sum()
        links: list[Formula] = []
        while (operator := self.tokens[at := self.at]) in functions.COMPARISONS:
            self.at += 1
            right = self._sum()
            links.append(Operation(self.source, at, operator, (left, right)))
            left = right
        return self._joined("and", links) if links else left

    def _sum(self) -> Formula:
        first = self._product()
        if self.tokens[self.at] not in ("+", "-"):
            return first
        at, operators, operands = self.at, ["+"], [first]
        while (operator := self.tokens[self.at]) in ("+", "-"):
            self.at += 1
            operators.append(operator)
            operands.append(self._product())
        return Chain(self.source, at, "".join(operators), tuple(operands))

    def _product(self) -> Formula:
        first = self._factor()
        if self.tokens[self.at] not in ("*", "/"):
            return first
        at, operators, operands = self.at, ["*"], [first]
        while (operator := self.tokens[self.at]) in ("*", "/"):
            self.at += 1
            operators.append(operator)
            operands.append(self._factor())
        return Chain(self.source, at, "".join(operators), tuple(operands))

    def _factor(self) -> Formula:
        self._descend()
        at = self.at
        if (sign := self.tokens[at]) in ("+", "-"):
            self.at += 1
            factor = self._factor()
            factor = Operation(self.source, at, "neg", (factor,)) if sign == "-" else factor
        else:
            factor = self._power(self._atom())
        self.depth -= 1
        return factor

    def _descend(self) -> None:
        self.depth += 1
        if self.depth > limits.FORMULA_DEPTH:
            message = f"the formula is nested more than {limits.FORMULA_DEPTH} deep"
            raise self.error(message, "Name its inner parts under `define`.")

    def _power(self, base: Formula) -> Formula:
        at = self.at
        if (token := self.tokens[at]) == "^":
            self.at += 1
            return Operation(self.source, at, "^", (base, self._factor()))
        if not token.isascii() and (digits := raised_number(token)):
            self.at += 1
            exponent = Number(self.source, at, digits, float(digits))
            return Operation(self.source, at, "^", (base, exponent))
        return base

    def _atom(self) -> Formula:
        at = self.at
        token = self.tokens[at]
        self.at += 1
        if token == "(":
            inner = self._conditional(self._condition())
            self.close(at)
            return inner
        if is_name(token):
            return self._call(token, at) if self.accept("(") else self._reference(token, at)
        if is_number(token):
            if isinf(value := float(token)):
                raise self.error(f"{shorten(token)} is too large a number", "Write inf.", at)
            return Number(self.source, at, token, value)
        self.at = at
        raise self.unexpected("a number, a name or '('")

    def _reference(self, name: str, at: int) -> Reference:
        indices: list[Formula] = []
        while self.tokens[opening := self.at] == "[":
            self.at += 1
            indices += self._values()
            self.close(opening)
        self.free.append(reference := Reference(self.source, at, name, tuple(indices)))
        return reference

    def _values(self) -> list[Formula]:
        values = [self.value()]
        while self.accept(","):
            values.append(self.value())
        return values

    def _call(self, written: str, at: int) -> Formula:
        function = functions.SYNONYMS.get(written, written)
        if function not in functions.FUNCTIONS:
            raise self.error(f"there is no function '{shorten(written)}'", self._near(written), at)
        mark = len(self.free)
        arguments = self._values()
        if function in functions.REDUCTIONS and len(arguments) == 1 and self.accept("for"):
            body_end, clauses = len(self.free), self.clauses()
            self.close(at + 1)
            self.bind(clauses, mark, body_end)
            names = frozenset(reference.name for reference in self.free[mark:])
            return Reduction(self.source, at, function, arguments[0], clauses, names)
        self.close(at + 1)
        if function in ("sum", "prod"):
            fix = f"Write {function}(x[i] for i in 1..N)."
            raise self.error(f"{function} needs an index clause", fix, at)
        fewest, most = functions.argument_counts(function)
        if not fewest <= len(arguments) <= most:
            count = f"{fewest} argument{'s' * (fewest > 1)}{' or more' * (most > fewest)}"
            raise self.error(f"{written} takes {count}, not {len(arguments)}", at=at)
        return Operation(self.source, at, function, tuple(arguments))

    def _near(self, name: str) -> str:
        if name in self.declared:
            return f"Write {name}[...] for an entry, or {name}*(...) to multiply."
        if name in ("pow", "power"):
            return "Write a^b."
        if name == "range":
            return "A range is written 1..N, and includes both ends."
        return did_you_mean(name, sorted(functions.FUNCTIONS))
