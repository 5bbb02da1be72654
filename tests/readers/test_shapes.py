"""Headers of numbers, times along the header, and several columns to sum."""

import pytest

BUSES = [",1,3,4", "0,200.5,40.5,60.5", "1,210.5,41.5,61.5", "2,220.5,42.5,62.5"]
DAY = ",".join(str(100 + 10 * hour) for hour in range(24))
SERIES = [
    "Demand 01/15/2020,00:00,00:05,00:10,00:15",
    "Day ahead forecast,210,210,210,210",
    "Demand (5 min. avg.),204,202,200,198",
    "Pumps (kW),1000,1000,0,0",
]


@pytest.mark.parametrize(
    ("lines", "settings"),
    [
        (BUSES, {"column": 1}),
        (BUSES, {"column": "column 2"}),
        (["Made-up buses", *BUSES], {"column": 1}),
        ([line.partition(",")[2] for line in BUSES], {"column": 1}),
        ([line.partition(",")[2] for line in BUSES], {"column": "column 1", "header_row": 1}),
        (BUSES[1:], {"column": "column 2"}),
    ],
)
def test_a_header_of_numbers_is_no_value(read, lines, settings):
    assert read(lines, **settings).values.tolist() == [200.5, 210.5, 220.5]


def test_a_row_that_may_be_either_is_refused(read, refusal):
    lines = ["1,3,4", "200,40,60", "210,41,61"]
    assert "demand.header_row to 1, or to 0" in refusal(lines, column="column 1")
    assert read(lines, column="column 1", header_row=0).values.tolist() == [1, 200, 210]


def hours(spelling, first=1):
    return ",".join(spelling.format(hour) for hour in range(first, first + 24))


@pytest.mark.parametrize(
    ("header", "date"),
    [
        (f"Year,Month,Day,{hours('{}')}", "2020,1,{}"),
        (f"Date,{hours('{}', 0)}", "2020-01-0{}"),
        (f"Date,{hours('HE{:02}')},Total", "2020-01-0{}"),
        (f"Date,{hours('Hour {}')}", "2020-01-0{}"),
        (f"Date,{hours('h{}')}", "2020-01-0{}"),
        (f"Date,{hours('{:02}:00', 0)}", "2020-01-0{}"),
        (f"Date,{hours('{}:00')}", "2020-01-0{}"),
    ],
)
def test_a_day_to_a_row(read, header, date):
    total = ",5160" if "Total" in header else ""
    rows = [f"{date.format(day)},{DAY}{total}" for day in (2, 1, 3)]
    series = read([header, *rows])
    assert series.values.tolist() == list(range(100, 340, 10)) * 3
    assert (str(series.starts[0]), series.interval_minutes) == ("2020-01-01T00:00:00", 60)


def test_a_day_to_a_row_with_zones_and_with_a_day_of_25_hours(read, refusal):
    rows = [f"2020-{d},{z},{DAY},{more}" for d, more in (("10-31", ""), ("11-01", 7)) for z in "NS"]
    lines = [f"Date,Zone,{hours('HE{}')},HE25", *rows]
    assert read(lines).values.tolist() == [*range(200, 680, 20), *range(200, 680, 20), 14]
    assert read(lines, column="S").values.sum() == 2 * 24 * 215 + 7
    assert "run along the header" in refusal(lines, column="HE1")
    lines[1] = lines[1].replace(",130,", ",,")
    assert "zone 'N' has no value for 2020-10-31 04:00" in refusal(lines)


def test_a_day_to_a_column(read):
    rows = [f"{hour},{hour},{24 + hour},{48 + hour}" for hour in range(1, 25)]
    series = read(["Hour,2020-01-01,2020-01-02,2020-01-03", *rows])
    assert series.values.tolist() == list(range(1, 73))


def test_24_buses_are_not_24_hours(read):
    rows = [f"2020,1,1,{period},{DAY}" for period in range(1, 25)]
    assert (
        read([f"Year,Month,Day,Period,{hours('{}')}", *rows], column=2).values.tolist()
        == [110] * 24
    )
    assert read([f",{hours('{}')}", f"0,{DAY}", f"1,{DAY}"], column=2).values.tolist() == [110] * 2


def test_a_series_to_a_row(read, refusal):
    series = read(SERIES, column="Demand (5 min. avg.)")
    assert (series.values.tolist(), series.interval_minutes) == ([204, 202, 200, 198], 5)
    label_last = [",".join(line.split(",")[1:] + line.split(",")[:1]) for line in SERIES]
    assert read(label_last, column="Demand").values.mean() == 201
    assert read(SERIES[::2]).values.mean() == 201
    assert read(SERIES, column=["Demand", "Pumps"]).values.tolist() == [205, 203, 200, 198]
    assert "one of 'Day ahead forecast', 'Demand (5 min. avg.)'" in refusal(SERIES)


def test_listed_columns_are_summed_each_in_its_own_unit(read, refusal):
    lines = [
        "time,North (GW),South (MW),East",
        "2024-01-15 00:00,1.5,20,1",
        "2024-01-15 01:00,2,30,",
    ]
    series = read(lines, column=["North", "South"])
    assert (series.values.tolist(), series.column) == ([1520, 2030], "North (GW) + South (MW)")
    assert "twice" in refusal(lines, column=["South", "south (mw)"])
    assert "the same times" in refusal(lines, column=["South", "East"])


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("Gesamt (Netzlast) [MWh]", "Gesamt (Netzlast)"),
        ("Netzlast [MWh] Originalauflösungen", "Netzlast"),
    ],
)
def test_a_name_may_stop_at_any_bracket(read, header, name):
    rows = [f"15.01.2025 00:{15 * i:02};1.{i}00,00;500,00" for i in range(3)]
    lines = [f"Datum von;{header};Residuallast [MWh]", *rows]
    assert read(lines, column=name).values.tolist() == [4000, 4400, 4800]


RUNS = "INTERVALSTARTTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,MARKET_RUN_ID,TAC_AREA_NAME,MW"
REAL_TIME = [
    f"2025-01-15T08:{5 * i:02}:00-00:00,2025-01-15,1,{i + 1},RTM,A,{100 + i}" for i in range(6)
]


def test_part_of_an_hour_does_not_show_how_long_a_period_is(read, refusal):
    series = read([RUNS, *REAL_TIME], column="MW")
    assert (str(series.starts[0]), series.interval_minutes) == ("2025-01-15T00:00:00", 5)
    local = [line.partition(",")[2] for line in (RUNS, *REAL_TIME)]
    assert "demand.interval_minutes" in refusal(local, column="MW")
    assert str(read(local, column="MW", interval_minutes=5).starts[1]) == "2025-01-15T00:05:00"


def test_mixed_runs_are_named_as_the_cause(read, refusal):
    hourly = [
        f"2025-01-15T{8 + i:02}:00:00-00:00,2025-01-15,{i + 1},0,{run},{area},{100 + 10 * i}"
        for run in ("DAM", "2DA")
        for area in "AB"
        for i in range(3)
    ]
    lines = [RUNS, *hourly, *REAL_TIME]
    assert 'demand.filter = {"MARKET_RUN_ID" = ...}' in refusal(lines, column="MW")
    chosen = {"MARKET_RUN_ID": "DAM", "TAC_AREA_NAME": "A"}
    assert read(lines, column="MW", filter=chosen).values.tolist() == [100, 110, 120]
