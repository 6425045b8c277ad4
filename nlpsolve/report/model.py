"""A model in a line, and at length for `check`."""

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.loading import LoadedModel
from nlpsolve.report.blocks import SCREEN_ROWS, Block, Cell, Marked, Table, notes
from nlpsolve.report.rows import chosen_rows, the_rest
from nlpsolve.report.solution import limits
from nlpsolve.report.text import counted, duration, limit, listed, number, residual


def model_line(model: LoadedModel) -> Block:
    return [Marked(model.name, "strong"), f": {size_in_words(model)}"]


def size_in_words(model: LoadedModel) -> str:
    program = model.program
    equalities = int(np.count_nonzero(program.constraint_lower == program.constraint_upper))
    inequalities = program.constraint_count - equalities
    parts = [
        counted(program.variable_count, "variable"),
        counted(equalities, "equality", "equalities") if equalities else "",
        counted(inequalities, "inequality", "inequalities") if inequalities else "",
        "" if program.constraint_count else "no constraints",
    ]
    mesh = (
        f" on a mesh of {counted(len(model.collocated.mesh), 'interval')}"
        if model.collocated
        else ""
    )
    return ", ".join(filter(None, parts)) + mesh + ("; maximize" if program.sense < 0 else "")


def description_blocks(model: LoadedModel) -> list[Block]:
    program = model.program
    bounded = np.count_nonzero(np.isfinite(program.lower) | np.isfinite(program.upper))
    fixed = np.count_nonzero(program.lower == program.upper)
    linear = np.count_nonzero(program.linear_rows())
    hessian, tables = program.hessian_pattern, model.tables
    facts = {
        "Variables": f"{bounded - fixed:,} bounded, {fixed:,} fixed, "
        f"{program.variable_count - bounded:,} free",
        "Constraints": f"{linear:,} linear, {program.constraint_count - linear:,} nonlinear",
        "Nonzeros": f"{len(program.jacobian_pattern):,} in the Jacobian"
        + ("" if hessian is None else f", {len(hessian):,} in the Hessian's lower triangle"),
        "Functions of time": listed(model.collocated.labels, 12) if model.collocated else "",
        "Sets": listed([f"{one.name} ({one.count:,})" for one in tables if one.is_set], 12),
        "Tables": listed(
            [f"{one.name} ({counted(one.count, 'row')})" for one in tables if not one.is_set], 12
        ),
        "Parameters": listed(
            [f"{name} = {number(value)}" for name, value in model.scalar_parameters.items()], 12
        ),
        "Options": ", ".join(f"{key} = {value}" for key, value in model.options.items()),
        "Loaded in": duration(model.seconds),
    }
    lines: list[Block] = [
        (Marked(f"{label}: ", "faint"), text) for label, text in facts.items() if text
    ]
    return [
        model_line(model),
        [model.description] if model.description else [],
        [],
        *lines,
        *notes([*model.notes, *model.note_on_unused]),
    ]


def start_blocks(program: Program, point: Point) -> list[Block]:
    violations = program.violations(point.constraints)
    blocks: list[Block] = [_start_values(program, point)]
    if program.constraint_count:
        blocks.append(_start_constraints(program, point, violations))
    blocks += [
        [],
        [
            Marked("At the start: ", "faint"),
            f"objective {number(program.sense * point.objective, 10)}, "
            f"largest violation {residual(largest(violations))}",
        ],
    ]
    if moved := int(np.count_nonzero(point.x != program.start)):
        blocks += notes([f"The start of {counted(moved, 'variable')} is moved into its bounds."])
    if not point.is_fit_to_start:
        reason = program.explain_failure(point.x).rstrip(".")
        blocks += notes([f"At the start, {reason}. A solve will look for a start nearby."])
    return blocks


def _start_values(program: Program, point: Point) -> Table:
    shown = chosen_rows(program.variable_names, SCREEN_ROWS)
    rows = [
        [
            program.variable_names[index],
            number(point.x[index]),
            limit(program.lower[index]),
            limit(program.upper[index]),
        ]
        for index in shown
    ]
    caption = the_rest(program.variable_count, shown, "variable")
    return Table(
        ("Variable", "Start", "Lower", "Upper"), "lrrr", rows, caption
    ).without_empty_columns()


def _start_constraints(program: Program, point: Point, violations: Array) -> Table:
    shown = chosen_rows(
        program.constraint_names, SCREEN_ROWS, np.nan_to_num(violations, nan=np.inf)
    )
    rows: list[list[Cell]] = [
        [
            program.constraint_names[index],
            number(point.constraints[index]),
            limits(program.constraint_lower[index], program.constraint_upper[index]),
            Marked(number(violations[index], 4) if violations[index] else "", "warning"),
        ]
        for index in shown
    ]
    caption = the_rest(program.constraint_count, shown, "constraint")
    return Table(("Constraint", "Value", "Limits", "Violation"), "lrlr", rows, caption)
