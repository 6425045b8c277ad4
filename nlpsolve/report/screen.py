"""The terminal. Everything passes through `printable`, and nothing is read as rich's markup."""

from collections.abc import Iterable
from typing import IO, cast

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
        self.gap()
        if rows:
            for heading in headings:
                heading.stylize(_STYLES["strong"])
            rule = "─" if self._console.encoding.startswith("utf") else "-"
            lines = self._lines(headings, widths, table.alignment, is_heading=True)
            lines.append(Text(rule * (sum(widths) + _GAP * (len(widths) - 1))))
            lines += (line for row in rows for line in self._lines(row, widths, table.alignment))
            self._print(Text("\n").join(lines), is_laid_out=True)
        if table.caption:
            self._print(Text(printable(table.caption), _STYLES["faint"]))

    def _lines(
        self, row: list[Text], widths: list[int], alignment: str, is_heading: bool = False
    ) -> list[Text]:
        """A cell that is too wide is folded. Headings end on one line, and other cells begin so."""
        cells = [
            [cell] if cell.cell_len <= width else cell.wrap(self._console, width, overflow="fold")
            for cell, width in zip(row, widths, strict=True)
        ]
        lines = [Text() for _ in range(max(map(len, cells)))]
        for parts, width, kind in zip(cells, widths, alignment, strict=True):
            blanks = [Text()] * (len(lines) - len(parts))
            column = [*blanks, *parts] if is_heading else [*parts, *blanks]
            for line, part in zip(lines, column, strict=True):
                part.rstrip()
                spare = width - part.cell_len
                before = spare if kind == "r" else 0
                line.append(" " * before).append(part).append(" " * (spare - before + _GAP))
        return lines

    def _print(self, content: Text, is_laid_out: bool = False) -> None:
        with self._console.capture() as capture:
            self._console.print(content, soft_wrap=is_laid_out)
        shown = "\n".join(line.rstrip() for line in capture.get().splitlines())
        has_bars = self._console.encoding.startswith("utf")
        self.line(shown if has_bars else shown.translate(str.maketrans(BARS, ASCII_BARS)))


def _text(cell: Cell) -> Text:
    piece = marked(cell)
    return Text(printable(piece.text), _STYLES[piece.tone])


def _column_widths(rows: list[list[Text]], alignment: str, room: int) -> list[int]:
    """Fold the widest texts, and then long headings, until the table fits. Numbers come last."""
    widths = [
        min(room, max(1, *(cell_len(cell.plain) for cell in column)))
        for column in zip(*rows, strict=True)
    ]
    for kind, floor in (("l", _NARROWEST), ("r", _NARROWEST), ("lrw", 1)):
        floors = {index: floor for index, own in enumerate(alignment) if own in kind}
        for row in rows[1:] if kind == "r" else ():
            floors = {index: max(floor, len(row[index])) for index, floor in floors.items()}
        for _ in range(sum(widths) + _GAP * (len(widths) - 1) - room):
            if foldable := [index for index, floor in floors.items() if widths[index] > floor]:
                widths[max(foldable, key=widths.__getitem__)] -= 1
    return widths
