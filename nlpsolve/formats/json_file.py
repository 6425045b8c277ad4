"""JSON into a document. The standard library checks it; this adds where each value stands."""

import json
import re

from nlpsolve.core.errors import InputError
from nlpsolve.formats.document import Entries, Items, Node, too_deep
from nlpsolve.model import limits
from nlpsolve.model.text import File, Text

_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]|[^\s\[\]{},:"]+')


def read_json(file: File) -> Node:
    tokens = list(_TOKEN.finditer(file.content))
    _check(file, tokens)
    unfinished = [Items(Text("", file))]
    for match in tokens:
        token = match[0]
        if token in "[{":
            unfinished.append(Items(Text("", file, match.start())))
            continue
        node: Node
        if token in "]}":
            node = flat = unfinished.pop()
            if token == "}":
                keys = [key for key in flat.items[::2] if isinstance(key, Text)]
                node = Entries(flat.start, list(zip(keys, flat.items[1::2], strict=True)))
        else:
            value = _string(token) if token[0] == '"' else token
            node = Text(value, file, match.start(), token == "null")
        unfinished[-1].items.append(node)
    return unfinished[0].items[0]


def _string(token: str) -> str:
    """Half of a surrogate pair could be neither printed nor saved, so it is replaced."""
    return str(json.loads(token, strict=False)).strip().encode(errors="replace").decode()


def _check(file: File, tokens: list[re.Match[str]]) -> None:
    depth = 0
    for match in tokens:
        depth += (match[0] in "[{") - (match[0] in "]}")
        if depth > limits.DOCUMENT_DEPTH:
            raise too_deep(Text("", file, match.start()))
    try:
        json.loads(file.content, parse_int=str, parse_float=str, strict=False)
    except json.JSONDecodeError as error:
        fix = "JSON needs double quotes, and allows no comments and no comma before ] or }."
        message = f"this is not valid JSON: {error.msg[0].lower()}{error.msg[1:]}"
        raise InputError(message, file.place(error.pos), fix) from None
