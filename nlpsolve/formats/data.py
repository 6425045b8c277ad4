"""Read the values in a document: formulas, lists, values by name and data files."""

import re
from collections.abc import Sequence
from math import nan, prod

from nlpsolve.core.errors import InputError
from nlpsolve.formats.bundle import Bundle
from nlpsolve.formats.data_files import DataFiles, names_a_file
from nlpsolve.formats.document import Entries, Items, Node, duplicate, start_of, text_of
from nlpsolve.formats.file_values import VALUE_KEYS, read_values
from nlpsolve.formats.lists import note_joined_numbers, note_split_numbers
from nlpsolve.formats.numerals import as_decimal
from nlpsolve.formats.table_sources import refuse_split_number, written_column
from nlpsolve.model import limits
from nlpsolve.model.declarations import Data, PlainNumbers, ValueList
from nlpsolve.model.formula import Clause, Formula, Located, Number, QuotedKey
from nlpsolve.model.namespace import Namespace
from nlpsolve.model.statements import parse_formula
from nlpsolve.model.tables import DataTable, Key
from nlpsolve.model.text import Text, shorten

_WORDS = re.compile(r"[^\W\d][\w.'’]*( [\w.'’]+)+")


class DataReader:
    def __init__(
        self, bundle: Bundle, names: Namespace, notes: list[str], may_name_keys: bool = False
    ) -> None:
        self.names, self.notes, self.may_name_keys = names, notes, may_name_keys
        self.files = DataFiles(bundle, notes)

    def formula(self, node: Node, subject: str, clauses: tuple[Clause, ...] = ()) -> Formula:
        text = text_of(node, subject)
        if text.is_null and text.value not in self.names.declared:
            raise text.error(f"{subject} is empty", "Give it a number or a formula.")
        is_percentage = text.value.endswith("%") and "," not in text.value
        if is_percentage and (share := as_decimal(text.value, ".")):
            return Number(text, 0, share, float(share))
        return parse_formula(text, self.names, clauses)

    def value(self, node: Node, subject: str, clauses: tuple[Clause, ...] = ()) -> Formula:
        """That of a parameter, which may be a key such as `New York`, out of YAML's quotes."""
        try:
            return self.formula(node, subject, clauses)
        except InputError:
            if not (isinstance(node, Text) and self.may_name_keys and _WORDS.fullmatch(node.value)):
                raise
        self.names.members.append(member := QuotedKey(node, 0, node.value))
        return member

    def data(self, node: Node, name: str, subject: str, clauses: tuple[Clause, ...] = ()) -> Data:
        if isinstance(node, Text):
            return self.value(node, subject, clauses)
        if isinstance(node, Entries) and names_a_file(node):
            return read_values(node, self.files, name, subject)
        if isinstance(node, Entries) and all(_is_about_a_file(*entry) for entry in node.entries):
            fix = "Write {file: FILE, column: NAME}, or values by name such as {day: 780}."
            raise node.start.error(f"{subject} names no file", fix)
        shape, labels, layer = list[int](), [], list[Node | None]([node])
        while isinstance(first := next(filter(None, layer), None), Items | Entries):
            if isinstance(first, Entries):
                keys, layer = _by_name(layer, name, subject)
            else:
                keys, layer = None, self._by_position(layer, len(first.items), subject)
            shape.append(keys.count if keys else len(layer) // max(prod(shape), 1))
            labels.append(keys)
        values = ValueList(node.start, 0, tuple(shape), self._entries(layer, node.start, subject))
        if any(labels):
            values.labels = tuple(labels)
        if None in layer:
            values.gap = lambda entry: _gap(values, entry, subject)
        return values

    def _by_position(self, rows: list[Node | None], length: int, subject: str) -> list[Node | None]:
        layer: list[Node | None] = []
        for row in rows:
            if row is None:
                layer += [None] * length
                continue
            if not isinstance(row, Items) or len(row.items) != length:
                found = f"has {len(row.items)}" if isinstance(row, Items) else "is no list"
                message = f"the first row of {subject} has {length} entries, but this one {found}"
                raise start_of(row).error(message)
            note_split_numbers(row, self.notes)
            layer += row.items
        return layer

    def _entries(self, layer: list[Node | None], start: Text, subject: str) -> Sequence[Formula]:
        texts = [item.value if isinstance(item, Text) else "" for item in layer]
        if (numbers := PlainNumbers.of(texts, Located(start, 0))) is not None:
            return numbers
        note_joined_numbers([item for item in layer if isinstance(item, Text)], self.notes)
        return [
            self.value(item, f"an entry of {subject}") if item else Number(start, 0, "nan", nan)
            for item in layer
        ]


def _is_about_a_file(key: Text, value: Node) -> bool:
    is_number = isinstance(value, Text) and as_decimal(value.value, ".")
    return key.value in VALUE_KEYS and not is_number


def _by_name(
    rows: list[Node | None], name: str, subject: str
) -> tuple[DataTable, list[Node | None]]:
    """The keys of some mappings, and each mapping's value for each key, or None."""
    spelled: dict[Key, Text] = {}
    found: list[dict[Key, Node]] = []
    for row in rows:
        if row is not None and not isinstance(row, Entries):
            raise start_of(row).error(f"the first row of {subject} is by name, but this one is not")
        entries, values = row.entries if row else [], dict[Key, Node]()
        keys = written_column([key for key, _ in entries], name).keys
        for key, (text, value) in zip(keys, entries, strict=True):
            refuse_split_number(text, value)
            if key in values:
                raise duplicate(f"the key '{shorten(text.value)}'", text, start_of(values[key]))
            values[key] = value
            spelled.setdefault(key, text)
        found.append(values)
    if len(found) * len(spelled) > limits.FAMILY_ENTRIES:
        message = f"the keys of {subject} span more than {limits.FAMILY_ENTRIES:,} entries"
        raise next(iter(spelled.values())).error(message, "List the pairs in a table instead.")
    labels = DataTable.set_of(name, written_column(list(spelled.values()), name))
    return labels, [values.get(key) for values in found for key in spelled]


def _gap(values: ValueList, entry: int, subject: str) -> InputError:
    keys: list[str] = []
    for length, labels in zip(values.shape[::-1], values.labels[::-1], strict=True):
        entry, row = divmod(entry, length)
        keys.insert(0, labels.label(row) if labels else str(row + 1))
    message = f"{subject} has no value for {shorten(','.join(keys))}"
    return values.error(message, "A formula reads it. Give it one, even if it is 0.")
