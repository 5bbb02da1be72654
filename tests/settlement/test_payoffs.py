import numpy as np
import pytest

from markets import generator, market, store
from tlmp_gym import InputError, clear, day_seeds, evaluate, load_scenario, settle

BIDS = [{}, {"cost": 33}, {"cost": 39, "ramp": 15}, {"capacity": 170}]


def test_the_batch_equals_single_days_whatever_the_workers():
    seeds = day_seeds(0, 300)
    one, two = (evaluate("case3", "G2", BIDS, seeds, workers=n) for n in (1, 2))
    for price_taker in (True, False):
        assert (one.profit("lmp-loc", price_taker) == two.profit("lmp-loc", price_taker)).all()
        for b, d in ((1, 0), (2, 150), (3, 299)):
            day = clear("case3", {"G2": BIDS[b]}, seeds[d])
            alone = settle(day, "lmp-loc", price_taker).units["G2"].profit
            assert one.profit("lmp-loc", price_taker)[b, d] == alone


def test_a_markup_gains_what_the_day_s_demand_says():
    """A has 100 MW at 20, and B serves the rest, q, at its bid of 33 in place of 30.

    A maker is paid 3 q more. A taker is paid 30, and `loc` refunds its 3 q of loss at the bid.
    """
    units = {"A": generator(20, 100), "B": generator(30, 100), "C": generator(40, 100)}
    scenario = load_scenario(market([90, 130, 160], units), {"demand.noise": 0.05})
    rest = [np.maximum(clear(scenario, seed=s).demand - 100, 0).sum() for s in range(40)]
    payoffs = evaluate(scenario, "B", [{"cost": 33}], range(40))
    for rule, price_taker, markup in (
        ("lmp", True, 0),
        ("tlmp", True, 0),
        ("lmp-loc", True, 3),
        ("lmp-loc", False, 3),
        ("tlmp", False, 3),
    ):
        assert payoffs.gain(rule, price_taker)[0] == pytest.approx(
            markup * np.array(rest), abs=1e-9
        )


def test_a_price_taker_takes_the_prices_that_its_rivals_cause():
    # With G2 at 32 the second price is 32, and G3 earns -3 x 0.2 + 4 x 1.
    payoffs = evaluate("g3", "G3", [{}], [0], ["lmp"], rivals={"G2": {"cost": 32}})
    assert payoffs.profit("lmp") == pytest.approx(np.array([[3.4]]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"unit": "G4"}, "unknown unit"),
        ({"seeds": [-1]}, "a seed is a whole number"),
        ({"seeds": []}, "at least one seed"),
        ({"bids": [{"soc_max": 1}]}, "no state of charge"),
        ({"bids": [{"cost": float("nan")}]}, "must be a number"),
        ({"bids": [{"cost": 1001}]}, "beyond the shortage price"),
        ({"bids": [{"markup": 40}]}, "beyond the shortage price"),
        ({"bids": [{"ramp": -1}]}, "0 or more"),
        ({"bids": [{"ramp": 1, "ramp_up": 2}]}, "only one"),
        ({"rivals": {"G3": {"cost": 29}}}, "chooses its own bid"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        evaluate(**{"scenario": "g3", "unit": "G3", "bids": [{}], "seeds": [0]} | arguments)


def test_a_dispatch_that_passes_a_limit_by_the_solvers_tolerance_is_settled():
    """The battery starts at rest and cannot ramp, so its tiny minimum is just out of its reach.

    So small a minimum can move its profit by no more than 24 h x 1e-7 MW x 1,000 $/MWh.
    """
    battery = store(30.334, 25.18, power=0.05, energy=0.2, charge_efficiency=0.9)
    scenario = load_scenario("case3", {"units.Tiny": battery, "market.warm_up": True})
    stuck = {"cost": 15.6, "charge_value": 14.04, "charge_ramp": 0}
    bids = [stuck | {"min_charge": 1e-7}, stuck]
    payoffs = evaluate(scenario, "Tiny", bids, range(200), ["lmp-loc"])
    with_minimum, without = payoffs.profit("lmp-loc", price_taker=False)
    assert with_minimum == pytest.approx(without, abs=0.0024)
