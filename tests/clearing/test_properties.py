"""The paper's theorems and the market's identities, on seeded random markets."""

import numpy as np
import pytest

from markets import assert_tlmp_leaves_no_loc
from random_markets import any_bid, random_bid, random_market
from tlmp_gym import clear, evaluate, load_scenario, settle
from tlmp_gym.clearing.pyomo_engine import WindowModel, price_forms, price_preferences
from tlmp_gym.clearing.pyomo_ties import Optimum
from tlmp_gym.settlement.day import batches_of
from window_oracle import window_cost


def days(count, **options):
    for seed in range(count):
        scenario = random_market(seed, **options)
        yield scenario, clear(scenario, seed=seed)


def test_tlmp_leaves_no_lost_opportunity_whatever_the_bids():
    def day_with_bids(seed):
        scenario = random_market(seed)
        rng = np.random.default_rng(seed)
        draw = any_bid if seed % 4 == 1 else random_bid
        bids = {name: draw(unit, rng) for name, unit in scenario.units.items() if seed % 2}
        return clear(scenario, bids, seed)

    assert_tlmp_leaves_no_loc(day_with_bids, days=600, lmp_days_above=100)


def test_tlmp_is_lmp_when_no_ramp_or_soc_limit_can_bind():
    for scenario, _ in days(150):
        loose = {}
        for name, unit in scenario.units.items():
            wide = {key: 1e7 for key in unit.model_fields_set if "ramp" in key}
            if unit.stores:
                wide |= {"soc_min": 0, "initial_soc": 1e6, "soc_max": 2e6}
            loose |= {f"units.{name}.{key}": value for key, value in wide.items()}
        day = clear(load_scenario(scenario, loose))
        for unit in day.units.values():
            for price in (unit.tlmp_discharge, unit.tlmp_charge):
                assert price is None or price == pytest.approx(day.lmp, abs=1e-7)


def test_a_slack_ramp_has_no_price():
    """With one-interval windows, the dispatch shows every ramp that binds."""
    checked = 0
    for scenario, day in days(400):
        hours = scenario.market.interval_minutes / 60
        for name, unit in scenario.units.items() if scenario.market.window == 1 else ():
            change = np.diff(day.units[name].discharge) / hours
            slack = (change < unit.ramp_up - 1e-4) & (change > -unit.ramp_down + 1e-4)
            assert day.units[name].ramp_price_discharge[1:][slack] == pytest.approx(0, abs=1e-7)
            checked += slack.sum()
    assert checked > 500


def test_a_unit_strictly_inside_its_bounds_is_paid_its_bid():
    checked = 0
    for scenario, day in days(300):
        for name, unit in scenario.units.items():
            if isinstance(unit.cost, float) and isinstance(unit.capacity, float):
                output = day.units[name].discharge
                inside = (output > unit.min_output + 1e-4) & (output < unit.capacity - 1e-4)
                assert day.units[name].tlmp_discharge[inside] == pytest.approx(unit.cost)
                checked += inside.sum()
    assert checked > 500


def test_the_soc_price_is_the_sum_of_the_soc_limits_multipliers():
    """The paper's lemma, on the multipliers of the Pyomo model and the price of the fast engine."""
    priced = 0
    for scenario, day in days(90, ramped_stores=False):
        for t in range(scenario.market.intervals):
            window = batches_of(day)[0].record.window(0, batches_of(day)[0].draw(0), t)
            model = WindowModel(batches_of(day)[0].market, window)
            if not model.stores:
                continue
            m = model.lp
            optimum = Optimum(m)
            forms = price_forms(model, optimum)
            chosen = optimum.choose_multipliers(price_preferences(model, optimum, forms))
            for i in model.stores:
                net = sum(
                    optimum.multiplier(m.soc_min, *n, i) - optimum.multiplier(m.soc_max, *n, i)
                    for n in model.nodes
                )
                phi = list(day.units.values())[i].soc_price[t]
                assert phi == pytest.approx(net @ chosen, abs=1e-6)
                if abs(phi) > 1:
                    priced += 1
    assert priced > 50


def test_lmp_lies_between_the_one_sided_differences_of_the_window_cost():
    step = 0.01
    kinks = 0
    for scenario, day in days(90, ramped_stores=False):
        for t in (0, scenario.market.intervals - 1):
            less, same, more = (window_cost(scenario, day, t, move) for move in (-step, 0, step))
            if same is None:  # the initial output lies outside the limits
                continue
            energy = step * scenario.market.interval_minutes / 60
            left = (same - less) / energy
            right = (more - same) / energy
            assert left - 1e-3 <= day.lmp[t] <= right + 1e-3
            if right - left > 1:
                kinks += 1
    assert kinks > 3


def test_bids_a_b_a_give_the_result_of_a_twice(engine):
    for seed in range(12):
        scenario = random_market(seed)
        rng = np.random.default_rng(seed)
        name = next(iter(scenario.units))
        a, b = (random_bid(scenario.units[name], rng) for _ in "ab")
        profits = evaluate(scenario, name, [a, b, a], [seed], engine=engine).profit("tlmp", False)
        assert (
            profits[0]
            == profits[2]
            == settle(clear(scenario, {name: a}, seed, engine), "tlmp").units[name].profit
        )
