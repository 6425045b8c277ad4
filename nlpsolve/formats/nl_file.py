"""Read an AMPL .nl file, text or binary, into the same model that the other formats give.

A long, smooth and faultless file is read in bulk. Its formulas are then made only if a message, a
proof or a page needs them, in the way that any other file is read: record by record.
"""

from contextlib import suppress
from dataclasses import dataclass
from itertools import starmap
from math import inf
from pathlib import Path

from nlpsolve.core.errors import InputError, Place
from nlpsolve.formats.bundle import Bundle
from nlpsolve.formats.encoding import decode
from nlpsolve.formats.nl_binary_lines import binary_lines
from nlpsolve.formats.nl_bulk import BulkSegments
from nlpsolve.formats.nl_expression import ExpressionReader
from nlpsolve.formats.nl_header import (
    BINARY_LETTERS,
    REAL_SUFFIX,
    SUFFIX_OWNERS,
    Header,
    Suffixes,
    read_header,
)
from nlpsolve.formats.nl_lines import Irregular, text_lines
from nlpsolve.formats.nl_stream import Stream, open_stream
from nlpsolve.model.bulk import BulkModel
from nlpsolve.model.declarations import Constraint, Model, Variable
from nlpsolve.model.formula import Chain, Formula, Number
from nlpsolve.model.indexing import SingleNames

Limits = tuple[Number | None, Number | None]
"""Lower and upper. An equality has the same number as both."""

LONG_FILE = 8000
"""From this many bytes on, reading in bulk is the quicker way."""


@dataclass(frozen=True)
class NlFile:
    model: Model | BulkModel
    header: Header
    suffixes: Suffixes


def read_nl(
    bundle: Bundle, relaxes_integers: bool = False, finite: tuple[float, float] = (-inf, inf)
) -> NlFile:
    """A bound at or beyond an end of `finite` stands for none."""
    data, notes = bundle.content, list[str]()
    if not data.startswith(BINARY_LETTERS):
        data = decode(data, bundle.file, []).content.lstrip().replace("\xa0", " ").encode()
    header = read_header(data, bundle.file, relaxes_integers)
    if not header.variables:
        raise InputError("the model has no variables", Place(bundle.file, 2))
    columns, rows = bundle.name_files()
    variables = _names(bundle, columns, header.variables, 0, "x", notes)
    constraints = _names(bundle, rows, header.constraints, header.objectives, "c", notes)
    if header.integers:
        notes.append(f"The integer variables ({header.integers}) are treated as continuous.")
    if header.objectives > 1:
        notes.append(f"The file has {header.objectives} objectives. The first is the one used.")
    if not header.is_binary and data[-1:].isdigit():
        notes.append("The file's last line has no line end. Check that it was not cut short.")
    reader = _Reader(bundle.file, data, header, variables, constraints, finite, tuple(notes))
    if len(data) >= LONG_FILE:
        with suppress(Irregular):
            return NlFile(*reader.in_bulk())
    return NlFile(*reader.by_records())


@dataclass(frozen=True)
class _Reader:
    file: str
    data: bytes
    header: Header
    variables: SingleNames
    constraints: SingleNames
    finite: tuple[float, float]
    notes: tuple[str, ...]

    def in_bulk(self) -> tuple[BulkModel, Header, Suffixes]:
        header, body = self.header, self.data[self.header.length :]
        lines = binary_lines(body, header) if header.is_binary else text_lines(body)
        segments = BulkSegments(lines, header)
        batches = segments.batches()
        model = BulkModel(
            name=Path(self.file).stem,
            sense=segments.sense(),
            notes=self.notes,
            shadow_prices=segments.shadow_prices(),
            instance=segments.instance(self.variables, self.constraints, self.finite),
            definitions=batches.definitions,
            summands=batches.summands,
            linear=segments.linear(),
            read_formulas=lambda: self.by_records()[0],
        )
        return model, header, segments.suffixes()

    def by_records(self) -> tuple[Model, Header, Suffixes]:
        header, variables = self.header, list(self.variables)
        stream = open_stream(self.data, header, self.file)
        segments = _Segments(stream, header, variables, self.finite)
        segments.read()
        model = Model(
            name=Path(self.file).stem,
            variables={name: segments.variable(k, name) for k, name in enumerate(variables)},
            definitions=segments.expressions.definitions,
            objective=segments.body("O", 0) if header.objectives else None,
            sense=segments.sense,
            constraints=tuple(starmap(segments.constraint, enumerate(self.constraints))),
            notes=self.notes,
            shadow_prices={row: price.value for row, price in segments.starts["d"].items()},
        )
        return model, header, segments.suffixes


def _names(
    bundle: Bundle, file: str, count: int, extra: int, letter: str, notes: list[str]
) -> SingleNames:
    """The names in a .col or .row file, which may list `extra` objectives after them."""
    if isinstance(content := bundle.fetch(file), bytes):
        lines = decode(content, file, notes).content.split("\n")
        names = list(filter(None, map(str.strip, lines)))
        if len(set(names[:count])) == count and len(names) <= count + extra:
            return SingleNames(names[:count])
        notes.append(f"{file} does not list {count} different names, so it was not used.")
    return SingleNames(range(1, count + 1), letter)


class _Segments:
    def __init__(
        self, stream: Stream, header: Header, variable_names: list[str], finite: tuple[float, float]
    ) -> None:
        self.stream, self.header, self.finite = stream, header, finite
        self.expressions = ExpressionReader(stream, variable_names)
        rows, objectives = header.constraints, header.objectives
        self.sizes = {"x": header.variables, "b": header.variables, "O": objectives}
        self.sizes |= {"G": objectives, "C": rows, "J": rows, "d": rows, "r": rows}
        self.nonlinear: dict[tuple[str, int], Formula] = {}
        self.linear: dict[tuple[str, int], list[Formula]] = {}
        self.starts: dict[str, dict[int, Number]] = {"x": {}, "d": {}}
        self.limits: dict[str, list[Limits]] = {"b": [], "r": []}
        self.suffixes: Suffixes = {}
        self.sense, self.linear_entries = 1.0, 0

    def read(self) -> None:
        readers = {"C": self._row, "O": self._row, "J": self._linear, "G": self._linear}
        readers |= {"x": self._starts, "d": self._starts, "b": self._limits, "r": self._limits}
        readers |= {"V": self._defined, "k": self._column_counts, "S": self._suffix}
        while letter := self.stream.letter():
            if letter not in readers:
                kind = {"F": "imported functions", "L": "logical constraints"}.get(letter)
                raise self.stream.error(f"{kind} are not supported" if kind else "unknown segment")
            readers[letter](letter)
        self._check_whole()

    def _check_whole(self) -> None:
        """A file cut between two segments is seen only by what the header promised."""
        header = self.header
        if len(self.nonlinear) < header.constraints + header.objectives:
            raise self.stream.truncated("some constraints or objectives are missing")
        if any(len(found) < self.sizes[letter] for letter, found in self.limits.items()):
            raise self.stream.truncated("the bounds are missing")
        if self.linear_entries < header.linear_entries:
            raise self.stream.truncated("some linear coefficients are missing")

    def _checked(self, letter: str, index: int) -> int:
        if not 0 <= index < self.sizes[letter]:
            raise self.stream.error(f"the index {index} is beyond the sizes in the header")
        return index

    def _row(self, letter: str) -> None:
        index, *maximizes = self.stream.fields("ii" if letter == "O" else "i")
        if index == 0 and any(maximizes):
            self.sense = -1.0
        key = letter, self._checked(letter, index)
        self.nonlinear[key] = self.expressions.read()

    def _linear(self, letter: str) -> None:
        index, count = self.stream.fields("ii")
        key = "C" if letter == "J" else "O", self._checked(letter, index)
        self.linear[key] = self._linear_terms(count)
        self.linear_entries += count

    def _linear_terms(self, count: int) -> list[Formula]:
        """A zero only marks a variable of the nonlinear part."""
        terms: list[Formula] = []
        for _ in range(count):
            index, text = self.stream.record("id")
            factors = self.expressions.number(text), self.expressions.reference(index)
            if factors[0].value:
                terms.append(Chain(self.stream, self.stream.at, "**", factors))
        return terms

    def _defined(self, letter: str) -> None:
        index, count, _ = self.stream.fields("iii")
        if index in self.expressions.names:
            raise self.stream.error(f"variable {index} is defined twice")
        linear = self._linear_terms(count)
        formula = _joined(self.expressions.read(), linear)
        self.expressions.names[index] = self.expressions.define(formula)

    def _starts(self, letter: str) -> None:
        for _ in range(self.stream.fields("i")[0]):
            index, text = self.stream.record("id")
            self.starts[letter][self._checked(letter, index)] = self.expressions.number(text)

    def _limits(self, letter: str) -> None:
        self.stream.fields("")
        self.limits[letter] = [self._one_pair() for _ in range(self.sizes[letter])]

    def _one_pair(self) -> Limits:
        kind = self.stream.letter()
        if kind not in ("0", "1", "2", "3", "4"):
            raise self.stream.error("a bound should be here") if kind else self.stream.truncated()
        texts = self.stream.fields({"0": "dd", "3": ""}.get(kind, "d"))
        numbers = [self.expressions.number(text) for text in texts]
        if kind == "4":
            return numbers[0], numbers[0]
        has_lower = kind in "02" and numbers[0].value > self.finite[0]
        has_upper = kind in "01" and numbers[-1].value < self.finite[1]
        return numbers[0] if has_lower else None, numbers[-1] if has_upper else None

    def _column_counts(self, letter: str) -> None:
        for _column in range(self.stream.fields("i")[0]):
            self.stream.record("i")

    def _suffix(self, letter: str) -> None:
        kind, count, name = self.stream.fields("iis")
        if name == "sosno" and count:  # the one suffix that changes what is feasible
            raise self.stream.error("special ordered sets (SOS) are not supported")
        owner = SUFFIX_OWNERS[kind % 4 :][:1]
        for _entry in range(count):
            index, value = self.stream.record("id" if kind & REAL_SUFFIX else "ii")
            if owner and 0 <= index < self.sizes[owner]:
                self.suffixes.setdefault((name, owner), {})[index] = float(value)

    def body(self, letter: str, index: int) -> Formula:
        return _joined(self.nonlinear[letter, index], self.linear.get((letter, index), []))

    def variable(self, index: int, name: str) -> Variable:
        lower, upper = self.limits["b"][index]
        at = lower.at if lower else 0
        return Variable(self.stream, at, name, (), self.starts["x"].get(index), lower, upper)

    def constraint(self, index: int, name: str) -> Constraint:
        body, (lower, upper) = self.body("C", index), self.limits["r"][index]
        relation = "==" if lower and lower is upper else ">=" if lower and not upper else "<="
        limit = upper or lower or self.expressions.number("inf")
        sides = (lower, body, limit) if lower and relation == "<=" else (body, limit)
        return Constraint(self.stream, limit.at, name, (), relation, sides)


def _joined(nonlinear: Formula, linear: list[Formula]) -> Formula:
    is_zero = isinstance(nonlinear, Number) and nonlinear.value == 0
    terms = linear if is_zero and linear else [nonlinear, *linear]
    if len(terms) == 1:
        return terms[0]
    return Chain(nonlinear.source, nonlinear.at, "+" * len(terms), tuple(terms))
