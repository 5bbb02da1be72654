import csv
import json
import re
import shlex
import subprocess
import sys
from html import unescape
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.image import imread

from markets import CASES, year_file
from tlmp_gym import __version__

AWKWARD = {"G1": "[bold]$x^$_", "G2": "<b>x", "G3": "=1+1"}


def awkward_scenario():
    text = (CASES / "g3.toml").read_text()
    for old, new in AWKWARD.items():
        text = text.replace(f"units.{old}", f'units."{new}"')
    Path("it's <i>.toml").write_text(text)
    return "it's <i>.toml"


def test_surface_writes_the_closed_forms(cli):
    vary = "--vary", "cost=28:29.9:20", "--vary", "ramp=0.5:0.8:4"
    cli("surface", "g3", "--unit", "G3", *vary, "--out", "s")
    table = pd.read_csv("s/surface.csv")
    assert list(table) == ["cost", "ramp", "rule", "price_taker", "profit", "gain"]
    own = table[(table["rule"] == "lmp-loc") & table["price_taker"]]
    assert len(own) == 80
    expected = 2 + (1 - own["ramp"]) * (2 * own["cost"] - 58)
    assert own[["profit", "gain"]].to_numpy().T.ravel() == pytest.approx(
        [*expected, *(expected - 1.6)]
    )
    assert imread("s/surface.png").std() > 0.1


@pytest.mark.parametrize(
    "vary", [["cost=28:29"], ["cost=28:29:3", "ramp=.5:.8:3", "capacity=.5:1:2"]]
)
def test_surface_draws_one_parameter_or_three(cli, vary):
    cli(
        "surface",
        "g3",
        "--unit",
        "G3",
        "--rule",
        "pmp",
        *(f"--vary={axis}" for axis in vary),
        "--out",
        "s",
    )
    assert len(pd.read_csv("s/surface.csv")) == 2 * (21 if len(vary) == 1 else 18)


def test_users_text_stays_text_in_tables_pages_and_commands(cli):
    arguments = ["compare", awkward_scenario(), "--rule", "lmp-loc", "--budget", "60", "--out", "r"]
    arguments.append("--details")
    printed = cli(*arguments).out
    page = Path("r/report.html").read_text()
    assert all(f"{name}: gain" in printed for name in AWKWARD.values())
    assert "<b>x" not in page
    assert "<i>" not in page
    assert "&lt;b&gt;x" in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert shlex.split(unescape(re.search("<pre>(.*?)</pre>", page)[1]))[1:] == arguments
    cli("clear", awkward_scenario(), "--bid", "=1+1.cost=29", "--out", "c")
    cli("study", awkward_scenario(), "--days", 2, "--rule", "lmp", "--out", "s")
    cli(
        "equilibrium",
        awkward_scenario(),
        "--unit",
        "=1+1",
        "--unit",
        "<b>x",
        "--rounds",
        1,
        "--out",
        "e",
    )
    cells = {
        cell for path in Path().rglob("*.csv") for row in csv.reader(path.open()) for cell in row
    }
    assert "'=1+1" in cells
    assert not any(cell.startswith("=") for cell in cells)


def test_an_own_rule_and_an_own_bidder_come_from_a_file(cli):
    Path("mine.py").write_text(
        "import tlmp_gym\n"
        "half = tlmp_gym.Rule('half-loc', lambda p: p.lmp, lambda account: account.loc / 2)\n"
        "class Bold:\n"
        "    def fit(self, problem):\n"
        "        return {'cost': problem.bounds['cost'][1]}\n"
    )
    arguments = "--rule", "mine.py:half", "--agent", "mine.py:Bold", "--json"
    row = cli("compare", "g3", "--unit", "G3", *arguments).json["rows"][0]
    # At 29.9 the dispatch is the same, and loc goes from 0.2 to 0.96.
    assert (row["rule"], row["agent"], row["gain"]) == ("half-loc", "Bold", pytest.approx(0.38))


def test_a_printed_scenario_is_one_to_start_from(cli):
    assert "case4" in cli("scenarios").out
    Path("mine.toml").write_text(cli("scenarios", "g3").out)
    assert cli("clear", "mine.toml", "--set", "units.G2.cost=31", "--json").json["lmp"] == [25, 31]


def test_inspect_takes_the_setting_that_a_refusal_names(cli):
    Path("load.csv").write_text("Date;Hour;Load\n01/02/2024;1;1.000,5\n01/02/2024;2;2.000,5\n")
    assert "demand.date_order" in cli("inspect", "load.csv", "--column", "Load", code=2).err
    found = cli(
        "inspect", "load.csv", "--column", "Load", "--set", "demand.date_order=dmy", "--json"
    ).json
    assert [found[key] for key in ("count", "interval_minutes", "first", "mean", "peak")] == [
        2,
        60,
        1000.5,
        1500.5,
        2000.5,
    ]


@pytest.mark.parametrize("source", ["real", "made up"])
def test_compare_runs_on_a_year(cli, tmp_path, source):
    changes = f"demand.file={year_file(source, tmp_path)}", "demand.column=RT_Demand"
    arguments = [part for change in changes for part in ("--set", change)]
    rows = cli(
        "compare", "case3", "--unit", "G2", *arguments, "--days", 20, "--budget", 60, "--json"
    ).json["rows"]
    gains = {(row["rule"], row["price_taker"]): row["gain"] for row in rows}
    assert gains["tlmp", True] == 0
    assert gains["lmp-loc", True] > 1000


def test_import_writes_a_scenario_that_clears_and_overwrites_nothing(cli):
    unit = {"must_run": 0, "power_output_minimum": 10, "power_output_maximum": 100}
    unit |= {"ramp_up_limit": 100, "ramp_down_limit": 100, "power_output_t0": 50}
    unit["piecewise_production"] = [{"mw": 10, "cost": 300}, {"mw": 100, "cost": 2000}]
    case = {"time_periods": 1, "demand": [60], "thermal_generators": {"A": unit}}
    Path("case.json").write_text(json.dumps(case | {"renewable_generators": {}}))
    assert "minimum output" in cli("import", "case.json", "--out", "s.toml").out
    assert cli("clear", "s.toml", "--json").json["lmp"] == [20]  # the hull runs from 0 to 2,000
    Path("s.toml").write_text("mine")
    assert "exists" in cli("import", "case.json", "--out", "s.toml", code=2).err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("clear G3", "did you mean 'g3'"),
        ("clear absent.toml", "absent.toml"),
        ("clear g3 --bid G4.cost=1", "unknown unit 'G4'"),
        ("clear g3 --bid G3.cots=1", "did you mean 'cost'"),
        ("clear g3 --bid G3.cost=nan", "must be a number"),
        ("clear g3 --bid G3.cost=5000", "beyond the shortage price"),
        ("clear g3 --bid G3.cost", "UNIT.KEY=VALUE"),
        ("clear g3 --bid cost=29", "name the unit"),
        ("clear g3 --seed -1", "a seed is"),
        ("clear case4 --set forecast.scenarios=1000000000", "above the limit"),
        ("surface g3 --unit G3 --vary cost=29:28:5", "from low to high"),
        ("surface g3 --unit G3 --vary cost=28:29:0", "whole number of steps"),
        ("surface g3 --unit G3 --vary cost=28:29:1e9", "above the limit"),
        ("compare g3 --rule tlmpp", "did you mean 'tlmp'"),
        ("compare g3 --rule absent.py:rule", "absent.py"),
        ("compare g3 --agent dqn", "unknown agent"),
        ("compare g3 --days 0", "days must be"),
        ("compare g3 --workers 0", "workers must be"),
        ("compare g3 --cluster nonsense://x", "no Dask scheduler"),
        ("train g3 --unit G3 --algo a2c", "unknown algorithm"),
        ("equilibrium g3 --firm a=G1,G9", "unknown unit 'G9'"),
        ("study g3 --sweep market.windows=1,2", "did you mean 'window'"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(cli, line, message):
    refused = cli(*line.split(), "--out", "out", code=2)
    assert (refused.out, refused.err.count("\n")) == ("", 1)
    assert message in refused.err
    assert not Path("out").exists()


def run_without(module, *arguments):
    code = f"import sys; sys.modules[{module!r}] = None; from tlmp_cli.main import main; main()"
    return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)


def test_the_core_runs_without_torch_and_rl_names_its_extra():
    assert run_without("torch", "compare", "g3", "--unit", "G3").returncode == 0
    refused = run_without("torch", "train", "g3", "--unit", "G3")
    assert (refused.returncode, '".[rl]"' in refused.stderr) == (2, True)


def test_help_imports_nothing_heavy():
    assert "equilibrium" in run_without("numpy", "--help").stdout


def test_compare_opens_with_its_answer_and_keeps_the_rest_for_details(cli):
    command = (
        "compare",
        "g3",
        "--unit",
        "G3",
        "--rule",
        "lmp",
        "--rule",
        "tlmp",
        "--rule",
        "lmp-loc",
    )
    short = cli(*command, "--out", "r").out
    long = cli(*command, "--details").out
    assert short.startswith("Under the rule lmp-loc, the unit G3 gains $1.30 a day")
    assert short.index("\n  lmp-loc ") < short.index("\n  tlmp ") < short.index("\n  lmp ")
    details = "G3: which kind of misreport pays"
    assert (details in short, details in long) == (False, True)
    assert max(map(len, long.splitlines())) <= 80
    page = Path("r/report.html").read_text()
    order = ["the unit G3 gains", "<table", "Why it pays", "<img", "<details", "Who pays"]
    assert sorted(order, key=page.index) == order
    assert len(pd.read_csv("r/small.csv")) == 3


def test_a_bid_that_loses_shows_as_the_truth_and_the_json_keeps_its_figure(cli):
    # At 60 G2 sells only what nobody else can, and forgoes the rest of its truthful profit.
    command = "compare", "case3", "--unit", "G2", "--rule", "lmp", "--agent", "markup", "--days", 9
    row = cli(*command, "--no-lies", "--json").json["rows"][0]
    assert (row["gain"] < -100, row["bid"]["cost"]) == (True, 60)
    assert re.search(r"price taker\s+lmp +0 +none found", cli(*command, "--no-lies").out)


@pytest.mark.parametrize("line", ["clear g3", "study g3 --days 2", "surface g3 --unit G3 --small"])
def test_a_warning_about_the_input_is_part_of_the_result(cli, line):
    command = *line.split(), "--set", "market.deviation_price=5"
    assert "Note: market.deviation_price (5)" in cli(*command).out
    answered = cli(*command, "--json")
    assert len(answered.json["notes"]) == answered.err.count("deviation_price") == 1


def test_the_version_is_printed(cli):
    assert cli("--version").out == f"tlmp-gym {__version__}\n"


def test_a_rule_in_capitals_gets_a_hint(cli):
    assert "did you mean 'tlmp'?" in cli("clear", "g3", "--rule", "TLMP", code=2).err
