"""Numbers as people write them: either decimal mark, thousands separators, signs for 'none'."""

import math
import re
from collections.abc import Iterable, Sequence

Cell = str | float
"""Trimmed text, or a number that a workbook stored as one."""

_MISSING = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", ".", "..", "...", "?", "#n/a", "#nv", "n/e"}
    | {"n/a", "n.a.", "na", "nan", "nd", "n/d", "none", "null", "missing"}
)
_DECORATION = re.compile(r"^['$€£] ?| ?(?:[$€£]|MW)$", re.IGNORECASE)
_FORMULA = "<formula in "
_GROUP_SEPARATOR = re.compile(r"[^\deE+-]")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """The pattern of a number with these marks. Its groups are whole, fraction and exponent."""
    separators = (thousands, " ", "'", "\u2019")
    groups = [rf"(?:[{separator}]\d{{3}})+" for separator in separators]
    if thousands == ",":
        groups.append(r"(?:,\d\d)+,\d{3}")  # Lakhs and crores.
    grouped = rf"[1-9]\d{{0,2}}(?:{'|'.join(groups)})"
    return re.compile(rf"([+-]?(?:\d+|{grouped})?)(?:[{decimal}](\d*))?([eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(decimal=".", thousands=","), ",": _pattern(decimal=",", thousands=".")}


def to_number(cell: Cell, decimal: str) -> float | None:
    """The finite number in `cell` given the decimal mark, or None if it holds none."""
    if isinstance(cell, float):
        return cell if math.isfinite(cell) else None
    if decimal == "." and len(cell) < 99 and cell.replace(".", "", 1).isdecimal():
        return float(cell)  # The usual case, several times faster.
    match = _PATTERNS[decimal].fullmatch(cell) or _PATTERNS[decimal].fullmatch(
        _DECORATION.sub("", cell).replace("\u2212", "-")
    )
    if not match:
        return None
    whole, fraction, exponent = match.groups(default="")
    if not whole.lstrip("+-") and not fraction:
        return None
    number = float(f"{_GROUP_SEPARATOR.sub('', whole)}.{fraction}{exponent}")
    return number if math.isfinite(number) else None


def is_number(cell: Cell) -> bool:
    """Whether `cell` is a number under either decimal mark."""
    return (
        to_number(cell, ".") is not None
        or to_number(cell, ",") is not None
        or formula_in(cell) is not None
    )


def are_mostly_numbers(cells: Sequence[Cell]) -> bool:
    """Whether there are any cells, and at least half of them are numbers."""
    number_count = sum(1 for cell in cells if is_number(cell))
    return bool(cells) and number_count >= len(cells) / 2


def uncalculated(place: str) -> str:
    """The text that stands in for a formula without a stored value, in the cell at `place`.

    It counts as a number, so that the table around it is still found and the formula is refused.
    """
    return f"{_FORMULA}{place}>"


def formula_in(cell: Cell) -> str | None:
    """The place of the `uncalculated` formula that `cell` holds, if it holds one."""
    if isinstance(cell, str) and _FORMULA in cell:
        return cell.partition(_FORMULA)[2].partition(">")[0]
    return None


def is_missing(cell: Cell) -> bool:
    """Whether `cell` is empty or says that there is no value."""
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_failed_number(cell: Cell) -> bool:
    """Whether `cell` is what a failed calculation leaves, such as inf or #DIV/0!."""
    return bool(re.fullmatch(r"[+-]?inf(inity)?|#\S+[!?]|#+", as_text(cell), re.IGNORECASE))


def as_text(cell: Cell) -> str:
    """The cell as a spreadsheet would show it."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def proven_decimal(cells: Iterable[Cell]) -> str | None:
    """The decimal mark of the first cell that is a number under only one of the two."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            marks = [mark for mark in ".," if to_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


def agreed_decimal(cells: Iterable[Cell]) -> str | None:
    """The decimal mark that some of `cells` prove and none contradicts."""
    marks = {proven_decimal([cell]) for cell in cells} - {None}
    return marks.pop() if len(marks) == 1 else None


def depends_on_decimal(cell: Cell) -> bool:
    """Whether `cell` is like 1.234, a different number under each decimal mark."""
    with_point = to_number(cell, ".")
    with_comma = to_number(cell, ",")
    return with_point is not None and with_comma is not None and with_point != with_comma


def customary_decimal(cell: Cell, delimiter: str | None) -> str | None:
    """The decimal mark that custom gives an ambiguous cell, or None if it gives none.

    Commas separate cells only where the decimal mark is a point; semicolons are used with both.
    """
    if delimiter == "," or (delimiter != ";" and "." in as_text(cell)):
        return "."
    return None
