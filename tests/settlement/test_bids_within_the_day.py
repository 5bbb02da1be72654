"""A bid that changes within the day games `lmp-loc` as much as it games `tlmp`."""

import gymnasium as gym
import numpy as np
import pytest

SMALL_G1_MW = 0.45
CHEAP = [-1, 1]  # cost 24, and the true ramp_down of 200
STUCK = [1, -1]  # cost 1,000, and ramp_down 0


def last_infos(rule, seeds):
    """The small G1 of case3 bids its way to full output, and then says that it cannot leave it."""
    env = gym.make(
        "tlmp_gym/Rebidding-v0",
        scenario="case3",
        unit="G1",
        rule=rule,
        small=True,
        reward="gain",
        bounds={"cost": (24, 1000), "ramp_down": (0, 200)},
    )
    infos = []
    for seed in seeds:
        env.reset(seed=seed)
        for action in [CHEAP] * 3 + [STUCK] * 21:
            *_, info = env.step(action)
        infos.append(info)
    return infos


# The LMP is 25 in the first three hours, which is the unit's true cost. In each of the other 21,
# TLMP pays it its bid of 1,000.
UNDER_TLMP = 21 * (1000 - 25)
# Uplift brings its profit at its bids up to that of its best schedule. That schedule ramps through
# 400, 200 and 0 of 450 MW, at a margin of 25 - 24. Its bids also claim $3 that it never earned.
UNDER_LMP_LOC = 21 * (1000 - 25) + (400 + 200) / 450 - 3


@pytest.mark.parametrize(("rule", "profit"), [("tlmp", UNDER_TLMP), ("lmp-loc", UNDER_LMP_LOC)])
def test_both_rules_pay_a_stuck_unit_its_bid(rule, profit):
    (info,) = last_infos(rule, seeds=[0])
    assert info["profit"] / SMALL_G1_MW == pytest.approx(profit, abs=0.005)


@pytest.mark.parametrize("rule", ["lmp-loc", "tlmp"])
def test_the_gain_is_that_which_the_manual_gives(rule):
    gains = [info["gain_per_mw"] for info in last_infos(rule, seeds=range(50))]
    assert np.mean(gains) == pytest.approx(20_370, abs=10)
