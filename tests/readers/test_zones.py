import pytest

NORTH = [10, 12, 17, 11, 13, 19]
SOUTH = [25, 21, 22, 29, 27, 20]
ISLAND = [3, 5, 4, 8, 6, 7]
BOTH = [35, 33, 39, 40, 40, 39]


def by_zone(header="zone", **zones):
    rows = [
        f"2024-01-15 0{hour}:00,{zone},{value}"
        for zone, values in zones.items()
        for hour, value in enumerate(values)
        if value is not None
    ]
    return [f"time,{header},load", *rows]


def test_zones_are_summed(read):
    series = read(by_zone(north=NORTH, south=SOUTH))
    assert series.values.tolist() == BOTH
    assert "Summed the 2 zones of 'zone': 'north', 'south'." in series.notes


@pytest.mark.parametrize(("wanted", "expected"), [("NORTH", NORTH), (["north", "south"], BOTH)])
def test_a_filter_chooses_zones(read, wanted, expected):
    lines = by_zone(north=NORTH, south=SOUTH, island=ISLAND)
    assert read(lines, filter={"Zone": wanted}).values.tolist() == expected


def test_zones_may_be_numbered(read):
    lines = by_zone("Location ID", **{"4001": NORTH, "4002": SOUTH})
    assert read(lines).values.tolist() == BOTH
    assert read(lines, filter={"Location ID": 4002}).values.tolist() == SOUTH


def test_a_filter_that_matches_nothing_lists_the_choices(refusal):
    assert "'north', 'south'" in refusal(by_zone(north=NORTH, south=SOUTH), filter={"zone": "east"})


@pytest.mark.parametrize("name", ["Total", "mainland"])
def test_a_total_is_not_counted_twice(read, name):
    assert read(by_zone(north=NORTH, south=SOUTH, **{name: BOTH})).values.tolist() == BOTH


def test_a_total_of_some_zones_needs_a_filter(refusal):
    message = refusal(by_zone(north=NORTH, south=SOUTH, island=ISLAND, mainland=BOTH))
    assert "column 'zone' look like a total" in message
    assert "'island' 5.5; set demand.filter = {\"zone\" = ...}" in message
    assert "demand.filter" in message


def test_a_sum_that_may_be_chance_needs_a_filter(read, refusal):
    lines = by_zone(a=[10, 20, 30], b=[20, 40, 60], c=[30, 60, 90])
    assert "demand.filter" in refusal(lines)
    assert read(lines, filter={"zone": ["a", "b", "c"]}).values.tolist() == [60, 120, 180]


def test_a_filter_cannot_add_a_total_to_its_parts(refusal):
    lines = by_zone(north=NORTH, south=SOUTH, total=BOTH)
    assert "adds the total" in refusal(lines, filter={"zone": ["north", "total"]})


@pytest.mark.parametrize("header", ["type", "name"])
def test_a_forecast_is_not_added_to_the_actual_load(read, refusal, header):
    lines = by_zone(header, actual=NORTH, forecast=SOUTH)
    assert f'demand.filter = {{"{header}" = ...}}' in refusal(lines)
    assert read(lines, filter={header: "actual"}).values.tolist() == NORTH


def test_a_zone_missing_at_one_time_is_a_gap(read, refusal):
    lines = by_zone(north=NORTH, south=[25, None, 22, 29, 27, 20])
    assert "zone 'south' has no value for 2024-01-15 01:00" in refusal(lines)
    assert read(lines, gaps="interpolate").values[1] == (35 + 39) / 2


def test_a_zone_missing_at_the_last_time_is_a_gap(refusal):
    assert "zone 'south' has no value" in refusal(by_zone(north=NORTH, south=SOUTH[:-1]))


def test_zones_without_times_are_not_strung_together(read, refusal):
    lines = ["zone,load", "a,10", "b,20", "a,11", "b,21"]
    assert "no times" in refusal(lines)
    assert read(lines, filter={"zone": "b"}).values.tolist() == [20, 21]


def test_a_row_given_twice_is_not_summed(refusal):
    lines = by_zone(north=NORTH, south=SOUTH)
    assert "row 14: repeats the time 2024-01-15 00:00 of row 2" in refusal([*lines, lines[1]])


def test_zones_are_summed_within_each_pass_of_a_repeated_hour(read):
    rows = [
        f"2024-11-03 0{hour}:00,{zone},{values[at]}"
        for at, hour in enumerate([0, 1, 1, 2, 3, 4])
        for zone, values in (("north", NORTH), ("south", SOUTH))
    ]
    assert read(["time,zone,load", *rows]).values.tolist() == BOTH
