"""Rules that look across units, and the prices that a settlement shows."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from markets import CASES, generator, market, row_of, store
from tlmp_agents import compare, train
from tlmp_gym import InputWarning, Rule, clear, day_seeds, evaluate, load_scenario, settle

HIGHEST = Rule("highest", lambda p: p.tlmp_discharge.max(axis=1, keepdims=True))
SHARED = Rule("shared", lambda p: p.lmp, lambda a: a.loc.mean(axis=1, keepdims=True))
# Slow can only come down to 40 MW, so its TLMP is its cost of 50, and Base sets the LMP at 20.
STUCK = {"Base": generator(20, 500), "Slow": generator(50, 100, 10, 50), "Idle": generator(90, 9)}


def profits(day, rule):
    return [unit.profit for unit in settle(day, rule).units.values()]


@pytest.mark.parametrize("rule", [HIGHEST, SHARED, "max-tlmp", "max-bid"])
@pytest.mark.parametrize("price_taker", [False, True])
def test_a_rule_across_units_pays_the_same_however_it_is_played(rule, price_taker):
    bid = {"cost": 35, "ramp": 100}
    seed = int(day_seeds(0, 1, "report")[0])
    wanted = settle(clear("case3", {"G1": bid}, seed), rule, price_taker).units["G1"].profit
    found = [evaluate("case3", "G1", [bid], [seed], [rule]).profit(rule, price_taker)[0, 0]]
    bounds = {key: (value, value) for key, value in bid.items()}
    how = {"scenario": "case3", "unit": "G1", "rule": rule, "price_taker": price_taker}
    for name, steps in (("Bidding", 1), ("Rebidding", 24)):
        env = gym.make(f"tlmp_gym/{name}-v0", bounds=bounds, **how)
        env.reset(seed=seed)
        found.append(sum(env.step([0, 0])[1] for _ in range(steps)))
    fixed = type("Fixed", (), {"fit": lambda *_: bid})()
    how = {"agent": fixed, "lies": False, "small": False, "days": 1}
    rows = compare("case3", "G1", [rule], **how).rows
    row = row_of(rows, getattr(rule, "name", rule), price_taker)
    assert [*found, row["truthful_profit"] + row["gain"]] == pytest.approx([wanted] * 4)


def test_an_uplift_gets_every_unit_by_name():
    def paid_slows_loss(account):
        return account.loc[:, [account.market.names.index("Slow")]]

    rule = Rule("odd", lambda prices: prices.lmp, paid_slows_loss)
    # On its own G2 would stop at once, and not run 50 MW at a loss of 5.
    units = {"G1": generator(25, 500, 500, 370), "Slow": generator(30, 500, 50, 50)}
    payoffs = evaluate(market([420, 600], units, 2), "G1", [{}], [0], [rule])
    assert payoffs.profit(rule) == pytest.approx(500 * 5 + 250)


def test_a_rule_sees_the_dispatch_and_the_parts_of_tlmp():
    # In half an hour the store takes 10 MW at 10 and keeps 4 MWh. It is worth 50 - 1 when sold.
    units = {"Cheap": generator(10, 100), "Dear": generator(50, 100)}
    units["S"] = store(1, 0, 10, 50, charge_efficiency=0.8)
    seen = []
    day = clear(market([50, 150], units, 2, interval_minutes=30))
    settle(day, Rule("spy", lambda prices: seen.append(prices) or prices.lmp))
    (prices,) = seen
    assert (prices.names, prices.buses) == (["Cheap", "Dear", "S"], [None] * 3)
    wanted = {"charge": [10, 0], "discharge": [0, 8], "soc": [4, 0], "soc_price": [49, 49]}
    wanted |= {"soc_part_discharge": [-49, -49], "soc_part_charge": [-39.2, -39.2]}
    for name, values in (wanted | {"ramp_part_discharge": [0, 0]}).items():
        assert getattr(prices, name)[0, 2] == pytest.approx(values), name
    settle(clear(market([300], STUCK)), Rule("spy", lambda p: seen.append(p) or p.energy_price))
    assert seen[1].ramp_part_discharge[0, :, 0] == pytest.approx([0, 30, 0])


def test_max_tlmp_pays_all_the_highest_tlmp_of_those_that_discharge(engine):
    # At 50, Base would rather give 500 MW than 260, and loc pays it for that.
    day = clear(market([300], STUCK), engine=engine)
    assert profits(day, "max-tlmp") == pytest.approx([500 * 30, 0, 0])
    assert settle(day, "max-tlmp").consumer_payment == pytest.approx(300 * 50)


def test_max_bid_also_counts_a_unit_at_its_minimum(engine):
    # Its TLMP is the LMP, as no ramp holds it. Idle, at 90, is not dispatched.
    units = STUCK | {"Slow": generator(50, 100, min_output=40)}
    day = clear(market([300], units), engine=engine)
    assert profits(day, "max-bid") == pytest.approx([500 * 30, 0, 0])
    assert profits(day, "max-tlmp") == pytest.approx([0, -40 * 30, 0])


@pytest.mark.parametrize("rule", ["max-tlmp", "max-bid"])
def test_the_highest_price_is_taken_bus_by_bus_and_is_never_below_the_lmp(rule):
    buses = {"buses": {"N": {"load": 2}, "S": {"load": 1}, "W": {"load": 1}}}
    buses["lines"] = {b: {"from": "N", "to": b, "reactance": 1} for b in "SW"}
    buses["units"] = {
        name: STUCK[name] | {"bus": bus} for name, bus in zip(STUCK, "NSN", strict=True)
    }
    settled = settle(clear(load_scenario(market([400], STUCK), buses)), rule)
    assert settled.bus_prices == {"N": [20], "S": [50], "W": [20]}
    assert (settled.consumer_price, settled.consumer_payment) == ([27.5], 400 * 27.5)


def test_tlmp_capped_keeps_near_the_lmp_and_pays_loc(engine):
    # G2's TLMP is 30 in hour 1, and it gets 25 + 2. Alone it would not run at a loss of 3.
    day = clear(load_scenario("g3", {"market.tlmp_cap": 2}), engine=engine)
    settled = settle(day, "tlmp-capped")
    assert settled.prices["G2"]["discharge"] == pytest.approx([27, 30])
    assert (settled.units["G2"].market_profit, settled.units["G2"].uplift) == pytest.approx(
        (-3 * 49, 3 * 49)
    )


def test_a_cap_that_was_not_set_is_noted():
    with pytest.warns(InputWarning, match="within 10 .* market.tlmp_cap"):
        settled = settle(clear(market([300], STUCK)), "tlmp-capped")
    assert settled.prices["Slow"] == {"discharge": [30]}


def test_a_settlement_shows_the_prices_of_its_pricing_run(cli):
    changes = "demand.values=[420,590,590]", "market.intervals=3", "market.window=3", "forecast={}"
    command = "clear", CASES / "most-ramp.toml", *(f"--set={each}" for each in changes)
    settled = cli(*command, "--json", "--out", "day").json["settlements"]["pmp"]
    assert settled["consumer_price"] == settled["prices"]["G2"]["discharge"] == [25, 35, 30]
    table = pd.read_csv("day/prices.csv")
    assert table[table["rule"] == "pmp"]["G1.price_discharge"].tolist() == [25, 35, 30]
    assert "35.00" in cli(*command, "--rule", "pmp").out.partition("Prices other than")[2]


def test_the_prices_shown_are_those_that_were_paid():
    scenario = load_scenario("case3", {"market.joined_days": 2})
    bids = {"ESR": {"cost": 20}}
    day = clear(scenario, bids)
    truthful = clear(scenario).units["ESR"]
    settled = settle(day, "tlmp", price_taker=True)
    unit = day.units["ESR"]
    paid = {side: np.array(values) for side, values in settled.prices["ESR"].items()}
    assert paid["discharge"] == pytest.approx(truthful.tlmp_discharge)
    margin = unit.discharge @ (paid["discharge"] - 15.7) + unit.charge @ (13.6 - paid["charge"])
    assert settled.units["ESR"].market_profit == pytest.approx(margin / 2)
    assert [len(each.price_frame()) for each in (settled, *settled.days)] == [48, 24, 24]


def test_an_own_rule_may_keep_a_name_that_a_later_built_in_one_took(cli):
    mine = Rule("max-tlmp", lambda p: p.lmp + 1, lambda account: account.market.demand.sum(axis=2))
    assert settle(clear("g3"), mine).units["G3"].profit == pytest.approx(1.4 + 1.2 + 1020)
    train("g3", "G3", mine, steps=1).policy.save("mine.json")
    assert "your rule 'max-tlmp'" in cli("evaluate", "mine.json", code=2).err
    train("g3", "G3", "max-tlmp", steps=1).policy.save("ours.json")
    assert cli("evaluate", "ours.json", "--json").json["rule"] == "max-tlmp"
