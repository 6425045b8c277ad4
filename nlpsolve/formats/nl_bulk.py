"""Read the segments of a long .nl file all at once. Any fault in them raises `Irregular`."""

import numpy as np

from nlpsolve.formats.nl_batches import Batches, Expressions
from nlpsolve.formats.nl_header import REAL_SUFFIX, SUFFIX_OWNERS, Header, Suffixes
from nlpsolve.formats.nl_lines import NO_LETTER, Lines, require
from nlpsolve.model.bulk import Linear
from nlpsolve.model.functions import Numbers
from nlpsolve.model.indexing import Names, ranks
from nlpsolve.model.instance import Instance

_FIELDS = {"C": 1, "O": 2, "V": 3, "J": 2, "G": 2, "x": 1, "d": 1, "b": 0, "r": 0, "k": 1, "S": 2}
"""How many numbers the first line of each segment has."""
_BOUND_FIELDS = np.array([3, 2, 2, 1, 2])
_BOTH, _UPPER, _LOWER, _FREE, _EQUAL = range(5)


class BulkSegments:
    def __init__(self, lines: Lines, header: Header) -> None:
        self.lines, self.header = lines, header
        heads = np.flatnonzero(lines.having("".join(_FIELDS)))
        require(len(heads) and heads[0] == 0)
        stops, letters = np.r_[heads[1:], len(lines.letters)], lines.letters[heads]
        self.spans: dict[str, tuple[Numbers, Numbers]] = {}
        """The first line of each segment with a letter, and the line after its last."""
        for letter, count in _FIELDS.items():
            chosen = np.flatnonzero(letters == ord(letter))
            self.spans[letter] = heads[chosen], stops[chosen]
            require(lines.counts[heads[chosen]] == count)
        lines.whole(self._entries("k", 0, 1))

    def _entries(self, letter: str, count_field: int, width: int) -> Numbers:
        """The lines of segments that say how many they have."""
        heads, stops = self.spans[letter]
        counts = self.lines.whole(heads, count_field)
        require(stops == heads + 1 + counts)
        entries: Numbers = np.repeat(heads + 1, counts) + ranks(counts)
        self.lines.expect(entries, width)
        return entries

    def _owners(self, letter: str, count: int) -> Numbers:
        """The constraint or objective of each segment. None has two."""
        owners = self.lines.whole(self.spans[letter][0], below=count)
        require(np.bincount(owners) <= 1)
        return owners

    def sense(self) -> float:
        heads = self.spans["O"][0]
        return -1.0 if self.lines.whole(heads, 1)[self.lines.whole(heads) == 0].any() else 1.0

    def batches(self) -> Batches:
        lines, header = self.lines, self.header
        constraints, objectives = (
            self._owners("C", header.constraints),
            self._owners("O", header.objectives),
        )
        require(len(constraints) + len(objectives) == header.constraints + header.objectives)
        heads, stops = (np.concatenate([self.spans[one][k] for one in "COV"]) for k in (0, 1))
        defined, starts = self.spans["V"], heads + 1
        lines.whole(defined[0], 2)
        starts[len(heads) - len(defined[0]) :] += lines.whole(defined[0], 1)
        require(starts < stops)
        order = np.argsort(starts, kind="stable")
        expressions = Expressions(lines, starts[order], stops[order])
        rows = np.r_[constraints + 1, -objectives]
        used = np.flatnonzero(rows >= 0)
        terms = expressions.terms(starts[used], stops[used], rows[used])
        return Batches(expressions, header.variables, *defined, terms)

    def linear(self) -> Linear:
        """A zero only marks a variable of the nonlinear part."""
        lines, header = self.lines, self.header
        entries = np.r_[self._entries("J", 1, 2), self._entries("G", 1, 2)]
        require(len(entries) >= header.linear_entries)
        owners = np.r_[
            self._owners("J", header.constraints) + 1, -self._owners("G", header.objectives)
        ]
        rows = np.repeat(owners, lines.whole(np.r_[self.spans["J"][0], self.spans["G"][0]], 1))
        columns, coefficients = lines.whole(entries, below=header.variables), lines.real(entries, 1)
        kept = np.flatnonzero((rows >= 0) & (coefficients != 0))
        return Linear(rows[kept], columns[kept], coefficients[kept])

    def instance(
        self, variables: Names, constraints: Names, finite: tuple[float, float]
    ) -> Instance:
        lower, upper = self._limits("b", len(variables), finite)
        floors, ceilings = self._limits("r", len(constraints), finite)
        indices, values = self._values("x", len(variables))
        require(np.isfinite(values))
        start, lacks_start = np.clip(0.0, lower, upper), np.ones(len(variables), dtype=bool)
        start[indices], lacks_start[indices] = values, False
        return Instance(
            variables,
            start,
            lower,
            upper,
            constraints,
            floors,
            ceilings,
            {},
            set(),
            (),
            lacks_start,
        )

    def shadow_prices(self) -> dict[int, float]:
        rows, prices = self._values("d", self.header.constraints)
        return dict(zip(rows.tolist(), prices.tolist(), strict=True))

    def _values(self, letter: str, count: int) -> tuple[Numbers, Numbers]:
        entries = self._entries(letter, 0, 2)
        return self.lines.whole(entries, below=count), self.lines.real(entries, 1)

    def _limits(self, letter: str, count: int, finite: tuple[float, float]) -> list[Numbers]:
        lines, (heads, stops) = self.lines, self.spans[letter]
        require(len(heads) <= 1 and (stops - heads - 1).sum() == count)
        entries = heads.sum() + 1 + np.arange(count)
        require(lines.letters[entries] == NO_LETTER)
        kinds = lines.whole(entries, below=len(_BOUND_FIELDS))
        lines.expect(entries, fields := _BOUND_FIELDS[kinds])
        first, last = lines.real(entries, kinds != _FREE), lines.real(entries, fields - 1)
        has_lower = ((kinds == _BOTH) | (kinds == _LOWER)) & (first > finite[0])
        has_upper = ((kinds == _BOTH) | (kinds == _UPPER)) & (last < finite[1])
        lower = np.where(has_lower | (kinds == _EQUAL), first, -np.inf)
        upper = np.where(has_upper | (kinds == _EQUAL), last, np.inf)
        require((lower <= upper) & (lower < np.inf) & (upper > -np.inf))
        return [lower, upper]

    def suffixes(self) -> Suffixes:
        lines, header, found = self.lines, self.header, Suffixes()
        heads, stops = self.spans["S"]
        self._entries("S", 1, 2)
        require(len(heads) == len(lines.suffix_names) and "sosno" not in lines.suffix_names)
        sizes = header.variables, header.constraints, header.objectives, 0
        kinds = lines.whole(heads).tolist()
        for head, stop, kind, name in zip(heads, stops, kinds, lines.suffix_names, strict=True):
            entries = np.arange(head + 1, stop)
            require(kind & REAL_SUFFIX or lines.is_whole[lines.firsts[entries] + 1])
            entries = entries[lines.whole(entries) < sizes[kind % 4]]
            if len(entries):
                pairs = lines.whole(entries).tolist(), lines.real(entries, 1).tolist()
                found.setdefault((name, SUFFIX_OWNERS[kind % 4]), {}).update(
                    zip(*pairs, strict=True)
                )
        return found
