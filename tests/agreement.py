"""How far the engines differ on random days.

python tests/agreement.py ENGINE DAYS [networks | large] [lists] [weather]
"""

import sys
import warnings

import numpy as np

from random_markets import (
    any_bid,
    large_market,
    random_bid,
    random_market,
    random_network,
    scheduled_bid,
    with_weather_and_losses,
)
from tlmp_gym import InputWarning, clear, settle
from tlmp_gym.jit.interpreter import always_compile
from tlmp_gym.settlement.rules import DEFAULT_RULES


def numbers(day, rules):
    tables = [day.to_frame(), *(settle(day, rule).to_frame() for rule in rules)]
    return np.concatenate([table.to_numpy(float).ravel() for table in tables])


def difference(seed, engine, draw_market=random_market, lists=False, weather=False):
    """The largest difference in dispatch, prices and money, and the fast engine's day."""
    scenario = draw_market(seed)
    if weather:
        scenario = with_weather_and_losses(scenario, seed)
    rng = np.random.default_rng(seed)
    name = list(scenario.units)[rng.integers(len(scenario.units))]
    draw = any_bid if seed % 4 == 3 else random_bid
    bids = {name: draw(scenario.units[name], rng)} if seed % 2 else {}
    if lists:
        intervals = scenario.market.intervals
        bids = {name: scheduled_bid(unit, rng, intervals) for name, unit in scenario.units.items()}
    rules = [*DEFAULT_RULES, "pmp"] if seed % 5 == 0 else ["lmp-loc", "tlmp"]
    fast = clear(scenario, bids, seed)
    other = clear(scenario, bids, seed, engine)
    return np.abs(numbers(fast, rules) - numbers(other, rules)).max(), fast


if __name__ == "__main__":
    warnings.simplefilter("ignore", InputWarning)
    kinds = {"networks": random_network, "large": large_market}
    draw_market = next((kinds[word] for word in sys.argv[3:] if word in kinds), random_market)
    options = {word: word in sys.argv for word in ("lists", "weather")}
    always_compile()
    worst = 0.0
    windows = 0
    fallbacks = 0
    for seed in range(int(sys.argv[2])):
        gap, day = difference(seed, sys.argv[1], draw_market, **options)
        worst = max(worst, gap)
        windows += len(day.lmp)
        fallbacks += day.fallbacks
        if not gap <= 1e-5:
            print(f"seed {seed} differs by {gap:.3g}", flush=True)
    print(f"largest difference {worst:.2g}; {fallbacks} of {windows} windows handed to HiGHS")
    sys.exit(int(worst > 1e-5))
