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

DATE, DEMAND, FORECAST, POINT_FORECAST, DAY_AHEAD, PRIORITY, NEXT_DAY = range(7)
# A seed's parity picks its half of a multi-day series, so search and report never share a date.
POOLS = {"search": 0, "report": 1, "all": -1}
MAX_SEED = 2**63 - 1


@inlined
def scramble(key: int, counter: int) -> int:
    """Output number `counter` of the SplitMix64 stream that starts at `key`."""
    z = word64(key) + word64(counter + 1) * word64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> word64(30))) * word64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> word64(27))) * word64(0x94D049BB133111EB)
    return wrapped(z ^ (z >> word64(31)))


@inlined
def bits(key: int, counter: int) -> int:
    """53 random bits, which a float or a JSON number holds exactly."""
    return (scramble(key, counter) >> 11) & (2**53 - 1)


@inlined
def uniform(key: int, counter: int) -> float:
    return bits(key, counter) / 2.0**53


@kernel
def fill_normals(key: int, first: int, out: Floats) -> None:
    """The stream's draws from number `first` on, which must be even."""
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
    if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= int(seed) <= MAX_SEED:
        raise InputError(f"a seed is a whole number from 0 to 2**63 - 1, not {seed!r}")
    return int(seed)


def plain_seed(seed: Any) -> int:
    """An environment's seed as a Python integer. NumPy's overflow, and Gymnasium refuses them."""
    try:
        return operator.index(seed)
    except TypeError:
        raise InputError(f"a seed is a whole number, not {seed!r}") from None


def pool_parity(pool: str) -> int:
    if pool not in POOLS:
        raise unknown("pool of days", pool, POOLS)
    return POOLS[pool]


def into_pool(seeds: Ints, parity: int) -> Ints:
    return seeds if parity < 0 else (seeds & (MAX_SEED >> 1)) * 2 + parity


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
    first = following_seeds(np.array([check_seed(seed)]))[0] >> 2
    return into_pool(first + np.arange(days), pool_parity(pool))
