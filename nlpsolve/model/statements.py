"""Parse the whole texts that a model is made of: headings, formulas and relations."""

from math import isfinite

from nlpsolve.model.declarations import Constraint, Declaration
from nlpsolve.model.formula import Clause, Formula, Number
from nlpsolve.model.functions import COMPARISONS, CONSTANT_SYNONYMS, CONSTANTS
from nlpsolve.model.namespace import Namespace
from nlpsolve.model.parser import Parser
from nlpsolve.model.text import Text, shorten
from nlpsolve.model.tokens import END, SIGNED_NUMBER, is_name

_NAME_RULE = "A name is letters, digits and _, and starts with a letter. A family is x[i in 1..N]."


def declared_name(text: Text) -> str:
    """The name in a heading such as `x` or `x[i in 1..N]`."""
    if text.value.isascii() and text.value.isidentifier():
        return text.value
    name, following = Parser(text).tokens[:2]
    if not is_name(name) or following not in (END, "[", "(" if time_argument(text) else END):
        raise text.error(f"'{shorten(text.value)}' cannot be a name", _NAME_RULE)
    return name


def time_argument(text: Text) -> str:
    """The `t` of a heading such as `x(t)` or `c[s in species](t)`, or nothing."""
    if not text.value.rstrip().endswith((")", "）")):
        return ""
    opening, name = ["", *Parser(text).tokens][-5:-3]
    return name if opening == "(" and is_name(name) else ""


def parse_heading(text: Text, names: Namespace) -> Declaration:
    if text.value.isascii() and text.value.isidentifier():
        return Declaration(text, 0, text.value, ())
    parser = Parser(text, names)
    name = parser.name()
    clauses: tuple[Clause, ...] = ()
    if parser.accept("["):
        if not (is_name(first := parser.tokens[parser.at]) or first == "("):
            fix = f"Declare the whole family: {name}[i in 1..N]."
            raise parser.error("a declaration takes index ranges, not one entry", fix)
        clauses = parser.clauses()
        parser.close(1)
    if (argument := time_argument(text)) and parser.accept("("):
        if argument != names.time:
            fix = f"Add `time: {{{argument}: [0, 10]}}`. A family is {name}[i in 1..N]."
            fix = f"Write {name}({names.time})." if names.time else fix
            raise parser.error(f"'{shorten(argument)}' is not the model's time", fix)
        parser.at += 2
    _finish(parser, ())
    return Declaration(text, 0, name, clauses)


def parse_formula(text: Text, names: Namespace, clauses: tuple[Clause, ...]) -> Formula:
    if SIGNED_NUMBER.fullmatch(text.value) and isfinite(value := float(text.value)):
        return Number(text, 0, text.value, value)
    parser = Parser(text, names)
    formula = parser.value()
    _finish(parser, clauses)
    return formula


def parse_domain(text: Text, names: Namespace) -> Formula:
    parser = Parser(text, names)
    domain = parser.domain()
    _finish(parser, ())
    return domain


def parse_constraint(heading: Declaration, text: Text, names: Namespace) -> Constraint:
    parser = Parser(text, names)
    sides, relations, mark = [parser.value()], list[str](), 0
    while (relation := parser.tokens[parser.at]) in COMPARISONS:
        if relations:
            _refuse_joined_lines(parser, mark)
        _check_relation(parser, relation, relations)
        mark = len(parser.unwritten_products)
        parser.at += 1
        relations.append(relation)
        sides.append(parser.value())
    clauses = heading.clauses
    if not clauses and parser.accept("for"):
        body_end, clauses = len(parser.free), parser.clauses()
        parser.bind(clauses, 0, body_end)
    _finish(parser, heading.clauses)
    if not relations:
        raise parser.error("a constraint needs ==, <= or >=", "For example, end it with `>= 0`.")
    return Constraint(parser.source, 0, heading.name, clauses, relations[0], tuple(sides))


def _refuse_joined_lines(parser: Parser, mark: int) -> None:
    """YAML joins `x >= 0` and `y >= 1` on the next line, which would make `0 y` a product."""
    for at in parser.unwritten_products[mark : mark + 1]:
        if parser.source.place(at).line != parser.source.place(at - 1).line:
            parser.at = at
            raise parser.unexpected("an operator")


def _check_relation(parser: Parser, relation: str, earlier: list[str]) -> None:
    if relation in ("<", ">"):
        fix = f"Write {relation}=, with a small margin if the limit itself must be excluded."
        raise parser.error(f"a constraint cannot use the strict '{relation}'", fix)
    if relation == "!=":
        raise parser.error("a constraint cannot use '!='", "Solve once with <= and once with >=.")
    if earlier and (earlier != [relation] or relation == "=="):
        fix = "Write a <= f <= b, or separate constraints."
        raise parser.error("these relations do not form a range", fix)


def _finish(parser: Parser, clauses: tuple[Clause, ...]) -> None:
    """Check the end of the text, and every name, even in branches that are never taken."""
    parser.expect(END)
    parser.bind(clauses)
    for reference in parser.free:
        if reference.name in parser.names.ranges:
            fix = f"Run an index over it, as in `for k in {reference.name}`."
            raise reference.error(f"'{reference.name}' is a set, not a number", fix)
        if reference.name not in parser.names.declared:
            constant = CONSTANT_SYNONYMS.get(reference.name, reference.name)
            if constant in CONSTANTS and not reference.indices:
                reference.name = constant
            else:
                parser.names.unknown.append((reference, clauses))
