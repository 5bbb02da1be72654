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

_TEXT_KEYS = ("bus", "from", "to", "weather")
_REMARK_KEY = re.compile(r"(note|remark|comment|description)s?")


def read_named_table(path: Path, kind: str = "units") -> dict[str, dict[str, object]]:
    """Read a table of 'units', 'buses' or 'lines', as `kind` says.

    Returns:
        Each row's keys and values by the row's name, in the order of the file. Values are names,
        floats or lists, in a scenario's units, and their ranges are not checked. An empty
        cell leaves its key out.
    """
    known_keys = NAMED[kind].model_fields
    noun = NAMED[kind].__name__.lower()
    table = _open(path, kind, noun)
    keys = _distinct_keys(table)
    name_column = keys.index("name" if "name" in keys else noun)

    gives_measures = [
        _is_row_of_measures(table, index, name_column) for index in range(len(table.rows))
    ]
    measures = table.keep(gives_measures)
    table = table.keep(not flag for flag in gives_measures)
    table = table.keep(_unit_rows(table, name_column))
    if not table.rows:
        raise table.error(f"has no {kind}; put one on each row under the header")

    columns = _value_columns(table, keys, name_column)
    table.refuse_uncalculated([name_column, *columns])
    strange = [keys[column] for column in columns if keys[column] not in known_keys]
    if strange:
        raise table.error(str(unknown("column", strange, known_keys)))
    numeric_columns = [column for column in columns if keys[column] not in _TEXT_KEYS]
    factors = {column: _factor(table, measures, column) for column in numeric_columns}
    decimal = numbers.agreed_decimal(
        cell for column in numeric_columns for cell in table.cells(column)
    )

    by_name: dict[str, dict[str, object]] = {}
    for index, row in enumerate(table.rows):
        name = as_text(row.cell(name_column))
        _check_name(table, index, name, list(by_name), noun)
        by_name[name] = {}
        for column in columns:
            if row.cell(column) == "":
                continue
            if column in factors:
                value = cell_value(table, index, column, decimal)
                by_name[name][keys[column]] = _scaled(table, index, value, factors[column])
            else:
                by_name[name][keys[column]] = as_text(row.cell(column))
    return by_name


def _distinct_keys(table: Table) -> list[str]:
    """The key that each column names. Two columns with the same key are refused."""
    keys = [_key(header) for header in table.headers]
    for column, key in enumerate(keys):
        if key in keys[:column]:
            both = listing([table.headers[keys.index(key)], table.headers[column]])
            raise table.error(f"the headers {both} name the same key; remove one column")
    return keys


def _value_columns(table: Table, keys: list[str], name_column: int) -> list[int]:
    """The columns that are not empty, and hold neither the names, remarks nor an index."""
    columns = []
    for column, key in enumerate(keys):
        is_index = column == 0 and not table.captions[0]  # A data frame gives it no header.
        if column == name_column or is_index or _REMARK_KEY.fullmatch(key):
            continue
        if any(cell != "" for cell in table.cells(column)):
            columns.append(column)
    return columns


def _key(header: Cell) -> str:
    return read_header(header).key


def _is_row_of_measures(table: Table, index: int, name_column: int) -> bool:
    """Whether a row only gives units of measure. The first may do so in any words."""
    cells = table.rows[index].cells
    # A header that is merged over both rows stands in this one too.
    unmerged = [cell for cell, header in zip(cells, table.headers, strict=False) if cell != header]
    named = table.rows[index].cell(name_column) not in ("", table.headers[name_column])
    if index == 0 and not named:
        has_list = re.search(r"\[\d", str(unmerged))
        return not any(map(numbers.is_number, unmerged)) and not has_list
    rest = [cell for column, cell in enumerate(cells) if column != name_column and cell != ""]
    return any(map(unit_in, rest)) and all(unit_in(cell) is not None for cell in rest)


def _factor(table: Table, measures: Table, column: int) -> float:
    """The factor to a scenario's units, from a column's header and the rows of `measures`."""
    header = table.headers[column]
    key, header_unit = read_header(header)
    stated_units = {header_unit}
    for cell in measures.cells(column):
        if cell != header:
            unit = unit_in(cell)
            stated_units.add(as_text(cell) if unit is None else unit)
    factor = factor_of(table, column, key, stated_units)
    if factor != 1:
        warn(f"{table.path}: Multiplied column {header!r} by {factor:g} to give {key}.")
    return factor


def _scaled(table: Table, index: int, value: Any, factor: float) -> object:
    """A number or a list of numbers times `factor`, without the noise of binary rounding."""
    if factor == 1:
        return value
    if not isinstance(value, list):
        return float(f"{value * factor:.15g}")
    if isinstance(value[0], list):
        raise table.error("cost blocks must be in MW and $/MWh; convert them and the header", index)
    return [_scaled(table, index, item, factor) for item in value]


def _open(path: Path, kind: str, noun: str) -> Table:
    """The file's one table of this `kind`. Of several, it is on the sheet named after the kind."""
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
    rows = sheet.rows
    candidates = [
        index
        for index, row in enumerate(rows[:100])
        if any(_key(cell) in ("name", noun) for cell in row.cells)
    ]
    if not candidates:
        return None
    header = max(candidates, key=lambda index: len(rows[index].cells))
    return build_table(path, sheet, heading=[rows[header].cells], rows=rows[header + 1 :])


def _unit_rows(table: Table, name_column: int) -> list[bool]:
    """Which rows are units, rather than a total or a closing remark."""
    wanted = [True] * len(table.rows)
    for index in reversed(range(len(wanted))):
        cells = table.rows[index].cells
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
        first = table.rows[earlier.index(name)].number
        raise table.error(f"the name {name!r} is already used in row {first}; rename one", index)
    if table.sheet.code_page and not is_western(name):
        raise table.error(
            f"the name {name!r} is in a code page that cannot be told; save the file as UTF-8",
            index,
        )


def cell_value(table: Table, index: int, column: int, decimal: str | None) -> object:
    """The number, or the list of numbers, in the cell at a row's `index` and a `column`.

    `decimal` is the decimal mark that the table's other cells prove, if they prove one. It decides
    what a cell such as 1.234 means.
    """
    cell = table.rows[index].cells[column]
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
