"""Runs that start from the end of a truthful day."""

import gymnasium as gym
import numpy as np
import pytest

from markets import generator, market, store
from tlmp_gym import clear, evaluate, load_scenario, settle

BASE = {"Base": generator(20, 500)}


def slow_starter(**settings):
    """Slow is the cheapest unit, and climbs from nothing by 10 MW an hour."""
    return market([300, 300], BASE | {"Slow": generator(15, 100, 10, 0)}, warm_up=True, **settings)


def test_a_run_starts_where_the_truthful_day_ended(engine):
    day = clear(slow_starter(joined_days=2), engine=engine)
    assert day.units["Slow"].discharge == pytest.approx([30, 40, 50, 60])


def test_the_warm_up_is_truthful_whatever_is_bid(engine):
    # Slow holds on to the 20 MW that it reached, and is paid its bid for them.
    day = clear(slow_starter(), {"Slow": {"cost": 1000, "ramp_down": 0}}, engine=engine)
    assert settle(day, "tlmp").units["Slow"].profit == pytest.approx(2 * 20 * 985)


def test_a_soc_limit_is_widened_to_the_warm_state_and_not_to_the_scenarios():
    # The battery is empty at first, and the warm-up fills it. A floor of 6 MWh then binds.
    units = {"Base": generator([50, 10], 500), "Battery": store(30, 20, 10, 10)}
    scenario = market([100, 100], units, warm_up=True)
    day = clear(scenario, {"Battery": {"soc_min": 6}})
    assert day.units["Battery"].soc == pytest.approx([6, 10])


def started_by_hand(name, seed):
    """The scenario with no warm-up, and with the end of that seed's day as its initial state."""
    changes = {}
    for unit, day in clear(name, seed=seed).units.items():
        changes[f"units.{unit}.initial_output"] = float(day.discharge[-1])
        if day.soc is not None:
            changes[f"units.{unit}.initial_charge"] = float(day.charge[-1])
            changes[f"units.{unit}.initial_soc"] = round(float(day.soc[-1]), 9)
    return load_scenario(name, changes)


@pytest.mark.parametrize(
    ("name", "unit", "bid"),
    [
        ("case3", "G2", {"cost": 35, "ramp": 40, "capacity": 10}),
        ("case3", "ESR", {"charge_value": 12, "soc_max": 5}),
        ("pjm5", "C", {"cost": 1000, "ramp_down": 0}),
    ],
)
def test_each_seed_is_the_day_with_that_initial_state(name, unit, bid):
    rules = ["lmp-loc", "tlmp"]
    warm = load_scenario(name, {"market.warm_up": True})
    payoffs = evaluate(warm, unit, [bid, bid], range(5), rules)
    for seed in range(5):
        by_hand = evaluate(started_by_hand(name, seed), unit, [bid], [seed], rules)
        for rule in rules:
            expected = by_hand.gain(rule, price_taker=False)[0, 0]
            assert payoffs.gain(rule, price_taker=False)[:, seed] == pytest.approx(expected)


# The output follows the forecast of the day's two intervals, or else the time of day.
@pytest.mark.parametrize(("env_id", "entry"), [("Bidding-v0", 2), ("Rebidding-v0", 1)])
def test_a_bidder_observes_its_warm_output_as_a_share_of_its_capacity(env_id, entry):
    env = gym.make(f"tlmp_gym/{env_id}", scenario=slow_starter(), unit="Slow")
    observation, _ = env.reset(seed=0)
    assert observation[entry] == pytest.approx(20 / 100)


def test_a_rivals_policy_is_shown_the_warm_state():
    class HoldsItsOutput:
        def bids(self, forecasts, state):
            return {"capacity": state[:, 0]}

    rivals = {"Slow": HoldsItsOutput()}
    payoffs = evaluate(slow_starter(), "Base", [{"cost": 21}], [0], ["lmp"], rivals=rivals)
    assert np.ravel(payoffs.profit("lmp", price_taker=False)) == pytest.approx([2 * (300 - 20)])
