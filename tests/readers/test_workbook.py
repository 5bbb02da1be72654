"""A cell that only looks empty is never taken as absent."""

import zipfile

import openpyxl
import pytest

from tlmp_gym import InputError
from tlmp_gym.readers.scenario_files.unit_table import read_named_table

HEADER = ["name", "cost", "capacity", "ramp_up", "ramp_down", "notes"]
TIMES = [f"2024-01-15 0{hour}:00" for hour in range(3)]


def merged(path, *ranges):
    book = openpyxl.load_workbook(path)
    for cells in ranges:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def rewritten(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {
            name: archive.read(name).replace(b"<v />", b"<v></v>") for name in archive.namelist()
        }
    assert any(old in part for part in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(old, new))
    return path


@pytest.mark.parametrize("stored", [b"<v></v>", b"", b"<v>0</v>"])
def test_a_formula_without_a_value_is_refused_by_its_cell(workbook, stored):
    path = workbook(Units=[HEADER, ["A", 20, 500, "=C2/10"], ["B", 40, 500, 50, "=D3"]])
    with pytest.raises(InputError, match="formula in 'D2', 'E3'"):
        read_named_table(rewritten(path, b"<v></v>", stored))


def test_a_formula_with_a_value_is_read_and_one_that_is_not_needed_does_no_harm(workbook):
    rows = [HEADER, ["A", 20, 500, "=C2/10", None, "=A2"], ["Total", None, "=C2"]]
    path = rewritten(workbook(Units=rows), b"C2/10</f><v></v>", b"C2/10</f><v>50</v>")
    assert read_named_table(path) == {"A": {"cost": 20, "capacity": 500, "ramp_up": 50}}
    path = rewritten(workbook(Units=rows), b'<c r="D2">', b'<c r="D2" t="str">')
    assert read_named_table(path) == {"A": {"cost": 20, "capacity": 500}}


@pytest.mark.parametrize(
    ("rows", "settings", "cell"),
    [
        ([[TIMES[0], 5, 1], [TIMES[1], 6, 1], [TIMES[2], "=B3", 1]], {"column": "load"}, "B4"),
        ([[TIMES[0], 5], [TIMES[1], "=B2"], [TIMES[2], 7]], {"gaps": "interpolate"}, "B3"),
        ([[time, "=1+1"] for time in TIMES], {}, "B2"),
        ([["=NOW()", 5 + i] for i in range(3)], {"column": "load"}, "A2"),
    ],
)
def test_a_load_file_refuses_one_too(workbook, refusal, rows, settings, cell):
    assert f"formula in '{cell}'" in refusal(workbook(A=[["time", "load", "x"], *rows]), **settings)


def test_a_formula_in_another_column_is_not_passed_over_as_empty(workbook, read, refusal):
    path = workbook(A=[["time", "north", "total"], *([time, 5, "=B2*2"] for time in TIMES)])
    assert "'north', 'total'" in refusal(path)
    assert read(path, column="north").values.tolist() == [5] * 3


def test_a_merged_value_holds_for_all_its_cells(workbook, read):
    rows = [
        ["Fleet"],
        HEADER,
        [None, "$/MWh", "MW"],
        ["A", 20, 500, 50],
        ["B", 40, 500],
        ["C", 9, 5, 7],
    ]
    units = read_named_table(
        merged(workbook(Units=rows), "A1:F1", "A2:A3", "D2:D3", "D4:D5", "D6:E6")
    )
    ramps = [(unit["ramp_up"], unit.get("ramp_down")) for unit in units.values()]
    assert ramps == [(50, None), (50, None), (7, 7)]
    path = workbook(A=[["time", "load"], [TIMES[0], 5], [TIMES[1], 6], [TIMES[2]]])
    assert read(merged(path, "B3:B4")).values.tolist() == [5, 6, 6]
