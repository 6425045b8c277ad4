"""YAML into a document, from the parser's events: no object is built and no alias is copied."""

import re
from contextlib import suppress
from itertools import accumulate
from typing import Any

import yaml

from nlpsolve.core.errors import InputError
from nlpsolve.formats.document import Entries, Items, Node, start_of, too_deep
from nlpsolve.model import limits
from nlpsolve.model.text import File, Text, shorten

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_TAB_WIDTHS = (2, 4, 8)
_NULLS = ("", "~", "null", "Null", "NULL")
_PLAIN_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "map", "seq")}
_SPACES = dict.fromkeys(map(ord, "\u00a0\u2007\u202f\u3000\u2028\u2029\u0085"), " ")
_PUNCTUATION = str.maketrans("，｛｝［］＃“”‘’", ",{}[]#\"\"''")


def read_yaml(file: File) -> Node:
    """YAML forbids indenting with tabs. They are accepted if their width makes no difference."""
    try:
        return _parse(file)
    except InputError:
        if not re.search(r"(?m)^ *	", file.content):
            raise
        readings = []
        for width in _TAB_WIDTHS:
            with suppress(InputError):
                readings.append(_parse(_without_tabs(file, width)))
        if not readings:
            return _parse(_without_tabs(file, _TAB_WIDTHS[0]))
        if any(_outline(other) != _outline(readings[0]) for other in readings[1:]):
            raise
        return readings[0]


def _without_tabs(file: File, width: int) -> File:
    content = re.sub(r"(?m)^[ 	]+", lambda indent: indent[0].expandtabs(width), file.content)
    return File(file.name, content)


def _outline(node: Node) -> object:
    if isinstance(node, Entries):
        return [(key.value, _outline(value)) for key, value in node.entries]
    return node.value.split() if isinstance(node, Text) else tuple(map(_outline, node.items))


def _parse(file: File) -> Node:
    content = file.content if file.content.isascii() else file.content.translate(_SPACES)
    builder = _Builder(file)
    try:
        for event in yaml.parse(content, _LOADER):
            builder.take(event)
    except yaml.MarkedYAMLError as error:
        offset = builder.offset(error.problem_mark)
        if content.startswith("- ", offset) and (mended := _with_tight_signs(file)) != file.content:
            return _parse(File(file.name, mended))
        raise _explain(error, file, offset) from None
    except yaml.reader.ReaderError as error:
        place = file.place(max(file.content.find(chr(error.character)), 0))
        raise InputError("the file holds a character that YAML does not allow", place) from None
    return builder.root.items[0] if builder.root.items else Text("", file, is_null=True)


def _with_tight_signs(file: File) -> str:
    """`minimize: - x + x^2` is not YAML, but can mean only one thing. The sign moves up to x."""
    return re.sub(
        r"(?m)^(?! *description\b)([^#\n]*?[\w\]]:[ \t]+)-( +)(?=\S)", r"\1\2-", file.content
    )


def with_plain_punctuation(file: File) -> File:
    """The file with the colons, brackets and quotes of input methods and word processors mended."""
    content = re.sub("： ?", ": ", file.content.translate(_PUNCTUATION))
    return File(file.name, re.sub(r"(?m)^([ \t]*)[－−–](?=\s)", r"\1-", content))


class _Builder:
    def __init__(self, file: File) -> None:
        self.file = file
        lengths = (len(line) + 1 for line in file.content.split("\n"))
        self.line_starts = list(accumulate(lengths, initial=0))
        self.root = Items(Text("", file))
        self.open: list[tuple[Items, Any, tuple[int, int]]] = [(self.root, None, (0, 0))]
        """Unfinished collections, each with its event and the totals when it began."""
        self.anchors: dict[str, tuple[Node, int, int]] = {}
        self.values = self.characters = self.aliased_values = self.aliased_characters = 0

    def offset(self, mark: Any) -> int:
        start = self.line_starts[min(mark.line, len(self.line_starts) - 1)]
        return min(start + int(mark.column), len(self.file.content))

    def take(self, event: Any) -> None:
        if isinstance(event, yaml.ScalarEvent):
            is_null = not event.style and event.value in _NULLS
            text = Text(event.value.strip(), self.file, self.offset(event.start_mark), is_null)
            totals = self.values, self.characters
            self.characters += len(event.value)
            self._finish(text, event, totals)
            return
        where = Text("", self.file, self.offset(event.start_mark))
        if isinstance(event, yaml.CollectionStartEvent):
            if len(self.open) > limits.DOCUMENT_DEPTH:
                raise too_deep(where)
            self.open.append((Items(where), event, (self.values, self.characters)))
        elif isinstance(event, yaml.CollectionEndEvent):
            items, opening, totals = self.open.pop()
            is_list = isinstance(event, yaml.SequenceEndEvent)
            self._finish(items if is_list else _pair_up(items), opening, totals)
        elif isinstance(event, yaml.AliasEvent):
            self._repeat(str(event.anchor), where)

    def _finish(self, node: Node, event: Any, totals: tuple[int, int]) -> None:
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            raise start_of(node).error("YAML tags are not allowed", "A model file is only data.")
        self.values += 1
        if event.anchor is not None:
            self.anchors[event.anchor] = node, self.values - totals[0], self.characters - totals[1]
        siblings = self.open[-1][0].items
        is_null = isinstance(node, Text) and node.is_null
        if siblings is self.root.items and siblings and not is_null:
            raise start_of(node).error("a second document begins here", "Keep one model in a file.")
        siblings.append(node)

    def _repeat(self, anchor: str, where: Text) -> None:
        if anchor not in self.anchors:
            raise where.error(f"the alias *{anchor} has no finished anchor &{anchor} before it")
        node, values, characters = self.anchors[anchor]
        self.values, self.characters = self.values + values, self.characters + characters
        self.aliased_values += values
        self.aliased_characters += characters
        if (
            self.aliased_values > limits.ALIASED_VALUES
            or self.aliased_characters > limits.ALIASED_CHARACTERS
        ):
            raise where.error("the aliases expand to too much", "Use an index family instead.")
        self.open[-1][0].items.append(node)


def _pair_up(flat: Items) -> Entries:
    own: list[tuple[Text, Node]] = []
    merged: dict[str, tuple[Text, Node]] = {}
    for key, value in zip(flat.items[::2], flat.items[1::2], strict=True):
        if not isinstance(key, Text):
            raise key.start.error("a key must be a name", "Put it in quotes if it has brackets.")
        sources = value.items if isinstance(value, Items) else [value]
        if key.value == "<<" and all(isinstance(source, Entries) for source in sources):
            for source in reversed(sources):
                assert isinstance(source, Entries)
                merged |= {entry[0].value: entry for entry in source.entries}
        else:
            own.append((key, value))
    for key, _ in own if merged else ():
        merged.pop(key.value, None)
    return Entries(flat.start, [*merged.values(), *own])


def _explain(error: Any, file: File, offset: int) -> InputError:
    place, problem = file.place(offset), str(error.problem)
    before, rest = place.text[: place.column - 1], place.text[place.column - 1 :]
    if re.match(r" *\t", place.text):
        return InputError("a tab here leaves the indentation unclear", place, "Use spaces only.")
    if "flow" in str(error.context) and rest.startswith("[") and before[-1:] not in "[{, ":
        written = re.split(r"[{,:]\s*", before)[-1] + _formula_at_start(rest)
        message = "a formula with [ ] needs quotes inside YAML's { } or [ ]"
        return InputError(message, place, f'Write "{shorten(written)}".')
    if before.endswith("[" * limits.DOCUMENT_DEPTH):  # the scanner gave up before we could
        return too_deep(Text("", file, offset))
    fix = "Check the indentation. A formula that starts with a bracket or sign may need quotes."
    if "flow" in str(error.context) or "quoted" in str(error.context):
        fix = f"Is the bracket or quote on line {error.context_mark.line + 1} closed?"
    elif "mapping values" in problem:
        fix = "Check the indentation and the line above. Text with ': ' in it needs quotes."
    elif "expected ':'" in problem:
        place = file.place(file.content.rfind("\n", 0, offset - len(before) - 1) + 1)
        fix = "Write `key: value`, with a space after the colon, and indent continued lines."
    return InputError(f"this is not valid YAML: {problem}", place, fix)


def _formula_at_start(text: str) -> str:
    depth = 0
    for position, letter in enumerate(text):
        depth += (letter in "([") - (letter in ")]}")
        if depth < 0 or (depth == 0 and letter in ",:"):
            return text[:position].rstrip()
    return text.rstrip()
