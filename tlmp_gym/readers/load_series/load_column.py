"""The column that holds the load: which it is, its numbers and their unit."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tlmp_gym.errors import InputError
from tlmp_gym.readers.files import numbers
from tlmp_gym.readers.files.headers import find_table
from tlmp_gym.readers.files.measures import Measure, measures_in
from tlmp_gym.readers.files.sheets import Sheet
from tlmp_gym.readers.files.table import Table, listing, matching, spread, words
from tlmp_gym.readers.files.text import ASSUMED_CODE_PAGE, is_western
from tlmp_gym.readers.load_series.series import Routine
from tlmp_gym.readers.load_series.settings import LoadSettings
from tlmp_gym.readers.load_series.wide import choose_series, find_wide_table

_LARGEST_LOAD = 1e15


def open_table(
    path: Path, sheets: list[Sheet], column: str | None, settings: LoadSettings, notes: list[str]
) -> Table:
    """The table that holds the load, with a row for each value.

    In a workbook, `demand.sheet` or the name of the load's `column` must leave only one table.
    """
    names = [sheet.name for sheet in sheets if sheet.name is not None]
    if settings.sheet is not None and names:
        sheets = [sheets[index] for index in matching(settings.sheet, names)]
        if not sheets:
            raise InputError(
                f"{path}: no sheet is called {settings.sheet!r}; "
                f"set demand.sheet to one of {listing(names)}"
            )
    table = _only_table(path, sheets, column, settings)
    if len(names) > 1:
        notes.append(Routine(f"Read the sheet {table.sheet.name!r}."))
    if table.sheet.code_page:
        notes.append(f"The file is not Unicode; its names were read as {table.sheet.code_page}.")
    if table.is_wide:
        notes.append("The times run along the header, so each row is read from left to right.")
        return choose_series(table, column, is_filtered=bool(settings.filter))
    return table


def _only_table(
    path: Path, sheets: list[Sheet], column: str | None, settings: LoadSettings
) -> Table:
    tables = []
    for sheet in sheets:
        table = find_wide_table(path, sheet, settings)
        if table is None:
            table = find_table(path, sheet, column, settings.header_row)
        if table is not None and table.rows:
            tables.append(table)
    if not tables:
        under = f" under a header in row {settings.header_row}" if settings.header_row else ""
        raise InputError(
            f"{path}: has no rows of numbers{under}; a load file is a CSV or xlsx table"
        )
    if column is not None:
        tables = [table for table in tables if matching(column, table.headers)] or tables
    if len(tables) > 1:
        choices = listing(table.sheet.name or "" for table in tables)
        raise InputError(
            f"{path}: several sheets hold a table; set demand.sheet to one of {choices}"
        )
    return tables[0]


def only_candidate(table: Table, time_columns: set[int]) -> int:
    """The one column of numbers that is neither a time nor an identifier."""
    columns = range(len(table.headers))
    numeric = [
        column
        for column in columns
        if column not in time_columns and numbers.are_mostly_numbers(table.sample(column))
    ]
    candidates = [column for column in numeric if not _is_identifier(table, column)] or numeric
    if len(candidates) == 1:
        return candidates[0]
    problem = "several columns could be the load" if candidates else "no column looks like a load"
    choices = listing((table.headers[column] for column in candidates or columns), most=25)
    raise table.error(f"{problem}; set demand.column to one of {choices}")


def _is_identifier(table: Table, column: int) -> bool:
    """Whether a column counts the rows from 0 or 1, or has a header such as 'ID'."""
    head = [numbers.to_number(cell, ".") for cell in table.cells(column)[:50]]
    counts_rows = len(head) > 2 and any(
        head == list(range(start, start + len(head))) for start in (0, 1)
    )
    return counts_rows or bool(words(table.headers[column]) & {"id", "ptid", "index"})


def read_numbers(
    table: Table, column: int, settings: LoadSettings, notes: list[str]
) -> NDArray[np.float64]:
    """The column's numbers, with NaN where a row has none."""
    table.refuse_uncalculated([column])
    cells = table.cells(column)
    decimal = (
        settings.decimal or numbers.proven_decimal(cells) or _assumed_decimal(table, cells, notes)
    )
    values = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        number = numbers.to_number(cell, decimal)
        if number is not None and abs(number) < _LARGEST_LOAD:
            values[index] = number
        elif not numbers.is_missing(cell):
            advice = "correct it, or empty the cell and set demand.gaps"
            if number is None and numbers.is_number(cell):
                advice = f"the decimal mark is {decimal!r}, so correct it or set demand.decimal"
            raise table.error(
                f"{numbers.as_text(cell)[:40]!r} in column {table.headers[column]!r} is not a "
                f"usable number; {advice}",
                index,
            )
    if np.isnan(values).all():
        raise table.error(f"column {table.headers[column]!r} has no numbers; check demand.column")
    if decimal == ",":
        notes.append(Routine("The decimal mark is a comma."))
    return values


def _assumed_decimal(table: Table, cells: list[numbers.Cell], notes: list[str]) -> str:
    """The decimal mark of a column whose own cells do not prove it.

    The table's other cells decide, or else the custom that goes with the file's delimiter.
    """
    ambiguous = (index for index, cell in enumerate(cells) if numbers.depends_on_decimal(cell))
    index = next(ambiguous, None)
    if index is None:
        return "."
    cell = cells[index]
    proven = numbers.agreed_decimal(other for _, row in spread(table.rows) for other in row)
    decimal = proven or numbers.customary_decimal(cell, table.sheet.delimiter)
    if decimal is None:
        readings = " or ".join(f"{numbers.to_number(cell, mark):g}" for mark in ".,")
        raise table.error(f'{cell!r} could be {readings}; set demand.decimal to "." or ","', index)
    notes.append(f"Read {cell!r} as {numbers.to_number(cell, decimal):g} (see demand.decimal).")
    return decimal


def megawatt_factor(
    table: Table, column: int, minutes: float | None, settings: LoadSettings, notes: list[str]
) -> tuple[float, bool]:
    """The factor that turns a column's values into MW, and whether it takes them to be hourly.

    The unit is that of `demand.unit`, or else of the header, or else MW. Energies become powers
    over an interval of `minutes`, which is taken to be an hour if it is None.
    """
    caption = settings.unit or table.captions[column]

    def refusal(problem: str) -> InputError:
        return table.error(f"{problem}; set demand.unit, or state one unit in the header")

    if table.sheet.code_page == ASSUMED_CODE_PAGE and not is_western(caption):
        raise table.error(
            f"the header {caption!r} is in a code page that cannot be told, and may name a unit; "
            "set demand.encoding or demand.unit, or save the file as UTF-8"
        )
    measures = measures_in(caption)
    # A quantity such as "peak 5 GW" gives the header's unit only if nothing else does.
    stated = _factors(_without_quantities(measures) or measures, minutes)
    if None in stated or len(stated) > 1:
        raise refusal(f"the unit of {caption!r} cannot be told for certain")
    if not stated:
        titles = " ".join(numbers.as_text(cell) for row in table.titles for cell in row.cells)
        mentioned = _factors(_without_quantities(measures_in(titles)), minutes)
        if any(factor != 1 for factor in mentioned):
            units = listing(mentioned.values())
            raise refusal(f"the header has no unit, but a title mentions {units}")
    factor = next(iter(stated), None) or 1.0
    taken_as_hourly = minutes is None and any(measure.is_energy for measure in measures)
    if taken_as_hourly:
        notes.append("The values are energies, taken as hourly (see demand.interval_minutes).")
    if factor != 1:
        notes.append(f"Multiplied {stated[factor]} by {factor:g} to give MW (see demand.unit).")
    return factor, taken_as_hourly


def _without_quantities(measures: list[Measure]) -> list[Measure]:
    return [measure for measure in measures if not measure.is_quantity]


def _factors(measures: list[Measure], minutes: float | None) -> dict[float | None, str]:
    """Each distinct factor to MW, with a unit that has it. An uncertain factor is None."""
    intervals_an_hour = 60 / minutes if minutes else 1.0
    factors = {}
    for measure in measures:
        factor = measure.factor
        if factor is not None and measure.is_energy:
            factor *= intervals_an_hour
        factors[factor] = measure.text
    return factors
