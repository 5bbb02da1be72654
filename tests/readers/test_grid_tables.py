"""Buses, lines and series as tables beside a scenario."""

import pytest

from tlmp_gym import InputError, clear, load_scenario

FILES = {
    "s.toml": """format = 1
units_file = "units.csv"
buses_file = "buses.csv"
lines_file = "lines.csv"
series_file = "series.csv"
market = { intervals = 2, window = 1 }
lines."01-2.5".reactance = 0.2
""",
    "units.csv": "name,bus,cost,capacity\nFar,01,20,\nNear,2.5,50,300\n",
    "buses.csv": "bus,load\n01,\n2.5,1\n",
    "lines.csv": "name;from;to;reactance (p.u.);limit (GW)\n01-2.5;01;2.5;0,1;0,06\n",
    "series.csv": "interval,demand.values,units.Far.capacity\n1,100,300\n2,90,40\n",
}


def scenario(folder, file="", old="", new=""):
    for name, text in FILES.items():
        (folder / name).write_text(text.replace(old, new) if name == file else text)
    return load_scenario(folder / "s.toml")


def test_the_tables_make_one_scenario_and_names_stay_text(tmp_path):
    loaded = scenario(tmp_path)
    assert loaded.lines["01-2.5"].reactance == 0.2
    assert clear(loaded).lines["01-2.5"].flow == pytest.approx([60, 40])
    looser = load_scenario(loaded, {"lines.01-2.5.limit": 70})
    assert clear(looser).lines["01-2.5"].flow == pytest.approx([70, 40])


def test_series_may_come_in_any_order_and_case_with_remarks(tmp_path):
    other = "Units.Far.CAPACITY,Remarks,Demand.Values,Interval\n300,calm,100,1\n40,,90,2\n"
    assert scenario(tmp_path, "series.csv", FILES["series.csv"], other) == scenario(tmp_path)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("series.csv", "1,100,300", "1,,300", "row 2: column 'demand.values' has a gap"),
        ("series.csv", "2,90", "3,90", "row 3: '3' is not the next interval"),
        ("series.csv", "90", "n/a", "is not a number"),
        ("series.csv", "units.Far.", "units.Farr.", "did you mean 'Far'"),
        ("series.csv", "units.Far.", "units.Near.", "gives it too"),
        ("series.csv", "units.Far.capacity", "wind", "'wind' are no keys"),
        ("lines.csv", "limit", "rating", "unknown column 'rating'"),
        ("buses.csv", "01,", "1,", "unknown bus '01'"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, file, old, new, message):
    with pytest.raises(InputError, match=message):
        scenario(tmp_path, file, old, new)
