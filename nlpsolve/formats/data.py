"""Read the values in a document: formulas, lists, tables and CSV columns."""

from collections.abc import Collection, Sequence

from nlpsolve.formats.bundle import Bundle
from nlpsolve.formats.csv_file import Sheet
from nlpsolve.formats.document import Entries, Items, Node, known_keys, spellings, start_of, text_of
from nlpsolve.formats.encoding import decode
from nlpsolve.model.declarations import Data, PlainNumbers, Table
from nlpsolve.model.formula import Clause, Formula, Located
from nlpsolve.model.statements import parse_formula
from nlpsolve.model.text import Text, shorten

_CSV_KEYS = spellings(csv="", column="", decimal="")
_DECIMAL_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ","}


class DataReader:
    def __init__(self, bundle: Bundle, declared: Collection[str], notes: list[str]) -> None:
        self.bundle, self.declared, self.notes = bundle, declared, notes
        self._sheets: dict[str, Sheet] = {}

    def formula(self, node: Node, subject: str, clauses: tuple[Clause, ...] = ()) -> Formula:
        text = text_of(node, subject)
        if text.is_null and text.value not in self.declared:
            raise text.error(f"{subject} is empty", "Give it a number or a formula.")
        return parse_formula(text, self.declared, clauses)

    def data(self, node: Node, subject: str, clauses: tuple[Clause, ...] = ()) -> Data:
        if isinstance(node, Text):
            return self.formula(node, subject, clauses)
        if isinstance(node, Entries):
            return self._column(node, subject)
        shape, layer = [], list[Node]([node])
        while layer and isinstance(first := layer[0], Items):
            shape.append(len(first.items))
            layer = [item for row in layer for item in _row(row, shape[-1], subject)]
        texts = [item.value if isinstance(item, Text) else "" for item in layer]
        entries: Sequence[Formula] | None = PlainNumbers.of(texts, Located(node.start, 0))
        if entries is None:
            entries = [self.formula(item, f"an entry of {subject}") for item in layer]
        return Table(node.start, 0, tuple(shape), entries)

    def _column(self, node: Entries, subject: str) -> Table:
        keys = known_keys(node.entries, _CSV_KEYS, subject)
        given = {key: text_of(value, key) for key, (_, value) in keys.items()}
        if "csv" not in given:
            fix = "Write {csv: FILE, column: NAME}."
            raise node.start.error(f"{subject} names no CSV file", fix)
        name, mark = given["csv"].value, None
        if "decimal" in given and not (mark := _DECIMAL_MARKS.get(given["decimal"].value.lower())):
            raise given["decimal"].error("decimal must be point or comma")
        if isinstance(content := self.bundle.fetch(name), str):
            fix = "Its path is taken from the folder of the model file."
            raise given["csv"].error(f"the data file {shorten(name, 200)} {content}", fix)
        if name not in self._sheets:
            file = decode(content, str(self.bundle.beside(name)), self.notes)
            self._sheets[name] = Sheet(file, self.notes)
        column = given.get("column") or Text("", node.start.file, node.start.offset)
        numbers = self._sheets[name].column(column, mark)
        return Table(node.start, 0, (len(numbers),), numbers)


def _row(node: Node, length: int, subject: str) -> list[Node]:
    if not isinstance(node, Items) or len(node.items) != length:
        found = len(node.items) if isinstance(node, Items) else "is a single value"
        message = f"the first row of {subject} has {length} entries, but this one"
        raise start_of(node).error(f"{message} {'has ' * isinstance(node, Items)}{found}")
    return node.items
