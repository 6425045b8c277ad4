"""A result: its status, variables, constraints and residuals."""

import numpy as np

from nlpsolve.batch.activity import Activity
from nlpsolve.core.program import Program
from nlpsolve.core.result import Result
from nlpsolve.report.blocks import Block, Cell, Marked, Table, Tone, status_cell
from nlpsolve.report.rows import chosen_rows, the_rest
from nlpsolve.report.text import counted, duration, limit, number, residual


def solution_blocks(program: Program, result: Result, most: int) -> list[Block]:
    """Only the rows shown are ever named or formatted, so a million variables cost little."""
    blocks: list[Block] = [
        [],
        [status_cell(result.status, ": "), result.message],
        ["Objective: ", Marked(number(result.objective, 10), "strong")],
        _variables(program, result, most),
    ]
    if program.constraint_count:
        blocks.append(_constraints(program, result, most))
    return [*blocks, [], *_effort(result)]


def _variables(program: Program, result: Result, most: int) -> Table:
    activity = Activity.of_bounds(program, result)
    shown = chosen_rows(program.variable_names, most)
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
    hidden = np.count_nonzero(activity.active) - np.count_nonzero(activity.active[shown])
    remark = f", {hidden:,} at a bound" if hidden else ""
    headings = ("Variable", "Value", "Lower", "Upper", "Active", "Shadow price")
    caption = the_rest(program.variable_count, shown, "variable", remark)
    return Table(headings, "lrrrwr", rows, caption).without_empty_columns()


def _constraints(program: Program, result: Result, most: int) -> Table:
    activity = Activity.of_constraints(program, result)
    # A cut table keeps the violated constraints, then the inequalities that bind.
    binding = activity.active & ~activity.is_equality
    shown = chosen_rows(program.constraint_names, most, 2 * activity.violated.astype(int) + binding)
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
    caption = the_rest(program.constraint_count, shown, "constraint", remark)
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
