"""The VCG rule. Its known cases are run by clearing/test_lists_and_blocks.py."""

import numpy as np
import pytest

from markets import generator, market
from random_markets import random_bid, random_market, random_network
from tlmp_agents import compare
from tlmp_gym import clear, evaluate, load_scenario, settle

TWO_UNITS = {"Cheap": generator(20, 100), "Dear": generator(50, 100)}


def true_system_cost(day):
    """The units' true cost, and the penalties for shortage, surplus and overload."""
    rules = day.scenario.market
    settled = settle(day, "lmp")
    penalties = rules.shortage_price * day.shortage.sum() - rules.surplus_price * day.surplus.sum()
    overload = (rules.overload_price or rules.shortage_price) * settled.overloaded_mwh
    return settled.production_cost + rules.interval_minutes / 60 * penalties + overload


def deliverable_bids(draw, count):
    """Yield a seed, a unit's name, the truthful day, and the day with that unit's random bid."""
    for seed in range(count):
        scenario = draw(seed)
        rng = np.random.default_rng(seed)
        name = str(rng.choice(list(scenario.units)))
        bid = random_bid(scenario.units[name], rng, overstate=False)
        truthful = clear(scenario, seed=seed)
        misreported = clear(scenario, {name: bid}, seed)
        if settle(misreported, "lmp").units[name].deviation_charge == 0:
            yield seed, name, truthful, misreported


def gain(name, rule, truthful, misreported):
    return settle(misreported, rule).units[name].profit - settle(truthful, rule).units[name].profit


@pytest.mark.parametrize("draw", [random_market, random_network])
def test_a_bid_gains_exactly_what_it_saves_the_system(draw):
    savings = []
    for seed, name, truthful, misreported in deliverable_bids(draw, count=100):
        saving = true_system_cost(truthful) - true_system_cost(misreported)
        found = gain(name, "vcg", truthful, misreported)
        assert found == pytest.approx(saving, rel=1e-7, abs=1e-4), seed
        savings.append(saving)
    assert np.count_nonzero(np.array(savings) < -1) > 20
    assert max(savings) > 1


@pytest.mark.parametrize("draw", [random_market, random_network])
def test_under_lmp_a_bid_that_leaves_the_price_alone_gains_at_most_the_truthful_loc(draw):
    changed_dispatch = 0
    for seed, name, truthful, misreported in deliverable_bids(draw, count=150):
        prices = [settle(day, "lmp").prices[name] for day in (truthful, misreported)]
        if all(np.allclose(prices[0][side], prices[1][side], rtol=0) for side in prices[0]):
            loc = settle(truthful, "lmp").units[name].loc
            found = gain(name, "lmp", truthful, misreported)
            assert found <= loc + 1e-4, seed
            changed_dispatch += abs(found) > 1e-4
    assert changed_dispatch >= 5


@pytest.mark.parametrize("draw", [random_market, random_network])
def test_a_truthful_profit_is_the_cost_that_leaving_the_unit_out_of_the_file_adds(draw):
    checked = 0
    for seed in range(60):
        scenario = load_scenario(draw(seed), {"market.tie_break": "listed"})
        if len(scenario.units) == 1:
            continue
        name = list(scenario.units)[seed % len(scenario.units)]
        document = scenario.model_dump(exclude_defaults=True)
        del document["units"][name]
        document.pop("strategy", None)
        day = clear(scenario, seed=seed)
        added_cost = true_system_cost(clear(document, seed=seed)) - true_system_cost(day)
        profit = settle(day, "vcg").units[name].profit
        assert profit == pytest.approx(added_cost, rel=1e-7, abs=1e-4), seed
        checked += 1
    assert checked > 40


def test_a_price_taker_is_paid_as_a_price_maker():
    # Cheap's bid of 45 is the LMP. It saves 30 $/MWh on 60 MWh, whatever it bids below Dear.
    scenario = market([60], TWO_UNITS)
    day = clear(scenario, {"Cheap": {"cost": 45}})
    for price_taker in (False, True):
        cheap = settle(day, "vcg", price_taker).units["Cheap"]
        assert (cheap.market_profit, cheap.uplift) == pytest.approx((60 * 25, 60 * 5))

    # The rule shares its price with lmp, under which a taker is paid 20.
    payoffs = evaluate(scenario, "Cheap", [{"cost": 45}], [0], ["lmp", "vcg"])
    assert payoffs.profit("vcg", price_taker=True) == pytest.approx(60 * 30)
    assert payoffs.profit("lmp", price_taker=True) == pytest.approx(0)


def test_the_day_without_a_unit_has_the_others_bids_as_they_stand():
    scenario = market([60, 60], TWO_UNITS)
    day = clear(scenario, {"Dear": {"cost": [60, 400]}})
    assert settle(day, "vcg").units["Cheap"].profit == pytest.approx(60 * (40 + 380))

    # Cheap leaves 10 MW to Dear, whose bid then has an impact and is replaced.
    mitigated = load_scenario(market([110], TWO_UNITS), {"mitigation": {}})
    day = clear(mitigated, {"Dear": {"cost": 400}})
    assert settle(day, "vcg").units["Cheap"].profit == pytest.approx(100 * 30 + 10 * (1000 - 50))


def test_each_joined_day_is_cleared_again_from_the_state_in_which_it_began():
    # Slow runs at 10 and then at 20 MW, with Base or without it. Base averts the other 90 and 80.
    units = {"Base": generator(20, 500), "Slow": generator(15, 100, 10, 0)}
    settled = settle(clear(market([100], units, joined_days=2)), "vcg")
    profits = [day.units["Base"].profit for day in settled.days]
    assert profits == pytest.approx([90 * 980, 80 * 980])


def test_a_search_finds_no_gain_where_the_operator_sees_the_whole_day():
    found = compare(market([60, 130], TWO_UNITS, window=2), "Cheap", ["lmp", "vcg"], lies=False)
    gains = {(row["rule"], row["price_taker"]): row["gain"] for row in found.rows}
    assert gains["lmp", False] > 1000
    assert (gains["vcg", False], gains["vcg", True]) == pytest.approx((0, 0))
