import numpy as np
import pytest

from tlmp_gym import InputError, clear, day_seeds, evaluate, settle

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


def test_a_markup_of_three_in_case3_gains_what_an_independent_trial_found():
    """That trial gave about 2,300, nothing, and about 4,000 a day, over 12 days of its own."""
    payoffs = evaluate("case3", "G2", [{"cost": 33}], range(500))
    assert payoffs.gain("lmp-loc").mean() == pytest.approx(2300, rel=0.2)
    assert payoffs.gain("tlmp").max() < 1e-6
    for rule in ("lmp-loc", "tlmp"):
        assert payoffs.gain(rule, price_taker=False).mean() == pytest.approx(4000, rel=0.25)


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
