"""Delimiters, numbers, headers and workbooks."""

import datetime as dt

import numpy as np
import pytest

from tlmp_gym.readers.files import text


def hourly(first, second, delimiter=",", header="Load"):
    rows = [("Time", header), ("2024-01-15 00:00", first), ("2024-01-15 01:00", second)]
    return [delimiter.join(row) for row in rows]


@pytest.mark.parametrize(
    ("first", "second", "delimiter"),
    [
        *(("1234.5", "2000", delimiter) for delimiter in (",", ";", "\t", "|", " ", "   ", " , ")),
        ('"1,234.5"', '"2,000"', ","),
        ('"1234,5"', "2000", ","),
        ("1.234,5", "2.000", ";"),
        ("1\u202f234,500", "2\xa0000", ";"),
        ("1'234.5", "2e3", ";"),
    ],
)
def test_delimiters_and_numbers(read, first, second, delimiter):
    assert read(hourly(first, second, delimiter)).values.tolist() == [1234.5, 2000]


def test_a_number_that_reads_two_ways_needs_the_decimal_mark(read, refusal):
    lines = hourly("1.234", "2.500", ";")
    assert "row 2: '1.234' could be 1.234 or 1234; set demand.decimal" in refusal(lines)
    assert read(lines, decimal=",").values.tolist() == [1234, 2500]


def test_an_unquoted_comma_does_not_cut_a_number_short(refusal):
    assert "row 3: has 3 cells under 2 headers" in refusal(hourly("999", "1,234"))


@pytest.mark.parametrize("bad", ["12x", "inf", "1e999", "#DIV/0!"])
def test_a_value_that_is_no_number_names_its_row(refusal, bad):
    assert f"row 2: {bad!r}" in refusal(hourly(bad, "5"), column="Load")


def test_titles_units_blank_rows_and_footers_are_skipped(read):
    header, first, second = hourly("1500", "2500")
    lines = [
        "Load",
        "Year,2024",
        ",",
        header,
        ",kW",
        first,
        "",
        header,
        second,
        "Total,4000",
        "End",
    ]
    series = read(lines, column="LOAD")
    assert (series.column, series.values.tolist()) == ("Load", [1.5, 2.5])


def test_the_unit_setting_overrides_the_header(read):
    lines = hourly("1", "2", header="Load (GW)")
    assert read(lines).values.tolist() == [1000, 2000]
    assert read(lines, unit="MW").values.tolist() == [1, 2]


@pytest.mark.parametrize(
    "content",
    [
        "10.5\n20\n30\n",
        "load\n10,5\n20\n30\n",
        "Made-up load\n\nload\nMW\n10.5\n20\n30\n\n3 rows\n",
        ",load\n0,10.5\n1,20\n2,30\n",
        "label,load\na,10.5\nb,20\nc,30\nTotal,60.5\n",
        "sep=;\nlabel;load\na;10,5\nb;20\nc;30\n",
    ],
)
def test_a_plain_column(read, content):
    series = read(content)
    assert series.values.tolist() == [10.5, 20, 30]
    assert (series.interval_minutes, series.starts) == (None, None)


def test_a_plain_column_takes_its_interval_from_the_setting(read):
    assert read("load\n10\n20\n", interval_minutes=15).interval_minutes == 15


@pytest.mark.parametrize("column", ["load", None])
@pytest.mark.parametrize("bad", ["NaN", "about 12.5", "#REF!"])
def test_a_bad_first_value_does_not_pass_for_a_header(refusal, bad, column):
    assert "row 2" in refusal(["load", bad, "20", "30"], column=column)


def test_a_gap_in_a_plain_column(read, refusal):
    assert "row 3: no value" in refusal("load\n10\nNaN\n30\n")
    assert read("load\n10\nNaN\n30\n", gaps="interpolate").values.tolist() == [10, 20, 30]


def test_the_column_is_asked_for_with_its_choices(read, refusal):
    lines = hourly("10,11", "20,21", header="Actual,Forecast")
    assert "set demand.column to one of 'Actual', 'Forecast'" in refusal(lines)
    assert "no column is called 'Load'" in refusal(lines, column="Load")
    twice = hourly("10,11", "20,21", header="Load,Load")
    assert "'column 2', 'column 3'" in refusal(twice, column="Load")
    assert read(twice, column="column 3").values.tolist() == [11, 21]


@pytest.mark.parametrize(
    ("encoding", "column"),
    [("utf-16", "Last"), ("cp1252", "Énergie"), ("cp1251", "Нагрузка"), ("cp932", "需要")],
)
def test_the_column_name_gives_the_code_page_away(read, encoding, column):
    content = "\r\n".join(hourly("10", "20", header=column)).encode(encoding)
    series = read(content, column=column)
    assert (series.column, series.values.tolist()) == (column, [10, 20])


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"Time,Load\n",
        b"PK\x03\x04junk",
        b"\xd0\xcf\x11\xe0junk",
        bytes(range(256)),
        b"<html>1",
    ],
)
def test_what_is_no_table_is_refused(refusal, content):
    assert "table.csv" in refusal(content)


def test_a_workbook_with_real_dates_and_times(read, workbook):
    day = dt.datetime(2024, 1, 15)
    rows = [[day, dt.time(23), 1.234], [day, dt.timedelta(hours=24), 2]]
    series = read(workbook(Notes=[["Made-up values"]], Data=[["Date", "Time", "Load"], *rows]))
    assert series.values.tolist() == [1.234, 2]
    assert series.starts[0] == np.datetime64("2024-01-15T22:00")


def test_several_sheets_need_a_choice(read, refusal, workbook):
    path = workbook(North=[["Load"], [10], [20]], South=[["Load"], [30], [40]])
    assert "set demand.sheet to one of 'North', 'South'" in refusal(path)
    assert "no sheet is called 'East'" in refusal(path, sheet="East")
    assert read(path, sheet="south").values.tolist() == [30, 40]


def test_the_size_limit_covers_an_unpacked_workbook(refusal, workbook, monkeypatch):
    path = workbook(Data=[["Load"], *[[10]] * 500])
    monkeypatch.setattr(text, "MAX_FILE_BYTES", path.stat().st_size)
    assert "unpacked" in refusal(path)


def test_labels_that_look_like_summaries_do_not_lose_rows(read):
    assert read("block,load\noff,10\npeak,20\npeak,30\n").values.tolist() == [10, 20, 30]


def test_numbers_under_a_header_about_time_are_not_dates_or_hours(read):
    lines = hourly("40000.5,10", "41000.5,20", header="Real Time Load,Forecast")
    assert read(lines, column="Forecast").starts[0] == np.datetime64("2024-01-15T00:00")
    assert read("time,load\n0,10\n5,20\n10,30\n").interval_minutes is None
