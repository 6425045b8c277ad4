"""Find the column that a model names, by its header or by its number."""

from nlpsolve.core.errors import InputError, did_you_mean
from nlpsolve.formats.data_files import DataFile
from nlpsolve.formats.headers import Top, find_top, has_several_headers, top_with_column
from nlpsolve.formats.numerals import is_word
from nlpsolve.formats.sheet import Grid, Sheet
from nlpsolve.model.tables import find_header
from nlpsolve.model.text import Text, shorten


def find_column(file: DataFile, column: Text) -> tuple[Grid, int]:
    """The data and the column's position. An empty `column` means the only one."""
    sheet, name = file.sheet, column.value
    found = None if file.lacks_header else top_with_column(sheet, name)
    if found and _is_header(sheet, found[0], name):
        top, positions = found
        if len(positions) > 1:
            message = f"two columns are called '{shorten(name)}'"
            raise InputError(message, sheet.place(top.line), "Rename one.")
        return file.grid(top, has_header=True), positions[0]
    top = find_top(sheet, [] if name.isdigit() else [name])
    if (has_header := file.stated_header(top)) is None:
        has_header = all(is_word(cell) for cell in top.cells if cell.strip())
        has_header = has_header or bool(not name.isdigit() and find_header(top.cells, name))
    grid = file.grid(top, has_header)
    if not name and len(grid.headers) > 1:
        fix = f"Add `column:`. {describe_columns(grid)} For a matrix, write `file:` for `csv:`."
        raise column.error(f"say which column of {sheet.name} to read", fix)
    return grid, position_of(grid, column) if name else 0


def _is_header(sheet: Sheet, found: Top, name: str) -> bool:
    """A title over several columns is no header, and nor is a datum that equals `column: 2`."""
    if not name:
        return not has_several_headers(sheet)
    if name not in map(str, range(1, len(found.cells) + 1)):
        return True
    first = find_top(sheet).line
    if found.line == first and not any(map(is_word, found.cells[1:])):
        sheet.notes.append(
            f"Row {first} of {sheet.name} was read as the header, since it has a cell '{name}'. "
            "If it is data, add `header: no`."
        )
    return found.line <= first


def position_of(grid: Grid, column: Text) -> int:
    """The column with this header, or else with this number."""
    name, file = shorten(column.value), grid.sheet.name
    if len(found := find_header(grid.headers, column.value)) > 1:
        raise column.error(f"two columns of {file} are called '{name}'", "Rename one.")
    if found:
        return found[0]
    if name in map(str, range(1, len(grid.headers) + 1)):
        return int(name) - 1
    fix = did_you_mean(name, grid.headers) or describe_columns(grid)
    raise column.error(f"{file} has no column '{name}'", fix)


def describe_columns(grid: Grid) -> str:
    if names := list(filter(None, grid.headers)):
        return f"Its columns are {shorten(', '.join(names), 200)}."
    count = len(grid.headers)
    return (
        f"It has no header, so give a column's number from 1 to {count}, as in `column: {count}`."
    )
