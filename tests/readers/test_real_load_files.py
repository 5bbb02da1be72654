"""Unmodified files from system operators, and twins of them with made-up values."""

import numpy as np
import pytest

from markets import shared_file


@pytest.mark.parametrize(
    ("name", "column", "count", "first", "mean", "start"),
    [
        ("isone_smd_hourly_2019.csv", "RT_Demand", 8760, 11376.123, 13387.92, "2019-01-01T00"),
        (
            "isone_rt_hourlysysload_20181002_20181009.csv",
            *("Total Load", 168, 12297.25, 12413.65, "2018-10-02T06"),
        ),
        ("pjm_hrl_load_metered.csv", "mw", 8760, 79083.837, 94539.01, "2025-01-01T00"),
        ("ercot_Native_Load_2020.xlsx", "ERCOT", 8784, 36824.115, 43463.07, "2020-01-01T00"),
    ],
)
def test_hourly_files(read, name, column, count, first, mean, start):
    series = read(shared_file(name), column=column)
    assert (len(series.values), series.interval_minutes) == (count, 60)
    assert series.values[0] == pytest.approx(first, abs=1e-3)
    assert series.values.mean() == pytest.approx(mean, abs=0.01)
    assert series.starts[0] == np.datetime64(start)


def test_nyiso(read):
    series = read(shared_file("nyiso_20171122pal.csv"), column="Load")
    assert (len(series.values), series.interval_minutes) == (288, 5)
    assert (series.values[0], series.values.max()) == pytest.approx((14840.8, 20193.0))


def test_twin_of_isone_market_data(read):
    # This publisher gives 24 hours even on the day that the clock goes forward.
    rows = [f"2019-03-10,{hour},5.5,{100 + hour},25.6" for hour in range(1, 25)]
    series = read(["Date,Hr_End,DA_Demand,RT_Demand,DA_LMP", *rows], column="RT_Demand")
    assert series.values.tolist() == list(range(101, 125))
    assert series.starts[0] == np.datetime64("2019-03-10T00:00")


@pytest.mark.parametrize("column", ["Total Load", None])
def test_twin_of_isone_tagged_report(read, column):
    lines = [
        '"C","Hourly System Load Report"',
        '"C","Report for: 10/02/2018 - 10/03/2018"',
        '"H","Date","Hour Ending","Total Load"',
        '"H","Date","HE","MWh"',
        '"D","10/02/2018","23",10.25',
        '"D","10/02/2018","24",11',
        '"D","10/03/2018","01",12.5',
        '"T","3 lines"',
    ]
    series = read(lines, column=column)
    assert (series.column, series.values.tolist()) == ("Total Load", [10.25, 11, 12.5])
    assert series.starts[0] == np.datetime64("2018-10-02T22:00")


def test_twin_of_pjm_orders_by_utc_and_starts_on_the_local_clock(read):
    lines = [
        "datetime_beginning_utc,datetime_beginning_ept,zone,mw,is_verified",
        "11/2/2025 6:00:00 AM,11/2/2025 1:00:00 AM,RTO,30.125,False",
        "11/2/2025 4:00:00 AM,11/2/2025 12:00:00 AM,RTO,10.125,False",
        "11/2/2025 5:00:00 AM,11/2/2025 1:00:00 AM,RTO,20.125,False",
        "11/2/2025 7:00:00 AM,11/2/2025 2:00:00 AM,RTO,40.125,False",
    ]
    series = read(lines, column="mw")
    assert series.values.tolist() == [10.125, 20.125, 30.125, 40.125]
    assert series.starts.astype(str).tolist() == [f"2025-11-02T0{h}:00:00" for h in (0, 1, 1, 2)]


def test_twin_of_nyiso_weights_stamps_off_the_grid(read):
    loads = {"00:00": 10, "05:00": 20, "07:30": 30, "09:40": 50, "10:00": 40, "15:00": 35}
    loads |= {"20:00": 25, "25:00": 15}
    rows = [
        f'"11/22/2017 00:{clock}","EST","{zone}",{number},{value}'
        for clock, load in loads.items()
        for zone, number, value in (("EAST", 1, load), ("WEST", 2, 100))
    ]
    series = read(['"Time Stamp","Time Zone","Name","PTID","Load"', *rows], column="Load")
    second = 100 + (20 * 150 + 30 * 130 + 50 * 20) / 300
    assert series.values == pytest.approx([110, second, 140, 135, 125, 115])
    assert series.interval_minutes == 5
    assert any("2 stamps are off the 5-minute grid" in note for note in series.notes)


def test_twin_of_ercot(read, workbook):
    stamps = ["10/31/2020 24:00", *(f"11/01/2020 {t}" for t in ("01:00", "02:00", "02:00 DST"))]
    rows = [[stamp, 1.5, 10.0 * at] for at, stamp in enumerate([*stamps, "11/01/2020 03:00"], 1)]
    series = read(workbook(Report=[["HourEnding", "COAST", "ERCOT"], *rows]), column="ERCOT")
    assert series.values.tolist() == [10, 20, 30, 40, 50]
    assert series.starts[1] == np.datetime64("2020-11-01T00:00")
