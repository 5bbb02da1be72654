"""A table of series with time stamps is matched to the load by time."""

import warnings
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from tlmp_gym import InputError, clear, load_scenario, settle

SAMPLES = Path(__file__).parent / "series"
SUN = "units.Sun.capacity"
LOCAL = "%Y-%m-%d %H:%M"
WITH_OFFSET = "%Y-%m-%dT%H:%M%z"
NEW_YORK = ZoneInfo("America/New_York")


def rows(header, start, values, minutes=60, form=LOCAL, zone=UTC):
    """A table whose rows follow each other in real time, from `start` on the clock of `zone`."""
    first = datetime.fromisoformat(start).replace(tzinfo=zone).astimezone(UTC)
    lines = [header]
    for number, value in enumerate(values):
        time = first + timedelta(minutes=number * minutes)
        lines.append(f"{time.astimezone(zone):{form}},{value}")
    return lines


def sun(start, values, **how):
    return rows(f"Time,{SUN}", start, values, **how)


def load(start, hours, **how):
    return rows("Time,Load", start, [100] * hours, **how)


def hours_of_day(values, first=1):
    return [f"hour,{SUN}", *(f"{hour},{value}" for hour, value in enumerate(values, first))]


@pytest.fixture
def build(write):
    """The scenario and its notes. `demand` is a file's lines, a `[demand]` table, or None."""

    def run(table, demand, overrides=None, **more):
        if isinstance(demand, list):
            demand = {"file": write(demand, "load.csv")}
        document = {
            "format": 1,
            "series_file": write(table, "series.csv"),
            "market": {"intervals": 24, "window": 1},
            "demand": demand or {},
            "units": {"Sun": {"cost": 0}},
        }
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            scenario = load_scenario(document | more, overrides)
        return scenario, " ".join(str(each.message) for each in caught)

    return run


def capacity(scenario):
    return scenario.units["Sun"].capacity


@pytest.mark.parametrize("name", ["quarter-hour-sun", "load-starts-later"])
def test_the_sun_shines_in_its_own_hours(name):
    # The sun serves 8 hours, and gas the other 16: 16 h x 100 MW x 50 $/MWh.
    day = clear(SAMPLES / name / "s.toml")
    assert settle(day, "lmp").production_cost == pytest.approx(80_000)


def test_a_finer_series_is_averaged(build):
    scenario, notes = build(sun("2030-01-07", range(96), minutes=15), load("2030-01-07", 24))
    assert capacity(scenario) == [4 * hour + 1.5 for hour in range(24)]
    assert "series.csv: Resampled from 15 to 60 minutes" in notes


def test_a_series_half_an_hour_off_is_weighted_by_time(build):
    scenario, _ = build(sun("2030-01-06 23:30", range(25)), load("2030-01-07", 24))
    assert capacity(scenario) == [hour + 0.5 for hour in range(24)]


def test_rows_may_be_in_any_order_among_remarks_and_totals(build):
    header, *lines = sun("2030-01-07", range(24))
    table = [f"{header},Notes", *(f"{line},3/4 on" for line in reversed(lines)), "Total,276"]
    scenario, _ = build(table, load("2030-01-07", 24))
    assert capacity(scenario) == list(range(24))


@pytest.mark.parametrize(
    ("start", "hours", "day_starts"),
    [("2030-01-07 05:00", 67, [24, 48]), ("2030-01-07 00:00", 67, [0, 24])],
)
def test_only_the_days_that_a_series_covers_are_drawn(build, start, hours, day_starts):
    first = int(start[11:13])
    scenario, notes = build(sun(start, range(first, first + hours)), load("2030-01-07", 72))
    assert scenario.day_starts == day_starts
    assert [capacity(scenario)[at + 3] for at in day_starts] == [at + 3 for at in day_starts]
    assert f"cover 67 of the load's 72 intervals, from {start}" in notes
    assert "2 of the load's 3" in notes


def test_bus_loads_that_end_apart_are_matched_too(build):
    values = [f"{hour},{1 if hour < 48 else ''}" for hour in range(72)]
    table = rows("Time,buses.A.load,buses.B.load", "2030-01-06", values)
    grid = {
        "units": {"Gas": {"bus": "A", "cost": 50, "capacity": 200}},
        "buses": {"A": {}, "B": {}},
        "lines": {"L": {"from": "A", "to": "B", "reactance": 0.1}},
    }
    scenario, _ = build(table, load("2030-01-07", 48), **grid)
    assert scenario.day_starts == [0]
    # In the first hour, A weighs 24 and B 1, so B takes 4 of the 100 MW.
    assert clear(scenario).lines["L"].flow[0] == pytest.approx(4)


def test_a_date_and_an_hour_ending_may_be_two_columns(build):
    lines = [f"2030-01-0{6 + hour // 24},{hour % 24 + 1},{hour}" for hour in range(48)]
    scenario, notes = build([f"Date,Hour Ending,{SUN}", *lines], load("2030-01-07", 24))
    assert capacity(scenario) == list(range(24, 48))
    assert "set demand.stamps" in notes


def test_a_table_that_does_not_say_which_end_is_noted_beside_an_hour_ending_load(build):
    ending = rows("Hour Ending,Load", "2030-01-07 01:00", [100] * 24)
    table = sun("2030-01-07", range(26))
    scenario, notes = build(table, ending)
    assert capacity(scenario) == list(range(24))
    assert "set series.stamps" in notes
    scenario, notes = build(table, ending, {"series.stamps": "ending"})
    assert capacity(scenario) == list(range(1, 25))
    assert not notes


@pytest.mark.parametrize("day", [("03-09", "03-10"), ("11-02", "11-03")], ids=["spring", "autumn"])
@pytest.mark.parametrize("form", [LOCAL, WITH_OFFSET])
def test_a_change_of_the_clock_keeps_the_files_in_step(build, day, form):
    table = sun(f"2030-{day[0]}", range(96), zone=NEW_YORK, form=form)
    scenario, _ = build(table, load(f"2030-{day[1]}", 60, zone=NEW_YORK))
    assert capacity(scenario) == list(range(24, 84))


def test_utc_is_matched_to_a_load_with_offsets(build):
    table = rows(f"Time (UTC),{SUN}", "2030-03-10", range(72))
    scenario, _ = build(table, load("2030-03-10", 47, zone=NEW_YORK, form=WITH_OFFSET))
    assert capacity(scenario) == list(range(5, 52))


def test_a_clock_that_never_changes_is_matched_as_written_with_a_note(build):
    scenario, notes = build(
        sun("2030-03-10", range(24)),
        load("2030-03-10", 23, zone=NEW_YORK),
        {"market.intervals": 23},
    )
    assert capacity(scenario) == [0, 1, *range(3, 24)]
    assert "clock changes on 2030-03-10 and the table's does not" in notes


def test_a_daily_value_holds_through_a_day_of_25_hours(build):
    table = sun("2030-11-03", [1, 2], minutes=1440, form="%Y-%m-%d")
    scenario, _ = build(table, load("2030-11-03", 49, zone=NEW_YORK))
    assert capacity(scenario) == [1] * 25 + [2] * 24


def test_a_day_without_dates_repeats_by_the_clock(build):
    scenario, notes = build(hours_of_day(range(24)), load("2030-01-07 22:00", 28))
    assert capacity(scenario) == [22, 23, *range(24), 0, 1]
    assert "repeated on every date" in notes


def test_a_day_and_its_look_ahead_without_dates_starts_again_each_day(build):
    scenario, notes = build(hours_of_day(range(27)), load("2030-01-07", 72), {"market.window": 4})
    assert capacity(scenario) == list(range(27))
    assert scenario.day_starts == [0, 24, 48]
    assert not notes


def test_a_count_of_hours_begins_on_the_loads_first_date(build):
    scenario, notes = build(hours_of_day(range(72), first=0), load("2030-01-07 06:00", 42))
    assert capacity(scenario) == list(range(6, 48))
    assert "begin on the same date" in notes


def test_a_load_without_stamps_begins_with_the_table(build):
    table = sun("2030-01-07 08:30", range(48), minutes=30)
    scenario, notes = build(table, {"values": [100] * 24})
    assert capacity(scenario) == [2 * hour + 0.5 for hour in range(24)]
    assert "begin when the table does, at 2030-01-07 08:30" in notes


def test_the_demand_may_be_a_column_of_the_table(build):
    values = [f"{100 + half},{half}" for half in range(51)]
    table = rows(f"Time,demand.values,{SUN}", "2030-01-06 22:30", values, minutes=30)
    scenario, _ = build(table, None)
    assert scenario.demand.values == [101.5 + 2 * hour for hour in range(25)]
    assert capacity(scenario) == [1.5 + 2 * hour for hour in range(25)]
    assert scenario.day_starts == [1]


def test_overrides_replace_columns(build, write):
    table = rows(f"Time,demand.values,{SUN}", "2030-01-06", [f"7,{hour}" for hour in range(48)])
    scenario, _ = build(table, None, {"demand.file": write(load("2030-01-07", 24), "other.csv")})
    assert scenario.demand.values == [100] * 24
    assert capacity(scenario) == list(range(24, 48))
    assert capacity(build(table, None, {SUN: 5})[0]) == 5


def test_a_wrapping_load_looks_ahead_into_the_rest_of_the_series(build):
    changes = {"demand.wrap": True, "market.window": 3}
    scenario, _ = build(sun("2030-01-07", range(48)), load("2030-01-07", 24), changes)
    assert capacity(scenario) == list(range(26))


def test_a_doubtful_date_needs_its_order(build):
    table = sun("2030-01-07", range(24), form="%d/%m/%Y %H:%M")
    with pytest.raises(InputError, match=r"set series\.date_order"):
        build(table, load("2030-01-07", 24))
    scenario, _ = build(table, load("2030-01-07", 24), series={"date_order": "dmy"})
    assert capacity(scenario) == list(range(24))


def test_a_gap_is_filled_only_on_request(build):
    table = sun("2030-01-07", range(24))
    del table[6]
    with pytest.raises(InputError, match=r"no value for 2030-01-07 05:00.*series\.gaps"):
        build(table, load("2030-01-07", 24))
    scenario, notes = build(table, load("2030-01-07", 24), series={"gaps": "interpolate"})
    assert capacity(scenario) == list(range(24))
    assert "Interpolated 1 missing interval" in notes


def test_stamps_may_be_ignored(build):
    table = sun("2019-06-01", range(24))
    scenario, _ = build(table, load("2030-01-07", 24), series={"time_column": []})
    assert capacity(scenario) == list(range(24))


def test_a_table_without_stamps_beside_a_resampled_load_is_noted(build):
    table = [SUN, *map(str, range(96))]
    _, notes = build(table, load("2030-01-07", 96, minutes=15))
    assert "not resampled as the load is" in notes


DAY = sun("2030-01-07", range(24))


@pytest.mark.parametrize(
    ("table", "demand", "message"),
    [
        (DAY, load("2031-01-07", 24), "from 2030-01-07 00:00 and the load .* from 2031-01-07"),
        (DAY[:-1], load("2030-01-07", 24), "no whole day"),
        (DAY[:-1], {"values": [100] * 24}, "less than a day"),
        ([f"UTC,{SUN}", *DAY[1:]], load("2030-01-07", 24), "its times are in UTC"),
        (DAY, rows("UTC,Load", "2030-01-07", [100] * 24), "the load's times are in UTC"),
        (sun("2030-03-09", range(96), zone=NEW_YORK), load("2030-03-09", 72), "change together"),
        ([*DAY, DAY[-1]], load("2030-01-07", 24), r"repeats the time .* set series\.time_column"),
        ([DAY[0], ",kW", *DAY[1:]], load("2030-01-07", 24), "'kW' .* is not a number"),
        ([f"unit.Sun.min_output,{SUN}", "5,9"], {"values": [100]}, "are no keys"),
    ],
)
def test_what_cannot_be_matched_is_refused(build, table, demand, message):
    with pytest.raises(InputError, match=rf"series\.csv: .*{message}"):
        build(table, demand)


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (DAY, {"stamp": "ending"}, "did you mean 'stamps'"),
        (DAY, {"stamps": "late"}, r"series\.stamps: must be"),
        ([SUN, "1"], {"interval_minutes": 15}, r"remove series\.interval_minutes"),
    ],
)
def test_a_setting_that_cannot_apply_is_refused(build, table, settings, message):
    with pytest.raises(InputError, match=message):
        build(table, load("2030-01-07", 24), series=settings)
