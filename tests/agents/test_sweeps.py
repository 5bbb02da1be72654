import numpy as np
import pandas as pd
import pytest

from markets import generator, market, pivotal, row_of
from tlmp_agents import compare
from tlmp_gym import InputError, load_scenario

QUICK = {"lies": False, "small": False}


def test_a_threshold_is_swept():
    # The best bid is the greater of the factor and 3, times 31. It gains on 90 MW.
    found = compare(
        pivotal(), "Big", ["lmp"], sweep={"mitigation.conduct_factor": np.array([1.5, 4])}
    )
    rows = [row_of(found.rows, "lmp", False, **values) for values, _ in found.cases]
    assert [row["gain"] for row in rows] == pytest.approx([5580, 8370])
    drawn = [line.get_ydata() for line in found.figure().axes[1].lines]
    assert all(any(np.allclose(y, wanted) for y in drawn) for wanted in ([5580, 8370], 42210))
    assert "mitigation.conduct_factor" in found._repr_html_()


def test_all_cases_meet_the_same_days():
    # A longer window is more work and by default gets fewer days. Without ramps it changes nothing.
    units = {"Big": generator(31, 200), "Small": generator(12, 40)}
    scenario = load_scenario(market([130] * 24, units), {"demand.noise": 0.1})
    found = compare(
        scenario, "Big", ["lmp"], sweep={"market.window": [1, 16]}, agent="markup", **QUICK
    )
    short, long = (own.rows[1] for _, own in found.cases)
    assert short["gain_high"] > short["gain"] == pytest.approx(long["gain"])
    assert short["gain_high"] == pytest.approx(long["gain_high"])


def test_a_large_fleet_is_screened_once():
    scenario = market(
        [130], {"A": generator(10, 100), "B": generator(15, 100), "C": generator(99, 200)}
    )
    found = compare(scenario, rules=["lmp"], top=1, sweep={"units.A.cost": [10, 200]}, **QUICK)
    assert {row["unit"] for row in found.rows} == {found.screen[0]["unit"]}


def test_the_command_sweeps_a_lines_limit_and_a_second_key(cli):
    command = "compare", "pjm5", "--unit", "D", "--rule", "lmp", "--agent", "markup", "--days", 2
    command += (
        "--no-lies",
        "--sweep",
        "lines.DE.limit=200,inf",
        "--sweep",
        "forecast.centre=truth,point",
    )
    assert "by lines.DE.limit and forecast.centre" in cli(*command, "--details", "--out", "s").out
    document = cli(*command, "--out", "s", "--json").json
    assert document["sweep"] == {
        "lines.DE.limit": [200, "inf"],
        "forecast.centre": ["truth", "point"],
    }
    assert len(pd.read_csv("s/gains.csv").groupby(list(document["sweep"]))) == 4
    assert "other settings" in cli(*command[:-2], "--out", "s", code=2).err


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"forecast.eror": [0]}, "did you mean 'error'"),
        ({"market.window": [2, 0]}, "market.window"),
        ({"market.window": [2, 2]}, "a value twice"),
        ({"market.window": []}, "a list of values"),
        ({"market.window": 2}, "a list of values"),
        (["market.window"], "maps keys to values"),
    ],
)
def test_a_faulty_sweep_is_refused_before_anything_is_written(tmp_path, sweep, message):
    with pytest.raises(InputError, match=message):
        compare("g3", sweep=sweep, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
