import pytest

from markets import generator, market
from tlmp_gym import clear, load_scenario, settle

STACK = {"A": {"cost": [[50, 20], [50, 40]]}, "B": generator(45, 200)}


@pytest.mark.parametrize(
    ("bid", "output", "lmp", "profit"),
    [
        ({}, 80, 40, 80 * 40 - 50 * 20 - 30 * 40),
        ({"cost": 23}, 80, 43, 80 * 43 - 50 * 20 - 30 * 40),  # blocks at 23 and 43
        ({"markup": 1.5}, 50, 45, 50 * (45 - 20)),  # blocks at 30 and 60
        ({"capacity": 60}, 60, 45, 60 * 45 - 50 * 20 - 10 * 40),
    ],
)
def test_a_stack_is_shifted_scaled_and_cut(engine, bid, output, lmp, profit):
    day = clear(market([80], STACK), {"A": bid}, engine=engine)
    assert (day.units["A"].discharge[0], day.lmp[0]) == pytest.approx((output, lmp))
    assert settle(day, "lmp").units["A"].profit == pytest.approx(profit)


def test_a_capacity_bid_scales_a_series(engine):
    scenario = market([100] * 3, {"W": generator(0, [10, 40, 0]), "B": generator(45, 200)}, 2)
    assert clear(scenario, engine=engine).units["W"].discharge == pytest.approx([10, 40, 0])
    day = clear(scenario, {"W": {"capacity": 20}}, engine=engine)
    assert day.units["W"].discharge == pytest.approx([5, 20, 0])


def test_a_series_as_long_as_the_demand_follows_the_dates():
    document = {"format": 1, "market": {"intervals": 2, "window": 1}}
    document["demand"] = {"values": [101, 102, 103, 104]}
    document["units"] = {"W": generator(0, [1, 2, 3, 4]), "D": generator(0, [7, 8])}
    for seed, wind in ((0, [1, 2]), (1, [3, 4])):
        day = clear(document, seed=seed)
        assert day.units["W"].discharge.tolist() == wind == (day.demand - 100).tolist()
        assert day.units["D"].discharge.tolist() == [7, 8]
        assert settle(day, "lmp").units["W"].deviation_charge == 0


def test_a_ramp_limited_load_pays_its_own_value_under_tlmp(engine):
    load = {"charge_value": 35, "charge_capacity": 30, "charge_ramp_up": 20, "initial_charge": 0}
    day = clear(market([50, 50], {"G": generator(20, 200), "L": load}), engine=engine)
    assert day.units["L"].charge == pytest.approx([20, 30])
    assert day.units["L"].tlmp_charge == pytest.approx([35, 20])
    assert day.units["L"].ramp_price_charge == pytest.approx([-15, 0])
    assert settle(day, "lmp").units["L"].profit == pytest.approx(15 * 50)
    assert settle(day, "tlmp").units["L"].profit == pytest.approx(15 * 30)


def test_a_dera_buys_when_cheap_and_sells_when_dear(engine):
    dera = generator(40, 10, charge_value=25, charge_capacity=5)
    units = {"A": generator(20, 100), "B": generator(50, 100), "D": dera}
    day = clear(market([50, 150], units), engine=engine)
    assert (day.units["D"].charge.tolist(), day.units["D"].discharge.tolist()) == ([5, 0], [0, 10])
    assert day.units["D"].soc is None
    assert settle(day, "lmp").units["D"].profit == pytest.approx(5 * 5 + 10 * 10)


def test_a_side_filled_with_zeros_is_no_side():
    units = {"A": generator(20, 100, charge_value=0, charge_capacity=0), "B": generator(20, 100)}
    units["L"] = {"capacity": 0, "charge_value": 30, "charge_capacity": 10}
    day = clear(market([50], units))
    assert (day.units["A"].discharge[0], day.units["A"].charge) == (60, None)


def test_surplus_is_priced_at_the_surplus_price(engine):
    day = clear(market([30], {"A": generator(20, 100, min_output=50)}), engine=engine)
    assert (day.lmp[0], day.surplus[0]) == (-150, 20)


@pytest.mark.parametrize("name", ["solar-ramp", "flexible-demand", "mild-and-peak", "case2"])
def test_a_shipped_scenario_clears_without_loc_under_tlmp(name):
    day = clear(load_scenario(name), seed=3)
    assert settle(day, "tlmp").to_frame()["loc"].max() < 1e-6
    assert (day.fallbacks, day.shortage.sum()) == (0, 0)
