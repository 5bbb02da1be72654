import numpy as np
import pytest

from markets import generator, market, store
from tlmp_gym import clear


def test_the_unit_listed_first_goes_first(engine):
    for first, second in ("AB", "BA"):
        units = {first: generator(20, 100), second: generator(20, 100)}
        day = clear(market([130], units), engine=engine)
        assert [day.units[name].discharge[0] for name in (first, second)] == [100, 30]


def test_a_store_that_gains_nothing_stays_idle(engine):
    # It has 10 MWh to sell at 50, now or next hour, and is listed first.
    units = {"S": store(5, 1, 10, 10, initial_soc=10), "G": generator(50, 100)}
    day = clear(market([60, 60], units, window=2), engine=engine)
    assert day.units["S"].discharge == pytest.approx([0, 10])


def test_a_unit_at_the_shortage_price_runs_before_load_is_shed(engine):
    day = clear(market([60], {"G": generator(1000, 50)}), engine=engine)
    assert (day.units["G"].discharge[0], day.shortage[0]) == (50, 10)


def test_seeded_order_is_fair_and_follows_the_seed():
    scenario = market([100], dict.fromkeys("ABC", generator(20, 100)), tie_break="seeded")
    served = np.array(
        [[unit.discharge[0] for unit in clear(scenario, seed=s).units.values()] for s in range(900)]
    )
    assert (np.sort(served) == [0, 0, 100]).all()
    assert served.mean(axis=0) == pytest.approx([100 / 3] * 3, abs=5)  # three standard errors
    assert clear(scenario, seed=7, engine="highs").units["A"].discharge[0] == served[7, 0]


@pytest.mark.parametrize(("demand", "lmp"), [(99.9999, 20), (100, 20), (100.0001, 50)])
def test_the_tie_rule_does_not_reach_data_near_a_limit(engine, demand, lmp):
    day = clear(market([demand], {"A": generator(20, 100), "B": generator(50, 9)}), engine=engine)
    assert day.lmp[0] == pytest.approx(lmp, abs=1e-9)
    assert day.units["B"].discharge[0] == pytest.approx(max(0, demand - 100), abs=1e-9)


def test_a_ramp_that_just_binds_has_no_price(engine):
    # A is full now and can fall by just the 10 that it may, so only the ramp into the next
    # interval could carry a price. The least multiplier, zero, leaves TLMP at the LMP.
    units = {"A": generator(20, 100, ramp=10, initial=100), "B": generator(50, 100)}
    day = clear(market([150, 90], units, window=2), engine=engine)
    assert day.units["A"].tlmp_discharge == pytest.approx([50, 20])


def test_scenarios_that_tie_at_a_kink_give_the_least_ramp_price(engine):
    # B must stand at 20 to reach 30 in the first scenario, exactly: no more is worth anything.
    units = {"A": generator(20, 100), "B": generator(30, 100, 10, 10), "C": generator(80, 100)}
    paths = [[[130], [130], [100]], [[]]]
    day = clear(market([100, 100], units, 2, {"paths": paths}), engine=engine)
    assert day.units["B"].discharge[0] == pytest.approx(20)
    assert (day.lmp[0], day.units["B"].tlmp_discharge[0]) == pytest.approx((20, 30))


@pytest.mark.parametrize(("chance", "output"), [(0.15, 0), (0.5, 20)])
def test_probabilities_decide_whether_a_unit_is_held_ready(engine, chance, output):
    # A MW held ready costs 10 now, and saves 50 if the peak comes: 7.5 or 25 in expectation.
    # Above 10 MW it also costs 10 next hour if the peak does not come.
    units = {"A": generator(20, 100), "B": generator(30, 100, 10, 10), "C": generator(80, 100)}
    forecast = {"paths": [[[130], [100]], [[]]], "probabilities": [chance, 1 - chance]}
    day = clear(market([100, 100], units, 2, forecast), engine=engine)
    assert day.units["B"].discharge[0] == pytest.approx(output)
