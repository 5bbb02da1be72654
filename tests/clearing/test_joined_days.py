"""Days that follow each other, and prices that vary by interval."""

import gymnasium as gym
import numpy as np
import pytest

from agreement import numbers
from markets import generator, market, row_of, store
from random_markets import any_bid, random_market
from tlmp_agents import compare, find_equilibrium, study, surface
from tlmp_gym import InputError, InputWarning, clear, day_seeds, evaluate, load_scenario, settle

STEPS = {"A": generator(20, 100), "B": generator(90, 100)}
EVENING = load_scenario(
    market([150, 150, 50, 50], STEPS | {"S": store(1, 0, 10, 20)}, window=4), {"demand.wrap": True}
)


def joined(scenario, days, **more):
    return load_scenario(scenario, {"market.joined_days": days} | more)


def test_energy_bought_at_night_is_sold_the_next_morning(engine):
    # S buys 20 MWh at 20 each night, and from the second day on sells them at 90 - 1.
    settled = settle(clear(joined(EVENING, 3), engine=engine), "lmp")
    assert [day.units["S"].profit for day in settled.days] == pytest.approx([-400, 1380, 1380])
    assert settled.units["S"].profit == pytest.approx((-400 + 2 * 1380) / 3)


def test_every_study_gives_the_mean_a_day():
    scenario = joined(EVENING, 30)
    truth = (-400 + 29 * 1380) / 30
    result = compare(scenario, "S", ["lmp"], bounds={"S": {"cost": (1, 95)}})
    row = row_of(result.rows, "lmp", True)
    assert (row["truthful_profit"], row["gain"], row["warnings"]) == (pytest.approx(truth), 0, [])
    table = surface(scenario, "S", {"cost": (1, 95, 2)}, ["lmp"]).table
    assert table["profit"].tolist()[:2] == pytest.approx([truth, 0])
    assert study([scenario], rules=["lmp"], days=2).summary["store_profit"][0] == pytest.approx(
        truth
    )
    played = find_equilibrium(scenario, ["S"], "lmp", rounds=0)
    assert played.players["S"]["profit"] == pytest.approx(truth)


def test_uplift_is_settled_day_by_day_from_the_state_that_the_day_began_in(engine):
    # G comes down by 10 an hour through two days, and loses 30 on each MWh: 70 of them, then 30.
    units = {"G": generator(50, 100, 10, 50), "A": generator(20, 500)}
    days = settle(
        clear(market([99, 99], units, joined_days=2), engine=engine), "lmp-make-whole"
    ).days
    assert [day.units["G"].uplift for day in days] == pytest.approx([2100, 900])
    assert [day.units["G"].loc for day in days] == pytest.approx([0, 0], abs=1e-9)


def test_a_run_is_dispatched_as_one_long_day_would_be():
    # With perfect foresight the two have the same windows, and the same noise by interval.
    one = load_scenario("flexible-demand", {"forecast.error": 0})
    document = one.model_dump(exclude_defaults=True)
    document["market"]["intervals"] = 72
    document["demand"]["values"] = one.demand.values * 3
    for name, key in (("DERA", "capacity"), ("Electrolyser", "charge_capacity")):
        document["units"][name][key] *= 3
    ours, long = (
        clear(each, seed=5).to_frame().to_numpy(float) for each in (joined(one, 3), document)
    )
    assert ours == pytest.approx(long, abs=1e-6)


def test_the_engines_agree_and_no_taker_gains_under_tlmp_across_midnight():
    for seed in range(80):
        scenario = random_market(seed)
        rng = np.random.default_rng(seed)
        changes = {"demand.wrap": True}
        for name, unit in scenario.units.items() if seed % 2 else ():
            key = "charge_value" if unit.charges else "cost"
            if not unit.has_blocks:
                dips = rng.choice([0, 10, 25], scenario.market.intervals)
                changes[f"units.{name}.{key}"] = getattr(unit, key) - dips
        scenario = joined(scenario, 3, **changes)
        name = str(rng.choice(list(scenario.units)))
        bids = [any_bid(scenario.units[name], rng) for _ in range(10)]
        days = (clear(scenario, {name: bids[0]}, seed, engine) for engine in ("auto", "highs"))
        fast, other = (numbers(day, ["lmp-loc", "tlmp"]) for day in days)
        assert fast == pytest.approx(other, abs=1e-5, rel=1e-9), seed
        # An empty store's minimum is waived from the start of a day, however it came to be empty.
        if not (
            scenario.units[name].stores
            and (scenario.units[name].min_output or scenario.units[name].min_charge)
        ):
            assert evaluate(scenario, name, bids, [seed], ["tlmp"]).gain("tlmp").max() < 1e-5, seed


def test_energy_that_was_never_stored_is_not_carried_over():
    # It is told to take 20 MWh in the last hour and can take 10, so it has 10 to sell.
    scenario = market(
        [150, 50], STEPS | {"S": store(1, 0, 20, 20) | {"charge_capacity": 10}}, 2, joined_days=2
    )
    day = clear(scenario, {"S": {"charge_capacity": 20}})
    assert day.units["S"].charge[1] == 20
    assert day.units["S"].discharge[2] == pytest.approx(10)


def test_search_and_report_runs_share_no_date():
    scenario = joined(market([1], STEPS), 3, **{"demand.values": list(range(1, 14))})
    search, report = (
        {tuple(clear(scenario, seed=seed).demand) for seed in day_seeds(0, 30, pool)}
        for pool in ("search", "report")
    )
    assert (search, report) == ({(1, 2, 3), (7, 8, 9)}, {(4, 5, 6), (10, 11, 12)})
    with pytest.warns(InputWarning, match="only one run"):
        compare(joined(scenario, 7), "A", ["lmp"], agent="truthful", lies=False)
    with pytest.raises(InputError, match="only 13 days"):
        joined(scenario, 14)


@pytest.mark.parametrize("price_taker", [True, False])
def test_an_episode_has_a_step_for_each_day_or_interval(price_taker):
    scenario = joined("case3", 3)
    action = np.array([-0.9, 1, 0.8, 1, 0.5])
    options = {"scenario": scenario, "unit": "ESR", "price_taker": price_taker}
    daily, rebidding = (
        gym.make(f"tlmp_gym/{name}-v0", **options) for name in ("Bidding", "Rebidding")
    )
    daily.reset(seed=2), rebidding.reset(seed=2)
    steps = [daily.step(action) for _ in range(3)]
    day = clear(scenario, {"ESR": steps[0][4]["bid"]}, 2)
    profits = [each.units["ESR"].profit for each in settle(day, "lmp-loc", price_taker).days]
    assert [step[1:3] for step in steps] == list(zip(profits, [False, False, True], strict=True))
    assert steps[0][0][-1] == pytest.approx(day.units["ESR"].soc[23] / 25)
    rewards, ends = np.array([rebidding.step(action)[1:3] for _ in range(72)]).T
    assert rewards.reshape(3, 24).sum(axis=1) == pytest.approx(profits)
    assert np.flatnonzero(ends).tolist() == [71]


def test_a_policy_may_read_its_state():
    class SellsOnlyWhenFull:
        def fit(self, problem):
            return self

        def bids(self, forecasts, state):
            return {"cost": np.where(state[:, 2] == 20, 1, 95)}

    # It never buys while it is empty, where the truth makes (-400 + 1,380) / 2.
    options = {"agent": SellsOnlyWhenFull(), "bounds": {"S": {"cost": (1, 95)}}, "lies": False}
    full = joined(EVENING, 2, **{"units.S.initial_soc": 20})
    rows = [
        compare(each, "S", ["lmp"], **options, days=2).rows[0]
        for each in (joined(EVENING, 2), full)
    ]
    assert [(row["gain"], row["bid"]) for row in rows] == [(-490, {"cost": 95}), (0, {"cost": 1})]


def test_prices_may_vary_by_interval(engine):
    load = {"charge_value": [25, 80, 80], "charge_capacity": 10}
    units = {"A": generator([20, 60, 45], 100), "B": generator(50, 100), "L": load}
    scenario = market([40] * 3, units, window=2, joined_days=2)
    day = clear(scenario, engine=engine)
    assert day.lmp == pytest.approx([20, 50, 45] * 2)
    assert settle(day, "lmp").units["L"].profit == pytest.approx(10 * (5 + 30 + 35))
    # A bid sets the peak and shifts the rest: 24, 64 and 49.
    day = clear(scenario, {"A": {"cost": 64}}, engine=engine)
    assert day.lmp == pytest.approx([24, 50, 49] * 2)
    assert settle(day, "lmp").units["A"].profit == pytest.approx(2 * 50 * 4)
    env = gym.make("tlmp_gym/Rebidding-v0", scenario=scenario, unit="L", rule="lmp", engine=engine)
    env.reset(seed=0)
    assert [env.step([1, 1])[1] for _ in range(6)] == pytest.approx([50, 300, 350] * 2)


def test_a_list_of_prices_is_checked_like_a_limit():
    for cost, cause in (([20], "too short"), ([20, 2000], "beyond market.shortage_price")):
        with pytest.raises(InputError, match=cause):
            market([1, 1], {"A": generator(cost, 5)})
    with pytest.raises(InputError, match="wash trade"):
        unit = {"S": store([10, 30], 5, 1, 1)}
        load_scenario(market([1, 1], unit), {"strategy.S.charge_value": [0, 11]})
    assert market([1, 1], {"A": generator([-300, 5], 5)}).bid_floor == -300


def test_a_true_minimum_is_eased_from_the_state_that_a_day_begins_in():
    # A known leak. Truthful, S runs 5 MW at 55, 10, 55 and 10, and loses 275 a day. Bidding 50, it
    # gives 5 MW more in hour 1, and so begins the second day with too little for its last hour.
    units = {"A": generator(10, 100), "B": generator(55, 100)}
    units["S"] = generator(60, 10, min_output=5, soc_max=20, initial_soc=20)
    days = settle(
        clear(market([150, 50], units, joined_days=2), {"S": {"cost": 50}}), "tlmp", True
    ).days
    assert [day.units["S"].profit for day in days] == pytest.approx([-300, -25])
