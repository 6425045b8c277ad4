"""The terminal. Everything passes through `printable`, and nothing is read as rich's markup."""

from collections.abc import Iterable
from typing import IO, cast

import rich.table
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from nlpsolve.report.blocks import Block, Cell, Table, marked
from nlpsolve.report.streams import Output
from nlpsolve.report.text import ASCII_BARS, BARS, printable

_STYLES = {
    "": "",
    "good": "bold green",
    "warning": "yellow",
    "bad": "bold red",
    "faint": "dim",
    "strong": "bold",
}
_GAP = 2
_NARROWEST = 6  # a column that is folded further cannot be read


class Screen:
    def __init__(self) -> None:
        self._output = Output()
        self._console = Console(
            file=cast(IO[str], self._output), markup=False, emoji=False, highlight=False
        )
        self._is_fresh = True
        """Whether the last thing shown was an empty line, or nothing has been."""

    def show(self, blocks: Iterable[Block]) -> None:
        """Tables stand apart. An empty paragraph sets others apart."""
        for block in blocks:
            if isinstance(block, Table):
                self._show_table(block)
            elif block:
                self.say(*block)
            else:
                self.gap()

    def say(self, *pieces: Cell) -> None:
        self._print(Text.assemble(*map(_text, pieces)))

    def line(self, text: str) -> None:
        """A line of our own making, at a hundredth of the cost of `say`."""
        self._output.write(text + "\n")
        self._is_fresh = False

    def gap(self) -> None:
        if not self._is_fresh:
            self.line("")
            self._is_fresh = True

    def _show_table(self, table: Table) -> None:
        rows = [[_text(cell) for cell in row] for row in table.rows]
        headings = [_text(heading) for heading in table.headings]
        widths = _column_widths([headings, *rows], table.alignment, self._console.width)
        shown = rich.table.Table(
            box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, _GAP - 1, 0, 0)
        )
        for heading, kind, width in zip(headings, table.alignment, widths, strict=True):
            justify: rich.console.JustifyMethod = "right" if kind == "r" else "left"
            shown.add_column(heading, justify=justify, overflow="fold", width=width)
        for row in rows:
            shown.add_row(*row)
        self.gap()
        if rows:
            self._print(shown)
        if table.caption:
            self._print(Text(printable(table.caption), _STYLES["faint"]))

    def _print(self, content: Text | rich.table.Table) -> None:
        with self._console.capture() as capture:
            self._console.print(content)
        shown = "\n".join(line.rstrip() for line in capture.get().splitlines())
        has_bars = self._console.encoding.startswith("utf")
        self.line(shown if has_bars else shown.translate(str.maketrans(BARS, ASCII_BARS)))


def _text(cell: Cell) -> Text:
    piece = marked(cell)
    return Text(printable(piece.text), _STYLES[piece.tone])


def _column_widths(rows: list[list[Text]], alignment: str, room: int) -> list[int]:
    """Fold the widest texts, and then long headings, until the table fits. No number is broken."""
    widths = [
        min(room, max(1, *(cell_len(cell.plain) for cell in column)))
        for column in zip(*rows, strict=True)
    ]
    for kind in "lr":
        floors = {index: _NARROWEST for index, own in enumerate(alignment) if own == kind}
        for row in rows[1:] if kind == "r" else ():
            floors = {index: max(floor, len(row[index])) for index, floor in floors.items()}
        for _ in range(sum(widths) + _GAP * (len(widths) - 1) - room):
            if foldable := [index for index, floor in floors.items() if widths[index] > floor]:
                widths[max(foldable, key=widths.__getitem__)] -= 1
    return widths
