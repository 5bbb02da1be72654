"""Results that are remembered by day."""

import numpy as np

from tlmp_gym import load_scenario
from tlmp_gym.scenario.fleet import System
from tlmp_gym.settlement import day_memory


def test_a_day_is_worked_out_once_until_the_memory_is_full(monkeypatch):
    memory = day_memory.DayMemory()
    system = System(load_scenario("g3"))
    worked_out = []

    def squares(keys):
        def work_out(places):
            worked_out.extend(np.array(keys)[places])
            return np.array(keys, dtype=float)[places] ** 2

        return memory.recall(system, keys, work_out).tolist()

    assert squares([3, 2, 3]) == [9, 4, 9]
    assert squares([2, 5]) == [4, 25]
    assert worked_out == [3, 2, 5]

    monkeypatch.setattr(day_memory, "MOST_BYTES", 0)
    assert squares([3, 7]) == [9, 49]
    assert squares([3]) == [9]
    assert worked_out == [3, 2, 5, 7, 3]
