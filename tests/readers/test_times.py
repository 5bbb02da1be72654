import datetime as dt

import numpy as np
import pytest


def stamped(stamps, header="time"):
    """A file whose loads are 10, 20, 30, ... in the order of `stamps`."""
    return [f"{header};load", *(f"{stamp};{10 * at}" for at, stamp in enumerate(stamps, 1))]


def is_counted_up(series, count):
    return series.values.tolist() == list(range(10, 10 * count + 1, 10))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S.000Z", "%Y-%m-%dT%H", "%Y/%m/%d %H:%M:%S"),
        *("%Y-%m-%d %H:%M:%S+05:30", "%Y-%m-%d %H:%M-05:00", "%Y-%m-%d %H:%M EST"),
        *("%m/%d/%Y %I:%M %p", "%m/%d/%y %I%p", "%d/%m/%Y %H:%M", "%d.%m.%Y %H.%M"),
        *("%d-%b-%Y %H:%M", "%B %d, %Y %I:%M %p", "%a, %d %b %Y %H:%M:%S GMT", "%d%b%Y:%H:%M:%S"),
        *("%Y%m%d%H%M", "%Y%m%d %H%M", "%Y%m%d%H", "%Y-%m-%d %Hh%M"),
    ],
)
def test_spellings_of_a_stamp(read, spelling):
    times = [dt.datetime(2024, 1, 15, hour) for hour in (11, 12, 13)]
    series = read(stamped(f"{time:{spelling}}" for time in times))
    assert is_counted_up(series, 3)
    assert series.starts.tolist() == times


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("time", ["2024-01-15 23:00", "2024-01-15 24:00", "2024-01-16 01:00"]),
        ("time", ["2024-01-15 22:00-23:00", "2024-01-15 23:00-00:00", "2024-01-16 00:00-01:00"]),
        ("time", ["2024-01-15 HE23", "2024-01-15 HE24", "2024-01-16 HE01"]),
        ("Interval End", ["2024-01-15 23:00", "2024-01-15 23:59", "2024-01-16 01:00"]),
        ("date;hour", ["2024-01-15;22", "2024-01-15;23", "2024-01-16;0"]),
        ("DATE;HE", ["20240115;23", "20240115;24", "20240116;1"]),
        ("date;time", ["2024-01-15;2300", "2024-01-15;2400", "2024-01-16;0100"]),
        ("date;hour", ["2024-01-15;22 - 23", "2024-01-15;23 - 00", "2024-01-16;00 - 01"]),
        ("date;time", ["2024-01-15;10 PM", "2024-01-15;11 PM", "2024-01-16;12 AM"]),
        ("timestamp", [1705356000, 1705359600, 1705363200]),
        ("date", [45306.9166666667, 45306.9583333333, 45307]),
    ],
)
def test_ways_to_give_the_hours_round_midnight(read, header, stamps):
    series = read(stamped(stamps, header))
    assert is_counted_up(series, 3)
    assert series.starts.astype("datetime64[h]").astype(str).tolist() == [
        *("2024-01-15T22", "2024-01-15T23", "2024-01-16T00")
    ]


def test_midnight_written_on_the_day_that_it_ends(read):
    series = read(stamped(f"2024-01-15 {hour % 24:02}:00" for hour in range(1, 25)))
    assert is_counted_up(series, 24)
    assert series.starts[0] == np.datetime64("2024-01-15T00:00")


def test_stamps_setting_overrides_the_default(read):
    series = read(stamped(["2024-01-15 05:00", "2024-01-15 06:00"]), stamps="ending")
    assert series.starts[0] == np.datetime64("2024-01-15T04:00")


@pytest.mark.parametrize("hours", [range(1, 25), range(100), [*range(24), *range(24)]])
def test_hours_without_dates_give_an_interval_but_no_starts(read, hours):
    series = read(stamped(hours, "hour"))
    assert is_counted_up(series, len(hours))
    assert (series.interval_minutes, series.starts) == (60, None)


@pytest.mark.parametrize(
    ("date", "header", "hours", "local"),
    [
        ("2024-03-10", "hour", [0, 1, *range(3, 24)], [0, 1, *range(3, 24)]),
        ("2024-03-31", "hour", range(1, 24), [0, 1, *range(3, 24)]),
        ("2024-03-10", "HE", [1, 2, *range(4, 25)], [0, 1, *range(3, 24)]),
        ("2024-11-03", "hour", [0, 1, *range(1, 24)], [0, 1, *range(1, 24)]),
        ("2024-10-27", "hour", [0, 1, 2, *range(2, 24)], [0, 1, 2, *range(2, 24)]),
        ("2024-11-03", "HE", [1, 2, "02X", *range(3, 25)], [0, 1, *range(1, 24)]),
        ("2024-10-27", "Stunde", [1, 2, "3A", "3B", *range(4, 25)], [0, 1, 2, *range(2, 24)]),
        ("2024-11-03", "HE", [1, 1, *range(2, 25)], [0, 1, *range(1, 24)]),
        ("2024-11-03", "HE", range(1, 26), [0, 1, *range(1, 24)]),
        ("2024-11-03", "HE", [1, 2, 25, *range(3, 25)], [0, 1, *range(1, 24)]),
    ],
)
def test_days_of_23_and_25_hours(read, date, header, hours, local):
    series = read(stamped((f"{date};{hour}" for hour in hours), f"date;{header}"))
    assert is_counted_up(series, len(local))
    assert [start.hour for start in series.starts.tolist()] == local
    assert any(f"{len(local)} hours, on {date}" in note for note in series.notes)


@pytest.mark.parametrize(("day", "periods"), [("2024-03-31", 46), ("2024-10-27", 50)])
def test_settlement_periods_on_a_changed_day(read, day, periods):
    after = np.datetime64(day) + 1
    stamps = [f"{day};{p}" for p in range(1, periods + 1)] + [f"{after};{p}" for p in range(1, 49)]
    series = read(stamped(stamps, "Settlement Date;Settlement Period"))
    assert is_counted_up(series, periods + 48)
    assert series.starts[periods] == after


@pytest.mark.parametrize("direction", [1, -1])
def test_a_repeated_hour_of_quarters_keeps_its_two_passes_apart(read, direction):
    stamps = [f"2024-10-27 0{h}:{m:02}" for h in (1, 2, 2, 3) for m in (0, 15, 30, 45)]
    header, *rows = stamped(stamps)
    assert is_counted_up(read([header, *rows[::direction]]), 16)


def test_a_skipped_hour_may_be_listed_without_a_value(read):
    lines = ["time,load", *(f"2024-03-31 0{h}:00,{v}" for h, v in enumerate([10, 20, "", 30, 40]))]
    assert is_counted_up(read(lines), 4)


def test_zone_suffixes_order_a_repeated_hour(read):
    header, *rows = stamped(f"2024-11-03 {t}" for t in ("00:00 EDT", "01:00 EDT", "01:00 EST"))
    assert is_counted_up(read([header, rows[2], rows[0], rows[1]]), 3)


def test_an_hour_missing_or_repeated_on_an_ordinary_day_is_refused(refusal):
    gap = refusal(stamped(f"2024-03-12 0{hour}:00" for hour in (0, 1, 3, 4)))
    assert "row 4: no value for 2024-03-12 02:00" in gap
    assert "demand.gaps" in gap
    repeat = refusal(stamped(f"2024-11-05 0{hour}:00" for hour in (0, 1, 1, 2)))
    assert "row 4: repeats the time 2024-11-05 01:00 of row 3" in repeat


def test_gaps_are_interpolated_on_request(read):
    series = read(stamped(f"2024-01-15 0{hour}:00" for hour in (0, 1, 3, 4)), gaps="interpolate")
    assert series.values.tolist() == [10, 20, 25, 30, 40]
    assert series.starts[2] == np.datetime64("2024-01-15T02:00")


def test_a_mistyped_year_is_not_interpolated(refusal):
    stamps = ["2024-01-15 00:00", "2024-01-15 01:00", "2024-01-15 02:00", "2042-01-15 03:00"]
    assert "row 5" in refusal(stamped(stamps), gaps="interpolate")


def test_a_missing_first_value_is_a_gap(read, refusal):
    lines = ["time,load", "2024-01-15 00:00,", "2024-01-15 01:00,10", "2024-01-15 02:00,20"]
    assert "row 2: no value for 2024-01-15 00:00" in refusal(lines)
    assert is_counted_up(read(lines, gaps="interpolate"), 2)


def test_date_order_is_told_by_continuity_or_else_asked_for(read, refusal):
    two_days = stamped(["01/02/2024 22:00", "01/02/2024 23:00", "02/02/2024 00:00"])
    assert read(two_days).starts[0] == np.datetime64("2024-02-01T22:00")
    assert "demand.date_order" in refusal(two_days[:3])
    assert read(two_days[:3], date_order="mdy").starts[0] == np.datetime64("2024-01-02T22:00")


def test_two_digit_years_may_come_first(read):
    series = read(stamped(["24/01/15 22:00", "24/01/15 23:00", "24/01/16 00:00"]))
    assert series.starts[0] == np.datetime64("2024-01-15T22:00")


@pytest.mark.parametrize("bad", ["2024-02-30 01:00", "2024-02-28 31:00", "soon", ""])
def test_a_bad_stamp_names_its_row(refusal, bad):
    assert "row 3" in refusal(stamped(["2024-02-28 00:00", bad, "2024-02-28 02:00"]))


def test_unreadable_stamps_do_not_pass_for_none(read, refusal):
    lines = stamped(["2024-W03-1 00", "2024-W03-1 01"])
    assert "demand.time_column" in refusal(lines)
    assert is_counted_up(read(lines, time_column=[]), 2)


def test_two_time_columns_that_disagree_need_a_choice(read, refusal):
    lines = stamped((f"2024-01-15 0{h}:00;2024-01-15 1{h}:00" for h in (0, 1)), "here;there")
    assert "'here', 'there'" in refusal(lines)
    assert read(lines, time_column="there").starts[0] == np.datetime64("2024-01-15T10:00")


def test_periods_of_unknown_length_need_the_interval(read, refusal):
    lines = stamped((f"2024-01-15;{period}" for period in (1, 2, 3)), "date;period")
    assert "demand.interval_minutes" in refusal(lines)
    assert read(lines, interval_minutes=30).starts[2] == np.datetime64("2024-01-15T01:00")


def test_an_interval_that_contradicts_the_stamps_is_refused(refusal):
    lines = stamped(["2024-01-15 00:00", "2024-01-15 01:00"])
    assert "60 minutes apart, not 5" in refusal(lines, interval_minutes=5)


@pytest.mark.parametrize(("day", "changes"), [("2006-04-02", True), ("2024-04-07", False)])
def test_a_missing_hour_is_a_clock_change_only_on_a_day_that_had_one(read, refusal, day, changes):
    lines = ["time,load", *(f"{day} 0{hour}:00,5" for hour in (0, 1, 3, 4, 5))]
    assert len(read(lines).values) == 5 if changes else "a gap" in refusal(lines)
