import pytest

from tlmp_gym.errors import InputError
from tlmp_gym.readers.scenario_files.unit_table import read_named_table

FLEET = {
    "Süd": {"cost": 25.5, "capacity": 1450.0, "ramp_up": 200.0},
    "101": {"cost": [[50.0, 20.0], [30.0, 25.5]], "capacity": 80.0},
}
BLOCKS = "[[50, 20], [30, 25.5]]"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "content",
    [
        f'name,cost,capacity,ramp_up\nSüd,25.5,1450,200\n101,"{BLOCKS}",80,\n',
        f"Unit;COST;Capacity;Ramp Up\r\nSüd;25,5;1.450;200\r\n101;{BLOCKS};80\r\n",
        "Fleet\n\nName\tCost ($/MWh)\tCapacity [MW]\tramp-up\tNotes\n\t$/MWh\tMW\tMW/h\n"
        f"Süd\t$25.50\t1,450\t200\told\n\n101\t{BLOCKS}\t80\nTotal\t\t1530\nSource: made up\n",
        f',name,cost,capacity,ramp_up\n0,Süd,25.5,1450,200\n1,101,"{BLOCKS}",80,\n',
    ],
)
def test_spellings_of_one_fleet(write, content, encoding):
    units = read_named_table(write(content.encode(encoding)))
    assert units == FLEET
    assert list(units) == ["Süd", "101"]


def test_a_workbook(workbook):
    rows = [["Name", "Cost", "Capacity", "Ramp up"], ["Süd", 25.5, 1450, 200], [101, BLOCKS, 80]]
    assert read_named_table(workbook(About=[["A made-up fleet"]], Fleet=rows)) == FLEET


def test_limits_per_interval(write):
    units = read_named_table(write('name,capacity\nSun,"[0, 5, 9]"\n'))
    assert units == {"Sun": {"capacity": [0.0, 5.0, 9.0]}}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("name,cost\nA,1\nA,2\n", "row 3: the name 'A' is already used in row 2"),
        ("name,Ramp Up,ramp_up\nA,1,2\n", "'Ramp Up', 'ramp_up' name the same key"),
        ("name,cost\nA,1\nB,cheap\n", "row 3: 'cheap' in column 'cost' is not a number"),
        ("name,zone,p_nom,cost\nA,7_kV,1,2\n", "columns 'zone', 'p_nom'; choose from 'bus'"),
        ("name,cost\nA,nan\n", "row 2: 'nan'"),
        ("name;cost\nA;[1, true]\n", "row 2: .* is not a list of numbers"),
        ("name,cost,capacity\nA,[[5, 20], [5, 30]],10\n", "row 2: .* put quotes"),
        ("name;capacity\nA;1.450\n", "row 2: .* thousands separator"),
        ("name;cost;capacity\nA;25.5;1.450\nB;30;150,25\n", "row 2: .* thousands separator"),
        ("name,cost\nA,1\n,2\n", "row 3: the unit has no name"),
        ("plant,cost\nA,1\n", "'name' or 'unit' column"),
        ("name,cost\n", "has no units"),
        ("name,cost\nСевер,1\n".encode("cp1251"), "row 2: .* save the file as UTF-8"),  # noqa: RUF001
    ],
)
def test_refusals(write, content, cause):
    with pytest.raises(InputError, match=cause):
        read_named_table(write(content))
