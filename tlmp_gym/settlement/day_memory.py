"""A memory for results that take a clearing of their own, and that a search needs again and again.

A search plays thousands of bids on the same few days. A day's warm-up does not depend on the bid,
and nor does the day without the bidder, which the VCG rule needs. So each is worked out only once.
"""

from collections.abc import Callable, Hashable, Sequence
from hashlib import blake2b
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.scenario.fleet import System

# An environment never meets a day twice, so the memory is emptied when it has grown this large.
MOST_BYTES = 20_000_000
_BYTES_PER_ENTRY = 400  # Python needs about this much besides the result's own numbers.


class DayMemory:
    """One kind of result, remembered by day for as long as its system exists."""

    def __init__(self) -> None:
        self._by_system: WeakKeyDictionary[System, dict[Hashable, Any]] = WeakKeyDictionary()

    def recall(
        self, system: System, keys: Sequence[Hashable], work_out: Callable[[Ints], Floats]
    ) -> Floats:
        """Return the results of some days, and work out those that are not remembered.

        Args:
            system: The market.
            keys: For each day, all that its result depends on besides the market.
            work_out: Given places in `keys`, it returns those days' results by [day, ...].
        """
        remembered = self._by_system.setdefault(system, {})
        # Another thread may empty the memory at any time, so what is needed is copied out first.
        results = {key: remembered.get(key) for key in keys}
        unknown = {key: place for place, key in enumerate(keys) if results[key] is None}
        if unknown:
            worked_out = work_out(np.array(list(unknown.values())))
            fresh = dict(zip(unknown, worked_out, strict=True))
            results |= fresh
            if len(remembered) * (_BYTES_PER_ENTRY + worked_out[0].nbytes) > MOST_BYTES:
                remembered.clear()
            remembered.update(fresh)
        return np.array([results[key] for key in keys])


def digest(arrays: list[Floats], day: int) -> bytes:
    """A short fingerprint of one day's part of some arrays, whose first axis is the day."""
    return blake2b(b"".join(array[day].tobytes() for array in arrays), digest_size=16).digest()
