"""Cutting a job's days into chunks, each of which is cleared in one call on one thread."""

from collections.abc import Callable, Iterator
from typing import TypeVar

from tlmp_gym.scenario.fleet import System
from tlmp_gym.threads import in_threads

Result = TypeVar("Result")

# With at most so many numbers, a chunk's record stays in the processor's cache.
CHUNK_NUMBERS = 400_000
# Days differ in cost, so short chunks are needed to keep all threads busy to the end.
CHUNK_WORK = 50_000
WORK_WORTH_A_THREAD = 20_000

# The record of an interval holds about so many numbers, and one more for each line.
_NUMBERS_PER_BLOCK = 3
_NUMBERS_PER_UNIT = 13


def run_work(system: System) -> int:
    """Estimate the work of clearing all of a seed's joined days, in the units of `day_work`."""
    return system.day_work * system.joined_days


def days_in_a_chunk(system: System) -> int:
    """Return how many days a record of `CHUNK_NUMBERS` has room for, and at least one."""
    intervals = system.calendar.intervals + system.calendar.window
    if system.day_ahead_calendar is not None:
        intervals += system.calendar.intervals + system.day_ahead_calendar.window
    numbers_per_interval = (
        _NUMBERS_PER_BLOCK * len(system.fleet.stack)
        + _NUMBERS_PER_UNIT * len(system.names)
        + len(system.scenario.lines)
    )
    return max(1, CHUNK_NUMBERS // (intervals * numbers_per_interval))


def in_chunks(
    function: Callable[[slice], Result], system: System, days: int, workers: int, engine: str
) -> Iterator[Result]:
    """Call a function on consecutive slices of some days, on several threads where that pays.

    Args:
        function: It is given a slice of `range(days)`.
        system: The market, whose size decides how long a chunk is.
        days: The number of days.
        workers: The most threads to use.
        engine: The name of the engine that the function clears with.

    Returns:
        The function's results, in the order of the slices.
    """
    thread_safe = engine != "pyomo"
    if not thread_safe or days * run_work(system) < WORK_WORTH_A_THREAD:
        workers = 1
    workers = min(workers, system.days_that_fit)

    # The chunks are evened out, so that the threads get about the same number of days.
    longest_chunk = min(days_in_a_chunk(system), max(1, CHUNK_WORK // system.day_work))
    chunks_per_worker = _divide_rounding_up(days, longest_chunk * workers)
    chunk_days = _divide_rounding_up(days, chunks_per_worker * workers)
    chunks = (slice(first, min(first + chunk_days, days)) for first in range(0, days, chunk_days))
    return in_threads(function, chunks, min(workers, days))


def _divide_rounding_up(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)
