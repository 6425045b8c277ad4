"""What is found beyond the solution: other optima, conflicts, errors, slopes, checks and proofs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from nlpsolve.report.blocks import Block, Cell, Marked, Table, Tone, notes
from nlpsolve.report.rows import chosen_rows, the_rest
from nlpsolve.report.text import counted, number

if TYPE_CHECKING:
    from nlpsolve.analysis.conflict import Conflict
    from nlpsolve.analysis.proof import Proof
    from nlpsolve.analysis.sensitivity import Sensitivity
    from nlpsolve.analysis.statistics import Statistics
    from nlpsolve.analysis.verification import Verification
    from nlpsolve.batch.multistart import Search

_SIDE_BY_SIDE = 4
"""How many columns of numbers fit beside the others in 80 characters."""
_MOST_IN_TRIANGLE = 9  # variables whose correlations fit in 80 characters
_OUTCOME_TONES: dict[str, Tone] = {"passed": "good", "warning": "warning", "failed": "bad"}


def optima_blocks(search: "Search", most: int) -> list[Block]:
    optima = search.optima[:most]
    headline = (
        f"{counted(search.finished, 'start')} with seed {search.seed} reached "
        f"{counted(len(search.optima), 'distinct optimum', 'distinct optima')}."
    )
    if search.finished < search.count:
        headline += f" The other {search.count - search.finished:,} were not finished."
    if search.unsolved:
        endings = ", ".join(f"{count:,} {end}" for end, count in sorted(search.unsolved.items()))
        headline += f" Not solved: {endings}."
    if not optima:
        return [[headline]]
    # The variables that tell the optima apart.
    points = np.array([optimum.x for optimum in optima])
    spread = np.ptp(points, axis=0) / np.maximum(1.0, np.abs(points).max(axis=0))
    columns = sorted(np.argsort(-spread.round(3), kind="stable")[:_SIDE_BY_SIDE].tolist())
    rows = [
        [
            number(optimum.objective, 9),
            f"{optimum.count:,}",
            *(number(optimum.x[column], 5) for column in columns),
        ]
        for optimum in optima
    ]
    headings = ["Objective", "Reached", *(search.program.variable_names[one] for one in columns)]
    caption = the_rest(len(search.optima), optima, "row")
    return [[headline], Table(headings, "r" * len(headings), rows, caption)]


def conflict_blocks(conflict: "Conflict", most: int) -> list[Block]:
    rows = [
        [member.label, member.kind, number(member.give, 6), number(member.limit + member.give, 6)]
        for member in conflict.members[:most]
    ]
    headings = ("In conflict", "Kind", "Must give by", "To the limit")
    caption = the_rest(len(conflict.members), rows, "member")
    return [
        [],
        [Marked("Conflict: ", "bad"), conflict.message],
        Table(headings, "lwrr", rows, caption),
    ]


def sensitivity_blocks(sensitivity: "Sensitivity", most: int) -> list[Block]:
    """A column for each parameter, in as many tables as that takes."""
    count, names = len(sensitivity.parameters), sensitivity.variable_names
    if not count:
        default = ("The model has no scalar parameter that does not size it.",)
        return [[], *notes(sensitivity.warnings or default, "Sensitivity")]
    blocks: list[Block] = [
        [],
        [Marked("Sensitivity: ", "strong"), "the change in the solution per unit of a parameter."],
    ]
    shown = chosen_rows(names, most)
    for first in range(0, min(count, most), _SIDE_BY_SIDE):
        group = range(first, min(first + _SIDE_BY_SIDE, count, most))
        rows: list[Sequence[Cell]] = [
            [Marked("objective", "strong"), *(number(sensitivity.objective[p], 6) for p in group)],
            *([names[i], *(number(sensitivity.variables[p, i], 6) for p in group)] for i in shown),
        ]
        headings = [
            f"{sensitivity.parameters[p]} = {number(sensitivity.values[p], 5)}" for p in group
        ]
        caption = the_rest(len(names), shown, "variable")
        blocks.append(Table(["Derivative of", *headings], "l" + "r" * len(group), rows, caption))
    if count > most:
        blocks.append([Marked(the_rest(count, range(most), "parameter"), "faint")])
    return [
        *blocks,
        *([[]] if sensitivity.warnings else []),
        *notes(sensitivity.warnings, "Warning"),
    ]


def statistics_blocks(statistics: "Statistics", most: int) -> list[Block]:
    names, errors = statistics.variable_names, statistics.standard_errors
    remarks = np.where(statistics.held, "set by the limits", "").astype(object)
    for group in statistics.unidentified:
        remarks[group] = "not identified"
    # A large model's parameters are in its small families, and not among its many states.
    is_cut = len(names) > most and len(statistics.leading)
    shown = statistics.leading[:most].tolist() if is_cut else chosen_rows(names, most)
    rows: list[list[Cell]] = [
        [
            names[i],
            number(statistics.values[i], 9),
            number(errors[i], 5),
            Marked(remarks[i], "warning"),
        ]
        for i in shown
    ]
    headings = ("Variable", "Value", "Standard error", "")
    caption = the_rest(len(names), shown, "variable")
    blocks: list[Block] = [[], [Marked("Statistics: ", "strong"), statistics.assumption]]
    if statistics.observations is not None and statistics.degrees_of_freedom is not None:
        freedom = counted(statistics.degrees_of_freedom, "degree of freedom", "degrees of freedom")
        deviation = Marked(number(statistics.residual_deviation, 6), "strong")
        observations = counted(statistics.observations, "observation")
        blocks.append(["Residual deviation: ", deviation, f", from {observations} with {freedom}"])
    blocks.append(Table(headings, "lrrw", rows, caption).without_empty_columns())
    if len(statistics.correlated) > 1:
        blocks.append(_correlations(statistics, most))
    return [*blocks, *([[]] if statistics.warnings else []), *notes(statistics.warnings, "Warning")]


def _correlations(statistics: "Statistics", most: int) -> Table:
    """The lower triangle, or where that would be too wide, the strongest pairs."""
    names = [statistics.variable_names[index] for index in statistics.correlated.tolist()]
    cells = [[f"{value + 0.0:.3f}" for value in row] for row in statistics.correlation.round(3)]
    if len(names) <= _MOST_IN_TRIANGLE:
        rows = [
            [name, *cells[k][:k], *[""] * (len(names) - 1 - k)] for k, name in enumerate(names) if k
        ]
        return Table(["Correlation", *names[:-1]], "l" + "r" * len(rows), rows)
    later, earlier = np.tril_indices(len(names), -1)
    order = np.argsort(-np.abs(statistics.correlation[later, earlier]), kind="stable")[: most // 2]
    rows = [[names[earlier[k]], names[later[k]], cells[later[k]][earlier[k]]] for k in order]
    caption = the_rest(len(later), rows, "pair", ", none stronger")
    return Table(("Variable", "With", "Correlation"), "llr", rows, caption)


def verification_blocks(verification: "Verification") -> list[Block]:
    rows = [
        (
            finding.check,
            Marked(finding.outcome, _OUTCOME_TONES.get(finding.outcome, "faint")),
            finding.text,
        )
        for finding in verification.findings
    ]
    return [
        Table(("Check", "Outcome", "Finding"), "wwl", rows),
        [],
        ["Objective: ", Marked(number(verification.objective, 10), "strong")],
        _verdict(verification.message, verification.verified),
    ]


def proof_blocks(proof: "Proof", most: int) -> list[Block]:
    from nlpsolve.analysis.proof import outward

    blocks: list[Block] = [[], _verdict(proof.message, proof.proved)]
    if proof.proved and proof.objective_enclosure:
        shown = list(proof.enclosures.items())[:most]
        rows: list[Sequence[Cell]] = [
            [Marked("objective", "strong"), outward(*proof.objective_enclosure)],
            *([name, outward(*interval)] for name, interval in shown),
        ]
        caption = the_rest(len(proof.enclosures), shown, "variable")
        blocks.append(Table(("At the minimizer", "Lies in"), "lw", rows, caption))
    return blocks


def _verdict(message: str, is_good: bool) -> Block:
    """Colour the opening words, up to a colon."""
    opening, colon, rest = message.partition(":")
    return [Marked(opening + colon, "good" if is_good else "bad"), rest]
