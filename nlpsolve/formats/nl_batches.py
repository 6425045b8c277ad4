"""Cut the expressions of an .nl file into terms, and put the terms that are alike in batches.

An expression is a run of lines, operator first. Each line fills one operand's place and opens a
place for each operand of its own, so an expression ends where fewer places are open than before it.
"""

from typing import Any

import numpy as np

from nlpsolve.core.errors import Place
from nlpsolve.formats.nl_expression import LISTED, OPERATORS, ExpressionReader
from nlpsolve.formats.nl_lines import NO_LETTER, SUM, Lines, require
from nlpsolve.formats.nl_stream import Stream
from nlpsolve.model.bulk import Batch, Summands, shared
from nlpsolve.model.expression import BRACKET_SIZE
from nlpsolve.model.formula import Chain, Formula, Number, Reference
from nlpsolve.model.functions import ARITHMETIC, SMOOTH, Numbers
from nlpsolve.model.indexing import ranks

_PLUS, _MINUS, _TIMES, _OVER, _ABS, _NEGATION = 0, 1, 2, 3, 15, 16
_POWERS = [code for code, (name, _) in OPERATORS.items() if name == "^"]
_OPERAND_COUNTS = np.zeros(max(OPERATORS) + 1, np.int32)
"""Zero for the operators that are not smooth. Rewriting those needs a formula for each row."""
for _code, (_name, _count) in OPERATORS.items():
    if _name in (*SMOOTH, *ARITHMETIC, "neg", "square", "abs"):
        _OPERAND_COUNTS[_code] = 1 if _count == LISTED else _count
_MOST_BRACKETS = 30
"""Each depth costs a pass over the arrays, so what lies deeper stays one term."""
_LITERAL_POWER = 8
"""Exponents up to this size, whole or halves, tell terms apart: most make a shape of their own."""

_KINDS = _OPERATOR, _COUNT, _NUMBER, _EXPONENT, _VARIABLE, _REPEAT, _DEFINED = range(7)
"""Terms are alike if their lines have the same marks. A mark is a kind and a detail."""


def _mark(kind: int, detail: Any) -> Any:
    return detail * len(_KINDS) + kind


class Expressions:
    """All those of a file, each from a line of `starts` to just before one of `stops`."""

    def __init__(self, lines: Lines, starts: Numbers, stops: Numbers) -> None:
        self.lines, self._size = lines, len(lines.letters)
        inside = np.repeat(starts, stops - starts) + ranks(stops - starts)
        require(lines.counts[inside] == 1)
        letters = lines.letters[inside]
        operators = inside[letters == ord("o")]
        self._constants, self._reads = inside[letters == ord("n")], inside[letters == ord("v")]
        self._codes = np.full(self._size, -1, np.int32)
        self._codes[operators] = codes = lines.whole(operators, below=len(_OPERAND_COUNTS))
        self._lists = operators[codes == SUM] + 1
        leaves = inside[(letters == ord("n")) | (letters == ord("v"))]
        require(np.array_equal(inside[letters == NO_LETTER], self._lists))
        require(len(operators) + len(self._lists) + len(leaves) == len(inside))
        # A long sum counts as an operator with one operand, the line that has its length.
        self._operands = np.ones(self._size, np.int32)
        self._operands[operators] = _OPERAND_COUNTS[codes]
        self._operands[self._lists] = lines.whole(self._lists, below=self._size)
        require(self._operands > 0)
        self._operands[leaves] = 0
        self._open = np.cumsum(self._operands - 1, dtype=np.int64)
        """The places that are open after each line, give or take a constant."""
        self._leaf_keys = np.sort(self._open[leaves] * self._size + leaves)
        require(stops > starts)
        require(self._stop(starts, self._operands[starts]) == stops)
        # An absolute value has no corner under a power above 1, and so needs no rewriting.
        require(np.isin(self._codes[(powers := operators[codes == _ABS] - 1)], _POWERS))
        exponents = self._stop(powers, 1)
        require((lines.letters[exponents] == ord("n")) & (lines.real(exponents) > 1))
        self._chain_ends = np.flatnonzero((self._codes != _PLUS) & (self._codes != _MINUS))

    def _stop(self, lines: Numbers, operands: Any) -> Numbers:
        """The line after each of these and its first operands, or -1 if there are too few."""
        level = (self._open[lines] - operands) * self._size
        found = np.searchsorted(self._leaf_keys, level + lines)
        require(found < len(self._leaf_keys))
        last = self._leaf_keys[found] - level
        return np.where(last < self._size, last + 1, -1)

    def terms(self, starts: Numbers, stops: Numbers, rows: Numbers) -> list[Numbers]:
        """The start, stop, row and factor of each term that these rows add up, in order.

        A row's own sum is split however short, and a bracket within it only if it is long.
        """
        parts = [starts, stops, rows, np.ones(len(rows)), np.ones(len(rows), dtype=bool)]
        found: list[list[Numbers]] = []
        while len(parts[0]) and len(found) < _MOST_BRACKETS:
            starts, stops, _, _, is_outermost = parts
            codes, is_long = self._codes[starts], stops - starts > BRACKET_SIZE
            is_sum = ((codes == _PLUS) | (codes == _MINUS) | (codes == SUM)) & (
                is_outermost | is_long
            )
            opened = [self._summands(*(part[is_sum] for part in parts))]
            is_term = ~is_sum
            if len(others := np.flatnonzero(is_long & is_term)):
                is_multiple, inner = self._multiples(*(part[others] for part in parts))
                is_term[others[is_multiple]] = False
                opened.append([part[is_multiple] for part in inner])
            found.append([part[is_term] for part in parts])
            parts = [np.concatenate(part) for part in zip(*opened, strict=True)]
        starts, *rest, _ = map(np.concatenate, zip(*found, parts, strict=True))
        is_zero = self.lines.having("n")[starts] & (self.lines.real(starts) == 0)
        order = np.flatnonzero(~is_zero)[np.argsort(starts[~is_zero], kind="stable")]
        return [part[order] for part in (starts, *rest)]

    def _summands(
        self, starts: Numbers, _: Numbers, rows: Numbers, factors: Numbers, is_outermost: Numbers
    ) -> list[Numbers]:
        """`a + b - c` is written `- + a b c`: the operators in reverse, and then the operands."""
        is_listed = self._codes[starts] == SUM
        ends = self._chain_ends[np.searchsorted(self._chain_ends, starts)]
        heads = np.where(is_listed, starts + 1, ends - 1)
        counts = np.where(is_listed, self._operands[heads], ends - starts + 1)
        sums, positions = np.repeat(np.arange(len(heads)), counts), ranks(counts)
        stops, is_first = self._stop(heads[sums], positions + 1), positions == 0
        starts = np.where(is_first, heads[sums] + 1, np.roll(stops, 1))
        is_added = is_first | is_listed[sums]
        operators = self._codes[np.where(is_added, 0, heads[sums] + 1 - positions)]
        signs = np.where(is_added | (operators == _PLUS), 1.0, -1.0)
        return [starts, stops, rows[sums], factors[sums] * signs, is_outermost[sums] & is_first]

    def _multiples(
        self, starts: Numbers, stops: Numbers, rows: Numbers, factors: Numbers, _: Numbers
    ) -> tuple[Numbers, list[Numbers]]:
        """Which are a number times something that may be a long sum, and that something."""
        codes, is_number = self._codes[starts], self.lines.having("n")
        leads = (codes == _TIMES) & is_number[starts + 1]
        trails = ((codes == _TIMES) | (codes == _OVER)) & (self._stop(starts, 1) == stops - 1)
        trails &= is_number[stops - 1] & ~leads
        numbers = np.where(
            leads | trails, self.lines.real(np.where(leads, starts + 1, stops - 1)), -1
        )
        starts, stops = starts + 1 + leads, stops - trails
        with np.errstate(all="ignore"):
            factors = np.where(codes == _OVER, factors / numbers, factors * numbers)
        is_multiple = (leads | trails | (codes == _NEGATION)) & (stops - starts > BRACKET_SIZE)
        is_multiple &= np.isfinite(factors) & (factors != 0)
        is_multiple &= np.isin(self._codes[starts], (_PLUS, _MINUS, _TIMES, _OVER, _NEGATION, SUM))
        return is_multiple, [starts, stops, rows, factors, np.zeros(len(rows), dtype=bool)]

    def marks(self, linear: Numbers, owners: Numbers) -> tuple[Numbers, Numbers]:
        """Each line's mark, and the lines that read a variable or a definition.

        `linear` has the lines of the definitions' linear parts, and `owners` the sorted starts of
        the terms and definitions. A variable that its owner has read before points back to there.
        """
        lines, constants = self.lines, self._constants
        marks = _mark(_OPERATOR, self._codes.astype(np.int64))
        marks[self._lists] = _mark(_COUNT, self._operands[self._lists].astype(np.int64))
        marks[constants] = _mark(_NUMBER, lines.real(constants) == 0)
        exponents = self._stop(np.flatnonzero(np.isin(self._codes, _POWERS)), 1)
        halves = 2 * lines.real(exponents)
        is_literal = lines.having("n")[exponents] & (np.abs(halves) <= 2 * _LITERAL_POWER)
        is_literal &= halves == np.rint(halves)
        marks[exponents[is_literal]] = _mark(_EXPONENT, halves[is_literal])
        reads = np.sort(np.concatenate([self._reads, linear]), kind="stable")
        marks[self._reads] = _mark(_VARIABLE, 0)
        marks[linear] = _mark(_VARIABLE, 1 + (lines.real(linear, 1) == 0))
        indices = lines.whole(self._reads)
        keys = np.searchsorted(owners, self._reads, side="right") * (indices.max(initial=0) + 1)
        order = np.argsort(keys := keys + indices, kind="stable")
        again = np.flatnonzero(np.diff(keys[order]) == 0)
        earlier, later = self._reads[order[again]], self._reads[order[again + 1]]
        marks[later] = _mark(_REPEAT, later - earlier)
        return marks, reads


class Batches:
    """Those of the definitions, which are the lines after each of `heads`, and of the terms."""

    def __init__(
        self,
        expressions: Expressions,
        variable_count: int,
        heads: Numbers,
        stops: Numbers,
        terms: list[Numbers],
    ) -> None:
        lines = self._lines = expressions.lines
        self._variable_count = variable_count
        counts = lines.whole(heads, 1)
        linear = np.repeat(heads + 1, counts) + ranks(counts)
        lines.expect(linear, 2)
        self._marks, reads = expressions.marks(linear, np.sort(np.r_[heads, terms[0]]))
        # The definitions in the order of their indices, which follow those of the variables.
        indices = lines.whole(heads) - variable_count
        self._by_index = np.argsort(indices)
        require(indices[self._by_index] == np.arange(len(heads)))
        indices = lines.whole(reads, below=variable_count + len(heads)) - variable_count
        uses, used = reads[indices >= 0], self._by_index[indices[indices >= 0]]
        require(stops[used] <= uses)
        self._batch_of = self._sort_definitions(heads + 1, stops, uses, used)
        self._marks[uses] += _mark(0, 2**32 * (self._batch_of[used] + 1))
        self._member_of = np.zeros(len(heads), np.intp)
        self.definitions: list[Batch] = []
        for members in _groups(self._batch_of):
            self._member_of[members] = np.arange(len(members))
            self.definitions.append(self._batch(heads[members] + 1, counts[members[0]]))
        starts, stops, rows, factors = terms
        kinds = 2 * _numbered(self._signatures(starts, stops)) + (rows > 0)
        self.summands = [
            Summands(self._batch(starts[members], 0), rows[members], factors[members])
            for members in _groups(kinds)
        ]

    def _signatures(self, starts: Numbers, stops: Numbers) -> list[bytes]:
        marks, width = self._marks.tobytes(), self._marks.itemsize
        spans = zip((width * starts).tolist(), (width * stops).tolist(), strict=True)
        return [marks[start:stop] for start, stop in spans]

    def _sort_definitions(
        self, starts: Numbers, stops: Numbers, uses: Numbers, used: Numbers
    ) -> Numbers:
        """Two are alike only if those that they read are, so a batch reads only earlier ones."""
        firsts, ends = (np.searchsorted(uses, lines).tolist() for lines in (starts, stops))
        known, batches, read = dict[object, int](), list[int](), used.tolist()
        for signature, first, end in zip(
            self._signatures(starts, stops), firsts, ends, strict=True
        ):
            key = signature, *[batches[definition] for definition in read[first:end]]
            batches.append(known.setdefault(key, len(known)))
        return np.array(batches, dtype=np.int64)

    def _batch(self, starts: Numbers, linear_count: int) -> Batch:
        """The first member is read as a formula, with a name for each leaf in which they differ."""
        batch = Batch(len(starts), {}, {}, {}, {})
        reader = _MemberReader(self, batch, _LineStream(self._lines, int(starts[0])), starts)
        linear = [reader.linear_term() for _ in range(linear_count)]
        formula = reader.read()
        if terms := [term for term in linear if term]:
            is_zero = isinstance(formula, Number) and formula.value == 0
            terms = terms if is_zero else [formula, *terms]
            formula = Chain(reader.stream, 0, "+" * len(terms), tuple(terms))
        batch.formulas.update({name: one.value for name, one in reader.definitions.items()})
        batch.formulas[""] = formula
        return batch

    def add_read(self, batch: Batch, name: str, indices: Numbers) -> None:
        if indices[0] < self._variable_count:
            batch.variables[name] = indices
        else:
            used = self._by_index[indices - self._variable_count]
            batch.defined[name] = int(self._batch_of[used[0]]), self._member_of[used]


class _LineStream(Stream):
    """Lines that have been checked already."""

    def __init__(self, lines: Lines, first: int) -> None:
        self.lines, self.at = lines, first - 1

    def letter(self) -> str:
        self.at += 1
        return chr(self.lines.letters[self.at])

    def record(self, kinds: str) -> list[Any]:
        self.at += 1
        return self.fields(kinds)

    def fields(self, kinds: str) -> list[Any]:
        return [int(self.lines.numbers[self.lines.firsts[self.at]])]

    def place(self, at: int) -> Place:
        return Place("")


class _MemberReader(ExpressionReader):
    def __init__(self, batches: Batches, batch: Batch, stream: _LineStream, starts: Numbers):
        super().__init__(stream, [])
        self._batches, self._batch, self._lines = batches, batch, stream.lines
        self._offsets = starts - starts[0]

    def linear_term(self) -> Formula | None:
        self.stream.letter()
        factors = self._coefficient(1), self._leaf("v")
        is_zero = isinstance(factors[0], Number) and factors[0].value == 0
        return None if is_zero else Chain(self.stream, 0, "**", factors)

    def _leaf(self, letter: str) -> Formula:
        if letter == "n":
            return self._coefficient(0)
        indices = self._lines.real(self._offsets + (at := self.stream.at)).astype(np.intp)
        self._batches.add_read(self._batch, f"v{at}", indices)
        return Reference(self.stream, at, f"v{at}")

    def _coefficient(self, field: int) -> Formula:
        values = shared(self._lines.real(self._offsets + (at := self.stream.at), field))
        if isinstance(values, float):
            return Number(self.stream, at, "", values)
        self._batch.numbers[f"n{at}"] = values
        return Reference(self.stream, at, f"n{at}")


def _numbered(signatures: list[bytes]) -> Numbers:
    numbers = {signature: number for number, signature in enumerate(dict.fromkeys(signatures))}
    return np.fromiter(map(numbers.__getitem__, signatures), np.intp, len(signatures))


def _groups(kinds: Numbers) -> list[Numbers]:
    """The positions of each kind in turn."""
    order = np.argsort(kinds, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1) if len(kinds) else []
