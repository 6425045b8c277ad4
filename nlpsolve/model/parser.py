"""A recursive-descent parser for formulas. Nothing it reads is ever run.

value      = sum ["if" condition "else" value]
condition  = comparisons and `sum "in" domain`, joined by "not", "and", "or"
sum        = product {("+" | "-") product}
product    = factor {("*" | "/") factor}, where a number needs no "*" before a name or "("
factor     = ("+" | "-") factor | atom ["^" factor]
atom       = number | quoted key | entry | name "(" values ["for" clauses] ")" | "(" value ")"
             and in a model with time also (entry | "der" "(" value ")") "(" value ")"
entry      = name ["[" values "]"] {"." column}
clauses    = name "in" domain ["if" condition] {"," clauses}
domain     = sum ".." sum | name | "[" values "]"

No word is reserved: `if`, `in` or `sum` is a name wherever a name can stand.
"""

from math import isinf

from nlpsolve.core.errors import InputError
from nlpsolve.model import functions, limits, syntax_errors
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
from nlpsolve.model.namespace import Namespace
from nlpsolve.model.text import Text, shorten
from nlpsolve.model.tokens import Tokens, is_name, is_number, is_quoted, raised_number
from nlpsolve.model.writing import write

_KEYWORDS = ("if", "else", "for", "in", "and", "or", "not")
_ATTRIBUTES = ("start", "lower", "upper")
_CLOSING = {"(": ")", "[": "]", "{": "}"}


class Parser:
    def __init__(self, text: Text, names: Namespace | None = None) -> None:
        self.source = Tokens(text)
        self.tokens = self.source.split()
        self.names = names or Namespace()
        self.at = 0
        self.depth = 0
        self.free: list[Reference] = []
        """The references so far that no clause has bound."""
        self.unwritten_products: list[int] = []
        """The tokens that a number multiplies with no `*` before them."""
        self._in_lists: set[Reference] = set()
        self._fields: dict[Formula, Field] = {}
        """By their rows."""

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
        if not self.accept(closing := _CLOSING[bracket]):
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
            if self.tokens[self.at] == "(":
                raise self.error("an index is one name", syntax_errors.ONE_INDEX)
            at, index = self.at, self.name()
            if any(index == clause.index for clause in clauses):
                raise self.error(f"the index '{index}' is used twice", "Rename one.", at)
            if not self.accept("in"):
                is_set = index in self.names.declared
                fix = f"Write k in {index}." if is_set else f"Write {index} in 1..N, or in a set."
                raise self.error(f"the index '{index}' needs a range", fix)
            mark = len(self.free)
            domain = self.domain()
            self.bind(clauses, mark)
            mark = len(self.free)
            condition = self._condition() if self.accept("if") else None
            clauses.append(Clause(self.source, at, index, domain, condition))
            self.bind(clauses, mark)
        return tuple(clauses)

    def domain(self) -> Formula:
        at = self.at
        if self.tokens[at] in ("[", "{"):
            return self._list()
        first = self._sum()
        if isinstance(first, Reference) and not first.indices and self.tokens[self.at] != "..":
            return self._named_range(first) or first
        if isinstance(first, Field) and self.tokens[self.at] != "..":
            fix = "For its distinct values, declare a set as {file: FILE, column: NAME}."
            raise first.error("an index cannot run over a column", fix)
        self.expect("..")
        return Operation(self.source, at, "..", (first, self._sum()))

    def _named_range(self, formula: Formula) -> Operation | None:
        if isinstance(formula, Reference) and formula.name in self.names.ranges:
            self.free.remove(formula)
            return self.names.ranges[formula.name]
        return None

    def _list(self) -> Operation:
        at, self.at, mark = self.at, self.at + 1, len(self.free)
        entries = self._values()
        self._in_lists.update(self.free[mark:])
        self.close(at)
        return Operation(self.source, at, "list", tuple(entries))

    def bind(
        self, clauses: list[Clause] | tuple[Clause, ...], first: int = 0, last: int | None = None
    ) -> None:
        """Strike the clauses' indices from a stretch of the free references."""
        bound = {clause.index: clause.domain for clause in clauses}
        stretch = self.free[first:last]
        for use in stretch if self._fields or self._in_lists else ():
            domain = None if use.indices else bound.get(use.name)
            if domain and use in self._in_lists:
                fix = "It is the same for all entries. For a choice, join comparisons with `or`."
                raise use.error(f"a list in [ ] cannot use the index '{use.name}'", fix)
            if use in self._fields and isinstance(domain, Reference):
                self._fields[use].table = domain.name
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
        if "not" not in self.names.declared and self.accept("not"):
            self._descend()
            negated = self._comparison()
            self.depth -= 1
            return Operation(self.source, at, "not", (negated,))
        left = self._sum()
        if self.tokens[self.at] == "in" or self.tokens[self.at : self.at + 2] == ["not", "in"]:
            at, is_negated = self.at, self.accept("not")
            self.at += 1
            test = Operation(self.source, at, "in", (left, self.domain()))
            return Operation(self.source, at, "not", (test,)) if is_negated else test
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
        at, operators, operands = self.at, ["*"], [first]
        while True:
            if (operator := self.tokens[self.at]) in ("*", "/"):
                self.at += 1
            elif self._is_coefficient(operators[-1], operands[-1]):
                operator = "*"
                self.unwritten_products.append(self.at)
            else:
                break
            operators.append(operator)
            operands.append(self._factor())
        if len(operands) == 1:
            return first
        return Chain(self.source, at, "".join(operators), tuple(operands))

    def _is_coefficient(self, operator: str, factor: Formula) -> bool:
        """Whether the factor just read is a number that multiplies what follows, as in `2x`."""
        following, number = self.tokens[self.at], self.tokens[self.at - 1]
        if not ((following == "(" or is_name(following)) and is_number(number)):
            return False
        is_attribute = following in _ATTRIBUTES and following not in self.names.declared
        if following in _KEYWORDS or is_attribute or following[0] == "_":
            return False
        if syntax_errors.is_label(self.tokens, self.at):
            fix = "If it is a label, write `label: ...` before the relation. If not, add a *."
            raise self.error("this bracket may be a label or a factor", fix)
        while isinstance(factor, Operation) and factor.operator == "neg":
            factor = factor.operands[0]
        if isinstance(factor, Number) and operator == "*":
            return True
        sign = "/" if isinstance(factor, Number) else "^"
        raise self.error(*syntax_errors.ambiguous_product(sign, shorten(number), following))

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
            power = Operation(self.source, at, "^", (base, exponent := self._factor()))
            is_raised = not isinstance(exponent, Number)
            if isinstance(base, Reference) and base.name == "e" and is_raised:
                self.names.powers_of_e[base] = power
            return power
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
            return self._named(token, at)
        if is_number(token):
            if isinf(value := float(token)):
                raise self.error(f"{shorten(token)} is too large a number", "Write inf.", at)
            return Number(self.source, at, token, value)
        if is_quoted(token):
            self.names.members.append(member := QuotedKey(self.source, at, token[1:-1].strip()))
            return member
        self.at = at
        raise self.unexpected("a number, a name or '('")

    def _named(self, name: str, at: int) -> Formula:
        """A call or an entry. Only in a model with time can a bracket follow a declared name."""
        if self._is_function_of_time(name) or not self.accept("("):
            entry = self._reference(name, at)
            return self._at_time(entry) if self.names.time else entry
        if name in ("der", "integral") and name not in self.names.declared:
            return self._over_time(name, at)
        return self._call(name, at)

    def _is_function_of_time(self, name: str) -> bool:
        """Or a name that may prove to be one, as a `define` does that reads one."""
        may_be = self.names.time and name in self.names.declared and name not in functions.FUNCTIONS
        return bool(may_be) or name in self.names.functions_of_time

    def _at_time(self, function: Formula) -> Formula:
        if self.tokens[self.at][:1] in ("'", "’", "′"):
            raise self.error("a prime is no derivative here", f"Write der({write(function)}).")
        if not self.accept("("):
            return function
        opening, when = self.at - 1, self.value()
        self.close(opening)
        return Operation(self.source, function.at, "at", (function, when))

    def _over_time(self, operator: str, at: int) -> Formula:
        if not self.names.time:
            fix = "Add `time: {t: [0, 10]}`, and declare each function of time as x(t)."
            raise self.error(f"{operator} needs a time, and the model has none", fix, at)
        argument, *others = self._values()
        self.close(at + 1)
        if [getattr(one, "name", "") for one in others] not in ([], [self.names.time]):
            fix = f"For a part of the horizon, write integral(f if {self.names.time} < 2 else 0)."
            fix = fix if operator == "integral" else "For a second derivative, write der(der(x))."
            raise self.error(f"{operator} takes 1 argument, not {1 + len(others)}", fix, at)
        operation = Operation(self.source, at, operator, (argument,))
        return self._at_time(operation) if operator == "der" else operation

    def _reference(self, name: str, at: int) -> Formula:
        self.free.append(reference := Reference(self.source, at, name))
        reference.indices = self._indices()
        entry: Formula = reference
        while self.tokens[dot := self.at].startswith(".") and (column := self._column()):
            if self.tokens[self.at] == "(":
                raise self.error(
                    f"there is no function '{name}.{column}'", syntax_errors.NO_PREFIX, dot
                )
            if entry is reference and not reference.indices:  # `units.cost[u]` is `units[u].cost`
                reference.indices = self._indices()
            entry = Field(self.source, dot, entry, column)
            self._fields[entry.row] = entry
            self.names.fields.append(entry)
        return entry

    def _indices(self) -> tuple[Formula, ...]:
        indices: list[Formula] = []
        while self.tokens[opening := self.at] == "[":
            self.at += 1
            indices += self._values()
            self.close(opening)
        return tuple(indices)

    def _column(self) -> str:
        """The header after a dot. In `r.2024`, the dot has been read as part of a number."""
        dot, following = self.tokens[self.at : self.at + 2]
        if dot[1:].isdigit():
            self.at += 1
            return dot[1:]
        if dot != "." or not (is_name(following) or is_quoted(following)):
            return ""
        self.at += 2
        return following[1:-1] if is_quoted(following) else following

    def _values(self) -> list[Formula]:
        values = [self.value()]
        while self.accept(","):
            values.append(self.value())
        return values

    def _call(self, written: str, at: int) -> Formula:
        function, mark = self._function(written, at), len(self.free)
        arguments = [self.value()]
        while self.accept(","):
            arguments.append(self._points() if function in functions.CURVES else self.value())
        is_single = len(arguments) == 1
        if function in functions.OVER_INDICES and is_single and self.accept("for"):
            body_end, clauses = len(self.free), self.clauses()
            self.close(at + 1)
            self.bind(clauses, mark, body_end)
            names = frozenset(reference.name for reference in self.free[mark:])
            return Reduction(self.source, at, function, arguments[0], clauses, names)
        self.close(at + 1)
        if function in functions.OVER_INDICES and is_single and self._is_whole(arguments[0]):
            return self._over_all(function, arguments[0], at)
        if function == "len" and is_single and (span := self._named_range(arguments[0])):
            one = Number(self.source, at, "1", 1.0)
            return Chain(self.source, at, "+-+", (*reversed(span.operands), one))
        if function in ("sum", "prod"):
            fix = f"Write {function}(x[i] for i in 1..N), or {function}(x) for a whole family."
            raise self.error(f"{function} needs an index clause", fix, at)
        fewest, most = functions.argument_counts(function)
        if not fewest <= len(arguments) <= most:
            count = f"{fewest} argument{'s' * (fewest > 1)}{' or more' * (most > fewest)}"
            raise self.error(f"{written} takes {count}, not {len(arguments)}", at=at)
        return Operation(self.source, at, function, tuple(arguments))

    def _function(self, written: str, at: int) -> str:
        function = functions.SYNONYMS.get(written, written)
        is_declared = written in self.names.declared
        if function in functions.FUNCTIONS and not (is_declared and function in functions.YIELDING):
            return function
        if not is_declared:
            fix = syntax_errors.instead_of_function(written)
            raise self.error(f"there is no function '{shorten(written)}'", fix, at)
        fix = f"Write {written}[...] for an entry, or {written}*(...) to multiply."
        fix += " To call the function, rename it." * (function in functions.FUNCTIONS)
        raise self.error(f"the model declares '{shorten(written)}', so it is no function", fix, at)

    def _points(self) -> Formula:
        """The xs or the ys of a curve."""
        if self.tokens[at := self.at] == "[":
            return self._list()
        if not self._is_whole(points := self.value()):
            fix = "Name a list or a table's column, or write the numbers in [ ]."
            raise self.error("the points of a curve must be a list", fix, at)
        return self._over_all("list", points, at)

    def _is_whole(self, formula: Formula) -> bool:
        """Whether it is a declared name without indices, or a table's column."""
        named = formula.row if isinstance(formula, Field) else formula
        if not isinstance(named, Reference):
            return False
        return not named.indices and named.name in self.names.declared

    def _over_all(self, operator: str, whole: Formula, at: int) -> Reduction:
        family = Reduction(self.source, at, operator, whole, (), frozenset())
        self.names.families.append(family)
        return family
