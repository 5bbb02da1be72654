"""Fill the cache of compiled code, so that the test workers do not each compile the same."""

import warnings

import gymnasium as gym

from random_markets import large_market, random_market, random_network, with_weather_and_losses
from tlmp_gym import InputWarning, clear, settle
from tlmp_gym.jit.interpreter import always_compile

if __name__ == "__main__":
    warnings.simplefilter("ignore", InputWarning)
    always_compile()
    markets = [*map(random_market, range(20)), random_network(0), large_market(0)]
    markets += [with_weather_and_losses(random_market(seed), seed) for seed in range(6)]
    for scenario in markets:
        day = clear(scenario, seed=0)
        for rule in ("lmp-loc", "tlmp", "pmp"):
            settle(day, rule)

    env = gym.make("tlmp_gym/Bidding-v0", scenario="case3", unit="G2")
    env.reset(seed=0)
    env.step(env.action_space.sample())
