"""Each warning on a market made to cause it, and on a twin that does not."""

import pytest

from markets import generator, market, row_of, store
from tlmp_agents import compare, surface
from tlmp_gym import load_scenario

STEPS = {"A": generator(20, 100), "B": generator(30, 100), "C": generator(37, 100)}


def rows(scenario, unit, rule, bounds, **options):
    found = compare(
        scenario, unit, [rule], bounds={unit: bounds}, lies=False, small=False, **options
    )
    return row_of(found.rows, rule, True), row_of(found.rows, rule, False)


def test_a_takers_gain_that_moves_the_lmp_is_called_market_power():
    # B sets the price in one hour of two, and raises it by 6.99.
    taker, maker = rows(market([50, 150], STEPS), "B", "lmp-loc", {"cost": (30, 44)})
    assert (taker["lmp_shift"], taker["warnings"]) == (pytest.approx(6.99 / 2), ["moves_prices"])
    assert (maker["lmp_shift"], maker["warnings"]) == (pytest.approx(6.99 / 2), [])
    taker, _ = rows("g3", "G3", "lmp-loc", {"ramp": (0.5, 0.8), "cost": (28, 29.9)})
    assert (taker["lmp_shift"], taker["warnings"]) == (0, ["at_bound"])


@pytest.mark.parametrize(("top", "warnings"), [(35, ["at_bound"]), (36.99, [])])
def test_at_bound_needs_a_gain_beyond_the_bound(top, warnings):
    _, maker = rows(market([150], STEPS), "B", "lmp", {"cost": (30, top)})
    assert (maker["bid"], maker["warnings"]) == ({"cost": top}, warnings)


@pytest.mark.parametrize(("cost", "warnings"), [(37, ["tie"]), (36.999, [])])
def test_a_gain_that_rests_on_the_order_of_the_units(cost, warnings):
    best = surface(market([150], STEPS), "B", {"cost": (30, cost, 2)}, ["lmp"]).best
    assert row_of(best, "lmp", False)["warnings"] == warnings


@pytest.mark.parametrize("rule", ["lmp", "lmp-loc", "pay-as-bid"])
def test_a_gain_from_shortage(rule):
    units = {"A": generator(20, 100), "B": generator(30, 100)}
    _, maker = rows(market([150, 50], units), "B", rule, {"cost": (30, 1000)})
    assert (maker["gain"], maker["warnings"]) == (pytest.approx(50 * 970), ["shortage"])
    # Here the hour of shortage pays the truth as well, and the gain is from the other hour.
    _, maker = rows(market([150, 400], STEPS), "B", "lmp", {"cost": (30, 44)})
    assert (maker["gain"], maker["warnings"]) == (pytest.approx(50 * 6.99), [])


def test_uplift_that_refunds_a_shortage_bid_counts_as_shortage():
    units = {"A": generator(20, 100), "B": generator(30, 100)}
    taker, _ = rows(market([150], units), "B", "lmp-loc", {"cost": (30, 1000)})
    assert (taker["from_uplift"], taker["warnings"]) == (50 * 970, ["moves_prices", "shortage"])


def test_a_gain_from_not_storing_for_tomorrow():
    # Truthful, S buys 20 MWh at 20 for a morning that the day does not include.
    units = {"A": generator(20, 100), "B": generator(90, 100), "S": store(1, 0, 10, 20)}
    scenario = load_scenario(market([150, 150, 50, 50], units, window=4), {"demand.wrap": True})
    taker, _ = rows(scenario, "S", "lmp", {"cost": (1, 95)})
    assert taker["gain"] == pytest.approx(400)
    assert "day_end" in taker["warnings"]
    # With the peak last, it ends empty either way, and gains by selling dearer in it.
    units["S"] = store(1, 0, 100, 200)
    _, maker = rows(market([0, 150], units, window=2), "S", "pay-as-bid", {"cost": (1, 60)})
    assert maker["gain"] > 0
    assert "day_end" not in maker["warnings"]


def test_the_search_refuses_a_wide_bid_whose_limits_force_a_wash_trade():
    # An empty store that must give 10 MW at its bid of 1,000 has to buy them at once, at 20.
    scenario = market([50], {"A": generator(20, 100), "S": store(30, 10, 10, 20)})
    vary = {"cost": (30, 1000, 2), "min_output": (0, 10, 2)}
    row = row_of(surface(scenario, "S", vary, ["pay-as-bid"]).best, "pay-as-bid", False)
    assert (row["gain"], row["warnings"]) == (pytest.approx(10 * 970), ["wash_trade"])
    # Without that, it can only be paid the floor of 150 to take 10 MW that it values at 10.
    row = row_of(compare(scenario, "S", ["pay-as-bid"], wide=True).rows, "pay-as-bid", False)
    assert (row["gain"], row["warnings"]) == (pytest.approx(10 * 160), [])
