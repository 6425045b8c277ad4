"""A small set of constraints and bounds that cannot hold together.

This is the deletion filter of Chinneck and Dravnieks: a member is dropped if the rest still
conflict. Each trial minimizes the violation, and its multipliers show which members bear on the
least violation, so most are dropped many at a time.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from math import nan
from typing import Any, Literal

import numpy as np

from nlpsolve.analysis.elastic import ElasticProgram
from nlpsolve.core.program import Program
from nlpsolve.core.result import Result, strict_json
from nlpsolve.linalg.arrays import GOLDEN_RATIO, Array, irregular, largest

Side = Literal["lower", "upper", "equal"]
_RELATIONS = {"lower": ">=", "upper": "<=", "equal": "=="}
_IDLE = 1e-6
"""A multiplier below this share of the largest is taken for zero, and that is then confirmed."""
_MARGIN = (
    10  # a trial may miss by so many tolerances, and by no more than this part of the conflict
)
_ROUNDING = 1e-12  # and by this share of a limit


@dataclass(frozen=True)
class Member:
    name: str
    kind: Literal["constraint", "bound"]
    side: Side
    limit: float
    give: float
    """The least change of `limit` found that alone resolves this conflict, or NaN."""

    @property
    def label(self) -> str:
        return f"{self.name} {_RELATIONS[self.side]} {self.limit:.10g}"


@dataclass(frozen=True)
class Conflict:
    members: tuple[Member, ...]
    irreducible: bool
    is_linear: bool
    """For linear members, a local least violation is the global one."""
    interrupted: bool = False

    @property
    def message(self) -> str:
        count = len(self.members)
        text = f"These {count:,} limits cannot hold together" if count > 1 else "This cannot hold"
        text += "" if self.is_linear else ", as far as a local search can tell"
        if not self.irreducible:
            return f"{text}. The search could not be finished, so some may not be needed."
        return f"{text}. Without any one of them, the rest can." if count > 1 else f"{text}."

    def to_record(self) -> dict[str, Any]:
        members = strict_json([asdict(member) for member in self.members])
        return {"conflict": members, "conflict_irreducible": self.irreducible}


class _OutOfTime(Exception):
    pass


def find_conflict(
    program: Program, x: Array, tolerance: float, solve: Callable[[Program], Result | None]
) -> Conflict | None:
    """Search from x, a point of least violation. `solve` returns None when the time is up.

    Dropping a bound means evaluating the formulas beyond it; undefined values are rejected steps.
    """
    with np.errstate(all="ignore"):
        search, interrupted = _Search(program, x, tolerance, solve), False
        try:
            search.run()
        except _OutOfTime:
            pass
        except KeyboardInterrupt:
            interrupted = True
        return search.conflict(interrupted)


class _Search:
    """A member is a number: twice the index of a stacked quantity, plus one for its upper limit."""

    def __init__(
        self,
        program: Program,
        x: Array,
        tolerance: float,
        solve: Callable[[Program], Result | None],
    ) -> None:
        self._program, self._x, self._solve = program, x, solve
        self._limits = np.column_stack((program.limits.lower, program.limits.upper))
        self._is_equality = program.limits.is_equality
        is_member = np.isfinite(self._limits)
        is_member[self._is_equality, 1] = False
        self._everything = np.flatnonzero(is_member)
        self._is_constraint = np.arange(len(self._limits)) < program.constraint_count
        self._is_linear = np.concatenate((program.linear_rows(), np.ones(len(x), dtype=bool)))
        point = program.evaluate(x)
        slopes = program.jacobian_pattern.row_maxima(np.nan_to_num(np.abs(point.jacobian_values)))
        slopes = np.fmax(slopes, program.violations(point.constraints) / max(largest(x), 1.0))
        self._units = np.concatenate((np.where(slopes > 0, slopes, 1.0), np.ones(len(x))))
        # The model is known to miss by more than the tolerance, however small its numbers are.
        missed = largest(point.violations / self._units[: program.constraint_count])
        self._allowed = min(_MARGIN * tolerance, missed / _MARGIN)
        self._members: Array | None = None
        self._witnesses: dict[int, Array] = {}
        """For each member that is needed, a point that meets all the others."""
        self._gives: dict[int, float] = {}

    def run(self) -> None:
        self._try_only(self._everything)
        settled: list[int] = []
        batch = 1
        while self._members is not None:
            untried = np.setdiff1d(self._members, settled)
            if not len(untried):
                break
            dropped, before = untried[-batch:], len(self._members)
            witness = self._try_only(np.setdiff1d(self._members, dropped))
            if len(self._members) < before:
                batch *= 2
            elif len(dropped) > 1:
                batch = len(dropped) // 2
            else:
                batch = 1
                settled.append(int(dropped[0]))
                if witness is not None:
                    self._witnesses[settled[-1]] = witness
        for member in [] if self._members is None else self._members.tolist():
            self._gives[member] = self._give(member)

    def conflict(self, interrupted: bool) -> Conflict | None:
        if self._members is None:
            return None
        members = self._members.tolist()
        irreducible = all(member in self._witnesses for member in members)
        is_linear = self._are_linear(self._members)
        return Conflict(tuple(map(self._describe, members)), irreducible, is_linear, interrupted)

    def _try_only(self, members: Array) -> Array | None:
        """Keep just these members if they conflict; else return a point that meets them."""
        witness, pressed = self._test(members)
        if pressed is not None:
            self._members = members
            if 0 < len(pressed) < len(members):
                self._try_only(pressed)
        return witness

    def _test(self, members: Array) -> tuple[Array | None, Array | None]:
        """A point that meets the members, or else those that bear on their least violation.

        Neither is known if the solves fail. Nonlinear members must conflict from several starts,
        since a part of a model may have a local least violation where the whole had.
        """
        sizes = np.maximum(np.abs(self._x), 1.0)
        nudged = self._x + (irregular(len(sizes)) - GOLDEN_RATIO) * sizes
        others = [] if self._are_linear(members) else [self._program.start, nudged]
        pressed = None
        for start in (self._x, *others):
            if self._meets(members, start):
                return start, None
            elastic, result = self._least_violation(members, self._is_constraint, start)
            if self._meets(members, x := result.x[: len(start)]):
                return x, None
            if result.success and pressed is None:
                pressed = self._pressed(members, elastic, result)
        return None, pressed

    def _give(self, member: int) -> float:
        assert self._members is not None
        is_soft = np.arange(len(self._limits)) == member // 2
        start = self._witnesses.get(member, self._x)
        result = self._least_violation(self._members, is_soft, start)[1]
        others = self._members[self._members != member]
        points = [x for x in (result.x[: len(start)], start) if self._meets(others, x)]
        values = [self._program.evaluate(x).values[member // 2] for x in points]
        gives = [float(value - self._limits.flat[member]) for value in values]
        return min(gives, key=abs, default=nan)

    def _least_violation(
        self, members: Array, is_soft: Array, start: Array
    ) -> tuple[ElasticProgram, Result]:
        limits = self._limits_of(members)
        elastic = ElasticProgram(self._program, limits, is_soft, 1 / self._units, start)
        if (result := self._solve(elastic)) is None:
            raise _OutOfTime
        return elastic, result

    def _pressed(self, members: Array, elastic: ElasticProgram, result: Result) -> Array:
        forces = np.zeros(len(self._limits))
        forces[~self._is_constraint] = result.z[: len(self._x)]
        forces[elastic.indices] = result.y
        own = forces[members // 2] * np.where(members % 2, -1.0, 1.0)
        own = np.where(self._is_equality[members // 2], np.abs(own), own)
        return np.asarray(members[own > _IDLE * largest(own)])

    def _meets(self, members: Array, x: Array) -> bool:
        quantities = np.unique(members // 2)
        lower, upper = (side[quantities] for side in self._limits_of(members))
        values = self._program.evaluate(x).values[quantities]
        nearest = np.clip(values, lower, upper)
        allowed = self._allowed * self._units[quantities] + _ROUNDING * np.abs(nearest)
        return bool((np.abs(values - nearest) <= allowed).all())

    def _limits_of(self, members: Array) -> tuple[Array, Array]:
        is_kept = np.zeros(self._limits.shape, dtype=bool)
        is_kept.flat[members] = True
        is_kept[:, 1] |= is_kept[:, 0] & self._is_equality
        lower, upper = np.where(is_kept, self._limits, [-np.inf, np.inf]).T
        return lower, upper

    def _are_linear(self, members: Array) -> bool:
        return bool(self._is_linear[members // 2].all())

    def _describe(self, member: int) -> Member:
        program, (index, is_upper) = self._program, divmod(member, 2)
        side: Side = "equal" if self._is_equality[index] else "upper" if is_upper else "lower"
        amounts = float(self._limits.flat[member]), self._gives.get(member, nan)
        if self._is_constraint[index]:
            return Member(program.constraint_names[index], "constraint", side, *amounts)
        name = program.variable_names[index - program.constraint_count]
        return Member(name, "bound", side, *amounts)
