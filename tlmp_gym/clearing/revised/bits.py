"""Sets of small numbers, as the bits of words."""

import numpy as np

from tlmp_gym.jit import inlined, unsigned, word64

# Each shift of a de Bruijn number has other top bits, so a product tells which one bit is set.
_DE_BRUIJN = 0x03F79D71B4CB0A89
_BIT_OF = np.argsort([(_DE_BRUIJN << bit) % 2**64 >> 58 for bit in range(64)])


@inlined
def bit(place: int) -> int:
    """Within its word, which is number `place >> 6`."""
    return word64(1) << (word64(place) & word64(63))


@inlined
def word_of(place: int) -> int:
    return unsigned(place) >> unsigned(6)


@inlined
def lowest(word: int, marks: int) -> tuple[int, int]:
    """The place of the first of a word's `marks`, and those that are left."""
    first = marks & (~marks + word64(1))
    within = _BIT_OF[first * word64(_DE_BRUIJN) >> word64(58)]
    return unsigned(64 * word + within), marks ^ first
