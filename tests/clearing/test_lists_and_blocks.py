"""Bids by interval and by block: known answers, hand calculations, and the market's properties."""

import json

import numpy as np
import pytest

from agreement import difference, numbers
from markets import ROOT, assert_contains, assert_tlmp_leaves_no_loc, generator, market, store
from random_markets import large_market, random_market, random_network, scheduled_bid
from tlmp_gym import InputError, clear, evaluate, load_scenario, settle

KNOWN = sorted((ROOT / "tests" / "cases-with-bids").glob("*.toml"))
BACKUP = {"B": generator(50, 500)}
TWO_BLOCKS = {"A": {"cost": [[60, 20], [40, 20]]}, "B": generator(45, 10)}


@pytest.mark.parametrize("case", KNOWN, ids=lambda path: path.stem)
def test_a_known_case_gives_its_json(cli, case, engine):
    known = json.loads(case.with_suffix(".json").read_text())
    options = [f"--rule={rule}" for rule in known["clear"]["settlements"]]
    for unit, bid in known["bids"].items():
        for key, value in bid.items():
            options += ["--bid", f"{unit}.{key}={value}"]
    found = cli("clear", case, "--engine", engine, "--json", *options).json
    assert_contains(found, known["clear"], tolerance=0.005)


def test_a_dear_second_block_sets_the_price(engine):
    day = clear(market([90], TWO_BLOCKS), {"A": {"cost_2": 300}}, engine=engine)
    assert day.units["A"].discharge == pytest.approx([80])
    assert settle(day, "lmp").units["A"].profit == pytest.approx(80 * 280)
    assert settle(day, "pay-as-bid").units["A"].profit == pytest.approx(20 * 280)


@pytest.mark.parametrize(
    ("bid", "block_prices"),
    [
        ({"cost_2": 5}, [10, 10, 30]),
        ({"cost_2": 35}, [10, 35, 35]),
        ({"cost": 12, "cost_3": 40}, [12, 22, 40]),
        ({"cost_2": 25, "markup": 1.5}, [15, 37.5, 45]),
    ],
)
def test_a_block_follows_the_first_unless_it_is_named_and_never_falls(bid, block_prices):
    scenario = market([5, 15, 25], {"A": {"cost": [[10, 10], [10, 20], [10, 30]]}} | BACKUP)
    assert clear(scenario, {"A": bid}).lmp == pytest.approx(block_prices)


def test_a_shorter_list_is_spread_over_equal_periods():
    scenario = market([10] * 6, {"A": generator(20, 100)} | BACKUP)
    day = clear(scenario, {"A": {"cost": [21, 22, 23]}})
    assert day.lmp == pytest.approx([21, 21, 22, 22, 23, 23])


def test_a_ramp_limit_applies_to_the_change_into_its_interval(engine):
    scenario = market([200] * 3, {"A": generator(20, 100, 50, 0)} | BACKUP)
    day = clear(scenario, {"A": {"ramp_up": [10, 0, 30]}}, engine=engine)
    assert day.units["A"].discharge == pytest.approx([10, 10, 40])


@pytest.mark.parametrize("joined_days", [1, 2])
def test_past_midnight_a_window_sees_the_schedule_start_again(engine, joined_days):
    # A must be at 0 in the next day's first hour, so it may reach only 10 MW in the last.
    scenario = market([200] * 2, {"A": generator(20, 100, 100, 0)} | BACKUP, window=2)
    scenario = load_scenario(scenario, {"demand.wrap": True, "market.joined_days": joined_days})
    day = clear(scenario, {"A": {"capacity": [0, 100], "ramp_down": 10}}, engine=engine)
    assert day.units["A"].discharge == pytest.approx([0, 10] * joined_days)


def test_a_list_gives_the_values_themselves_where_a_number_scales_a_series():
    scenario = market([200] * 2, {"W": generator([5, 9], [80, 40])} | BACKUP)
    assert clear(scenario, {"W": {"capacity": 40}}).units["W"].discharge.tolist() == [40, 20]
    day = clear(scenario, {"W": {"capacity": [30, 35], "cost": [7, 8]}})
    assert day.units["W"].discharge.tolist() == [30, 35]
    assert settle(day, "pay-as-bid").units["W"].profit == pytest.approx(30 * 2 - 35 * 1)


def test_bidding_a_true_series_is_truthful_even_in_the_look_ahead():
    # Past midnight the truth holds its last value. A schedule that started again would need 0 MW.
    units = {"W": generator([5, 9], [0, 40], ramp=30, initial=0) | {"ramp_down": 5}} | BACKUP
    scenario = load_scenario(market([200] * 2, units, window=2), {"demand.wrap": True})
    day = clear(scenario, {"W": {"capacity": [0, 40], "cost": [5, 9]}})
    assert numbers(day, ["lmp-loc"]).tolist() == numbers(clear(scenario), ["lmp-loc"]).tolist()
    assert day.units["W"].discharge.tolist() == [0, 30]


@pytest.mark.parametrize(
    ("true_capacity", "bid", "is_mitigated"),
    [
        (200, {"cost": [31, 124]}, False),
        (200, {"cost": [31, 125]}, True),
        (200, {"capacity": [200, 100]}, False),
        (200, {"capacity": [200, 99]}, True),
        ([400, 120], {"capacity": [400, 60]}, False),
        ([400, 120], {"capacity": [400, 59]}, True),
    ],
)
def test_mitigation_tests_each_interval_against_its_own_truth(true_capacity, bid, is_mitigated):
    units = {"Big": generator(31, true_capacity), "Small": generator(12, 40)}
    scenario = load_scenario(market([150, 150], units), {"mitigation": {}})
    assert clear(scenario, {"Big": bid}).mitigated_share == is_mitigated


@pytest.mark.parametrize(
    ("bid", "message"),
    [
        ({"cost": [1, 2, 3]}, "has 3 values, but a day has 4 intervals"),
        ({"cost": []}, "has 0 values"),
        ({"cost": [1, "2"]}, "value 2 of S.cost must be a number"),
        ({"cost": [[1, 2], [3, 4]]}, "value 1 of S.cost must be a number"),
        ({"cost": [1, 1001]}, "S.cost reaches 1001"),
        ({"cost": [1, 600], "markup": [1, 2]}, "S.cost reaches 1200"),
        ({"capacity": [1, -1]}, "value 2 of S.capacity must be 0 or more"),
        ({"soc_max": [5, 10]}, "must be one number"),
        ({"cost_2": 30}, "S has no cost block 2"),
        ({"cost_1": 30}, "unknown bid parameter"),
    ],
)
def test_a_bad_list_or_block_is_refused(bid, message):
    with pytest.raises(InputError, match=message):
        clear(market([10] * 4, {"S": store(5, 1, 10, 20)} | BACKUP), {"S": bid})


def test_evaluate_takes_lists_beside_numbers_and_from_rivals():
    scenario = market([10, 10], {"A": generator(20, 100)} | BACKUP)
    bids = [{"cost": 30}, {"cost": [30, 45]}, {}]
    payoffs = evaluate(scenario, "A", bids, [0], ["lmp"], rivals={"B": {"cost": [50, 40]}})
    assert payoffs.profit("lmp", price_taker=False).ravel() == pytest.approx([200, 100, 0])


@pytest.mark.parametrize(
    ("other", "draw_market", "days"),
    [
        ("highs", random_market, 120),
        ("highs", random_network, 60),
        ("highs", large_market, 1),
        ("pyomo", random_market, 30),
    ],
)
def test_the_engines_agree_on_lists(other, draw_market, days):
    for seed in range(days):
        gap, _ = difference(seed, other, draw_market, lists=True)
        assert gap <= 1e-5, seed


@pytest.mark.parametrize("draw_market", [random_market, random_network])
def test_every_list_clears_and_tlmp_leaves_no_lost_opportunity(draw_market):
    def day_with_lists(seed):
        scenario = draw_market(seed)
        rng = np.random.default_rng(seed)
        intervals = scenario.market.intervals
        bids = {name: scheduled_bid(unit, rng, intervals) for name, unit in scenario.units.items()}
        return clear(scenario, bids, seed)

    assert_tlmp_leaves_no_loc(day_with_lists, days=300, lmp_days_above=50)


def test_no_list_beats_the_truth_for_a_price_taker_under_tlmp():
    pays_under_uplift = 0
    for seed in range(300):
        scenario = random_market(seed)
        rng = np.random.default_rng(seed)
        name = str(rng.choice(list(scenario.units)))
        intervals = scenario.market.intervals
        bids = [scheduled_bid(scenario.units[name], rng, intervals) for _ in range(20)]
        payoffs = evaluate(scenario, name, bids, [seed], ["tlmp", "lmp-loc"])
        rounding = 1e-5 + 1e-12 * abs(payoffs.truthful_profit("tlmp"))
        assert payoffs.gain("tlmp").max() < rounding, seed
        if payoffs.gain("lmp-loc").max() > 1:
            pays_under_uplift += 1
    assert pays_under_uplift > 50
