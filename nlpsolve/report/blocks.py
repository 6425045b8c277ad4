"""What a report is made of. The terminal and the page each render these in their own way."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

Tone: TypeAlias = Literal["", "good", "warning", "bad", "faint", "strong"]

SCREEN_ROWS = 20
PAGE_ROWS = 200


@dataclass(frozen=True)
class Marked:
    """Plain text with a meaning, which the medium turns into a colour."""

    text: str
    tone: Tone = ""


Cell: TypeAlias = str | Marked


@dataclass(frozen=True)
class Table:
    headings: Sequence[str]
    alignment: str
    """A letter for each column: `l` text that may wrap, `w` a word kept whole, `r` a number."""
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    """A remark below, such as the count of the rows left out."""

    def without_empty_columns(self) -> "Table":
        kept = [
            column
            for column in range(len(self.headings))
            if column == 0 or any(marked(row[column]).text for row in self.rows)
        ]
        return Table(
            [self.headings[column] for column in kept],
            "".join(self.alignment[column] for column in kept),
            [[row[column] for column in kept] for row in self.rows],
            self.caption,
        )


Paragraph: TypeAlias = Sequence[Cell]
"""A list of pieces of text that run on."""
Block: TypeAlias = Table | Paragraph


def marked(cell: Cell) -> Marked:
    return cell if isinstance(cell, Marked) else Marked(cell)


def status_cell(status: str, suffix: str = "") -> Marked:
    tones: dict[str, Tone] = {
        "optimal": "good",
        "acceptable": "good",
        "not_applicable": "faint",
        "iteration_limit": "warning",
        "time_limit": "warning",
        "interrupted": "warning",
    }
    return Marked(status + suffix, tones.get(status, "bad"))


def notes(texts: Sequence[str], label: str = "Note") -> list[Block]:
    return [[Marked(f"{label}: ", "warning"), text] for text in texts]
