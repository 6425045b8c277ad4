"""The plain-text .nlp format into the same document that YAML gives."""

import re
from collections.abc import Iterator
from typing import TypeVar

from nlpsolve.core.errors import did_you_mean
from nlpsolve.formats import textbook
from nlpsolve.formats.data_files import FILE_KEYS
from nlpsolve.formats.document import Entries, Items, Node, fold_key, spellings, too_deep
from nlpsolve.formats.nlp_text import (
    SUBJECT_TO,
    masked,
    outside_brackets,
    part_of,
    split_at_commas,
    statements,
    top_level,
    without_comments,
)
from nlpsolve.model import limits
from nlpsolve.model.text import File, Text, shorten
from nlpsolve.model.tokens import is_quoted, plain

_KEYWORDS = spellings(
    set="",
    table="",
    time="",
    param="parameter",
    var="variable",
    define="",
    minimize="minimise min",
    maximize="maximise max",
    objective="",
    subject_to="s.t. s._t. s.t st such_that",
    name="",
    description="",
    options="option",
    expect="",
)
_SHORT_KEYWORDS = ("min", "max", "st", "set", "table", "time")
"""These often begin a constraint, as a function or a name."""
_SECTIONS = {
    "set": "sets",
    "table": "tables",
    "param": "parameters",
    "var": "variables",
    "define": "define",
}
_OBJECTIVES = ("minimize", "maximize", "objective")
_KEYWORD = rf"(?i)({SUBJECT_TO}|[a-z]+)(?:\s*:|(?=[\s(]|$))\s*"
_THEN_CONSTRAINTS = rf"(?i),?\s{SUBJECT_TO}(:|\s|$)"
_RELATION = "[=<>≤≥≦≧]"
_ATTRIBUTE_SIGNS = {">=": "lower", "≥": "lower", "<=": "upper", "≤": "upper", ":=": "start"}

NodeT = TypeVar("NodeT", bound=Node)


def read_nlp(file: File, notes: list[str]) -> Node:
    file = without_comments(file)
    origin = Text("", file)
    root, constraints = Entries(origin), Items(origin)
    sections = {name: Entries(origin) for name in (*_SECTIONS.values(), "options", "expect")}
    for keyword, statement, rest in _with_keywords(file):
        if keyword == "subject_to":
            for part in split_at_commas(rest, ";"):
                constraints.items += _constraints(part, notes) if part.value else []
        elif keyword == "var":
            sections["variables"].entries += _variables(rest)
        elif keyword == "time":
            root.entries.append((Text(keyword, file, statement.offset), _time(rest)))
        elif keyword in _SECTIONS:
            sections[_SECTIONS[keyword]].entries.append(_declaration(keyword, rest))
        elif keyword in sections:
            sections[keyword].entries += _attributes(rest)
        else:
            value = textbook.objective(rest) if keyword in _OBJECTIVES else rest
            root.entries.append((Text(keyword, file, statement.offset), value))
    root.entries += [(Text(name, file), node) for name, node in sections.items() if node.entries]
    root.entries.append((Text("constraints", file), constraints))
    return root


def _with_keywords(file: File) -> Iterator[tuple[str, Text, Text]]:
    """Each statement between its keyword and what follows that. `s.t.` may end an objective."""
    keyword = ""
    for statement in statements(file):
        keyword, rest = _keyword(statement, is_in_constraints=keyword == "subject_to")
        if keyword in _OBJECTIVES and (cut := re.search(_THEN_CONSTRAINTS, top_level(rest))):
            yield keyword, statement, part_of(rest, 0, cut.start())
            keyword, rest = "subject_to", part_of(rest, cut.end())
        yield keyword, statement, rest


def _keyword(statement: Text, is_in_constraints: bool) -> tuple[str, Text]:
    """Among constraints, a keyword may also be a variable's name or a constraint's label."""
    match = re.match(_KEYWORD, plain(statement.value))
    if match and (keyword := _KEYWORDS.get(fold_key(match[1]))):
        rest, is_short = part_of(statement, match.end()), match[1].lower() in _SHORT_KEYWORDS
        if not is_in_constraints or (keyword == "subject_to" and not is_short):
            return keyword, rest
        is_word_next = rest.value[:1].isalpha() and ":" not in match[0]
        unconditional = (
            plain(rest.value) if is_short else re.sub(r"(?s)\bif\b.*", "", plain(rest.value))
        )
        if is_word_next or not re.search(_RELATION, unconditional):
            return keyword, rest
    if is_in_constraints:
        return "subject_to", statement
    word = statement.value.split()[0]
    fix = did_you_mean(word[:100], _KEYWORDS) or "Constraints follow the line `subject to`."
    if plain(word)[0] in "+-*/":
        fix = "To continue a statement, end the line before with the operator."
    raise statement.error(f"a statement cannot begin with '{shorten(word)}'", fix)


def _variables(text: Text) -> Iterator[tuple[Text, Node]]:
    for heading, bound, rest in textbook.variables(text):
        leading = [(Text(bound[0], text.file, text.offset), bound[1])] if bound else []
        yield heading, Entries(heading, [*leading, *_attributes(rest)])


def _time(text: Text) -> Node:
    """`t in [0, T], intervals 50`, or a mapping as in YAML."""
    if plain(text.value[:1]) in "{[":
        return read_value(text)
    first, *others = split_at_commas(text)
    name, span = textbook.split_heading(first)
    sign = re.match(r"(in\b|∈|:=|[:=])?", plain(span.value))
    ends = read_value(part_of(span, sign.end() if sign else 0))
    return Entries(text, [(name, ends), *(_attribute(part, 0) for part in others if part.value)])


def _declaration(keyword: str, rest: Text) -> tuple[Text, Node]:
    heading, body = textbook.split_heading(rest)
    if not (sign := re.match(":?=", plain(body.value))):
        raise body.error("'=' is missing here", f"Write {keyword} {shorten(heading.value)} = ...")
    value = part_of(body, sign.end())
    is_listed = value.value[:1] + value.value[-1:] == "{}" and not re.search(
        "[:=]", masked(value.value)
    )
    if keyword == "set" and is_listed:
        return heading, _items(value, 0)
    return heading, _unquoted(read_value(value)) if keyword == "table" else read_value(value)


def _attributes(text: Text) -> list[tuple[Text, Node]]:
    """Such as `start 1, lower 0` or `method = ipm, tol = 1e-9`."""
    return [_attribute(part, 0) for part in split_at_commas(text) if part.value]


def _attribute(part: Text, depth: int) -> tuple[Text, Node]:
    key = re.match(
        r"(?s)([<>:]=|[≤≥]|\w+(?:-[a-z]+(?=\s*[=:\s]\s*\w))?|.)\s*[=:]?", plain(part.value)
    )
    assert key is not None
    if not (value := part_of(part, key.end())).value:
        fix = "Write each as a word and a value, such as `start 1.5, lower 0`."
        raise part.error(f"'{shorten(part.value)}' needs a value", fix)
    return Text(_ATTRIBUTE_SIGNS.get(key[1], key[1]), part.file, part.offset), read_value(
        value, depth
    )


def read_value(text: Text, depth: int = 0) -> Node:
    """A formula, a list in [ ], or a mapping in { }."""
    brackets = plain(text.value[:1] + text.value[-1:])
    if brackets not in ("[]", "{}"):
        return text
    if depth >= limits.DOCUMENT_DEPTH:
        raise too_deep(text)
    if brackets == "[]":
        return _items(text, depth)
    parts = [part for part in split_at_commas(part_of(text, 1, -1)) if part.value]
    return Entries(text, [_entry(part, depth + 1) for part in parts])


def _items(text: Text, depth: int) -> Items:
    parts = split_at_commas(part_of(text, 1, -1))
    parts = parts[: -1 if parts[-1].is_null else None]
    return Items(text, [_unquoted(read_value(part, depth + 1)) for part in parts])


def _entry(part: Text, depth: int) -> tuple[Text, Node]:
    """`New York: 325`. After a word such as `csv`, a colon may be part of a path instead."""
    colon = next(outside_brackets(part, ":"), None)
    word = re.match(r"(\w+)[\s=]+[^\s:]", part.value)
    if colon is None or (word and word[1].lower() in (*FILE_KEYS, "column")):
        key, value = _attribute(part, depth)
        return key, _unquoted(value)
    value = read_value(part_of(part, colon + 1), depth)
    return _unquoted(part_of(part, 0, colon)), _unquoted(value)


def _unquoted(node: NodeT) -> NodeT | Text:
    return part_of(node, 1, -1) if isinstance(node, Text) and is_quoted(node.value) else node


def _constraints(text: Text, notes: list[str]) -> list[Node]:
    """Several that share a label are numbered: `sign_1`, `sign_2`."""
    if (colon := next(outside_brackets(text, ":"), None)) is None:
        return [*textbook.relations(text, notes)]
    label, relations = part_of(text, 0, colon), textbook.relations(part_of(text, colon + 1), notes)
    if len(relations) == 1:
        return [Entries(text, [(label, relations[0])])]
    name, bracket, clauses = label.value.partition("[")
    labels = (f"{name}_{number}{bracket}{clauses}" for number in range(1, len(relations) + 1))
    texts = (Text(one, label.file, label.offset) for one in labels)
    return [Entries(text, list(zip(texts, relations, strict=True)))]
