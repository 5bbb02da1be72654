"""Random numbers as pure functions of a day's seed.

NumPy does not promise that a Generator gives the same numbers in its next release, and published
results must not move. So draws come from SplitMix64 (Steele, Lea and Flood, 2014) and Box-Muller.
"""

import math
import operator
from numbers import Integral
from typing import Any

import numpy as np

from tlmp_gym.arguments import explained
from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.jit import compiled, inlined, kernel, word64, wrapped

# Each use of a day's seed has its own counter, so that the draws are independent.
DATE, DEMAND, FORECAST, POINT_FORECAST, DAY_AHEAD, PRIORITY, NEXT_DAY = range(7)
AVAILABILITY, AVAILABILITY_FORECAST, AVAILABILITY_POINT_FORECAST = range(7, 10)
# A seed's parity picks its half of a multi-day series, so search and report never share a date.
# These are the pools' parities, and -1 allows both.
POOLS = {"search": 0, "report": 1, "all": -1}
MAX_SEED = 2**63 - 1


@inlined
def scramble(key: int, counter: int) -> int:
    """Output number `counter` of the SplitMix64 stream that starts at `key`."""
    state = word64(key) + word64(counter + 1) * word64(0x9E3779B97F4A7C15)
    mixed = (state ^ (state >> word64(30))) * word64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> word64(27))) * word64(0x94D049BB133111EB)
    return wrapped(mixed ^ (mixed >> word64(31)))


@inlined
def bits(key: int, counter: int) -> int:
    """The top 53 bits of `scramble`, which a float or a JSON number holds exactly."""
    return (scramble(key, counter) >> 11) & (2**53 - 1)


@inlined
def uniform(key: int, counter: int) -> float:
    """Draw number `counter` of the stream `key`, uniform from 0 up to but not including 1."""
    return bits(key, counter) / 2.0**53


@kernel
def fill_normals(key: int, first: int, out: Floats) -> None:
    """Fill `out` with standard normal draws of the stream `key`, from number `first` on.

    The Box-Muller method makes them in pairs, so `first` must be even.
    """
    for i in range(0, len(out), 2):
        radius = math.sqrt(-2.0 * math.log(1.0 - uniform(key, first + i)))
        angle = 2.0 * math.pi * uniform(key, first + i + 1)
        out[i] = radius * math.cos(angle)
        if i + 1 < len(out):
            out[i + 1] = radius * math.sin(angle)


@compiled
def following_seeds(seeds: Ints) -> Ints:
    """The seed of the day that follows each of `seeds` in an environment."""
    following = np.empty_like(seeds)
    for i in range(len(seeds)):
        following[i] = bits(seeds[i], NEXT_DAY)
    return following


def check_seed(seed: object) -> int:
    """A user's seed as a Python integer. One that is not whole or not in range is refused."""
    if isinstance(seed, Integral) and not isinstance(seed, bool) and 0 <= int(seed) <= MAX_SEED:
        return int(seed)
    raise InputError(f"a seed is a whole number from 0 to 2**63 - 1, not {seed!r}")


def plain_seed(seed: Any) -> int:
    """An environment's seed as a Python integer.

    NumPy's integers can overflow, and Gymnasium refuses them.
    """
    try:
        return operator.index(seed)
    except TypeError:
        raise InputError(f"a seed is a whole number, not {seed!r}") from None


def pool_parity(pool: str) -> int:
    """The parity of the seeds in a pool of days, or -1 if it has both."""
    if pool not in POOLS:
        raise unknown("pool of days", pool, POOLS)
    return POOLS[pool]


def into_pool(seeds: Ints, parity: int) -> Ints:
    """Map seeds to those of the pool with this `parity`."""
    if parity < 0:
        return seeds
    # Without its top bit, a seed can be doubled and not overflow.
    return (seeds & (MAX_SEED >> 1)) * 2 + parity


@explained(
    seed="A command's `--seed`.",
    days="How many to give.",
    pool='"all", or "search" or "report", which share no day and no date.',
)
def day_seeds(seed: int, days: int, pool: str = "all") -> Ints:
    """The seeds of the days that the commands use.

    Returns:
        The seeds, as an array of integers.

    Examples:
        >>> import tlmp_gym
        >>> tlmp_gym.day_seeds(0, 3, "report") % 2
        array([1, 1, 1])
    """
    if isinstance(days, bool) or not isinstance(days, Integral) or days < 1:
        raise InputError(f"the number of days must be a whole number from 1 up, not {days!r}")
    (scrambled,) = following_seeds(np.array([check_seed(seed)]))
    # Dropping two of the 53 bits leaves room to count on and to double, so JSON stays exact.
    first = scrambled >> 2
    return into_pool(first + np.arange(days), pool_parity(pool))
