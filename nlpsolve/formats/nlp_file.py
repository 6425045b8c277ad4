"""The plain-text .nlp format into the same document that YAML gives."""

import re
from collections.abc import Iterator

from nlpsolve.core.errors import did_you_mean
from nlpsolve.formats.document import Entries, Items, Node, fold_key, spellings, too_deep
from nlpsolve.model import limits
from nlpsolve.model.text import File, Text, shorten
from nlpsolve.model.tokens import plain

_KEYWORDS = spellings(
    param="parameter",
    var="variable",
    define="",
    minimize="minimise",
    maximize="maximise",
    objective="",
    subject_to="s.t.",
    name="",
    description="",
    options="option",
    expect="",
)
_SECTIONS = {"param": "parameters", "var": "variables", "define": "define"}
_KEYWORD = r"(?i)(subject[\s_]+to|s\.t\.|[a-z]+)(?:\s*:|(?=[\s(]|$))\s*"
_CONTINUES = tuple("+-*/^,=<>≤≥:")
_RELATION = "[=<>≤≥≦≧]"
_ATTRIBUTE_SIGNS = {">=": "lower", "≥": "lower", "<=": "upper", "≤": "upper", ":=": "start"}


def read_nlp(file: File) -> Node:
    file = File(file.name, re.sub("[#＃].*", "", file.content))
    origin = Text("", file)
    root, constraints = Entries(origin), Items(origin)
    sections = {name: Entries(origin) for name in (*_SECTIONS.values(), "options", "expect")}
    is_in_constraints = False
    for statement in _statements(file):
        keyword, rest = _keyword(statement, is_in_constraints)
        is_in_constraints = keyword == "subject_to"
        if is_in_constraints:
            constraints.items += [_constraint(rest)] if rest.value else []
        elif keyword in _SECTIONS:
            sections[_SECTIONS[keyword]].entries.append(_declaration(keyword, rest))
        elif keyword in sections:
            sections[keyword].entries += _attributes(rest)
        else:
            root.entries.append((Text(keyword, file, statement.offset), rest))
    root.entries += [(Text(name, file), node) for name, node in sections.items() if node.entries]
    root.entries.append((Text("constraints", file), constraints))
    return root


def _statements(file: File) -> Iterator[Text]:
    """A statement ends with its line, unless a bracket is open or the line ends in an operator."""
    lines: list[str] = []
    first = depth = 0
    for written in file.content.split("\n"):
        line = plain(written)
        is_prose = not lines and re.match(r"(?i)\s*(name|description)\s+[^\s=<>*/+^:-]", line)
        lines.append(written)
        depth += 0 if is_prose else sum(map(line.count, "([{")) - sum(map(line.count, ")]}"))
        if len(lines) > 1 and not line.strip():
            continue
        is_heading = len(lines) == 1 and re.fullmatch(
            r"(?i)\s*(subject[\s_]+to|s\.t\.)\s*:\s*", line
        )
        if depth > 0 or (line.rstrip().endswith(_CONTINUES) and not is_prose and not is_heading):
            continue
        whole = Text("\n".join(lines), file, first)
        if (statement := _part(whole, 0, len(whole.value.rstrip().rstrip(";")))).value:
            yield statement
        lines, first, depth = [], first + len(whole.value) + 1, 0
    if lines:
        yield _part(Text("\n".join(lines), file, first), 0)


def _part(text: Text, first: int, last: int | None = None) -> Text:
    piece = text.value[first:last]
    offset = text.offset + first + len(piece) - len(piece.lstrip())
    return Text(piece.strip(), text.file, offset, not piece.strip())


def _keyword(statement: Text, is_in_constraints: bool) -> tuple[str, Text]:
    """Among constraints, a keyword may also be a variable's name or a constraint's label."""
    match = re.match(_KEYWORD, plain(statement.value))
    if match and (keyword := _KEYWORDS.get(fold_key(match[1]))):
        rest = _part(statement, match.end())
        if not is_in_constraints or keyword == "subject_to":
            return keyword, rest
        is_word_next = rest.value[:1].isalpha() and ":" not in match[0]
        has_relation = re.search(_RELATION, re.sub(r"(?s)\bif\b.*", "", plain(rest.value)))
        if is_word_next or not has_relation:
            return keyword, rest
    if is_in_constraints:
        return "subject_to", statement
    word = statement.value.split()[0]
    fix = did_you_mean(word[:100], _KEYWORDS) or "Constraints follow the line `subject to`."
    if plain(word)[0] in "+-*/":
        fix = "To continue a statement, end the line before with the operator."
    raise statement.error(f"a statement cannot begin with '{shorten(word)}'", fix)


def _outside_brackets(text: Text, signs: str) -> Iterator[int]:
    depth = 0
    for match in re.finditer(f"[{re.escape('()[]{}' + signs)}]", plain(text.value)):
        depth += (match[0] in "([{") - (match[0] in ")]}")
        if depth == 0 and match[0] in signs:
            yield match.start()


def _declaration(keyword: str, rest: Text) -> tuple[Text, Node]:
    value = plain(rest.value)
    end = len(re.split(r"[\s\[=:<>≤≥,]", value, maxsplit=1)[0])
    if value[end:].lstrip().startswith("["):
        end = next(_outside_brackets(rest, "]"), len(value) - 1) + 1
    heading, body = _part(rest, 0, end), _part(rest, end)
    if keyword == "var":
        return heading, Entries(heading, _attributes(body))
    if not (sign := re.match(":?=", plain(body.value))):
        raise body.error("'=' is missing here", f"Write {keyword} {shorten(heading.value)} = ...")
    return heading, read_value(_part(body, sign.end()))


def _attributes(text: Text) -> list[tuple[Text, Node]]:
    """Such as `start 1, lower 0` or `method = ipm, tol = 1e-9`."""
    commas = list(_outside_brackets(text, ","))
    attributes = []
    for first, last in zip([-1, *commas], [*commas, None], strict=True):
        if not (part := _part(text, first + 1, last)).value:
            continue
        key = re.match(
            r"(?s)([<>:]=|[≤≥]|\w+(?:-[a-z]+(?=\s*[=:\s]\s*\w))?|.)\s*[=:]?", plain(part.value)
        )
        assert key is not None
        value = _part(part, key.end())
        if not value.value:
            fix = "Write each as a word and a value, such as `start 1.5, lower 0`."
            raise part.error(f"'{shorten(part.value)}' needs a value", fix)
        name = Text(_ATTRIBUTE_SIGNS.get(key[1], key[1]), text.file, part.offset)
        attributes.append((name, read_value(value)))
    return attributes


def read_value(text: Text) -> Node:
    """A formula, a list in [ ], or `{csv: FILE, column: NAME}`."""
    return _collection(text, 0) if plain(text.value[:1]) in ("[", "{") else text


def _collection(text: Text, depth: int) -> Node:
    brackets = plain(text.value[:1] + text.value[-1:])
    if brackets not in ("[]", "{}"):
        return text
    if depth >= limits.DOCUMENT_DEPTH:
        raise too_deep(text)
    inside = _part(text, 1, -1)
    if brackets == "{}":
        pairs = _attributes(inside)
        return Entries(text, [(key, _unquoted(value)) for key, value in pairs])
    commas = list(_outside_brackets(inside, ","))
    parts = [_part(inside, a + 1, b) for a, b in zip([-1, *commas], [*commas, None], strict=True)]
    return Items(
        text, [_collection(part, depth + 1) for part in parts[: -1 if parts[-1].is_null else None]]
    )


def _unquoted(node: Node) -> Node:
    is_quoted = isinstance(node, Text) and node.value[0] + node.value[-1] in ('""', "''")
    return _part(node, 1, -1) if isinstance(node, Text) and is_quoted else node


def _constraint(text: Text) -> Node:
    colon = next(_outside_brackets(text, ":"), None)
    if colon is None:
        return text
    return Entries(text, [(_part(text, 0, colon), _part(text, colon + 1))])
