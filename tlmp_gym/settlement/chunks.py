"""How many days to clear in one call."""

from collections.abc import Callable, Iterator
from typing import TypeVar

from tlmp_gym.scenario.fleet import System
from tlmp_gym.threads import in_threads

Result = TypeVar("Result")
CHUNK_NUMBERS = 400_000  # a chunk's record then stays in the processor's cache
CHUNK_WORK = 50_000  # days differ in cost, and short chunks keep all threads busy to the end
WORK_WORTH_A_THREAD = 20_000


def day_work(system: System) -> int:
    """A measure of the work in one day. It depends on the scenario alone, never on the machine."""
    calendar = system.calendar
    advisory = (calendar.window - 1) * len(calendar.weights) ** 0.8
    size = len(system.fleet.stack) + (len(system.network.limited) if system.network else 0)
    return int(calendar.intervals * size * (1 + advisory))


def run_work(system: System) -> int:
    """Likewise for a seed's joined days."""
    return day_work(system) * system.joined_days


def in_chunks(
    function: Callable[[slice], Result], system: System, days: int, workers: int, engine: str
) -> Iterator[Result]:
    """Call `function` on consecutive slices of `days`, on several threads where that pays."""
    stages = system.calendar.intervals + system.calendar.window
    numbers = 3 * len(system.fleet.stack) + 13 * len(system.names) + len(system.scenario.lines)
    most = max(1, CHUNK_NUMBERS // (stages * numbers))
    most = min(most, max(1, CHUNK_WORK // day_work(system)))
    if engine == "pyomo" or days * run_work(system) < WORK_WORTH_A_THREAD:
        workers = 1  # Pyomo is not safe in threads
    workers = min(workers, system.days_that_fit)
    rounds = -(-days // (most * workers))
    size = -(-days // (rounds * workers))
    slices = (slice(first, min(first + size, days)) for first in range(0, days, size))
    return in_threads(function, slices, min(workers, days))
