"""Read a workbook or a text file as sheets.

Some cells of a workbook look empty to a program though they are not. Each cell of a merged range
gets the value that the range shows, and a formula without a stored value gets a placeholder.
"""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.numbers import Cell, is_number, uncalculated
from tlmp_gym.readers.files.sheets import (
    Row,
    Sheet,
    check_cells,
    filled_rows,
    read_delimited,
    trim,
)
from tlmp_gym.readers.files.text import check_size, read_bytes

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_CellsByRow = dict[int, list[Cell]]  # by row number


def read_sheets(
    path: Path, encoding: str | None = None, expected: Sequence[str] = ()
) -> list[Sheet]:
    """The sheets of a workbook, or the one sheet of a text file, whatever its extension."""
    raw = read_bytes(path)
    if raw.startswith(_OLD_EXCEL):
        raise InputError(f"{path}: is an .xls or encrypted workbook; save it as plain xlsx or CSV")
    if raw.startswith(b"PK\x03\x04"):
        return _read_workbook(path, raw)
    return [read_delimited(path, raw, encoding, expected)]


def _read_workbook(path: Path, raw: bytes) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, warnings.catch_warnings():
            unpacked = sum(member.file_size for member in archive.infolist())
            check_size(path, unpacked, "unpacked, the workbook")
            warnings.simplefilter("ignore")  # About styles, which do not matter here.
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            # Programs that cannot calculate store 0 for a formula, and ask for a calculation.
            settings = (name for name in archive.namelist() if name.endswith("workbook.xml"))
            zero_is_no_value = any(
                re.search(rb'fullCalcOnLoad="[1t]', archive.read(name)) for name in settings
            )
            return [
                _sheet(path, worksheet, archive, zero_is_no_value) for worksheet in book.worksheets
            ]
    except (InputError, MemoryError):
        raise
    except Exception:  # A damaged workbook raises errors of many kinds from zip, XML and openpyxl.
        raise InputError(
            f"{path}: is not a readable xlsx workbook; unpack it, or save it again as xlsx or CSV"
        ) from None


def _sheet(path: Path, worksheet: Any, archive: zipfile.ZipFile, zero_is_no_value: bool) -> Sheet:
    from openpyxl.utils import get_column_letter

    cells_by_row = dict(filled_rows(path, _rows(worksheet)))
    # Openpyxl's streaming reader shows neither merged cells nor which cells are formulas.
    xml = archive.read(worksheet._worksheet_path)
    if re.search(rb"<(\w+:)?(f[ />]|mergeCell)", xml):
        formulas, merges = _formulas_and_merges(xml, zero_is_no_value)
        for row, column in formulas:
            _put(cells_by_row, row, column, uncalculated(f"{get_column_letter(column)}{row}"))
        _spread_merged(path, cells_by_row, merges)
    rows = [Row(number, cells) for number, cells in sorted(cells_by_row.items())]
    return Sheet(rows, name=worksheet.title)


def _rows(worksheet: Any) -> Iterator[Row]:
    # Some programs record a wrong size, which would cut the table short.
    worksheet.reset_dimensions()
    for number, values in enumerate(worksheet.iter_rows(values_only=True), start=1):
        yield Row(number, [_cell(value) for value in values])


def _cell(value: object) -> Cell:
    """A stored value as a float or as text. Times are rounded to the second."""
    if type(value) is float or type(value) is int:
        return float(value)
    if isinstance(value, dt.datetime):
        return (value + dt.timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else trim(str(value))


def _formulas_and_merges(
    xml: bytes, zero_is_no_value: bool
) -> tuple[list[tuple[int, int]], list[str]]:
    """The row and column of each formula without a stored value, and the merged ranges."""
    from openpyxl.utils import coordinate_to_tuple

    formulas = []
    merges = []
    row = 0
    for _, element in iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            merges.append(element.attrib["ref"])
        elif tag == "row":
            # A row or a cell that does not state its place follows the one before it.
            row = int(element.get("r", row + 1))
            column = 0
            for cell in element.iterfind("{*}c"):
                if cell.get("r"):
                    _, column = coordinate_to_tuple(cell.attrib["r"])
                else:
                    column += 1
                if _is_uncalculated(cell, zero_is_no_value):
                    formulas.append((row, column))
            element.clear()
    return formulas, merges


def _is_uncalculated(cell: Element, zero_is_no_value: bool) -> bool:
    """Whether a cell's XML has a formula, but not its result."""
    if cell.find("{*}f") is None:
        return False
    value = cell.findtext("{*}v")
    if value == "":
        # A formula may well come to the empty text, and then its cell is typed as text.
        return cell.get("t") != "str"
    return value is None or (zero_is_no_value and value == "0")


def _spread_merged(path: Path, cells_by_row: _CellsByRow, merges: list[str]) -> None:
    """Give each cell of a merged range the value that it shows."""
    from openpyxl.utils import range_boundaries

    count = 0
    for left, top, right, bottom in map(range_boundaries, merges):
        cells = cells_by_row.get(top, [])
        value = cells[left - 1] if left <= len(cells) else ""
        # A title or a remark that runs across the table is still one cell.
        is_title = len(cells) - cells.count("") == 1 and not is_number(value)
        if value == "" or is_title:
            continue
        count += (right - left + 1) * (bottom - top + 1)
        check_cells(path, count)
        for row in range(top, bottom + 1):
            for column in range(left, right + 1):
                _put(cells_by_row, row, column, value)


def _put(cells_by_row: _CellsByRow, row: int, column: int, value: Cell) -> None:
    """Set a cell, and lengthen its row if need be. Rows and columns count from 1."""
    cells = cells_by_row.setdefault(row, [])
    cells += [""] * (column - len(cells))
    cells[column - 1] = value
