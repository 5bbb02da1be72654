"""The notes on series without time stamps."""

import warnings
from pathlib import Path

import pytest

from tlmp_gym import InputWarning, load_scenario

SAMPLES = Path(__file__).parent / "series"
ONE_SHORT = SAMPLES / "wind-one-short" / "s.toml"
ONE_SHORT_NOTE = (
    "'units.Wind.capacity' has 11 values, but the load has 12. So every day uses the first 4 values"
)
QUARTERS = {"market.interval_minutes": 15}


def notes_of(source, overrides=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        load_scenario(source, overrides)
    return " ".join(str(each.message) for each in caught)


def market(wind, load_length=12, **more):
    return {
        "format": 1,
        "market": {"intervals": 4, "window": 2},
        "demand": {"values": [100] * load_length},
        "units": {"Wind": {"cost": [[10, 0], [90, 1]], "capacity": wind}},
    } | more


def test_a_column_one_short_is_a_warning():
    with pytest.warns(InputWarning, match=ONE_SHORT_NOTE):
        load_scenario(ONE_SHORT)


@pytest.mark.parametrize("as_json", [[], ["--json"]], ids=["text", "json"])
@pytest.mark.parametrize(
    "command",
    [
        "clear --seed 1",
        "study --days 2",
        "surface --unit Gas --vary cost=50:60:2 --days 2",
        "compare --unit Gas --days 2 --search-days 2 --budget 8",
        "equilibrium --unit Gas --unit Wind --days 2 --search-days 2 --budget 8",
    ],
)
def test_the_note_is_in_each_command(cli, command, as_json):
    name, *options = command.split()
    done = cli(name, ONE_SHORT, "--rule", "lmp", *options, *as_json)
    shown = done.json["notes"] if as_json else done.out.split()
    assert ONE_SHORT_NOTE in " ".join(shown)


@pytest.mark.parametrize("length", [4, 5, 12, 13])
def test_a_day_with_its_look_ahead_or_the_whole_load_needs_no_note(length):
    assert not notes_of(market([9] * length))


def test_a_longer_list_is_noted_with_what_is_used():
    assert "6 values, but the load has 12. So every day uses the first 5" in notes_of(
        market([9] * 6)
    )
    assert "12 values, but the load has 14. That covers every day" in notes_of(market([9] * 12, 14))


def test_bus_loads_share_one_note():
    grid = {
        "units": {"Gas": {"bus": "A", "cost": 50, "capacity": 200}},
        "buses": {"A": {"load": [1] * 8}, "B": {"load": [2] * 8}},
        "lines": {"L": {"from": "A", "to": "B", "reactance": 0.1}},
    }
    assert "'buses.A.load', 'buses.B.load' have 8 values" in notes_of(market(9, **grid))


def test_a_new_interval_for_plain_lists_is_noted():
    notes = notes_of(market([9] * 4), QUARTERS)
    assert "changed from 60 to 15" in notes
    assert "'demand.values', 'units.Wind.capacity' now lasts 15 minutes" in notes
    assert "24 intervals lasts 6 hours" in notes_of(load_scenario("case3"), QUARTERS)


def test_a_list_that_is_kept_beside_a_new_demand_is_noted():
    notes = notes_of(market([9] * 4), QUARTERS | {"demand.values": [50] * 4})
    assert "Each value of 'units.Wind.capacity' now" in notes


def test_only_the_series_without_stamps_are_named(write):
    stamped = {"file": SAMPLES / "load-starts-later" / "load.csv"}
    notes = notes_of(market([9] * 4, demand=stamped), QUARTERS)
    assert "Each value of 'units.Wind.capacity' now" in notes
    plain = {"file": write(["Load", "90", "95", "99", "97"])}
    assert "Each value of 'demand.file' now" in notes_of(market(9, demand=plain), QUARTERS)


@pytest.mark.parametrize(
    ("source", "overrides"),
    [
        ("case3", {"market.interval_minutes": 60}),
        ("case3", QUARTERS | {"demand.values": [500] * 24}),
        ("case3", QUARTERS | {"demand.file": SAMPLES / "quarter-hour-sun" / "load.csv"}),
        (SAMPLES / "quarter-hour-sun" / "s.toml", QUARTERS),
    ],
)
def test_the_same_interval_a_new_demand_or_stamps_need_no_note(source, overrides):
    assert not notes_of(source, overrides)


def test_a_sweep_notes_each_new_interval(cli):
    sweep = ["--sweep", "market.interval_minutes=60,30"]
    notes = cli("study", "g3", *sweep, "--days", "2", "--json").json["notes"]
    assert len(notes) == 1
    assert "changed from 60 to 30" in notes[0]
