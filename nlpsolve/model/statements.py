"""Parse the whole texts that a model is made of: headings, formulas and relations."""

import re
from collections.abc import Collection
from math import isfinite

from nlpsolve.core.errors import did_you_mean
from nlpsolve.model.declarations import Constraint, Declaration
from nlpsolve.model.formula import Clause, Formula, Number, Reference
from nlpsolve.model.functions import COMPARISONS, CONSTANT_SYNONYMS, CONSTANTS, FUNCTIONS
from nlpsolve.model.parser import Parser
from nlpsolve.model.text import Text, shorten
from nlpsolve.model.tokens import END, SIGNED_NUMBER, is_name

_NAME_RULE = "A name is letters, digits and _, and starts with a letter. A family is x[i in 1..N]."


def declared_name(text: Text) -> str:
    """The name in a heading such as `x` or `x[i in 1..N]`."""
    if text.value.isascii() and text.value.isidentifier():
        return text.value
    name, following = Parser(text).tokens[:2]
    if not is_name(name) or following not in (END, "["):
        raise text.error(f"'{shorten(text.value)}' cannot be a name", _NAME_RULE)
    return name


def parse_heading(text: Text, declared: Collection[str]) -> Declaration:
    if text.value.isascii() and text.value.isidentifier():
        return Declaration(text, 0, text.value, ())
    parser = Parser(text, declared)
    name = parser.name()
    clauses: tuple[Clause, ...] = ()
    if parser.accept("["):
        if not is_name(parser.tokens[parser.at]):
            fix = f"Declare the whole family: {name}[i in 1..N]."
            raise parser.error("a declaration takes index ranges, not one entry", fix)
        clauses = parser.clauses()
        parser.close(1)
    _finish(parser, declared, ())
    return Declaration(text, 0, name, clauses)


def parse_formula(text: Text, declared: Collection[str], clauses: tuple[Clause, ...]) -> Formula:
    if SIGNED_NUMBER.fullmatch(text.value) and isfinite(value := float(text.value)):
        return Number(text, 0, text.value, value)
    parser = Parser(text, declared)
    formula = parser.value()
    _finish(parser, declared, clauses)
    return formula


def parse_constraint(heading: Declaration, text: Text, declared: Collection[str]) -> Constraint:
    parser = Parser(text, declared)
    sides, relations = [parser.value()], list[str]()
    while (relation := parser.tokens[parser.at]) in COMPARISONS:
        _check_relation(parser, relation, relations)
        parser.at += 1
        relations.append(relation)
        sides.append(parser.value())
    clauses = heading.clauses
    if not clauses and parser.accept("for"):
        body_end, clauses = len(parser.free), parser.clauses()
        parser.bind(clauses, 0, body_end)
    _finish(parser, declared, heading.clauses)
    if not relations:
        raise parser.error("a constraint needs ==, <= or >=", "For example, end it with `>= 0`.")
    return Constraint(parser.source, 0, heading.name, clauses, relations[0], tuple(sides))


def _check_relation(parser: Parser, relation: str, earlier: list[str]) -> None:
    if relation in ("<", ">"):
        fix = f"Write {relation}=, with a small margin if the limit itself must be excluded."
        raise parser.error(f"a constraint cannot use the strict '{relation}'", fix)
    if relation == "!=":
        raise parser.error("a constraint cannot use '!='", "Solve once with <= and once with >=.")
    if earlier and (earlier != [relation] or relation == "=="):
        fix = "Write a <= f <= b, or separate constraints."
        raise parser.error("these relations do not form a range", fix)


def _finish(parser: Parser, declared: Collection[str], clauses: tuple[Clause, ...]) -> None:
    """Check the end of the text, and every name, even in branches that are never taken."""
    parser.expect(END)
    parser.bind(clauses)
    for reference in parser.free:
        if reference.name not in declared:
            reference.name = CONSTANT_SYNONYMS.get(reference.name, reference.name)
            if reference.name not in CONSTANTS or reference.indices:
                known = [*declared, *(clause.index for clause in clauses), *CONSTANTS]
                fix = _fix_for_unknown(reference, known)
                raise reference.error(f"unknown name '{shorten(reference.name)}'", fix)


def _fix_for_unknown(reference: Reference, known: list[str]) -> str:
    name = reference.name
    if name in FUNCTIONS:
        return f"Write {name}(...)."
    if name == "e":
        return "For Euler's number write exp(1), and exp(x) for e^x."
    if name.lower() in ("none", "nan"):
        return "Write a number. For no bound, leave the key out or write inf or -inf."
    if (entry := re.fullmatch(r"(.*?)_?(\d{1,9})", name[:100])) and entry[1] in known:
        return f"Did you mean '{entry[1]}', or its entry {entry[1]}[{entry[2]}]?"
    for cut in range(1, min(len(name), 20)):
        if name[:cut] in known and name[cut:] in known:
            return f"To multiply, write {name[:cut]}*{name[cut:]}."
    if name in ("i", "j", "k") and not reference.indices:
        return f"If it is an index, give it a range with `for {name} in 1..N`; else declare it."
    return did_you_mean(name[:100], known) or "Declare it as a variable or a parameter."
