"""Conduct and impact. Expected values are worked out by hand."""

import math

import gymnasium as gym
import numpy as np
import pytest

from markets import generator, market, pivotal, store
from random_markets import random_market, random_network
from tlmp_gym import InputError, clear, evaluate, load_scenario, parallel_env, settle
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.scenario.parameters import parameter_of, true_value
from tlmp_gym.settlement.day import batches_of

# Slow stays at 50 MW if it says that it cannot ramp down, and Base then sets the LMP at 20.
HELD = {"cost": 1000, "ramp_down": 0}


def held(**mitigation):
    units = {"Base": generator(20, 500), "Slow": generator(15, 100, 100, 50)}
    scenario = market([300, 300], units, joined_days=mitigation.pop("days", 1))
    return load_scenario(scenario, {"mitigation": mitigation})


@pytest.mark.parametrize(
    ("mitigation", "cost", "lmp"),
    [
        ({}, 124, 124),  # 4 x 31 passes the conduct test
        ({}, 124.01, 31),
        ({"conduct_factor": 10}, 131, 131),  # and so does 31 + 100
        ({"conduct_factor": 10}, 131.01, 31),
        ({"conduct_factor": 1.5}, 93, 93),  # 3 x 31 passes the impact test
        ({"conduct_factor": 1.5}, 93.01, 31),
        ({"conduct_factor": 1, "impact_margin": 9}, 40, 40),
        ({"conduct_factor": 1, "impact_margin": 9}, 40.01, 31),
        ({"conduct_factor": math.inf, "conduct_margin": math.inf}, 500, 500),
    ],
)
def test_a_price_stands_up_to_either_threshold(engine, mitigation, cost, lmp):
    day = clear(pivotal(**mitigation), {"Big": {"cost": cost}}, engine=engine)
    settled = settle(day, "lmp")
    assert (day.lmp[0], settled.units["Big"].profit) == pytest.approx((lmp, 90 * (lmp - 31)))
    assert day.mitigated_share == settled.mitigated_share == (lmp == 31)


def fails(unit, bid, **mitigation):
    """Whether a bid of `unit` is replaced, on a day that Big's bid has mitigated anyway."""
    scenario = load_scenario(pivotal(**mitigation), {"units.U": unit})
    day = clear(scenario, {"Big": {"cost": 500}, "U": bid})
    assert day.mitigated_share == 1
    return not batches_of(day)[0].misreported()[0, 2]


STORE = store(20, 10, 8, 16, soc_min=4, ramp_up=4)


@pytest.mark.parametrize(
    ("unit", "passes", "beyond"),
    [
        (generator(0, 8), {"cost": -50}, {"cost": 0.01}),
        (generator(-10, 8), {"cost": 20}, {"cost": 20.01}),
        (generator([10], 8), {"markup": 4}, {"markup": 4.01}),
        ({"cost": [[4, 10], [4, 50]]}, {"cost": 40}, {"cost": 40.01}),
        ({"cost": [[4, 10], [4, 50]]}, {"markup": 3}, {"markup": 3.01}),
        (STORE, {"charge_value": -20}, {"charge_value": -20.01}),
        (STORE, {"ramp_up": 2}, {"ramp_up": 1.99}),
        (STORE, {"ramp_down": 4}, {"ramp_down": 3.99}),  # it has no limit, and spans 8 MW
        (STORE, {"capacity": 4}, {"capacity": 3.99}),
        (STORE, {"charge_capacity": 4}, {"charge_capacity": 3.99}),
        (generator(10, 8, min_output=1), {"min_output": 5}, {"min_output": 5.01}),
        (STORE, {"min_charge": 4}, {"min_charge": 4.01}),
        (STORE, {"soc_min": 7, "soc_max": 13}, {"soc_min": 7.01, "soc_max": 13}),
        (STORE, {"soc_min": 10, "soc_max": 99}, {"soc_min": 10.01, "soc_max": 99}),
    ],
)
def test_each_parameter_fails_just_beyond_its_threshold(unit, passes, beyond):
    assert (fails(unit, passes), fails(unit, beyond)) == (False, True)


@pytest.mark.parametrize(
    ("unit", "key", "lowest", "highest"),
    [
        (generator(10, 8), "cost", -20, 40),
        (generator(40, 8), "cost", -60, 140),  # Here the margin is nearer than the factor.
        (generator(-10, 8), "cost", -40, 20),
        ({"cost": [[4, 10], [4, 50]]}, "cost", -20, 40),
        (STORE, "charge_value", -20, 40),
    ],
)
def test_both_ways_a_price_fails_as_far_below_as_above(unit, key, lowest, highest):
    prices = (lowest - 0.01, lowest, highest, highest + 0.01)
    failed = [fails(unit, {key: price}, conduct_both_ways=True) for price in prices]
    assert failed == [True, False, False, True]
    assert [fails(unit, {key: price}) for price in prices].count(True) == 1

    # The search is told the same range.
    scenario = load_scenario(pivotal(conduct_both_ways=True), {"units.U": unit})
    passing = parameter_of(key).passing(scenario.units["U"], scenario.mitigation, hours=1)
    assert passing == pytest.approx((lowest, highest))


@pytest.mark.parametrize(
    ("key", "cost", "passing"),
    [
        ("markup", [[4, 10], [4, 50]], (0.8, 1.2)),
        ("markup", [[4, -20], [4, 0]], (0.5, 1.5)),
        ("cost_2", [[4, 10], [4, 50]], (40, 60)),
    ],
)
def test_both_ways_a_markup_and_a_block_have_two_thresholds(key, cost, passing):
    two_sided = pivotal(conduct_both_ways=True, conduct_margin=10)
    scenario = load_scenario(two_sided, {"units.U": {"cost": cost}})
    found = parameter_of(key).passing(scenario.units["U"], scenario.mitigation, hours=1)
    assert found == pytest.approx(passing)


def test_both_ways_catches_a_low_bid_that_inflates_uplift():
    # Slow runs at 10 MW, which is all that is wanted, and then at 20. On its own it would run at 20
    # and then at 30. So loc pays it for 10 MWh of the second hour, at the LMP of 20 less its bid.
    # Its payment for 30 MWh thus rises from 600 to 2,250, which is more than threefold.
    units = {"Base": generator(20, 500), "Slow": generator(15, 100, 10, 10)}
    scenario = market([10, 300], units)
    uplifts = []
    for both_ways in (False, True):
        mitigation = {"impact_on": "both", "conduct_both_ways": both_ways}
        mitigated = load_scenario(scenario, {"mitigation": mitigation})
        day = clear(mitigated, {"Slow": {"cost": [15, -150]}})
        uplifts.append(settle(day, "lmp-loc").units["Slow"].uplift)
    assert uplifts == pytest.approx([10 * 170, 10 * 5])


@pytest.mark.parametrize(
    ("scenario", "bids", "rule", "mitigated_by"),
    [
        # Slow raises only its own TLMP.
        (held(), {"Slow": HELD}, "tlmp", {"payment", "both"}),
        # Big leaves a shortage, but is paid no more than its bid.
        (pivotal(), {"Big": {"capacity": 80}}, "pay-as-bid", {"lmp", "both"}),
        (held(), {"Slow": HELD}, "lmp", set()),
    ],
)
def test_with_both_impact_tests_failing_either_mitigates(scenario, bids, rule, mitigated_by):
    for impact_on in ("lmp", "payment", "both"):
        day = clear(load_scenario(scenario, {"mitigation.impact_on": impact_on}), bids)
        assert settle(day, rule).mitigated_share == (impact_on in mitigated_by)


def test_an_infinite_factor_leaves_a_price_of_zero_the_margin():
    bids = ({"cost": cost} for cost in (100, 100.01))
    assert [fails(generator(0, 8), bid, conduct_factor=math.inf) for bid in bids] == [False, True]


def test_a_price_by_interval_is_held_to_the_day_that_is_cleared():
    scenario = market([130], {"Big": generator([31, 5], 200), "Small": generator(1, 40)})
    scenario = load_scenario(scenario, {"demand.values": [130, 130], "mitigation": {}})
    lmps = [clear(scenario, {"Big": {"cost": 124}}, seed).lmp[0] for seed in (0, 1)]
    assert lmps == pytest.approx([124, 5])


def test_an_lmp_test_misses_a_unit_that_raises_only_its_own_tlmp():
    # Truthful, it sells 100 MW at 20 for two hours, and earns 1,000. Held, it is paid 1,000 for 50.
    gains = {
        test: evaluate(held(impact_on=test), "Slow", [HELD], [0], ["tlmp", "lmp"])
        for test in ("lmp", "payment")
    }
    assert gains["lmp"].gain("tlmp", False) == pytest.approx(2 * 50 * 985 - 1000)
    assert gains["payment"].gain("tlmp", False) == 0
    assert gains["payment"].gain("lmp", False) == pytest.approx(-500)
    assert [gains["payment"].mitigated_share(rule) for rule in ("tlmp", "lmp")] == [1, 0]


@pytest.mark.parametrize(("cost", "gain"), [(60, 2 * 50 * 45 - 1000), (60.01, 0)])
def test_the_payment_may_rise_to_its_threshold(cost, gain):
    scenario = held(impact_on="payment")
    bid = HELD | {"cost": cost}
    assert settle(clear(scenario, {"Slow": bid}), "tlmp").units["Slow"].profit == pytest.approx(
        1000 + gain
    )
    assert clear(scenario, {"Slow": bid}, rule="tlmp").mitigated_share == (not gain)


def test_an_idle_units_payment_is_held_to_its_true_cost():
    # Made whole on 8 MW that it forces on the market, against 3 x 50.
    scenario = load_scenario(pivotal(impact_on="payment"), {"units.Dear": generator(50, 8)})
    bids = [{"cost": cost, "min_output": 8} for cost in (150, 151)]
    gains = evaluate(scenario, "Dear", bids, [0], ["lmp-make-whole"]).gain("lmp-make-whole", False)
    assert gains[:, 0] == pytest.approx([800, 0])


def test_the_next_day_starts_from_the_day_that_stood_under_each_rule():
    # Under lmp it stays at 50 MW. Under tlmp each day is the truthful one.
    scenario = held(impact_on="payment", days=3)
    rules = ["lmp", "tlmp"]
    payoffs = evaluate(scenario, "Slow", [HELD], [0], rules)
    assert [payoffs.profit(rule, False)[0, 0] for rule in rules] == pytest.approx([500, 1000])
    day = clear(scenario, {"Slow": HELD})
    assert [settle(day, rule).units["Slow"].profit for rule in rules] == pytest.approx([500, 1000])


def test_a_load_pocket_is_caught_at_its_own_bus():
    # S has a hundredth of the load, so the energy price only rises from 10.21 to 14.90.
    grid = {"buses": {"N": {"load": 99}, "S": {"load": 1}}, "mitigation": {}}
    grid["lines"] = {"NS": {"from": "N", "to": "S", "reactance": 1, "limit": 5}}
    grid["units"] = {"Far": generator(10, 2000, bus="N"), "Near": generator(31, 50, bus="S")}
    scenario = load_scenario(pivotal(), grid | {"demand.values": [1000], "strategy": {}})
    lmps = [clear(scenario, {"Near": {"cost": cost}}).buses["S"].lmp[0] for cost in (124, 500)]
    assert lmps == pytest.approx([124, 31])


def test_only_the_bids_that_fail_are_replaced():
    scenario = load_scenario(pivotal(), {"units.Twin": generator(31, 200)})
    env = parallel_env(
        scenario, ["Big", "Twin"], "lmp", False, bounds={"Twin": {"cost": (31, 500)}}
    )
    env.reset(seed=0)
    # Both fail and the LMP falls to 31. Then Twin passes at 31 and takes the market.
    assert [info["mitigated"] for info in env.step({"Big": [1], "Twin": [1]})[4].values()] == [1, 1]
    day = clear(scenario, {"Big": {"cost": 500}, "Twin": {"cost": 120}})
    assert (day.lmp[0], day.units["Big"].discharge[0]) == (31, 90)
    assert batches_of(day)[0].misreported()[0].tolist() == [False, False, True]


def test_one_failing_interval_costs_a_rebidder_the_whole_days_bids():
    scenario = load_scenario(pivotal(), {"market.intervals": 2, "demand.values": [130, 130]})
    how = {
        "scenario": scenario,
        "rule": "lmp",
        "price_taker": False,
        "bounds": {"cost": (100, 500)},
    }
    env = gym.make("tlmp_gym/Rebidding-v0", **how)
    for last, rewards, mitigated in ((-1, [6210, 6210], False), (1, [6210, -6210], True)):
        env.reset(seed=0)
        steps = [env.step([-1]), env.step([last])]
        assert [step[1] for step in steps] == pytest.approx(rewards)
        assert steps[1][4]["mitigated"] is mitigated


@pytest.mark.parametrize("impact_on", ["lmp", "payment", "both"])
@pytest.mark.parametrize(("name", "unit", "joined"), [("case3", "G1", 1), ("pjm5", "C", 2)])
def test_every_way_of_playing_gives_the_same_money(impact_on, name, unit, joined):
    changes = {"mitigation": {"impact_on": impact_on, "impact_factor": 1.2}}
    scenario = load_scenario(name, changes | {"market.joined_days": joined})
    how = {"scenario": scenario, "unit": unit, "rule": "tlmp", "price_taker": False}
    how |= {"bounds": {"ramp": (5, 120), "cost": (30, 45)}, "reward": "gain"}
    envs = gym.make_vec("tlmp_gym/Bidding-v0", 12, **how)
    envs.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (12, 2))
    infos = [envs.step(actions)[4] for _ in range(joined)]
    profits, shares = (np.mean([i[key] for i in infos], axis=0) for key in ("profit", "mitigated"))
    assert 0 < shares.mean() < 1
    bids = [{key: infos[0]["bid"][key][i] for key in how["bounds"]} for i in range(12)]
    payoffs = evaluate(scenario, unit, bids, range(12), ["lmp-loc", "tlmp"])
    assert np.diag(payoffs.profit("tlmp", False)) == pytest.approx(profits)
    for seed, bid in enumerate(bids):
        day = clear(scenario, {unit: bid}, seed)
        maker = settle(day, "tlmp")
        taker = settle(day, "lmp-loc", True)
        assert maker.units[unit].profit == pytest.approx(profits[seed])
        assert maker.mitigated_share == shares[seed]
        assert taker.units[unit].profit == pytest.approx(payoffs.profit("lmp-loc")[seed, seed])


@pytest.mark.parametrize("impact_on", ["lmp", "payment"])
def test_a_single_bidders_second_clearing_is_the_truthful_day(monkeypatch, impact_on):
    cleared = []
    advance = Batch.advance
    monkeypatch.setattr(Batch, "advance", lambda b, *a: (cleared.extend(b.seeds), advance(b, *a)))
    scenario = load_scenario("case3", {"mitigation.impact_on": impact_on})
    payoffs = evaluate(scenario, "G1", [{"cost": 900, "capacity": 1}] * 3, range(5), workers=1)
    assert (len(cleared), payoffs.mitigated_share("tlmp").tolist()) == (5 + 15, [1, 1, 1])


@pytest.mark.parametrize(
    ("mitigation", "message"),
    [
        ({"conduct_facter": 2}, "did you mean 'conduct_factor'"),
        ({"conduct_factor": 0.5}, "mitigation.conduct_factor: must be greater than or equal to 1"),
        ({"impact_margin": math.nan}, "mitigation.impact_margin"),
        ({"conduct_limit": 50}, "mitigation.conduct_limit"),
        ({"impact_on": "tlmp"}, "'lmp', 'payment' or 'both'"),
    ],
)
def test_a_faulty_threshold_is_refused(mitigation, message):
    with pytest.raises(InputError, match=message):
        pivotal(**mitigation)


@pytest.mark.parametrize("draw", [random_market, random_network])
def test_under_the_strictest_thresholds_no_lie_raises_any_lmp(draw):
    """The truthful day stands exactly if the bid withholds anything and some LMP would rise."""
    strictest = {"conduct_factor": 1, "conduct_limit": 1, "impact_factor": 1}
    mitigated = 0
    for seed in range(100):
        scenario = draw(seed)
        rng = np.random.default_rng(seed)
        name = str(rng.choice(list(scenario.units)))
        unit = scenario.units[name]
        bids = {
            name: {"capacity": rng.random() * true_value(unit, "capacity")}
            if unit.discharges
            else {}
        }
        truthful, as_bid = (clear(scenario, each, seed) for each in (None, bids))
        day = clear(load_scenario(scenario, {"mitigation": strictest}), bids, seed)
        old, new = (
            np.array([b.lmp for b in d.buses.values()] or d.lmp) for d in (truthful, as_bid)
        )
        assert day.mitigated_share == (new > old + 1e-7).any(), seed
        assert day.to_frame().equals((truthful if day.mitigated_share else as_bid).to_frame()), seed
        mitigated += day.mitigated_share
    assert 10 < mitigated < 90
