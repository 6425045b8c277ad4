"""Numbers as spreadsheets show them: with either decimal mark, grouped digits, % or a currency."""

import re
from decimal import Decimal
from math import isfinite

from nlpsolve.model.tokens import SIGNED_NUMBER, plain

GROUPING = {".": ",", ",": "."}
"""For each decimal mark, the other one, which may separate thousands."""
_CURRENCY = "[$€£¥₹￥]"
_INFINITIES = {"inf": "inf", "+inf": "inf", "-inf": "-inf", "∞": "inf", "-∞": "-inf"}
_NO_VALUE = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "—", "?", "."})


class Stored(str):
    """A cell that a workbook holds as a number, so that its decimal mark is beyond doubt."""


def as_decimal(cell: str, mark: str) -> str:
    """The number in plain form if the cell is one under this decimal mark, and else nothing."""
    if isinstance(cell, Stored):
        return cell
    cell = plain(cell).strip()
    if cell.lower() in _INFINITIES or cell[:1].isalpha():
        return _INFINITIES.get(cell.lower(), "")
    if negative := re.fullmatch(r"\(([^-+()]+)\)|([^-+()]+)-", cell):  # as accountants write it
        cell = f"-{negative[1] or negative[2]}"
    is_percentage = cell.endswith("%")
    if is_percentage:
        cell = cell[:-1].rstrip()
    elif re.search(_CURRENCY, cell):
        cell = re.sub(rf"^([-+]?){_CURRENCY} ?| ?{_CURRENCY}$", r"\1", cell, count=1)
    grouping = f"[{GROUPING[mark]} '’]"
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({grouping}\d{{3}})+([{mark}]\d*)?", cell):
        cell = re.sub(grouping, "", cell)
    text = cell.replace(mark, ".")
    if GROUPING[mark] in cell or not (SIGNED_NUMBER.fullmatch(text) and isfinite(float(text))):
        return ""
    return str(Decimal(text).scaleb(-2)) if is_percentage and float(text) else text


def could_be_number(cell: str) -> bool:
    return any(as_decimal(cell, mark) for mark in GROUPING)


def is_no_value(cell: str) -> bool:
    """Whether it is empty, or one of the usual signs for that."""
    return plain(cell).strip().lower() in _NO_VALUE


def is_word(cell: str) -> bool:
    return not (is_no_value(cell) or could_be_number(cell))


def telling_mark(cell: str) -> str | None:
    """The decimal mark, if the cell is text that is a number with one of them only."""
    if isinstance(cell, Stored) or ("." not in cell and "," not in cell):
        return None
    marks = [mark for mark in GROUPING if as_decimal(cell, mark)]
    return marks[0] if len(marks) == 1 else None
