"""A result: its status, variables, values of `define`, constraints and residuals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nlpsolve.batch.activity import Activity
from nlpsolve.core.program import Program
from nlpsolve.core.result import Result
from nlpsolve.linalg.arrays import Array
from nlpsolve.report.blocks import Block, Cell, Marked, Table, Tone, status_cell
from nlpsolve.report.entries import Entries
from nlpsolve.report.families import family_blocks
from nlpsolve.report.rows import the_rest
from nlpsolve.report.text import counted, duration, limit, listed, number, residual


def verdict_blocks(result: Result) -> list[Block]:
    return [
        [],
        [status_cell(result.status, ": "), result.message],
        ["Objective: ", Marked(number(result.objective, 10), "strong")],
    ]


def solution_blocks(
    program: Program,
    result: Result,
    entries: Sequence[Entries],
    most: int,
    timetable: Sequence[Entries] = (),
) -> list[Block]:
    """Only the rows shown are ever named or formatted, so a million variables cost little."""
    variables, defined, constraints = (
        [one for one in entries if one.kind == kind]
        for kind in ("variable", "defined", "constraint")
    )
    blocks: list[Block] = []
    if singles := [one for one in variables if not one.axes]:
        blocks.append(_variables(program, result, _positions(singles), most))
    if singles := [one for one in defined if not one.axes]:
        rows = [[one.name, number(one.values[0], 9)] for one in singles[:most]]
        blocks.append(
            Table(("Defined", "Value"), "lr", rows, the_rest(len(singles), rows, "value"))
        )
    blocks += family_blocks([one for one in (*variables, *defined) if one.axes], most)
    blocks += family_blocks(timetable, most)
    shown = {one.name for one in defined}
    if missing := [name for name in result.defined_omitted if name not in shown]:
        blocks += [
            [],
            [Marked(f"Too large to work out entry by entry: {listed(missing)}", "faint")],
        ]
    if constraints:
        blocks += _constraint_blocks(program, result, constraints, most)
    return [*blocks, [], *_effort(result)]


def _positions(families: Sequence[Entries]) -> Array:
    """Those of their entries, among the program's variables or constraints."""
    spans = (one.first + np.arange(len(one)) for one in families if one.first is not None)
    return np.concatenate([np.arange(0), *spans])


def _variables(program: Program, result: Result, singles: Array, most: int) -> Table:
    activity = Activity.of_bounds(program, result)
    shown = singles[:most].tolist()
    rows: list[list[Cell]] = [
        [
            program.variable_names[index],
            number(result.x[index], 9),
            limit(program.lower[index]),
            limit(program.upper[index]),
            Marked(activity.side(index, "fixed"), "warning"),
            number(result.z[index], 6) if activity.active[index] else "",
        ]
        for index in shown
    ]
    hidden = np.count_nonzero(activity.active[singles[most:]])
    remark = f", {hidden:,} at a bound" if hidden else ""
    headings = ("Variable", "Value", "Lower", "Upper", "Active", "Shadow price")
    caption = the_rest(len(singles), shown, "variable", remark)
    return Table(headings, "lrrrwr", rows, caption).without_empty_columns()


def _constraint_blocks(
    program: Program, result: Result, constraints: Sequence[Entries], most: int
) -> list[Block]:
    """A row for each constraint, but of some families only the shadow prices.

    Those are the families of equalities, which have no slack, and the largest if rows run out.
    Their violated entries still get rows, and so do those that bind if they are few.
    """
    room = most - sum(len(one) for one in constraints if not one.axes)
    activity = Activity.of_constraints(program, result)
    families = sorted((one for one in constraints if one.axes), key=len)
    priced = {
        one for one in families if np.all(one.lower == one.upper) or (room := room - len(one)) < 0
    }
    is_listed = activity.violated.copy()
    is_listed[_positions([one for one in constraints if one not in priced])] = True
    with_binding = is_listed | (activity.active & ~activity.is_equality)
    is_listed = with_binding if np.count_nonzero(with_binding) <= most else is_listed
    blocks: list[Block] = []
    if is_listed.any():
        blocks.append(_constraints(program, result, activity, np.flatnonzero(is_listed), most))
    prices = [
        replace(one, values=one.prices, prices=None)
        for one in constraints
        if one in priced and one.prices is not None
    ]
    if prices:
        blocks += [[], [Marked("Shadow prices of the families of constraints", "strong")]]
    return blocks + family_blocks(prices, most)


def _constraints(
    program: Program, result: Result, activity: Activity, among: Array, most: int
) -> Table:
    # A cut table keeps the violated constraints, then the inequalities that bind.
    urgency = 2 * activity.violated.astype(int) + (activity.active & ~activity.is_equality)
    shown = sorted(among[np.argsort(-urgency[among], kind="stable")[:most]].tolist())
    rows: list[list[Cell]] = []
    for index in shown:
        tone: Tone = "bad" if activity.violated[index] else "warning"
        rows.append(
            [
                program.constraint_names[index],
                number(result.constraint_values[index]),
                limits(program.constraint_lower[index], program.constraint_upper[index]),
                number(activity.slack[index], 3 if activity.active[index] else 6),
                Marked(activity.side(index, "equal"), tone),
                number(result.y[index], 6),
            ]
        )
    violated = np.count_nonzero(activity.violated) - np.count_nonzero(activity.violated[shown])
    remark = f", {violated:,} violated" if violated else ""
    headings = ("Constraint", "Value", "Limits", "Slack", "Active", "Shadow price")
    caption = the_rest(len(among), shown, "constraint", remark)
    return Table(headings, "lrlrwr", rows, caption)


def limits(lower: float, upper: float) -> str:
    low, high = limit(lower), limit(upper)
    if lower == upper:
        return f"== {low}"
    if low and high:
        return f"{low} to {high}"
    return f">= {low}" if low else f"<= {high}" if high else "none"


def _effort(result: Result) -> list[Block]:
    residuals = ", ".join(f"{name} {residual(value)}" for name, value in result.kkt.items())
    evaluations = ", ".join(f"{count:,} {name}" for name, count in result.evaluations.items())
    iterations = counted(result.iterations, "iteration")
    inner = f", {counted(result.qp_iterations, 'QP iteration')}" if result.qp_iterations else ""
    methods = ", ".join(dict.fromkeys(result.methods_tried)) or result.method
    times = ", ".join(f"{name} {duration(value)}" for name, value in result.seconds.items())
    return [
        [Marked("KKT check: ", "faint"), residuals],
        [Marked("Work: ", "faint"), f"{iterations} of {methods}{inner}; {times}"],
        [Marked("Evaluations: ", "faint"), evaluations],
    ]
