"""The commands with --periods, and what they store."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from markets import ROOT, generator, market
from tlmp_agents import load_policy
from tlmp_agents.runs.runner import Runner
from tlmp_gym import InputError, evaluate
from tlmp_gym.readers.scenario_files.scenario_file import scenario_text

# B's best bid is a cent under C in the first hour, and its highest in the second, when C is full.
UNITS = {"A": generator(20, 100), "B": generator(30, 100), "C": generator(37, 100)}
MARKET = market([150, 250], UNITS)
OPTIONS = ["m.toml", "--unit", "B", "--rule", "lmp", "--bound", "cost=30:500", "--periods", 2]
BEST = {"cost": [36.99, 500]}
GAIN = 50 * 6.99 + 50 * 470 - 100 * 7


@pytest.fixture(autouse=True)
def scenario_file(cli):
    Path("m.toml").write_text(scenario_text(MARKET))


def test_compare_shows_and_stores_a_schedule(cli):
    assert "(hour 1: 36.99; then 500)" in cli("compare", *OPTIONS, "--out", "c").out
    assert "(hour 1: 36.99; then 500)" in Path("c/report.html").read_text()
    maker = pd.read_csv("c/gains.csv").iloc[1]
    assert (json.loads(maker["bid_cost"]), maker["gain"]) == (BEST["cost"], pytest.approx(GAIN))
    assert "periods was 2" in cli("compare", *OPTIONS[:-2], "--out", "c", code=2).err


def test_a_policy_with_periods_is_saved_evaluated_and_plays_a_rival(cli):
    options = ["--price-maker", "--steps", 1024, "--days", 4, "--out", "p", "--json"]
    trained = cli("train", *OPTIONS, *options).json
    assert [*trained["bid"]["cost"], trained["gain"]] == pytest.approx([*BEST["cost"], GAIN])
    assert cli("evaluate", "p", "--days", 4, "--json").json["gain"] == pytest.approx(GAIN)
    assert json.loads(Path("p/policy.json").read_text())["format"] == 3
    payoffs = evaluate(MARKET, "A", [{}], [0], ["lmp"], rivals={"B": load_policy("p")})
    assert payoffs.truthful_profit("lmp") == pytest.approx(100 * 16.99 + 100 * 480)

    document = json.loads(Path("p/policy.json").read_text())
    Path("bad.json").write_text(json.dumps(document | {"periods": 1}))
    with pytest.raises(InputError, match="does not fit its bounds"):
        load_policy("bad.json")


def test_ppo_learns_a_schedule_from_scratch(cli):
    options = ["--price-maker", "--from-scratch", "--steps", 20_000, "--days", 4, "--json"]
    assert cli("train", *OPTIONS, *options).json["gain"] > 0.99 * GAIN


def test_an_equilibrium_in_schedules(cli):
    found = cli("equilibrium", *OPTIONS, "--price-maker", "--out", "e", "--json").json
    assert found["converged"]
    assert found["players"]["B"]["profit"] == pytest.approx(GAIN + 700, rel=0.005)
    assert set(pd.read_csv("e/path.csv")["period"]) == {1, 2}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train g3 --unit G3 --periods 2 --rebidding", "rebids takes no periods"),
        ("compare case3 --periods 5", "choose from 1, 2, 3, 4, 6, 8, 12, 24"),
        ("clear g3 --bid G3.cost=[28,x]", "UNIT.KEY=[A,B]"),
        ("clear g3 --bid G3.cost=[28,29,30]", "has 3 values"),
    ],
)
def test_bad_periods_are_refused_before_anything_is_written(cli, command, message):
    assert message in cli(*command.split(), "--out", "o", code=2).err
    assert not Path("o").exists()


def stored(name):
    """Copy a folder that release 0.2.0 wrote, and return the command that wrote it."""
    shutil.copytree(ROOT / "tests" / "stored" / name, name)
    _, *command = json.loads(Path(name, "settings.json").read_text())["command"].split()
    return command


def test_a_search_of_release_0_2_0_reads_back_as_stored(cli, monkeypatch):
    monkeypatch.setattr(
        Runner, "execute", lambda _, pieces: pytest.fail("run again") if pieces else []
    )
    found = cli(*stored("search-2"), "--json").json
    maker = found["rows"][1]
    assert (maker["agent"], maker["gain"]) == ("grid", pytest.approx(1.3))
    assert "begun by tlmp-gym 0.2.0" in found["notes"][0]


def test_a_wide_search_of_release_0_2_0_opens_though_its_default_budget_has_risen(cli):
    command = stored("wide-2")
    before = {path: path.read_bytes() for path in Path("wide-2/pieces").iterdir()}
    assert "begun by tlmp-gym 0.2.0" in cli(*command).json["notes"][0]
    assert all(path.read_bytes() == contents for path, contents in before.items())


def test_an_equilibrium_of_release_0_2_0_is_not_replaced(cli):
    command = stored("equilibrium-2")
    before = Path("equilibrium-2/equilibrium.json").read_text()
    assert "begun by tlmp-gym 0.2.0" in " ".join(cli(*command).out.split())
    assert Path("equilibrium-2/equilibrium.json").read_text() == before
