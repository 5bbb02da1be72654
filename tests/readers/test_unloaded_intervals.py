"""Imported grids may have intervals in which no bus has a load."""

import pytest

from markets import generator
from tlmp_gym import InputError, clear, load_scenario, settle

GRID = {
    "format": 1,
    "market": {"intervals": 2, "window": 2},
    "demand": {"values": [0, 125]},
    "buses": {"N": {}, "S": {"load": [0, 1]}},
    "lines": {"NS": {"from": "N", "to": "S", "reactance": 0.1, "limit": 100}},
    "units": {"Far": generator(20, 300, bus="N"), "Near": generator(50, 100, bus="S")},
}


def test_an_interval_without_demand_needs_no_load(engine):
    day = clear(GRID, engine=engine)
    assert day.lines["NS"].flow == pytest.approx([0, 100])
    assert settle(day, "lmp").production_cost == pytest.approx(100 * 20 + 25 * 50)


@pytest.mark.parametrize(
    ("changes", "where"),
    [
        ({"demand.values": [5, 125]}, "0 in interval 1"),
        ({"demand.values": [0, 125, 5, 125]}, "0 in interval 1"),
        ({"demand.values": [0, 9, 9, 9], "buses.S.load": [0, 1, 1, 0]}, "0 in interval 4"),
        ({"buses.S.load": 0}, "0"),
    ],
)
def test_demand_that_no_bus_takes_is_refused(changes, where):
    with pytest.raises(InputError, match=f"add up to {where}, and must be above 0 where there is"):
        load_scenario(GRID, changes)
