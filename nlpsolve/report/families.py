"""Families as their owner would lay them out: side by side, as a grid, or as a line if long."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nlpsolve.linalg.arrays import Array
from nlpsolve.report.blocks import SCREEN_ROWS, Block, Cell, Marked, Table, marked
from nlpsolve.report.entries import Axis, Entries, combinations
from nlpsolve.report.rows import the_rest
from nlpsolve.report.text import BARS, number

_SCREEN_WIDTH, _PAGE_WIDTH, _GAP = 80, 120, 2  # in characters
_SPARKLINE = 24
_MOST_LINES = 8  # of one long family, each for one member of its shorter index
_NOISE = 1e-7  # differences below this share of the values are drawn as none

_Column = tuple[str, str, list[Cell]]
"""Its heading, its letter of `Table.alignment`, and its cells."""


def family_blocks(families: Sequence[Entries], most: int) -> list[Block]:
    """No table has more than `most` rows. The lines for long families come first."""
    width = _SCREEN_WIDTH if most <= SCREEN_ROWS else _PAGE_WIDTH
    long = [family for family in families if not _is_short(family, most)]
    short = [family for family in families if family not in long]
    blocks: list[Block] = [_summary(long, most)] if long else []
    for group in _over_one_set([family for family in short if len(family.axes) == 1]):
        blocks += _side_by_side(group, width)
    for family in short:
        blocks += _grid(family, width) if len(family.axes) > 1 else []
    return blocks


def sparkline(values: Array) -> str:
    """A bar for each value, or for the mean of each stretch of them. A gap is undefined."""
    stretches = np.array_split(values, min(len(values), _SPARKLINE))
    with np.errstate(all="ignore"):
        means = np.array([stretch.mean() for stretch in stretches])
        low, high = _range(values)
        shares = (means - low) / (high - low) if high - low > _NOISE * abs(high) else 0 * means
    top = len(BARS) - 1
    return "".join(BARS[round(top * s)] if -0.01 <= s <= 1.01 else " " for s in shares.tolist())


def _range(values: Array) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if len(finite) else (np.nan, np.nan)


def _is_short(family: Entries, most: int) -> bool:
    if len(family.axes) == 1 or len(family) > most * SCREEN_ROWS:
        return len(family) <= most
    rows, columns = (len(combinations(axes)[0]) for axes in (family.axes[:-1], family.axes[-1:]))
    return max(rows, columns) <= most and min(rows, columns) <= SCREEN_ROWS


def _summary(families: Sequence[Entries], most: int) -> Table:
    lines = [line for family in families for line in family.lines(_MOST_LINES) or [family]]
    lines = lines if len(lines) <= most else list(families)
    rows: list[list[Cell]] = [
        [
            line.name,
            f"{len(line):,}",
            *(number(end, 6) for end in _range(line.values)),
            Marked(f"{count:,}" if (count := _count_active(line)) else "", "warning"),
            sparkline(line.values),
        ]
        for line in lines[:most]
    ]
    headings = ("Family", "Entries", "Least", "Greatest", "Active", "In order")
    caption = the_rest(len(lines), rows, "row")
    return Table(headings, "lrrrrw", rows, caption).without_empty_columns()


def _count_active(family: Entries) -> int:
    return 0 if family.active is None else int(np.count_nonzero(family.active))


def _over_one_set(families: Sequence[Entries]) -> list[list[Entries]]:
    groups: list[list[Entries]] = []
    for family in families:
        if group := next((g for g in groups if _is_same_set(g[0].axes[0], family.axes[0])), None):
            group.append(family)
        else:
            groups.append([family])
    return groups


def _is_same_set(one: Axis, other: Axis) -> bool:
    """Two ranges are the same if they agree, or if one index runs over both, as 0..N and 1..N."""
    if one.members is not None and other.members is not None:
        return one.members.table is other.members.table
    if one.members is not None or other.members is not None:
        return False
    shared = len(np.intersect1d(one.codes, other.codes))
    longer = max(len(one.codes), len(other.codes))
    return shared == longer or (one.name == other.name and 2 * shared > longer)


def _side_by_side(families: Sequence[Entries], width: int) -> Iterator[Table]:
    codes = np.unique(np.concatenate([family.axes[0].codes for family in families]))
    axis, groups = replace(families[0].axes[0], codes=codes), []
    for family in families:
        rows = np.searchsorted(codes, family.axes[0].codes)
        values = [number(value) for value in family.values.tolist()]
        columns = [(family.name, "r", _placed(values, rows, len(codes)))]
        if family.active is not None and family.active.any():
            sides = [Marked(("", "lower", "upper")[side], "warning") for side in family.active]
            columns.append(("Active", "w", _placed(sides, rows, len(codes))))
            if family.prices is not None:
                prices = [
                    number(p, 6) if side else ""
                    for p, side in zip(family.prices, family.active, strict=True)
                ]
                columns.append(("Shadow price", "r", _placed(prices, rows, len(codes))))
        groups.append(columns)
    return _packed(_key_columns([axis]), groups, width)


def _grid(family: Entries, width: int) -> list[Table]:
    """The last index runs across, unless only the first of two would fit there."""
    tables = _grid_across(family, family.axes[:-1], family.axes[-1], width)
    if len(tables) > 1 and len(family.axes) == 2:
        turned = _grid_across(family, family.axes[1:], family.axes[0], width)
        tables = turned if len(turned) < len(tables) else tables
    if _count_active(family):
        tables[-1] = replace(tables[-1], caption="* at a limit")
    return tables


def _grid_across(family: Entries, down: Sequence[Axis], across: Axis, width: int) -> list[Table]:
    firsts, rows = combinations(down)
    cells: list[Cell] = [number(value, 6) for value in family.values.tolist()]
    if family.active is not None:
        for position in np.flatnonzero(family.active).tolist():
            cells[position] = Marked(f"*{cells[position]}", "warning")
    columns = []
    for code in np.unique(across.codes).tolist():
        chosen = np.flatnonzero(across.codes == code)
        placed = _placed([cells[position] for position in chosen], rows[chosen], len(firsts))
        columns.append([(across.label(code), "r", placed)])
    labels: list[Cell] = [",".join(axis.label(axis.codes[k]) for axis in down) for k in firsts]
    named = (",".join(",".join(axis.headings) for axis in axes) for axes in (down, [across]))
    corner = "{}: {} by {}".format(family.name, *named)
    return list(_packed([(corner, "l", labels)], columns, width))


def _key_columns(axes: Sequence[Axis]) -> list[_Column]:
    columns: list[_Column] = []
    for axis in axes:
        parts = zip(*map(axis.parts, axis.codes.tolist()), strict=True)
        columns += [
            (name, "l", list(cells)) for name, cells in zip(axis.headings, parts, strict=True)
        ]
    return columns


def _placed(cells: Sequence[Cell], rows: Array, count: int) -> list[Cell]:
    placed = dict(zip(rows.tolist(), cells, strict=True))
    return [placed.get(row, "") for row in range(count)]


def _packed(keys: list[_Column], groups: list[list[_Column]], width: int) -> Iterator[Table]:
    """As few tables as fit the width. Each repeats the keys, and keeps a group of columns whole."""
    tables: list[list[_Column]] = []
    for group in groups:
        if not tables or _width([*keys, *tables[-1], *group]) > width:
            tables.append([])
        tables[-1] += group
    for columns in tables:
        headings, letters, cells = zip(*keys, *columns, strict=True)
        yield Table(headings, "".join(letters), list(zip(*cells, strict=True)))


def _width(columns: list[_Column]) -> int:
    widths = (max(len(marked(cell).text) for cell in (name, *cells)) for name, _, cells in columns)
    return sum(width + _GAP for width in widths) - _GAP
