import numpy as np
import pytest

from markets import CASES, generator, market
from tlmp_gym import InputError, Rule, clear, evaluate, settle
from tlmp_gym.settlement.day import batches_of

GRID = [(c, r) for c in (28, 28.5, 29.2, 29.9) for r in (0.5, 0.65, 0.8)]


def test_the_g3_surfaces_match_their_closed_forms(engine):
    bids = [{"cost": c, "ramp": r} for c, r in GRID]
    payoffs = evaluate("g3", "G3", bids, [0], engine=engine)
    c, r = np.array(GRID).T
    for price_taker in (True, False):
        assert payoffs.profit("lmp-loc", price_taker)[:, 0] == pytest.approx(
            2 + (1 - r) * (2 * c - 58)
        )
    assert payoffs.profit("tlmp", True)[:, 0] == pytest.approx(2)
    assert payoffs.profit("tlmp", False)[:, 0] == pytest.approx(2 + (1 - r) * (c - 28))
    assert payoffs.truthful_profit("lmp-loc") == pytest.approx([1.6])


def test_settle_says_whose_prices_it_used():
    day = clear("g3", {"G3": {"cost": 29.5, "ramp": 0.5}})
    maker = settle(day, "tlmp")
    taker = settle(day, "tlmp", price_taker=True)
    assert (maker.units["G3"].profit, maker.price_taker) == (pytest.approx(2.75), False)
    assert (taker.units["G3"].profit, taker.price_taker) == (pytest.approx(2), True)


def test_make_whole_pays_the_days_shortfall_against_the_bid(engine):
    # G3 runs 0.5 MW at 25 and 1 MW at 30, for 42.5. Its bid asks 1.5 x 29.5, and it costs 1.5 x 28.
    day = clear("g3", {"G3": {"cost": 29.5, "ramp": 0.5}}, engine=engine)
    units = settle(day, "lmp-make-whole").units
    assert (units["G3"].uplift, units["G3"].profit) == pytest.approx((1.75, 2.25))
    assert (units["G2"].uplift, units["G1"].uplift) == pytest.approx((245, 0))


def test_pay_as_bid_pays_each_block_its_bid(engine):
    scenario = market([80], {"A": {"cost": [[50, 20], [50, 40]]}, "B": generator(45, 200)})
    settled = settle(clear(scenario, {"A": {"cost": 23}}, engine=engine), "pay-as-bid")
    assert (settled.units["A"].profit, settled.units["A"].loc) == pytest.approx((3 * 80, 0))
    assert settled.operator_surplus == pytest.approx(80 * 43 - 50 * 23 - 30 * 43)
    payoffs = evaluate(scenario, "A", [{"cost": 23}], [0], ["pay-as-bid"], engine=engine)
    assert payoffs.gain("pay-as-bid", price_taker=True) == pytest.approx(240)


def test_pmp_carries_the_cost_of_a_past_ramp_into_the_price(engine):
    # One more MW in hour 2 takes G2 one higher in hour 1 too, at a loss of 30 - 25. So 35.
    settled = settle(clear("g3", engine=engine), "pmp")
    assert settled.consumer_payment == pytest.approx(420 * 25 + 600 * 35)
    assert settled.units["G2"].market_profit == pytest.approx(-5 * 49 + 5 * 99)
    assert [unit.loc for unit in settled.units.values()] == pytest.approx([0, 0, 0], abs=1e-9)


def test_pmp_still_needs_uplift_when_the_forecast_was_wrong(engine):
    # The price is 35 again, but G2 was held at 50 for a peak that left it at 90, not 100.
    settled = settle(clear(CASES / "most-ramp.toml", engine=engine), "pmp")
    assert settled.consumer_payment == pytest.approx(420 * 25 + 590 * 35)
    assert settled.units["G2"].market_profit == pytest.approx(-5 * 50 + 5 * 90)
    assert settled.units["G2"].uplift == pytest.approx(50)


def test_pmp_is_not_computed_unless_asked_for():
    day = clear("g3")
    settle(day, "lmp-loc")
    assert batches_of(day)[0]._priced == {}


def test_an_own_rule_works_like_a_built_in_one():
    capped = Rule(
        "capped", lambda prices: np.minimum(prices.lmp, 29), lambda account: account.loc / 2
    )
    # G3 earns -3 x 0.2 + 1 x 1. On its own it would run 0.8 in hour 2 alone, and earn 0.8.
    assert settle(clear("g3"), capped).units["G3"].profit == pytest.approx(0.4 + 0.2)
    assert evaluate("g3", "G3", [{}], [0], [capped]).profit(capped) == pytest.approx(0.6)


def test_an_own_rule_cannot_spoil_the_day():
    def halve(prices):
        lmp = prices.lmp
        lmp /= 2
        return lmp

    day = clear("g3")
    settle(day, Rule("half", halve))
    assert settle(day, "lmp").consumer_payment == pytest.approx(28_500)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("lmp-lock", "did you mean 'lmp-loc'"),
        (Rule("tlmp", lambda prices: prices.lmp), "built-in rule"),
        (Rule("mine", lambda prices: prices.lmp * np.nan), "finite"),
        (Rule("mine", lambda prices: prices.lmp[:, 0]), "all 3 axes"),
        (Rule("mine", lambda prices: np.zeros((1, 1, 5))), "shape"),
        (Rule("mine", lambda prices: prices.lmp, lambda account: None), "finite"),
    ],
)
def test_a_faulty_rule_is_refused(rule, message):
    with pytest.raises(InputError, match=message):
        settle(clear("g3"), rule)


def test_no_uniform_price_leaves_two_marginal_stores_without_loc():
    """The paper's Theorem 1. A holds 10 MWh back for a peak that does not come.

    In hour 1 A gives 5 MW at a cost of 10, B 3 MW at 20, and neither runs out that day. At a
    price p between the two, A misses 5 (p - 10) and B loses 3 (20 - p). Other prices do worse.
    """
    units = {"A": generator(10, 10, soc_max=15, initial_soc=15)}
    units["B"] = generator(20, 10, soc_max=50, initial_soc=50)
    day = clear(market([8, 0], units, window=2, forecast={"paths": [[[20]], [[]]]}))
    assert [unit.discharge[0] for unit in day.units.values()] == pytest.approx([5, 3])

    def total_loc(rule):
        return sum(unit.loc for unit in settle(day, rule).units.values())

    for first in range(0, 40, 2):
        least = min(
            total_loc(Rule("uniform", lambda _, p=(first, second): np.array(p, float)))
            for second in range(0, 40, 5)
        )
        assert least >= 30 - 1e-9
        assert not 10 <= first <= 20 or least == pytest.approx(5 * (first - 10) + 3 * (20 - first))
    assert total_loc("tlmp") == pytest.approx(0, abs=1e-9)


def test_g3s_gain_rests_on_taking_the_lowest_lmp():
    # In hour 2 every unit is at a limit, so any price from 30 up clears it. At 35 neither bid has
    # a lost opportunity, and the lie only runs 0.3 MW more in hour 1, at a loss of 3.
    dearer = Rule("dearer", lambda prices: prices.lmp + np.array([0, 5]), lambda own: own.loc)
    payoffs = evaluate("g3", "G3", [{"cost": 29.9, "ramp": 0.5}], [0], ["lmp-loc", dearer])
    assert (payoffs.gain("lmp-loc"), payoffs.gain(dearer)) == pytest.approx((1.3, -0.9))
