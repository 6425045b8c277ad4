"""The program that a model compiles to."""

from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from math import isfinite

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.core.program import Point, Program, Structure
from nlpsolve.derivatives.cache import provide
from nlpsolve.derivatives.chain import (
    BackwardChain,
    ForwardChain,
    HessianChain,
    Links,
    jacobian_chain,
)
from nlpsolve.derivatives.evaluator import Site
from nlpsolve.derivatives.levels import Level, arrange
from nlpsolve.derivatives.local import LevelValues, LocalHessian, LocalJacobian
from nlpsolve.derivatives.product import MOST_ENTRIES, TooDense
from nlpsolve.derivatives.residuals import SumOfSquares
from nlpsolve.derivatives.singular import fill_steep_slopes, fill_with_limits, has_nan
from nlpsolve.derivatives.structure import find_structure, split_off_constant
from nlpsolve.derivatives.terms import CONSTANT, VARIABLE, Group, Shape, Terms, split_into_terms
from nlpsolve.linalg.arrays import Array, Pattern, all_finite, dense
from nlpsolve.model.bulk import BulkModel
from nlpsolve.model.declarations import Model
from nlpsolve.model.indexing import Family, Names
from nlpsolve.model.instance import Instance, Rows, instantiate
from nlpsolve.model.limits import room_for_trees
from nlpsolve.model.scope import Scope
from nlpsolve.model.squares import objective_squares, under_root

_MULTIPLE: Shape = (CONSTANT, VARIABLE, ("*", 0, 1))


def compile_model(model: Model | BulkModel, cache: bool = False) -> "CompiledProgram":
    with room_for_trees(), np.errstate(all="ignore"):
        instance, rows = _instantiate(model)
        terms, offsets = split_into_terms(rows, len(instance.start))
        terms, levels = arrange(terms, offsets)
        squares = _sum_of_squares(model, instance, rows)
        del rows, offsets  # the expressions hold large arrays that are no longer needed
        if cache:
            provide(_shapes(terms, squares))
        try:
            return CompiledProgram(model, instance, terms, levels, squares, cache)
        except TooDense:
            message = f"the model's first derivatives have more than {MOST_ENTRIES:,} entries"
            fix = "Make a long sum that many formulas use into a variable, with its own equality."
            raise InputError(message, fix=fix) from None


def _instantiate(model: Model | BulkModel) -> tuple[Instance, Rows]:
    if isinstance(model, Model):
        return instantiate(Scope(model))
    try:
        return model.instantiate()
    except InputError:  # Only the formulas know where in the file the fault is.
        return instantiate(Scope(model.written))


def _shapes(terms: Terms, squares: SumOfSquares | None) -> set[Shape]:
    """Those of the terms, of the lifted program's, and of any residuals for a method."""
    has_residuals = squares and squares.is_dense and not squares.is_root
    residuals = squares.terms()[0].groups if squares and has_residuals else []
    return {group.shape for group in (*terms.groups, *residuals)} | {_MULTIPLE}


def _sum_of_squares(
    model: Model | BulkModel, instance: Instance, rows: Rows
) -> SumOfSquares | None:
    objective = rows.bodies[0][0]
    if not (squares := objective_squares(total := under_root(objective))):
        return None
    compile_rows = partial(_unlimited_rows, model, instance)
    is_root = total is not objective
    return SumOfSquares(squares, is_root, rows.recursive, len(instance.start), compile_rows)


def _unlimited_rows(
    model: Model | BulkModel, instance: Instance, terms: Terms, levels: list[Level]
) -> "CompiledProgram":
    """A program that only evaluates some rows, in the model's variables."""
    infinite = np.full(terms.output_count - 1, np.inf)
    unlimited = instance._replace(constraint_lower=-infinite, constraint_upper=infinite)
    return CompiledProgram(replace(model, shadow_prices={}), unlimited, terms, levels)


class CompiledProgram(Program):
    def __init__(
        self,
        model: Model | BulkModel,
        instance: Instance,
        terms: Terms,
        levels: list[Level],
        squares: SumOfSquares | None = None,
        uses_cache: bool = False,
    ) -> None:
        self.uses_cache = uses_cache
        self.squares = squares
        """Those that the objective adds up, if it is a sum of squares or the root of one."""
        self.source, self.instance, self.terms, self.sense = model, instance, terms, model.sense
        self.start, self.lower, self.upper = instance.start, instance.lower, instance.upper
        self.lacks_start = instance.lacks_start
        self.constraint_lower = instance.constraint_lower
        self.constraint_upper = instance.constraint_upper
        self.variable_names: Sequence[str] = instance.variable_names
        self.constraint_names: Sequence[str] = instance.constraint_names
        if model.shadow_prices:
            self.start_multipliers = np.zeros(self.constraint_count)
            for row, price in model.shadow_prices.items():
                self.start_multipliers[row] = self.sense * price
        *self._inner_levels, self._outputs = [LevelValues(level) for level in levels]
        self._jacobian, self._hessian = LocalJacobian(terms), LocalHessian(terms)
        self._chain: ForwardChain | BackwardChain | None = None
        self._hessian_chain: HessianChain | None = None
        outputs, self.hessian_pattern = self._jacobian.pattern, self._hessian.pattern
        if terms.intermediate_count:
            self._chain = jacobian_chain(Links(terms, levels, outputs))
            outputs, self.hessian_pattern = self._chain.pattern, None
        if isinstance(self._chain, ForwardChain):
            with suppress(TooDense):
                self._hessian_chain = HessianChain(self._chain, self._hessian.pattern)
                self.hessian_pattern = self._hessian_chain.pattern
        self._levels = levels
        residual_count = (
            squares.count if squares and squares.is_dense and not squares.is_root else 0
        )
        self._structure = replace(find_structure(instance, levels), residual_count=residual_count)
        count = self._count = terms.variable_count
        shape = (self.constraint_count, count)
        self.jacobian_pattern = Pattern(outputs.rows[count:] - 1, outputs.columns[count:], shape)

    @property
    def model(self) -> Model:
        """Its formulas. Those of a long .nl file are read only now."""
        return self.source if isinstance(self.source, Model) else self.source.written

    @property
    def structure(self) -> Structure:
        return self._structure

    def evaluate(self, x: Array) -> Point:
        site = self._site(x)
        values = self._outputs.values(site)
        return Point(self, x, float(values[0]), values[1:], site)

    def differentiate(self, point: Point) -> tuple[Array, Array]:
        values = self._first(point.source)
        if not isfinite(values.dot(values)) and point.is_finite:
            beside, x = self._first_beside, point.x
            if has_nan(values):
                point.probes += fill_with_limits(values, beside, x, self.lower, self.upper)
            point.is_steep = fill_steep_slopes(values, beside, point)
            point.probes += point.is_steep
        return values[: self._count], values[self._count :]

    def hessian_values(self, point: Point, multipliers: Array, weight: float = 1.0) -> Array:
        weights = np.zeros(len(self._jacobian.is_linear))
        weights[0] = weight
        np.negative(multipliers, out=weights[1 : self.terms.output_count])
        values = self._second(point.source, weights)
        point.source.kept.clear()  # large, and seldom needed again
        if has_nan(values) and point.is_finite:

            def beside(x: Array) -> Array:
                return self._second(self._site(x, zero_wins=True), weights)

            point.probes += fill_with_limits(values, beside, point.x, self.lower, self.upper)
        return values

    def residuals(self, point: Point) -> Array:
        assert self.squares is not None
        return self.squares.residuals(point.x)

    def residual_jacobian(self, point: Point) -> Array:
        assert self.squares is not None
        return dense(self.squares.jacobian(point.x))

    def residual_data(self) -> list[Array]:
        groups = self.squares.terms()[0].groups if self.squares else []
        numbers = (constant for group in groups for constant in group.constants)
        return [column for column in numbers if np.ndim(column) and 0 < np.ptp(column) < np.inf]

    def linear_rows(self) -> Array:
        is_linear = self._jacobian.is_linear
        if self._chain:
            is_linear = self._chain.links.linear_rows(is_linear)
        return is_linear[1 : self.terms.output_count].copy()

    def unused_variables(self) -> list[str]:
        """Whole declarations only, since a family often has spare entries, as a mesh's corners."""
        is_read = np.zeros(self._count + self.terms.intermediate_count, dtype=bool)
        for group in self.terms.groups:
            for columns in group.columns:
                is_read[columns] = True
        names = self.instance.variable_names
        counts = np.diff(np.append(0, np.cumsum(is_read))[names.starts])
        return [one.name for k in np.flatnonzero(counts == 0) if len(one := names.families[k])]

    def without_constant(self) -> tuple[Program, float]:
        level, constant = split_off_constant(self._levels[-1])
        if not constant:
            return self, 0.0
        varying = copy(self)
        varying._outputs = LevelValues(level)
        return varying, constant

    def explain_failure(self, x: Array) -> str:
        from nlpsolve.model.failure import explain

        with room_for_trees(), np.errstate(all="ignore"):
            point, names = self.evaluate(x), self.instance.constraint_names
            order, row = self._first_failure(point)
            if order is None:
                return super().explain_failure(x)
            return explain(self.model, x, names, row - 1 if row else None, order)

    def lifted(self) -> "Program | None":
        return self._lifted if self.hessian_pattern is None else None

    def lift(self, x: Array) -> Array:
        return self._site(x).z if self.hessian_pattern is None else x

    def _site(self, x: Array, zero_wins: bool = False) -> Site:
        if not self._inner_levels:
            return Site(x, zero_wins)
        site = Site(np.empty(self._count + self.terms.intermediate_count))
        site.z[: self._count] = x
        for level in self._inner_levels:
            first = self._count + level.first - self.terms.output_count
            site.z[first : first + level.count] = level.values(site)
        site.zero_wins = zero_wins  # for the derivatives only: values are always as written
        return site

    def _first(self, site: Site) -> Array:
        values = self._jacobian.values(site)
        if self._chain:
            site.local = values
            values, site.inner = self._chain.values(values, site.zero_wins)
        return values

    def _first_beside(self, x: Array) -> Array:
        return self._first(self._site(x, zero_wins=True))

    def _second(self, site: Site, weights: Array) -> Array:
        if self._chain is None:
            return self._hessian.values(site, weights)
        if site.local is None:
            self._first(site)
        assert self._hessian_chain and site.local is not None and site.inner is not None
        self._chain.links.pass_down(weights := weights.copy(), site.local, site.zero_wins)
        local = self._hessian.values(site, weights)
        return self._hessian_chain.values(local, site.inner, site.zero_wins)

    def _first_failure(self, point: Point) -> tuple[int | None, int]:
        """The lowest order of derivative that is not finite, and a row in which it is not."""
        if not point.is_finite:
            return 0, int(np.argmin(np.isfinite(np.r_[point.objective, point.constraints])))
        is_faulty = ~np.isfinite(np.append(point.gradient, point.jacobian_values))
        is_faulty |= np.isinf(self._first(point.source)) & point.is_steep
        if is_faulty.any():
            entry = int(is_faulty.argmax()) - self._count
            return 1, 0 if entry < 0 else 1 + int(self.jacobian_pattern.rows[entry])
        rows = np.arange(self.terms.output_count)

        def fails_before(end: int) -> bool:
            weights = np.where(rows < end, 1.0 + rows / len(rows), 0.0)
            return not all_finite(self.hessian_values(point, weights[1:], weights[0]))

        if self.hessian_pattern is None or not fails_before(len(rows)):
            return None, 0
        return 2, bisect_left(range(1, len(rows)), True, key=fails_before)

    @cached_property
    def _lifted(self) -> "CompiledProgram":
        """Each intermediate becomes a variable, and its row the equality `formula - w = 0`."""
        instance, terms, extra = self.instance, self.terms, self.terms.intermediate_count
        added = Family.counting_from_one("(intermediate)", (extra,))
        infinite, zeros, numbers = np.full(extra, np.inf), np.zeros(extra), np.arange(extra)
        rows, columns = terms.output_count + numbers, self._count + numbers
        last = max(np.max(group.order) for group in terms.groups) + 1
        minus = Group(_MULTIPLE, extra, rows, last, [columns], [-1.0])
        lifted = Terms([*terms.groups, minus], self._count + extra, terms.output_count + extra, 0)
        with room_for_trees(), np.errstate(all="ignore"):
            instance = instance._replace(
                variable_names=Names([*instance.variable_names.families, added]),
                constraint_names=Names([*instance.constraint_names.families, added]),
                start=self.lift(self.clip(self.start)),
                lacks_start=np.pad(instance.lacks_start, (0, extra)),
                lower=np.r_[self.lower, -infinite],
                upper=np.r_[self.upper, infinite],
                constraint_lower=np.r_[self.constraint_lower, zeros],
                constraint_upper=np.r_[self.constraint_upper, zeros],
            )
            return ExtendedProgram(self, instance, lifted)


class ExtendedProgram(CompiledProgram):
    """A program with further variables and constraints after those of the original."""

    def __init__(self, original: CompiledProgram, instance: Instance, terms: Terms) -> None:
        terms, levels = arrange(terms, {})
        if original.uses_cache:
            provide(_shapes(terms, None))
        super().__init__(original.source, instance, terms, levels, None, original.uses_cache)
        self.original = original

    def explain_failure(self, x: Array) -> str:
        return self.original.explain_failure(x[: self.original.variable_count])
