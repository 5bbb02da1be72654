"""The day-ahead market's schedule and prices."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

from markets import generator, market, store, with_day_ahead
from random_markets import random_market, random_network, two_market_bid
from tlmp_gym import InputError, clear, from_pypsa, load_scenario, settle
from tlmp_gym.readers.scenario_files.scenario_file import scenario_text
from tlmp_gym.scenario.days import day_ahead_forecasts
from tlmp_gym.scenario.fleet import System

PIVOTAL = {"Big": generator(31, 200), "Small": generator(12, 40)}


def fleet_of(seed):
    """A market whose units an LP of a few lines can state, with many ties among its numbers."""
    rng = np.random.default_rng(seed)
    intervals = int(rng.integers(2, 9))
    units = {
        f"G{number}": generator(
            int(rng.integers(1, 6)) * 10,
            int(rng.integers(2, 8)) * 10,
            int(rng.integers(1, 5)) * 10,
            0,
        )
        for number in range(3)
    }
    units["S"] = store(6, 2, 10, 20, initial_soc=int(rng.integers(3)) * 10, charge_efficiency=0.8)
    demand = (rng.integers(1, 14, intervals) * 10).tolist()
    return with_day_ahead(market([50] * intervals, units), demand=demand)


def least_cost(units, intervals, demand=None, prices=None):
    """Schedule units in one LP: to meet a `demand`, or else to earn most at some `prices`."""
    same = np.eye(intervals)
    change = same - np.eye(intervals, k=-1)
    so_far = np.tri(intervals)
    # A column group is a side's power: its cost, its capacity, and what it injects.
    groups = [(1000, None, 1), (150, None, -1)] if prices is None else []
    rows = []
    for unit in units:
        place = len(groups)
        groups.append((unit.cost, unit.capacity, 1))
        if unit.stores:
            groups.append((-unit.charge_value, unit.charge_capacity, -1))
            rows.append(({place: so_far, place + 1: -0.8 * so_far}, unit.initial_soc))
            rows.append(({place: -so_far, place + 1: 0.8 * so_far}, 20 - unit.initial_soc))
        else:
            rows += [({place: change}, unit.ramp_up), ({place: -change}, unit.ramp_down)]

    paid = np.zeros(intervals) if prices is None else prices
    result = linprog(
        np.concatenate([cost - sign * paid for cost, _, sign in groups]),
        A_ub=np.block([[row.get(g, 0 * same) for g in range(len(groups))] for row, _ in rows]),
        b_ub=np.repeat([limit for _, limit in rows], intervals),
        A_eq=None if demand is None else np.hstack([sign * same for _, _, sign in groups]),
        b_eq=demand,
        bounds=[(0, capacity) for _, capacity, _ in groups for _ in range(intervals)],
    )
    return result.fun


def test_the_schedule_costs_least_and_leaves_no_lost_opportunity():
    for seed in range(80):
        scenario = fleet_of(seed)
        intervals = scenario.market.intervals
        ahead = clear(scenario).day_ahead
        total = 1000 * ahead.shortage.sum() + 150 * ahead.surplus.sum()
        for name, unit in scenario.units.items():
            schedule = ahead.units[name]
            charge = schedule.charge if unit.stores else np.zeros(intervals)
            cost = unit.cost * schedule.discharge.sum() - (unit.charge_value or 0) * charge.sum()
            total += cost
            profit = ahead.lmp @ (schedule.discharge - charge) - cost
            best_profit = -least_cost([unit], intervals, prices=ahead.lmp)
            assert profit == pytest.approx(best_profit, abs=1e-6), (seed, name)
        units = scenario.units.values()
        assert total == pytest.approx(least_cost(units, intervals, demand=ahead.demand)), seed


@pytest.mark.parametrize(("other", "count"), [("highs", 24), ("pyomo", 6)])
def test_the_engines_agree_under_any_bids(other, count):
    for seed in range(count):
        scenario = with_day_ahead(random_network(seed) if seed % 3 == 0 else random_market(seed))
        rng = np.random.default_rng(seed)
        intervals = scenario.market.intervals
        bids = {name: two_market_bid(unit, rng, intervals) for name, unit in scenario.units.items()}
        ours = clear(scenario, bids, seed).day_ahead.series()
        theirs = clear(scenario, bids, seed, engine=other).day_ahead.series()
        for key, values in ours.items():
            assert values == pytest.approx(theirs[key], abs=1e-5), (seed, key)


def test_a_clearing_on_a_network_equals_pypsas():
    import pypsa

    network = pypsa.Network()
    network.set_snapshots(range(5))
    for bus in "ABC":
        network.add("Bus", bus)
    for start, end, limit in (("A", "B", 500), ("B", "C", 500), ("A", "C", 71)):
        network.add("Line", start + end, bus0=start, bus1=end, x=0.1, s_nom=limit)
    network.add("Load", "city", bus="C", p_set=[61, 93, 152, 187, 104])
    network.add("Generator", "Far", bus="A", p_nom=300, marginal_cost=20)
    ramps = {"ramp_limit_up": 0.23, "ramp_limit_down": 0.31}
    network.add("Generator", "Slow", bus="B", p_nom=130, marginal_cost=31, **ramps)
    network.add("Generator", "Peak", bus="C", p_nom=200, marginal_cost=87)
    network.add("StorageUnit", "Store", bus="C", p_nom=9, max_hours=1.5, marginal_cost=3)
    scenario = from_pypsa(network)
    ahead = clear(with_day_ahead(scenario, demand=scenario.demand.values)).day_ahead
    network.optimize(solver_name="highs")

    costs = {"Far": 20, "Slow": 31, "Peak": 87, "Store": 3}
    cost = sum(price * ahead.units[name].discharge.sum() for name, price in costs.items())
    assert cost == pytest.approx(network.objective)
    assert np.ptp([ahead.buses[bus].lmp for bus in "ABC"], axis=0).max() > 10
    for bus in "ABC":
        assert ahead.buses[bus].lmp == pytest.approx(network.buses_t.marginal_price[bus].to_numpy())


def test_it_clears_on_the_bidders_forecast_and_leaves_real_time_as_it_was():
    plain = load_scenario("case3", {"market.joined_days": 2})
    day = clear(with_day_ahead(plain), seed=7)
    calendar = System(plain).calendar
    seen = [day_ahead_forecasts(calendar._replace(day=each), np.array([7]))[0] for each in (0, 1)]
    assert day.day_ahead.demand == pytest.approx(np.concatenate(seen))
    without = clear(plain, seed=7)
    assert day.to_frame()[list(without.to_frame())].equals(without.to_frame())
    assert (without.day_ahead, "day_ahead" in without.to_dict()) == (None, False)


def test_it_does_not_look_past_midnight_and_begins_where_real_time_ended():
    units = {"A": generator(10, 100), "B": generator(50, 100), "S": store(2, 0, 10, 10)}
    scenario = market([120, 50], units, window=2)
    changes = {"demand.wrap": True, "market.joined_days": 2}
    day = clear(with_day_ahead(load_scenario(scenario, changes), demand=[120, 50]))
    # Real time sees the dear morning and charges for it, which the first schedule does not.
    assert day.units["S"].charge[:2] == pytest.approx([0, 10])
    assert day.day_ahead.units["S"].charge[:2] == pytest.approx([0, 0])
    assert day.day_ahead.units["S"].discharge == pytest.approx([0, 0, 10, 0])


@pytest.mark.parametrize(("demand", "expected"), [([1, 2], [1, 2, 1, 2]), ([1, 2, 3, 4],) * 2])
def test_a_given_demand_repeats_or_follows_the_dates(demand, expected):
    changes = {"demand.values": [50, 60, 70, 80], "market.joined_days": 2}
    scenario = with_day_ahead(load_scenario(market([50, 60], PIVOTAL), changes), demand=demand)
    assert clear(scenario).day_ahead.demand == pytest.approx(expected)


@pytest.mark.parametrize(
    ("bid", "ahead", "real_time"),
    [
        ({"cost": 50}, [50, 50], [50, 50]),
        ({"day_ahead_cost": [40, 45]}, [40, 45], [31, 33]),
        ({"cost": [60, 70], "day_ahead_cost": [31, 33]}, [31, 33], [60, 70]),
        # One number sets the peak of a true series, and it replaces the list in that market.
        ({"cost": [60, 70], "day_ahead_cost": 43}, [41, 43], [60, 70]),
        ({"markup": 2, "day_ahead_capacity": 50}, [1000, 1000], [62, 66]),
    ],
)
def test_a_bid_holds_in_both_markets_unless_it_is_replaced(bid, ahead, real_time):
    units = PIVOTAL | {"Big": generator([31, 33], 200)}
    if bid == {"cost": 50}:
        units = PIVOTAL
    day = clear(with_day_ahead(market([130, 130], units), demand=[130, 130]), {"Big": bid})
    assert (day.day_ahead.lmp, day.lmp) == (pytest.approx(ahead), pytest.approx(real_time))


@pytest.mark.parametrize(
    ("bid", "message"),
    [
        ({"day_ahead_cost": 2000}, "Battery.day_ahead_cost reaches 2000"),
        ({"markup": 20, "day_ahead_cost": 60}, "Battery.day_ahead_cost reaches 1200"),
        ({"day_ahead_initial_soc": 121}, "holds at most 120 MWh"),
        ({"day_ahead_initial_soc": [0, 1]}, "one number for the day"),
        ({"initial_soc": 1}, "day_ahead_initial_soc"),
        ({"day_ahead_cots": 1}, "day_ahead_cost"),
        ({"dayahead_cost": 1}, "day_ahead_cost"),
        ({"day_ahead_ramp": 1, "day_ahead_ramp_up": 2}, "already sets day_ahead_ramp_up"),
    ],
)
def test_a_bad_bid_is_refused_by_name(bid, message):
    with pytest.raises(InputError, match=message):
        clear("two-settlement", {"Battery": bid})


def test_what_needs_the_market_is_refused_without_it(cli):
    with pytest.raises(InputError, match=r"G3\.day_ahead_cost needs a day-ahead market"):
        clear("g3", {"G3": {"day_ahead_cost": 29}})
    with pytest.raises(InputError, match="needs a day-ahead market"):
        load_scenario("g3", {"strategy.G3.day_ahead_cost": [28, 29]})
    with pytest.raises(InputError, match="lmp-make-whole-proxy needs a day-ahead market"):
        settle(clear("g3"), "lmp-make-whole-proxy")
    for command in ("clear", "compare", "study", "rank", "equilibrium"):
        refused = cli(command, "g3", "--rule", "lmp-make-whole-proxy", "--out", "out", code=2)
        assert "needs a day-ahead market" in " ".join(refused.err.split())
        assert not Path("out").exists(), command
    with pytest.raises(InputError, match=r"day_ahead\.demand has 3 values; give 2"):
        with_day_ahead(market([50, 60], PIVOTAL), demand=[1, 2, 3])


def test_an_empty_table_survives_being_stored(tmp_path):
    (tmp_path / "s.toml").write_text(scenario_text(load_scenario("two-settlement")))
    stored = clear(tmp_path / "s.toml").to_dict()["day_ahead"]
    assert json.dumps(stored) == json.dumps(clear("two-settlement").to_dict()["day_ahead"])
