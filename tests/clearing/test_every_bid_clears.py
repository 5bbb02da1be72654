import pytest

from markets import generator, market, store
from tlmp_gym import clear, settle

BACKUP = {"B": generator(50, 500)}


def test_a_capacity_below_the_initial_output_is_reached_at_the_bid_ramp(engine):
    scenario = market([200] * 4, {"A": generator(20, 100, 50, 100)} | BACKUP, window=2)
    day = clear(scenario, {"A": {"capacity": 30, "ramp": 25}}, engine=engine)
    assert day.units["A"].discharge == pytest.approx([75, 50, 30, 30])
    assert not day.units["A"].ramp_yielded.any()
    assert settle(day, "tlmp").units["A"].loc == pytest.approx(0, abs=1e-9)


def test_a_minimum_above_the_initial_output_is_reached_at_the_bid_ramp(engine):
    scenario = market([200] * 3, {"A": generator(70, 100, 20, 0)} | BACKUP)
    day = clear(scenario, {"A": {"min_output": 50}}, engine=engine)
    assert day.units["A"].discharge == pytest.approx([20, 40, 50])


def test_a_bid_minimum_gives_way_to_the_bid_capacity(engine):
    scenario = market([200], {"A": generator(70, 100)} | BACKUP)
    day = clear(scenario, {"A": {"min_output": 80, "capacity": 30}}, engine=engine)
    assert day.units["A"].discharge[0] == pytest.approx(30)


def test_a_soc_limit_is_widened_to_hold_the_initial_soc(engine):
    scenario = market([200] * 2, {"S": store(5, 1, 10, 20, initial_soc=8)} | BACKUP)
    assert clear(scenario, {"S": {"soc_min": 15}}, engine=engine).units["S"].soc == pytest.approx(
        [8, 8]
    )
    day = clear(scenario, {"S": {"soc_max": 2, "cost": 90}}, engine=engine)
    assert day.units["S"].soc == pytest.approx([8, 8])


def test_a_ramp_yields_to_the_soc_and_is_flagged(engine):
    # Falling by 2 from 10 takes 8 + 6 + 4 + 2 MWh, and there are 15.
    unit = generator(60, 10, 2, 10, soc_max=20, initial_soc=15)
    day = clear(market([200] * 4, {"S": unit} | BACKUP, window=2), engine=engine)
    assert day.units["S"].discharge == pytest.approx([8, 6, 1, 0])
    assert day.units["S"].ramp_yielded.tolist() == [False, False, True, False]
    assert day.units["S"].tlmp_discharge[:3] == pytest.approx([60] * 3)  # its bid, not a penalty
    settled = settle(day, "tlmp").units["S"]
    assert (settled.loc, settled.deviation_charge) == pytest.approx((0, 0), abs=1e-9)


def test_a_minimum_output_yields_to_an_empty_store(engine):
    scenario = market([200] * 2, {"S": generator(60, 10, soc_max=20, initial_soc=7)} | BACKUP)
    day = clear(scenario, {"S": {"min_output": 5}}, engine=engine)
    assert day.units["S"].discharge == pytest.approx([5, 2])


def test_a_ramp_yields_to_a_falling_capacity(engine):
    scenario = market([200] * 3, {"W": generator(0, [100, 100, 0], 10, 100)} | BACKUP, window=3)
    unit = clear(scenario, engine=engine).units["W"]
    assert unit.discharge == pytest.approx([90, 80, 0])
    assert unit.ramp_yielded.tolist() == [False, False, True]


def test_a_wash_trade_is_flagged(engine):
    day = clear(
        market([200], {"S": store(5, 1, 10, 20)} | BACKUP), {"S": {"charge_value": 9}}, 0, engine
    )
    assert (day.units["S"].charge[0], day.units["S"].discharge[0]) == (10, 10)
    assert day.units["S"].wash_trade.tolist() == [True]


@pytest.mark.parametrize(
    ("unit", "bid", "mwh"),
    [
        (generator(20, 100), {"capacity": 130}, 60),  # 30 in each hour
        (generator(20, 100, 10, 0), {"ramp": 40}, 90),  # 40 and 80, against 10 and 20
        (store(5, 1, 10, 20, soc_min=4, initial_soc=10), {"soc_min": 0}, 4),
        (generator(70, 100, min_output=25), {"min_output": 5}, 40),
        (generator(70, 100), {"capacity": 130}, 0),  # overstated, but never called on
    ],
)
def test_an_overstated_limit_is_charged_for_the_least_departure(engine, unit, bid, mwh):
    scenario = market([200] * 2, {"A": unit} | BACKUP, deviation_price=300)
    settled = settle(clear(scenario, {"A": bid}, engine=engine), "lmp").units["A"]
    assert settled.deviation_charge == pytest.approx(300 * mwh)
    assert settled.profit == pytest.approx(settled.market_profit - 300 * mwh)


def test_limits_that_contradict_each_other_by_about_the_solvers_tolerance_clear(engine):
    """B must charge 1e-7 MW, and cannot raise its output above 6.75e-8 MW to make room.

    So it stores 0.9 x 1e-7 - 6.75e-8 = 2.25e-8 MWh an hour, and is full after three of four hours.
    """
    battery = store(30, 25, power=0.05, energy=0.2, charge_efficiency=0.9)
    battery |= {"initial_soc": 0.2 - 6.75e-8, "initial_output": 6.75e-8}
    scenario = market([100] * 4, {"G": generator(20, 200), "B": battery}, window=4)
    day = clear(scenario, {"B": {"min_charge": 1e-7, "ramp_up": 0}}, seed=0, engine=engine)
    assert day.lmp == pytest.approx([20] * 4)
    assert settle(day, "lmp").units["B"].profit == pytest.approx(0, abs=1e-4)
