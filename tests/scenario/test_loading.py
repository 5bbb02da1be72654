import tomllib

import numpy as np
import pytest

from markets import CASES, generator, market, store, year_file
from tlmp_gym import InputError, clear, load_scenario
from tlmp_gym.readers.scenario_files.scenario_file import builtin_scenarios, scenario_text
from tlmp_gym.scenario.bounds import default_bounds
from tlmp_gym.scenario.parameters import MarketRules

G3 = (CASES / "g3.toml").read_text()


@pytest.mark.parametrize("name", builtin_scenarios())
def test_a_scenario_survives_being_written_out(name):
    scenario = load_scenario(name)
    again = load_scenario(tomllib.loads(scenario_text(scenario)))
    assert again.model_dump() == scenario.model_dump()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = tmp_path / "g3.toml"
    path.write_bytes(("# Café\n" + G3).replace("\n", "\r\n").encode(encoding))
    assert load_scenario(path) == load_scenario(CASES / "g3.toml")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"units.G1.capacity": -5}, "units.G1.capacity: must be greater than or equal to 0"),
        ({"units.G1.capacity": "big"}, "units.G1.capacity: must be a valid number"),
        ({"units.G1.capacity": [5]}, "units.G1.capacity: the series is too short"),
        ({"units.G1.min_output": 600}, "units.G1: min_output 600 is above capacity 500"),
        ({"units.G1.ramp_up": float("nan")}, "units.G1.ramp_up: must be 0 or more"),
        ({"units.G1.cost": 2000}, "units.G1.cost: 2000 is beyond market.shortage_price"),
        ({"units.G1.cost": [[300, 30], [200, 20]]}, "convex"),
        ({"units.G1.cost": [[300, 30]]}, "cost blocks cover 300"),
        ({"units.G1.capacty": 5}, "units.G1: unknown key 'capacty'; did you mean 'capacity'"),
        ({"units.G1.charge_capacity": 5}, "charge_value is needed"),
        ({"units.G1.soc_min": 5}, "soc_max is needed"),
        ({"units.G1.soc_max": 5, "units.G1.initial_soc": 6}, "initial_soc 6 must lie between"),
        ({"units.G1.soc_max": 5, "units.G1.charge_efficiency": 1.1}, "less than or equal to 1"),
        ({"units.G9.cost": 5}, "unknown unit 'G9'"),
        ({"forecast.probabilities": [0.7]}, "add up to 0.7"),
        ({"forecast.error": 0.1}, "either paths, or error"),
        ({"forecast.paths": [[[1], [1, 2]], [[1]]]}, "same length"),
        ({"market.intervals": 3}, "demand.values: the series is too short"),
        ({"market.windw": 3}, "did you mean 'window'"),
        ({"market.window": 10**9}, "above the limit of 2,000,000"),
        ({"market.surplus_price": 2000}, "below shortage_price"),
        ({"demand.nois": 0.1}, "did you mean 'noise'"),
        ({"demand.column": "x"}, "needs demand.file"),
        ({"demand.file": "absent.csv"}, "absent.csv"),
        ({"strategy.G3.cost": [30, 28]}, "strategy.G3: the bounds of G3.cost"),
        ({"strategy.G7.cost": [1, 2]}, "strategy.G7: unknown unit"),
        ({"market": 3}, "market: must be a table"),
    ],
)
def test_a_fault_gets_one_line_that_names_the_file_and_the_key(changes, message):
    with pytest.raises(InputError) as refused:
        load_scenario("g3", changes)
    assert message in str(refused.value)
    assert str(refused.value).startswith("g3: ")
    assert "\n" not in str(refused.value)


def test_a_later_format_is_named_before_its_unknown_keys():
    with pytest.raises(InputError, match="this release reads format 1, not 2"):
        load_scenario({"format": 2, "network": {}})


def test_an_unknown_code_page_is_refused_only_where_it_matters(tmp_path):
    path = tmp_path / "g3.toml"
    path.write_bytes(("# Нагрузка в сети\n" + G3).encode("cp1251"))
    assert load_scenario(path) == load_scenario(CASES / "g3.toml")
    path.write_bytes(G3.replace("units.G1", 'units."Нагрузка"').encode("cp1251"))
    with pytest.raises(InputError, match="save the file as UTF-8"):
        load_scenario(path)


def test_no_break_spaces_count_as_spaces(tmp_path):
    (tmp_path / "g3.toml").write_text(G3.replace(" = ", "\xa0=\xa0"), "utf-8")
    assert load_scenario(tmp_path / "g3.toml") == load_scenario(CASES / "g3.toml")


def test_broken_toml_names_its_line(tmp_path):
    (tmp_path / "s.toml").write_text("format = 1\n[market\n")
    with pytest.raises(InputError, match=r"s\.toml: not valid TOML.*line 2"):
        load_scenario(tmp_path / "s.toml")


def test_files_are_found_beside_the_scenario_and_days_begin_at_midnight(tmp_path):
    stamps = np.arange("2021-03-20T18", "2021-03-23T02", 6, dtype="datetime64[h]")
    rows = [f"{stamp}:00,{100 + i}" for i, stamp in enumerate(stamps)]
    (tmp_path / "load.csv").write_text("\n".join(["time,MW", *rows]))
    (tmp_path / "units.csv").write_text("name,cost,capacity\nA,20,100\nB,50,100\n")
    (tmp_path / "s.toml").write_text(
        'format = 1\nunits_file = "units.csv"\n[units.B]\ncost = 60\n'
        "[market]\nintervals = 2\ninterval_minutes = 720\nwindow = 1\n"
        '[demand]\nfile = "load.csv"\ncolumn = "mw"\n'
    )
    days = [clear(tmp_path / "s.toml", seed=seed) for seed in (0, 1)]
    assert [day.demand.tolist() for day in days] == [[101.5, 103.5], [105.5, 107.5]]
    assert days[0].lmp.tolist() == [60, 60]


@pytest.mark.parametrize("source", ["real", "made up"])
def test_a_year_replaces_the_profile_of_a_built_in_scenario(tmp_path, source):
    file = year_file(source, tmp_path)
    scenario = load_scenario("case3", {"demand.file": file, "demand.column": "RT_Demand"})
    assert (len(scenario.demand.values), len(scenario.demand.day_starts)) == (8760, 365)
    assert scenario.demand.values[0] == 11_376.123


def test_default_bounds_only_withhold_and_keep_clear_of_a_wash_trade():
    units = {
        "G": generator(30, 100, 20, min_output=70),
        "S": store(10, 9.5, 4, 8, charge_efficiency=0.9),
    }
    scenario = market([50], units)
    assert default_bounds(scenario.units["G"], MarketRules(-150, 50, 1, False)) == {
        "cost": (30, 50),
        "ramp": (10, 20),
        "capacity": (70, 100),
    }
    assert default_bounds(scenario.units["S"], MarketRules(-150, 1000, 1, False))[
        "charge_value"
    ] == (-1, 9)
    with pytest.raises(InputError, match="wash trade"):
        load_scenario("case3", {"strategy.ESR.cost": [14, 30]})
