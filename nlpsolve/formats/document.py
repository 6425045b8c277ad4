"""The tree of text, lists and mappings that YAML, JSON, .nlp and Python mappings all become.

Every scalar stays text, so `1e-3` and `no` mean what the model language says they mean.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Number
from os import PathLike
from typing import TypeAlias

from nlpsolve.core.errors import InputError, did_you_mean
from nlpsolve.model import limits
from nlpsolve.model.syntax_errors import CONTINUOUS, INTEGRALITY
from nlpsolve.model.text import File, Text, shorten
from nlpsolve.model.tokens import plain


@dataclass(slots=True, eq=False)
class Items:
    start: Text
    items: list["Node"] = field(default_factory=list)


@dataclass(slots=True, eq=False)
class Entries:
    start: Text
    entries: list[tuple[Text, "Node"]] = field(default_factory=list)


Node: TypeAlias = Text | Items | Entries

_OTHER_TOOLS = {"min": "lower", "max": "upper", "init": "start", "guess": "start", "value": "start"}


def start_of(node: Node) -> Text:
    return node if isinstance(node, Text) else node.start


def is_null(node: Node | None) -> bool:
    return node is None or (isinstance(node, Text) and node.is_null)


def too_deep(where: Text) -> InputError:
    return where.error(f"lists and mappings are nested more than {limits.DOCUMENT_DEPTH} deep")


def wrong_kind(node: Node, subject: str, wanted: str, fix: str = "") -> InputError:
    found = {Text: "a single value", Items: "a list", Entries: "a mapping"}[type(node)]
    return start_of(node).error(f"{subject} must be {wanted}, not {found}", fix)


def text_of(node: Node, subject: str) -> Text:
    if not isinstance(node, Text):
        fix = "If it is text with [ ], { } or ': ' in it, put it in quotes. Group with ( )."
        raise wrong_kind(node, subject, "a single value", fix)
    return node


def texts_of(node: Node, subject: str) -> list[Text]:
    """One text, or a list of them."""
    return [text_of(item, subject) for item in (node.items if isinstance(node, Items) else [node])]


def entries_of(node: Node | None, subject: str, example: str) -> list[tuple[Text, Node]]:
    """A mapping's entries. A list of mappings is taken as one."""
    if node is None or is_null(node):
        return []
    if isinstance(node, Entries):
        return node.entries
    if isinstance(node, Items) and all(isinstance(item, Entries) for item in node.items):
        return [entry for item in node.items for entry in entries_of(item, subject, example)]
    raise wrong_kind(node, subject, "a mapping", f"For example: {example}")


def fold_key(key: str) -> str:
    """A key with its letter case, and the marks between its words, made not to matter."""
    return "_".join(plain(key).lower().replace("-", " ").replace("_", " ").split())


def spellings(**others: str) -> dict[str, str]:
    """Each key's other spellings, separated by spaces, as a table from spelling to key."""
    return {word: key for key, words in others.items() for word in (key, *words.split())}


def known_keys(
    entries: list[tuple[Text, Node]], spelled: Mapping[str, str], subject: str
) -> dict[str, tuple[Text, Node]]:
    found: dict[str, tuple[Text, Node]] = {}
    for text, node in entries:
        key = spelled.get(text.value) or spelled.get(fold_key(text.value))
        if key is None:
            message = f"unknown key '{shorten(text.value)}' in {subject}"
            raise text.error(message, _fix_for_key(text.value, node, spelled))
        if key in found:
            raise duplicate(f"the key '{key}'", text, found[key][0])
        found[key] = text, node
    return found


def duplicate(subject: str, second: Text, first: Text) -> InputError:
    line = first.place().line
    fix = f"The first is on line {line}. " * bool(line) + "Rename or remove one."
    return second.error(f"{subject} is given twice", fix)


def _fix_for_key(key: str, node: Node, spelled: Mapping[str, str]) -> str:
    if is_null(node) and (":" in key or "=" in key):
        return "Write a colon and then a space between a key and its value."
    if is_null(node) and key.isdigit():
        return "A comma separates entries here. Write numbers with a decimal point."
    if is_null(node) and key.endswith((")", "]")):
        return "Inside { }, put quotes around a formula that has a comma."
    if key.lower() in (*INTEGRALITY, "type", "domain"):
        return CONTINUOUS
    if (meant := _OTHER_TOOLS.get(key.lower())) and meant in spelled:
        return f"Did you mean '{meant}'?"
    keys = ", ".join(dict.fromkeys(spelled.values()))
    return did_you_mean(key[:100], spelled) or f"The keys here are {keys}."


class FromPython:
    """Converts a mapping given in Python. Messages name the path of keys to the value."""

    def __init__(self) -> None:
        self._seen: dict[int, object] = {}
        self._repeated = 0

    def convert(self, value: object, path: str = "", depth: int = 0) -> Node:
        if hasattr(value, "tolist"):  # numpy's arrays and scalars, and pandas' series
            value = value.tolist()
        where = File(path or "model")
        if isinstance(value, str | Number | PathLike) or value is None:
            return Text(scalar_text(value), where, 0, value is None)
        start = Text("", where)
        if not isinstance(value, Mapping | list | tuple | range):
            raise start.error(f"a {type(value).__name__} cannot be part of a model")
        self._count(value, start, depth)
        if not isinstance(value, Mapping):
            return Items(start, [self.convert(item, path, depth + 1) for item in value])
        prefix = f"{path}." if path else ""
        entries = [
            (Text(str(key), where), self.convert(item, f"{prefix}{key}", depth + 1))
            for key, item in value.items()
        ]
        return Entries(start, entries)

    def _count(self, value: Iterable[object], start: Text, depth: int) -> None:
        if depth > limits.DOCUMENT_DEPTH:
            raise too_deep(start)
        if id(value) in self._seen or isinstance(value, range):
            self._repeated += len(value)  # type: ignore[arg-type]
        self._seen[id(value)] = value
        if self._repeated > limits.ALIASED_VALUES:
            raise start.error(f"shared lists repeat more than {limits.ALIASED_VALUES:,} values")


def scalar_text(value: object) -> str:
    """A Python value as a formula. A float keeps all its digits."""
    if isinstance(value, int) and value.bit_length() > 1024:
        raise InputError("a number in the model is too large")
    return "" if value is None else repr(float(value)) if isinstance(value, float) else str(value)
