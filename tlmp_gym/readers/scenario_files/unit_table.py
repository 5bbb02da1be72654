"""Read units, buses or lines from a CSV or xlsx table with a row for each."""

import math
import re
import tomllib
from pathlib import Path
from typing import Any

from tlmp_gym.errors import InputError, unknown, warn
from tlmp_gym.readers.files import numbers
from tlmp_gym.readers.files.headers import build_table
from tlmp_gym.readers.files.numbers import Cell, as_text
from tlmp_gym.readers.files.sheets import Sheet
from tlmp_gym.readers.files.table import Table, listing
from tlmp_gym.readers.files.text import is_western
from tlmp_gym.readers.files.workbook import read_sheets
from tlmp_gym.readers.scenario_files.unit_headers import factor_of, read_header, unit_in
from tlmp_gym.scenario.validation import NAMED

_BUS_KEYS = ("bus", "from", "to")
_REMARK_KEY = re.compile(r"(note|remark|comment|description)s?")


def read_named_table(path: Path, kind: str = "units") -> dict[str, dict[str, object]]:
    """The keys and values of each of that `kind` by its name, in the order of the rows.

    Values are names of buses, floats or lists, in a scenario's units; an empty cell leaves its key
    out. Their ranges are not checked.
    """
    known, noun = NAMED[kind].model_fields, NAMED[kind].__name__.lower()
    table = _open(path, kind, noun)
    keys = [_key(header) for header in table.headers]
    for at, key in enumerate(keys):
        if key in keys[:at]:
            both = listing([table.headers[keys.index(key)], table.headers[at]])
            raise table.error(f"the headers {both} name the same key; remove one column")
    name_column = keys.index(next(key for key in ("name", noun) if key in keys))
    measure_rows = [
        _is_row_of_measures(table, index, name_column) for index in range(len(table.rows))
    ]
    measures, table = table.keep(measure_rows), table.keep(not flag for flag in measure_rows)
    table = table.keep(_unit_rows(table, name_column))
    if not table.rows:
        raise table.error(f"has no {kind}; put one on each row under the header")
    is_index = not table.captions[0]  # As a data frame writes it, without a header.
    columns = [
        at
        for at, key in enumerate(keys)
        if at != name_column
        and not _REMARK_KEY.fullmatch(key)
        and not (at == 0 and is_index)
        and any(cell != "" for cell in table.cells(at))
    ]
    table.refuse_uncalculated([name_column, *columns])
    if strange := [keys[at] for at in columns if keys[at] not in known]:
        raise table.error(str(unknown("column", strange, known)))
    factors = {at: _factor(table, measures, at) for at in columns if keys[at] not in _BUS_KEYS}
    decimal = numbers.agreed_decimal(cell for at in factors for cell in table.cells(at))
    units: dict[str, dict[str, object]] = {}
    for index, (_, cells) in enumerate(table.rows):
        name = as_text(cells[name_column]) if name_column < len(cells) else ""
        _check_name(table, index, name, list(units), noun)
        units[name] = {
            keys[at]: _scaled(table, index, cell_value(table, index, at, decimal), factors[at])
            if at in factors
            else as_text(cells[at])
            for at in columns
            if at < len(cells) and cells[at] != ""
        }
    return units


def _key(header: Cell) -> str:
    return read_header(header).key


def _is_row_of_measures(table: Table, index: int, name_column: int) -> bool:
    """Whether a row only gives units of measure. The first may do so in any words."""
    cells = table.rows[index][1]
    # A header that is merged over both rows stands in this one too.
    own = [cell for cell, header in zip(cells, table.headers, strict=False) if cell != header]
    named = name_column < len(cells) and cells[name_column] not in ("", table.headers[name_column])
    if index == 0 and not named:
        return not any(map(numbers.is_number, own)) and not re.search(r"\[\d", str(own))
    rest = [cell for at, cell in enumerate(cells) if at != name_column and cell != ""]
    return any(map(unit_in, rest)) and all(unit_in(cell) is not None for cell in rest)


def _factor(table: Table, measures: Table, column: int) -> float:
    header = table.headers[column]
    key, unit = read_header(header)
    under = [cell for cell in measures.cells(column) if cell != header]
    units = {unit, *(as_text(cell) if (own := unit_in(cell)) is None else own for cell in under)}
    if (factor := factor_of(table, column, key, units)) != 1:
        warn(f"{table.path}: Multiplied column {header!r} by {factor:g} to give {key}.")
    return factor


def _scaled(table: Table, index: int, value: Any, factor: float) -> object:
    if factor == 1:
        return value
    if not isinstance(value, list):
        return float(f"{value * factor:.15g}")
    if isinstance(value[0], list):
        raise table.error("cost blocks must be in MW and $/MWh; convert them and the header", index)
    return [_scaled(table, index, each, factor) for each in value]


def _open(path: Path, kind: str, noun: str) -> Table:
    tables = [table for sheet in read_sheets(path) if (table := _find(path, sheet, noun))]
    if len(tables) > 1:
        names = listing(table.sheet.name or "" for table in tables)
        tables = [table for table in tables if _key(table.sheet.name or "") == kind]
        if not tables:
            raise InputError(
                f"{path}: the sheets {names} could all list {kind}; call the right one {kind!r}"
            )
    if not tables:
        raise InputError(f"{path}: no header row has a 'name' or {noun!r} column; add one")
    return tables[0]


def _find(path: Path, sheet: Sheet, noun: str) -> Table | None:
    """The table under the widest row that has a name column."""
    headers = [
        at
        for at, (_, cells) in enumerate(sheet.rows[:100])
        if any(_key(cell) in ("name", noun) for cell in cells)
    ]
    if not headers:
        return None
    at = max(headers, key=lambda at: len(sheet.rows[at][1]))
    return build_table(path, sheet, [sheet.rows[at][1]], sheet.rows[at + 1 :])


def _unit_rows(table: Table, name_column: int) -> list[bool]:
    """Which rows are units, rather than a total or a closing remark."""
    wanted = [True] * len(table.rows)
    for index in reversed(range(len(wanted))):
        cells = table.rows[index][1]
        first = as_text(cells[0])
        is_remark = len(cells) == 1 and (name_column > 0 or len(first.split()) > 2 or ":" in first)
        if not is_remark and first.lower().rstrip(":") not in ("total", "totals", "sum"):
            break
        wanted[index] = False
    return wanted


def _check_name(table: Table, index: int, name: str, earlier: list[str], noun: str) -> None:
    if not name:
        raise table.error(f"the {noun} has no name; give it one", index)
    if name in earlier:
        first = table.rows[earlier.index(name)][0]
        raise table.error(f"the name {name!r} is already used in row {first}; rename one", index)
    if table.sheet.code_page and not is_western(name):
        raise table.error(
            f"the name {name!r} is in a code page that cannot be told; save the file as UTF-8",
            index,
        )


def cell_value(table: Table, index: int, column: int, decimal: str | None) -> object:
    cell = table.rows[index][1][column]
    where = f"{as_text(cell)[:40]!r} in column {table.headers[column]!r}"
    if as_text(cell).startswith("["):
        try:
            return _floats(tomllib.loads(f"cell = {cell}")["cell"])
        except (ValueError, OverflowError, RecursionError):
            raise table.error(
                f"{where} is not a list of numbers; write it like [0, 5.5] or [[50, 20], [30, 25]]",
                index,
            ) from None
    if not numbers.is_number(cell):
        raise table.error(f"{where} is not a number; correct it, or leave the cell empty", index)
    if numbers.depends_on_decimal(cell):
        decimal = decimal or numbers.customary_decimal(cell, table.sheet.delimiter)
        if decimal is None:
            raise table.error(
                f"{where} may have a decimal mark or a thousands separator; "
                "remove the separator, or add a 0 after the decimals",
                index,
            )
        return numbers.to_number(cell, decimal)
    return numbers.to_number(cell, numbers.proven_decimal([cell]) or ".")


def _floats(value: object) -> object:
    if isinstance(value, list) and value:
        return [_floats(item) for item in value]
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    raise ValueError(value)
