"""Read a table with a row for each interval, and a column for each key that varies."""

import re
from pathlib import Path

from tlmp_gym.errors import InputError
from tlmp_gym.readers import numbers
from tlmp_gym.readers.headers import build_table
from tlmp_gym.readers.numbers import as_text
from tlmp_gym.readers.table import Table, listing
from tlmp_gym.readers.unit_table import cell_value
from tlmp_gym.readers.workbook import read_sheets

_KEY = re.compile(r"(demand)()(\.values)|(units|buses)(\..+)(\.\w+)", re.IGNORECASE)
_LABEL = re.compile(r"|interval|hour|time|date|snapshot|(note|remark|comment)s?", re.IGNORECASE)
_FORMS = "demand.values, units.NAME.capacity or buses.NAME.load"


def read_series_table(path: Path) -> dict[str, list[object]]:
    """Each column's values by its dotted key. A first column without one only labels the rows."""
    table = _open(path)
    columns = [at for at, header in enumerate(table.headers) if _KEY.fullmatch(header)]
    others = [at for at in range(len(table.headers)) if at not in columns]
    labels = [at for at in others if not at or _LABEL.fullmatch(table.headers[at])]
    others = [at for at in others if at not in labels]
    if strange := [
        table.headers[at] for at in others if any(cell != "" for cell in table.cells(at))
    ]:
        raise table.error(f"the headers {listing(strange)} are no keys such as {_FORMS}")
    table.refuse_uncalculated(columns)
    for at in labels:
        if not at or table.headers[at].lower() == "interval":
            _check_labels(table, at)
    decimal = numbers.agreed_decimal(cell for at in columns for cell in table.cells(at))
    series: dict[str, list[object]] = {}
    for at in columns:
        key, cells = _key(table.headers[at]), table.cells(at)
        while cells and cells[-1] == "":  # a series may be shorter than others
            cells.pop()
        if key in series:
            raise table.error(f"two columns are called {key!r}; remove one")
        if "" in cells or not cells:
            raise table.error(f"column {key!r} has a gap; fill it", [*cells, ""].index(""))
        series[key] = [cell_value(table, index, at, decimal) for index in range(len(cells))]
    return series


def _key(header: str) -> str:
    """In lower case, but for the name in it."""
    section, name, key = (part for part in _KEY.split(header)[1:-1] if part is not None)
    return section.lower() + name + key.lower()


def _open(path: Path) -> Table:
    tables = []
    for sheet in read_sheets(path):
        for at, (_, cells) in enumerate(sheet.rows[:100]):
            if any(_KEY.fullmatch(as_text(cell)) for cell in cells):
                tables.append(build_table(path, sheet, [cells], sheet.rows[at + 1 :]))
                break
    if len(tables) != 1 or not tables[0].rows:
        raise InputError(f"{path}: it needs one table, with headers such as {_FORMS}")
    return tables[0]


def _check_labels(table: Table, column: int) -> None:
    """Rows are taken in their order, so a label must not say that one is missing or extra."""
    labels = [as_text(cell) for cell in table.cells(column)]
    counted = bool(labels) and labels[0] in ("0", "1")
    for index, label in enumerate(labels):
        expected = str(index + int(labels[0])) if counted else label
        if label != expected or label.lower().rstrip(":") in ("total", "totals", "sum"):
            raise table.error(
                f"{label!r} is not the next interval; give each a row, in order", index
            )
