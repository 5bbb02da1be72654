"""Settling two markets: the money, mitigation, and a user's rule."""

import numpy as np
import pytest

from markets import generator, market, store, with_day_ahead
from random_markets import random_market, random_network, two_market_bid
from tlmp_gym import Rule, clear, evaluate, load_scenario, settle
from tlmp_gym.settlement.rules import RULES

PIVOTAL = {"Big": generator(31, 200), "Small": generator(12, 40)}
HEDGED = with_day_ahead(market([140, 125], PIVOTAL), demand=[130, 130])
BATTERY = {"A": generator(20, 100), "B": generator(60, 100), "S": store(25, 5, 10, 10)}
EMPTY = with_day_ahead(market([130, 150], BATTERY, window=2), demand=[90, 150])
BUY_BACK = {"cost": [70, -150], "charge_value": -150, "day_ahead_cost": 25}
BUY_BACK |= {"day_ahead_charge_value": 5, "day_ahead_initial_soc": 10}


def random_days(count, truthful=False):
    for seed in range(count):
        scenario = with_day_ahead(random_network(seed) if seed % 3 == 0 else random_market(seed))
        rng = np.random.default_rng(seed)
        name, unit = list(scenario.units.items())[seed % len(scenario.units)]
        bid = {} if truthful else two_market_bid(unit, rng, scenario.market.intervals)
        yield seed, scenario, name, bid


@pytest.mark.parametrize("rule", RULES)
def test_the_money_adds_up_and_evaluate_agrees_with_settle(rule):
    for seed, scenario, name, bid in random_days(12):
        day = clear(scenario, {name: bid}, seed)
        settled = settle(day, rule)
        profits = sum(unit.profit for unit in settled.units.values())
        left_over = settled.consumer_payment - settled.production_cost - profits
        assert left_over == pytest.approx(settled.operator_surplus, abs=1e-5), seed
        payoffs = evaluate(scenario, name, [bid], [seed], [rule])
        for price_taker in (True, False):
            expected = settle(day, rule, price_taker).units[name].profit
            assert payoffs.profit(rule, price_taker)[0, 0] == pytest.approx(expected, abs=1e-5)


def test_under_the_lmp_the_operator_keeps_only_the_congestion_rent():
    checked = 0
    for seed, scenario, _, _ in random_days(90, truthful=True):
        day = clear(scenario, seed=seed)
        # The operator pays for what is spilt.
        if not (day.surplus.any() or day.day_ahead.surplus.any()):
            settled = settle(day, "lmp")
            assert settled.operator_surplus == pytest.approx(settled.congestion_rent, abs=1e-5)
            checked += 1
    assert checked > 20


def test_a_unit_that_follows_its_schedule_is_paid_whatever_the_real_time_price():
    shifted = Rule("shifted", lambda prices: 3 * prices.tlmp_discharge + 17)
    following = 0
    for seed, scenario, name, bid in random_days(90):
        day = clear(scenario, {name: bid}, seed)
        settlements = [settle(day, rule) for rule in ("lmp", "tlmp", "pay-as-bid", shifted)]
        for each, unit in day.units.items():
            schedule = day.day_ahead.units[each]
            sides = [(unit.discharge, schedule.discharge), (unit.charge, schedule.charge)]
            if all(real is None or np.allclose(real, ahead, 0, 1e-9) for real, ahead in sides):
                profits = [settled.units[each].market_profit for settled in settlements]
                assert profits == pytest.approx([profits[0]] * 4, abs=1e-5), seed
                following += bool(unit.discharge.any())
    assert following > 20


def test_lost_opportunity_deviation_and_vcg_are_as_without_the_market():
    for seed, scenario, name, bid in random_days(30):
        real_time_bid = {key: value for key, value in bid.items() if "day_ahead" not in key}
        alone = clear(scenario.model_copy(update={"day_ahead": None}), {name: real_time_bid}, seed)
        both = clear(scenario, {name: bid}, seed)
        before, after = (settle(day, "lmp-loc").units[name] for day in (alone, both))
        assert (after.loc, after.deviation_charge) == (before.loc, before.deviation_charge)
        before, after = (settle(day, "vcg").units[name] for day in (alone, both))
        assert after.profit == pytest.approx(before.profit, abs=1e-5), seed


def test_a_settlement_shows_each_markets_part():
    both = settle(clear(HEDGED, {"Big": {"cost": 500}}), "lmp").units["Big"]
    assert both.market_profit == pytest.approx(86_765)
    assert both.day_ahead_profit == pytest.approx(180 * (500 - 31))
    assert both.real_time_profit == pytest.approx((10 - 5) * (500 - 31))
    assert "day_ahead_profit" not in settle(clear("g3"), "lmp").to_dict()["units"]["G3"]


def test_a_price_taker_takes_both_markets_prices():
    taker = settle(clear(HEDGED, {"Big": {"cost": 500}}), "lmp", price_taker=True)
    assert taker.units["Big"].profit == pytest.approx(0)
    assert taker.prices["Big"] == {"discharge": [31, 31], "day_ahead": [31, 31]}


def test_under_pay_as_bid_a_price_taker_takes_the_day_ahead_lmp():
    payoffs = evaluate(HEDGED, "Big", [{"day_ahead_cost": 500}], [0], ["pay-as-bid"])
    assert payoffs.gain("pay-as-bid", price_taker=True) == pytest.approx(0)
    assert payoffs.gain("pay-as-bid", price_taker=False) == pytest.approx(180 * (500 - 31))


@pytest.mark.parametrize("capacity", [20, [20, 20], [20, 21]])
def test_withholding_from_a_true_series_is_mitigated_however_it_is_written(capacity):
    units = {"W": generator(10, [120, 110]), "P": generator(500, 200)}
    scenario = load_scenario(market([100, 100], units), {"day_ahead": {}, "mitigation": {}})
    assert clear(scenario, {"W": {"day_ahead_capacity": capacity}}).mitigated_share == 1


def test_pay_as_bid_pays_the_lmp_a_day_ahead_and_each_blocks_bid_for_the_change():
    units = {"A": {"cost": [[60, 20], [40, 30]]}, "B": generator(45, 100)}
    day = clear(with_day_ahead(market([50], units), demand=[110]))
    # A sells 100 MW at 45, and buys 40 back at 30 and 10 at 20. It produces 50 MW at 20.
    profit = 100 * 45 - 40 * 30 - 10 * 20 - 50 * 20
    assert settle(day, "pay-as-bid").units["A"].profit == pytest.approx(profit)


def test_each_markets_shortfall_is_made_whole_alone():
    units = {"A": generator(20, 100), "Must": generator(50, 30, min_output=10)}
    day = clear(with_day_ahead(market([140], units), demand=[60]))
    # Must loses 30 on each of 10 MW a day ahead, though the shortage in real time pays it well.
    for rule in ("lmp-make-whole", "lmp-make-whole-proxy"):
        assert settle(day, rule).units["Must"].uplift == pytest.approx(300)


def test_the_proxy_also_limits_the_bid_for_charging():
    units = {"A": generator(20, 100), "L": {"charge_value": 10, "charge_capacity": 10}}
    scenario = with_day_ahead(market([50], units), demand=[50])
    bid = {"min_charge": 10, "charge_value": -150, "day_ahead_min_charge": 0}
    day = clear(scenario, {"L": bid})
    # It takes 10 MW at 20 beyond its schedule. The proxy raises its bid of -150 to its true 10.
    assert settle(day, "lmp-make-whole").units["L"].uplift == pytest.approx(1700)
    assert settle(day, "lmp-make-whole-proxy").units["L"].uplift == pytest.approx(100)


def test_a_users_rule_gets_both_markets():
    def uplift(account):
        prices = account.market
        sold = prices.day_ahead_discharge - prices.day_ahead_charge
        assert account.day_ahead_revenue == pytest.approx((sold * prices.day_ahead_lmp).sum(axis=2))
        return account.day_ahead_bid_cost - account.scheduled_bid_cost

    rule = Rule("mine", lambda prices: prices.day_ahead_lmp, uplift)
    settled = settle(clear(EMPTY, {"S": BUY_BACK}), rule).units["S"]
    assert (settled.market_profit, settled.uplift) == pytest.approx((0, 10 * (25 + 150)))
    assert evaluate(EMPTY, "S", [BUY_BACK], [0], [rule]).profit(rule, False) == pytest.approx(1750)


@pytest.mark.parametrize(
    ("bid", "mitigated"),
    [
        ({"day_ahead_cost": 500}, True),
        ({"cost": 500, "day_ahead_cost": 31}, True),
        ({"day_ahead_capacity": 50}, True),
        ({"day_ahead_cost": 40}, False),
    ],
)
def test_mitigation_tests_both_bids_and_clears_both_markets_again(bid, mitigated):
    day = clear(load_scenario(HEDGED, {"mitigation": {}}), {"Big": bid})
    assert day.mitigated_share == mitigated
    assert day.lmp == pytest.approx([31, 31])
    assert day.day_ahead.lmp == pytest.approx([31, 31] if mitigated else [40, 40])


@pytest.mark.parametrize(("stated", "mitigated"), [(0, True), (6, False)])
def test_a_false_initial_soc_fails_the_conduct_test(stated, mitigated):
    units = {"A": generator(20, 100), "S": store(25, 5, 10, 10, initial_soc=10)}
    scenario = with_day_ahead(market([105], units), demand=[105])
    # A full battery that says it is empty leaves the day-ahead market short.
    day = clear(
        load_scenario(scenario, {"mitigation": {}}), {"S": {"day_ahead_initial_soc": stated}}
    )
    assert day.mitigated_share == mitigated
    assert day.day_ahead.lmp == pytest.approx([25])
