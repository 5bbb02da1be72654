"""Bit sets: sets of small numbers, held as the bits of 64-bit words.

Number n is in a set if bit `n % 64` of word `n // 64` is set. A loop over a sparse set therefore
skips 64 absent numbers at a time, and meets the members in rising order.
"""

import numpy as np

from tlmp_gym.jit import inlined, unsigned, word64

WORD_BITS = 64

# Each left shift of a de Bruijn number has a different pattern in its top six bits. Multiplying it
# by a word with one bit set is such a shift, so the product's top bits tell which bit that was.
_DE_BRUIJN = 0x03F79D71B4CB0A89
_TOP_SIX_BITS = WORD_BITS - 6
_BIT_OF_PATTERN = np.argsort(
    [(_DE_BRUIJN << shift) % 2**WORD_BITS >> _TOP_SIX_BITS for shift in range(WORD_BITS)]
)


@inlined
def bit_of(number: int) -> int:
    """Return the mask of a number within its word."""
    return word64(1) << (word64(number) & word64(WORD_BITS - 1))


@inlined
def word_of(number: int) -> int:
    """Return the index of the word that holds a number."""
    return unsigned(number) >> unsigned(6)


@inlined
def pop_lowest(word: int, bits: int) -> tuple[int, int]:
    """Return the lowest number in one word of a set, and the word's bits without that number.

    `word` is the word's index, and `bits` is its content, which must not be zero.
    """
    lowest_bit = bits & (~bits + word64(1))
    within_word = _BIT_OF_PATTERN[lowest_bit * word64(_DE_BRUIJN) >> word64(_TOP_SIX_BITS)]
    return unsigned(WORD_BITS * word + within_word), bits ^ lowest_bit
