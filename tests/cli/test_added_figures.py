"""The commands report overload, and folders of release 0.2.0 open without the figures added since.

In `overload.toml`, Far cannot ramp below 130 MW, and its line's limit is 100 MW.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from markets import CASES, ROOT

OVERLOAD = CASES / "networks" / "overload.toml"
LINES = {
    "study": "study overload.toml --days 2 --rule lmp --sweep units.Near.cost=50,60",
    "compare": "compare overload.toml --unit Near --rule lmp --agent ppo --steps 64 --days 2 "
    "--search-days 2 --no-lies --no-small",
    "train": "train g3 --unit G3 --steps 1024 --days 2",
}


def stored(kind):
    shutil.copy(OVERLOAD, ".")
    shutil.copytree(ROOT / "tests" / "stored" / f"{kind}-2", "out")
    return [*LINES[kind].split(), "--out", "out"]


def test_clear_and_study_report_overload_on_a_network(cli):
    assert "Overload: 30.00 MWh." in cli("clear", OVERLOAD).out
    settled = cli("clear", OVERLOAD, "--json").json["settlements"]["lmp"]
    assert settled["overloaded_mwh"] == pytest.approx(30)
    lines = cli("study", OVERLOAD, "--days", 2, "--rule", "lmp").out.splitlines()
    *_, row = (line for line in lines if line.startswith("overload "))
    assert row.split()[-1] == "30.00"


@pytest.mark.parametrize(
    "command",
    [
        "clear g3",
        "study g3 --days 2",
        "compare g3 --unit G3 --rule lmp --no-lies --no-small --details",
        "equilibrium g3 --unit G3 --rounds 0",
    ],
)
def test_one_bus_has_no_overload_in_the_terminal(cli, command):
    assert "overload" not in cli(*command.split()).out.lower()


def test_a_half_finished_study_has_overload_only_where_it_was_measured(cli):
    command = stored("study")
    Path("out/pieces/days-1-0.jsonl").unlink()
    old, new = cli(*command, "--json").json["rows"]
    assert old["overloaded_mwh"] is None
    assert new["overloaded_mwh"] == pytest.approx(30)
    assert old["production_cost"] == pytest.approx(130 * 20 + 40 * 50)
    assert pd.read_csv("out/days.csv")["overloaded_mwh"].isna().tolist() == [1, 1, 0, 0]
    assert "? was not measured" in " ".join(cli(*command).out.split())


def test_a_half_finished_comparison_shows_no_figure_that_it_lacks(cli):
    command = stored("compare")
    Path("out/pieces/whole-bids-0-1.jsonl").unlink()
    old, new = cli(*command, "--json").json["rows"]
    added = {"overloaded_mwh_change", "kept", "learner_gain"}
    assert not added & old.keys()
    assert added <= new.keys()
    assert pd.read_csv("out/gains.csv")["overloaded_mwh_change"].isna().tolist() == [True, False]
    assert " ".join(cli(*command, "--details").out.split()).count("? was not measured") == 2
    assert "<td>?</td>" in Path("out/report.html").read_text()


def test_a_finished_training_says_what_it_kept(cli):
    command = stored("train")
    result = cli(*command, "--json").json
    assert (result["kept"], result["gain"]) == ("fixed_bid", pytest.approx(1.3))
    assert "learner_gain" not in result
    assert "kept: the optimiser's bid" in cli(*command).out
    assert "kept: the optimiser's bid" in cli("evaluate", "out", "--days", 2).out
