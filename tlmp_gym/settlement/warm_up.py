"""The state in which a run begins, with or without a warm-up.

Some gains rest on the units' initial state, which a scenario's author has to make up. A warm-up
replaces it with the state in which a truthful day ends.
"""

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.scenario.fleet import System
from tlmp_gym.settlement.day_memory import DayMemory

_WARM_STATES = DayMemory()


def starting_states(system: System, seeds: Ints, engine: str) -> Floats:
    """Return the state in which the run of each seed begins, by [run, unit, channel].

    With `market.warm_up`, the run's first day is cleared with everyone truthful, and the state is
    the one in which that day ends. Otherwise it is the scenario's initial state.
    """
    if not system.scenario.market.warm_up:
        return system.fleet.initial[None].repeat(len(seeds), axis=0)

    def warm_up(runs: Ints) -> Floats:
        first_day = Batch(system, seeds[runs], engine)
        offers = system.fleet.truth[None].repeat(len(runs), axis=0)
        first_day.advance(offers, system.calendar.intervals)
        return first_day.state().copy()

    keys = [(engine, seed) for seed in seeds.tolist()]
    return _WARM_STATES.recall(system, keys, warm_up)
