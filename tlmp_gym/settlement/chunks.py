"""How many days to clear in one call."""

from collections.abc import Callable, Iterator
from typing import TypeVar

from tlmp_gym.scenario.fleet import System
from tlmp_gym.threads import in_threads

Result = TypeVar("Result")
CHUNK_NUMBERS = 400_000  # a chunk's record then stays in the processor's cache
CHUNK_WORK = 50_000  # days differ in cost, and short chunks keep all threads busy to the end
WORK_WORTH_A_THREAD = 20_000


def run_work(system: System) -> int:
    """A measure of the work in a seed's joined days."""
    return system.day_work * system.joined_days


def days_in_a_chunk(system: System) -> int:
    """As many as their record has room for."""
    stages = system.calendar.intervals + system.calendar.window
    numbers = 3 * len(system.fleet.stack) + 13 * len(system.names) + len(system.scenario.lines)
    return max(1, CHUNK_NUMBERS // (stages * numbers))


def in_chunks(
    function: Callable[[slice], Result], system: System, days: int, workers: int, engine: str
) -> Iterator[Result]:
    """Call `function` on consecutive slices of `days`, on several threads where that pays."""
    most = min(days_in_a_chunk(system), max(1, CHUNK_WORK // system.day_work))
    if engine == "pyomo" or days * run_work(system) < WORK_WORTH_A_THREAD:
        workers = 1  # Pyomo is not safe in threads
    workers = min(workers, system.days_that_fit)
    rounds = -(-days // (most * workers))
    size = -(-days // (rounds * workers))
    slices = (slice(first, min(first + size, days)) for first in range(0, days, size))
    return in_threads(function, slices, min(workers, days))
