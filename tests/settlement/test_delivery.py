"""Nothing is paid for what cannot be delivered. Every figure is worked by hand."""

import pytest

from markets import generator, market, store
from tlmp_gym import InputError, InputWarning, clear, load_scenario, settle

BACKUP = {"B": generator(50, 500)}


def settled(scenario, bid, rule, engine):
    return settle(clear(scenario, {"X": bid}, engine=engine), rule)


def test_loc_is_paid_on_true_capacity_alone(engine):
    # X stays off for fear of hour 2. At a margin of 50 - 49 it could have run its true 10 MW.
    units = {"A": generator(20, 100), "B": generator(50, 100), "X": generator(60, 10, initial=0)}
    scenario = load_scenario(market([150, 50], units, window=2), {"market.intervals": 1})
    bid = {"cost": 49, "capacity": 1000, "ramp_down": 0}
    assert settled(scenario, bid, "lmp-loc", engine).units["X"].uplift == pytest.approx(10)


@pytest.mark.parametrize(
    ("unit", "bid", "loc"),
    [
        (generator(20, 100, 10, 0), {"ramp_up": 100}, 30 * 10),
        (generator(20, 100, initial=0, soc_max=9, soc_min=4, initial_soc=9), {"soc_min": 0}, 150),
    ],
)
def test_loc_keeps_within_a_true_ramp_and_a_true_soc(engine, unit, bid, loc):
    # Hour 2 would spill whatever X runs in hour 1, so it stays off at a price of 50.
    scenario = load_scenario(market([200, 0], {"X": unit} | BACKUP, 2), {"market.intervals": 1})
    found = settled(scenario, bid | {"ramp_down": 0}, "lmp-loc", engine).units["X"]
    assert (found.uplift, found.deviation_charge) == pytest.approx((loc, 0))


@pytest.mark.parametrize("rule", ["lmp-loc", "lmp-make-whole"])
def test_no_uplift_covers_a_loss_on_phantom_energy(engine, rule):
    # X says that it runs 100 MW and cannot stop. Its true 10 MW lose 80 - 50 apiece.
    scenario = market([200], {"X": generator(60, 10)} | BACKUP)
    found = settled(scenario, {"cost": 80, "capacity": 100, "min_output": 100}, rule, engine)
    assert found.units["X"].uplift == pytest.approx(300 if rule == "lmp-make-whole" else 0)


def test_a_contradictory_bid_does_not_waive_a_true_ramp(engine):
    battery = store(15, 5, 10, 10, initial_soc=10, ramp=1, initial=0)
    scenario = market([150, 50, 50], {"X": battery, "A": generator(10, 100)} | BACKUP)
    # It is told to give 10 MW in hour 1, and can reach 1.
    assert settled(scenario, {"ramp": 10}, "lmp", engine).units["X"].deviation_charge == (
        pytest.approx(9000)
    )
    # A minimum charge that cannot be met makes its limits yield in every hour.
    bid = {"ramp": 10, "min_charge": 1000, "charge_capacity": 1000}
    assert settled(scenario, bid, "lmp", engine).units["X"].deviation_charge >= 9000


def test_a_minimum_is_waived_only_where_it_is_for_the_truth(engine):
    # Truthful, X runs its minimum of 5 twice. Bidding low, it is empty after hour 1.
    scenario = market(
        [200] * 2, {"X": generator(60, 10, min_output=5, soc_max=10, initial_soc=10)} | BACKUP
    )
    assert settled(scenario, {}, "lmp", engine).units["X"].deviation_charge == 0
    assert settled(scenario, {"cost": 40}, "lmp", engine).units["X"].deviation_charge == (
        pytest.approx(10 * 1000)
    )


def test_a_ramp_that_yields_for_the_truth_yields_for_a_lie_too(engine):
    scenario = market([200] * 3, {"X": generator(0, [100, 100, 0], 10, 100)} | BACKUP)
    for bid in ({}, {"cost": 5}, {"capacity": 95}):
        assert settled(scenario, bid, "lmp", engine).units["X"].deviation_charge == 0


@pytest.mark.parametrize("deviation_price", [1000, 0])
def test_undelivered_energy_earns_nothing_and_is_unserved(engine, deviation_price):
    # X has 50 MW and a subsidy of 20. It bids 99, and the price is 1,000 either way.
    units = {"X": generator(-20, 50), "G": generator(30, 100)}
    scenario = market([200] * 2, units, window=2, deviation_price=deviation_price)
    found = settled(scenario, {"capacity": 99}, "lmp", engine)
    assert found.units["X"].profit == pytest.approx(100 * 1020)
    assert found.units["X"].deviation_charge == pytest.approx(98 * 1000)
    assert (found.unserved_mwh, found.consumer_payment) == pytest.approx((100, 300 * 1000))
    assert found.production_cost == pytest.approx(-20 * 100 + 30 * 200)


def test_paid_as_bid_undelivered_energy_is_charged_its_bid(engine):
    scenario = market([200], {"X": generator(20, 10)} | BACKUP, deviation_price=0)
    found = settled(scenario, {"cost": 45, "capacity": 30}, "pay-as-bid", engine).units["X"]
    assert (found.deviation_charge, found.profit) == pytest.approx((20 * 45, 10 * 25))


def test_charging_that_is_not_taken_has_no_value(engine):
    load = {"charge_value": 900, "charge_capacity": 10}
    scenario = market([200], {"X": load} | BACKUP, deviation_price=0)
    found = settled(scenario, {"charge_capacity": 100}, "lmp", engine)
    assert found.units["X"].profit == pytest.approx(10 * 900 - 100 * 50)
    assert found.unserved_mwh == 0


def test_of_equal_departures_the_latest_is_taken(engine):
    # X is told to give 5 MW at 50 and 5 at 70, and has 6 MWh to give. So it fails 4 MW at 70.
    unit = generator(0, 5, soc_max=10, soc_min=4, initial_soc=10)
    scenario = market([200, 600], {"X": unit, "C": generator(70, 500)} | BACKUP, deviation_price=0)
    found = settled(scenario, {"soc_min": 0}, "lmp", engine)
    assert (found.units["X"].deviation_charge, found.unserved_mwh) == pytest.approx((4 * 70, 4))


def test_a_cheap_deviation_price_gets_a_warning():
    with pytest.warns(InputWarning, match="deviation_price"):
        day = clear(market([1], BACKUP, deviation_price=999))
    assert len(day.notes) == 1
    assert clear(market([1], BACKUP, deviation_price=1000)).notes == []


def test_a_bid_below_the_floor_is_raised_to_it_and_the_result_says_so(engine):
    # X cannot stop taking its 10 MW, so it pays its bid: it is paid 150, and values it at 60.
    load = {"charge_value": 60, "charge_capacity": 20, "initial_charge": 10}
    with pytest.warns(InputWarning, match="X.charge_value below market.bid_floor"):
        bid = {"X": {"charge_value": -1e6, "charge_ramp_down": 0}}
        day = clear(market([200], {"X": load} | BACKUP), bid, engine=engine)
    assert settle(day, "tlmp").units["X"].profit == pytest.approx(10 * (150 + 60))
    assert "raised to -150" in day.to_dict()["notes"][0]


@pytest.mark.parametrize(
    ("cost", "settings", "lmp", "profit"),
    [
        (20, {}, -150, -170),
        (-400, {"surplus_price": -500}, -500, -100),
        (20, {"bid_floor": 5}, 5, -15),
        (-20, {"bid_floor": 5}, 5, 25),  # the true cost stays what it is
    ],
)
def test_the_floor_sets_the_lowest_price_that_a_bid_can_cause(cost, settings, lmp, profit):
    day = clear(market([1], {"X": generator(cost, 10)}, **settings), {"X": {"cost": -1e4}})
    assert (day.lmp[0], settle(day, "lmp").units["X"].profit) == pytest.approx((lmp, profit))


def test_the_floor_makes_room_for_the_lowest_true_price():
    assert market([1], {"X": generator(-400, 10)}).bid_floor == -400
    with pytest.raises(InputError, match="bid_floor must be below"):
        market([1], BACKUP, bid_floor=1000)
