"""A file as sheets. In a workbook, no cell that only looks empty is left so."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import iterparse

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
TimeGrid = dict[int, list[Cell]]  # by row number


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
            asks = any(re.search(rb'fullCalcOnLoad="[1t]', archive.read(n)) for n in settings)
            return [_sheet(path, page, archive, asks) for page in book.worksheets]
    except (InputError, MemoryError):
        raise
    except Exception:  # A damaged workbook raises errors of many kinds from zip, XML and openpyxl.
        raise InputError(
            f"{path}: is not a readable xlsx workbook; unpack it, or save it again as xlsx or CSV"
        ) from None


def _sheet(path: Path, page: Any, archive: zipfile.ZipFile, zero_is_no_value: bool) -> Sheet:
    from openpyxl.utils import get_column_letter

    grid = dict(filled_rows(path, _rows(page)))
    # Openpyxl's streaming reader shows neither merged cells nor which cells are formulas.
    xml = archive.read(page._worksheet_path)
    if re.search(rb"<(\w+:)?(f[ />]|mergeCell)", xml):
        formulas, merges = _formulas_and_merges(xml, zero_is_no_value)
        for row, column in formulas:
            _put(grid, row, column, uncalculated(f"{get_column_letter(column)}{row}"))
        _spread_merged(path, grid, merges)
    return Sheet(sorted(grid.items()), page.title)


def _rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    for number, values in enumerate(page.iter_rows(values_only=True), start=1):
        yield number, [_cell(value) for value in values]


def _cell(value: object) -> Cell:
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

    formulas, merges, row = [], [], 0
    for _, element in iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            merges.append(element.attrib["ref"])
        elif tag == "row":
            row, column = int(element.get("r", row + 1)), 0
            for cell in element.iterfind("{*}c"):
                column = coordinate_to_tuple(cell.attrib["r"])[1] if cell.get("r") else column + 1
                value = cell.findtext("{*}v")
                # A formula may well come to the empty text, and then its cell is typed as text.
                stored = bool(value) or (value is not None and cell.get("t") == "str")
                if cell.find("{*}f") is not None and (
                    not stored or (zero_is_no_value and value == "0")
                ):
                    formulas.append((row, column))
            element.clear()
    return formulas, merges


def _spread_merged(path: Path, grid: TimeGrid, merges: list[str]) -> None:
    """Give each cell of a merged range the value that it shows."""
    from openpyxl.utils import range_boundaries

    count = 0
    for left, top, right, bottom in map(range_boundaries, merges):
        cells = grid.get(top, [])
        value = cells[left - 1] if left <= len(cells) else ""
        # A title or a remark that runs across the table is still one cell.
        is_title = len(cells) - cells.count("") == 1 and not is_number(value)
        if value == "" or is_title:
            continue
        check_cells(path, count := count + (right - left + 1) * (bottom - top + 1))
        for row in range(top, bottom + 1):
            for column in range(left, right + 1):
                _put(grid, row, column, value)


def _put(grid: TimeGrid, row: int, column: int, value: Cell) -> None:
    cells = grid.setdefault(row, [])
    cells += [""] * (column - len(cells))
    cells[column - 1] = value
