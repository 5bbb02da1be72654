"""The small unit, the bids that are reported, and the sentences made of them."""

from statistics import NormalDist

import numpy as np
import pytest

from markets import generator, market, row_of
from tlmp_agents import compare, surface
from tlmp_gym import InputWarning, clear, day_seeds, evaluate, load_scenario

RULES = ["lmp-loc", "tlmp"]


@pytest.fixture(scope="module")
def case3():
    return compare("case3", rules=RULES, lies=False, search_days=16)


@pytest.mark.xdist_group("case3")
@pytest.mark.parametrize(
    ("unit", "uplift", "tlmp"),
    [
        ("G1", (0.02, 0.02), (0.37, 0.18)),
        ("G2", (0, 0), (6.27, 0.18)),
        ("G3", (0, 0), (0, 0)),
        ("ESR", (0, 0), (2.76, 0.54)),
    ],
)
def test_small_units_gain_what_copies_added_by_hand_did(case3, unit, uplift, tlmp):
    """Those were searched apart from this code. Each is a mean and the margin of its interval."""
    for rule, (mean, margin) in zip(RULES, (uplift, tlmp), strict=True):
        row = row_of(case3.small_rows, rule, False, unit=unit)
        assert row["gain_per_mw_low"] - margin <= mean <= row["gain_per_mw_high"] + margin


@pytest.mark.xdist_group("case3")
def test_the_best_bid_has_no_idle_lie_and_is_off_the_tie(case3):
    row = row_of(case3.rows, "tlmp", False, unit="G1")
    assert (row["misreported"], row["bid"]["cost"], row["warnings"]) == (["cost"], 39.99, [])
    assert row_of(case3.rows, "lmp-loc", True, unit="G1")["warnings"] == ["moves_prices"]
    assert row_of(case3.small_rows, "tlmp", False, unit="G2")["warnings"] == ["tie"]
    lead, _, by_rule = case3.verdict.partition("Under lmp-loc:")
    assert "small" not in lead
    assert "tlmp-gym rank" in lead
    assert "A small G2 gains $6." in by_rule
    assert "[warning: tie]" in case3.verdict


def test_wide_bounds_find_the_unit_that_bids_high_and_cannot_ramp_down():
    # It stays at 420 of 450 MW for 24 hours, paid 975 over its cost, and forgoes some 100 a MW.
    result = compare("case3", "G1", ["tlmp"], wide=True, lies=False, days=40, budget=2000)
    (row,) = result.small_rows
    assert (row["bid"]["cost"], row["bid"]["ramp_down"]) == (1000, 0)
    truthful = row["truthful_profit"] / 0.45
    assert row["gain_per_mw"] == pytest.approx(24 * 975 * 420 / 450 - truthful)
    assert row_of(result.rows, "tlmp", True)["gain"] == 0


def test_the_verdict_parts_the_rules_flaw_from_market_power():
    # At 100 MW, A bids up to C's 40 and still sells 50. Its copy has to stay under B's 30.
    units = {"A": generator(20, 100), "B": generator(30, 20), "C": generator(40, 100)}
    options = {"bounds": {"A": {"cost": (20, 60)}}, "agent": "optimiser"}
    result = compare(market([110], units), "A", ["pay-as-bid", "lmp"], **options)
    assert row_of(result.small_rows, "pay-as-bid", False)["gain_per_mw"] == pytest.approx(
        9.99, abs=0.01
    )
    assert row_of(result.small_rows, "lmp", False)["gain_per_mw"] == 0
    # Paid as bid, A earns 90 x 19.99, and its copy gets 100 x 9.99. Under lmp it had 1,000.
    paid_as_bid, lmp = result.verdict.split("Under pay-as-bid:")[1].split("Under lmp:")
    assert "$1,799 a day by bidding cost 20 → 39.99 $/MWh. Market power adds $800" in paid_as_bid
    assert "$799 a day by bidding cost 20 → 39.99 $/MWh. Market power adds $799" in lmp
    # Consumers paid 110 x 30 and now pay 110 x 39.99, which all goes to the units.
    assert "payment rises by $1,099 and the operator's surplus stays the same" in lmp
    assert "in all consumers pay $1,099 more" in lmp


def test_a_tie_is_kept_where_no_tick_does_as_well():
    # Only at C's very price is B both dispatched and dearer than its bounds' other end.
    units = {"B": generator(30, 100), "C": generator(37, 100)}
    result = compare(market([50], units), "B", ["lmp"], bounds={"B": {"cost": (37, 40)}})
    row = row_of(result.rows, "lmp", False)
    assert (row["bid"], row["gain"], row["warnings"]) == ({"cost": 37}, 350, ["tie"])


def test_a_small_surface_is_given_at_full_size_and_answers_per_mw():
    vary = {"cost": (30, 39, 2), "capacity": (75, 150, 2)}
    table = surface("case3", "G2", vary, ["tlmp"], small=True, days=6).table
    assert table["capacity"].tolist() == [0.075, 0.15] * 2
    copy = {"cost": 30, "capacity": 0.15, "ramp_up": 0.025, "ramp_down": 0.025, "initial_output": 0}
    document = load_scenario("case3").model_dump(exclude_defaults=True)
    document["units"]["copy"] = copy
    bids = table[["cost", "capacity"]].to_dict("records")
    gains = evaluate(document, "copy", bids, day_seeds(0, 6, "search")).gain("tlmp", False)
    assert table["gain_per_mw"].to_numpy() == pytest.approx(np.mean(gains, axis=1) / 0.15)


def test_a_wide_surface_says_that_it_lowers_charge_values():
    with pytest.warns(InputWarning, match="lowered"):
        surface("case3", "ESR", None, ["lmp"], wide=True, days=1)


def test_a_gain_that_no_search_day_shows_is_found_on_more_days():
    # Demand is 100 +- 10 MW, and Base gives 90. If Mid offers c MW in place of 60, Peaker sets the
    # price when demand is above 90 + c, and Mid gains 450 c. That is one day in 44 at the most.
    units = {"Base": generator(10, 90), "Mid": generator(50, 60), "Peaker": generator(500, 100)}
    scenario = load_scenario(market([100], units), {"demand.noise": 0.1})
    assert max(clear(scenario, seed=seed).demand[0] for seed in day_seeds(1, 14, "search")) < 120
    how = {"seed": 1, "search_days": 14, "days": 40_000, "lies": False, "small": False}
    found = compare(scenario, "Mid", ["lmp"], bounds={"Mid": {"capacity": (30, 60)}}, **how)
    row = row_of(found.rows, "lmp", False)
    offered = row["bid"]["capacity"]
    chance = 1 - NormalDist(100, 10).cdf(90 + offered)
    assert row["significant"]
    assert row["gain"] == pytest.approx(450 * offered * chance, rel=0.1)
