"""Read a model's `time`."""

from collections.abc import Mapping
from dataclasses import dataclass

from nlpsolve.formats.data import DataReader
from nlpsolve.formats.document import (
    Items,
    Node,
    entries_of,
    fold_key,
    known_keys,
    spellings,
    start_of,
)
from nlpsolve.model.declarations import Horizon
from nlpsolve.model.formula import ends_of
from nlpsolve.model.namespace import Namespace
from nlpsolve.model.statements import declared_name, parse_domain, time_argument
from nlpsolve.model.text import Text, shorten

TIME_KEYS = spellings(intervals="", accuracy="")
_EXAMPLE = "{t: [0, 10], intervals: 50}"


@dataclass(frozen=True)
class TimeSection:
    """The time's name is needed before any formula is parsed, and its ends are formulas."""

    name: Text
    ends: Node
    settings: Mapping[str, tuple[Text, Node]]

    @classmethod
    def of(cls, keys: Mapping[str, tuple[Text, Node]]) -> "TimeSection | None":
        """From the model's own keys, among which `intervals` may stand too."""
        beside = [keys["intervals"]] if "intervals" in keys else []
        if "time" not in keys:
            if beside:
                raise beside[0][0].error("the model has no time", f"Write time: {_EXAMPLE}.")
            return None
        key, node = keys["time"]
        if isinstance(node, Items) and all(isinstance(item, Text) for item in node.items):
            entries: list[tuple[Text, Node]] = [(Text("t", key.file, key.offset), node)]
        else:
            entries = entries_of(node, "time", _EXAMPLE)
        spans = [entry for entry in entries if fold_key(entry[0].value) not in TIME_KEYS]
        if not spans:
            raise key.error("time needs a name and two ends", f"For example: {_EXAMPLE}")
        if len(spans) > 1 and isinstance(spans[1][1], Items):
            fix = "For a second dimension, declare a family of functions, as c[i in 1..N](t)."
            raise spans[1][0].error("a model has only one time", fix)
        others = [entry for entry in (*entries, *beside) if entry is not spans[0]]
        if not (name := spans[0][0]).value.isidentifier():
            raise name.error(f"'{shorten(name.value)}' cannot be the name of the time")
        return cls(*spans[0], known_keys(others, TIME_KEYS, "time"))

    def declare(self, names: Namespace, headings: list[Text]) -> None:
        names.time = declared_name(self.name)
        names.functions_of_time = {declared_name(one) for one in headings if time_argument(one)}

    def read(self, reader: DataReader) -> Horizon:
        names, node = reader.names, self.ends
        if isinstance(node, Text) and ".." in node.value:
            ends = list(ends_of(parse_domain(node, names)))
        else:
            items = node.items if isinstance(node, Items) else []
            ends = [reader.formula(item, "an end of the horizon") for item in items]
        if len(ends) != 2:
            fix = f"Write {names.time}: [FIRST, LAST]. An end may be a variable."
            raise start_of(node).error("the horizon needs two ends", fix)
        given = {key: reader.formula(value, key) for key, (_, value) in self.settings.items()}
        functions = frozenset(names.functions_of_time)
        return Horizon(self.name, 0, names.time, ends[0], ends[1], functions, **given)
