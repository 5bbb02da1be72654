"""The explicit inverse of the reduced basis: a square matrix that is nearly all zeros.

The values lie in a dense array, and each row and column has a bit set of its nonzeros. A line,
which is a row or a column, can therefore be read at the cost of its nonzeros alone. Multiples of
lines are summed in a sparse accumulator.

Invariants:
    - Within the part in use, an entry's two bits are set exactly when its value is not zero.
    - The accumulator is all zeros, except between `add_line` and the next `take_sum`.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.clearing.dense.tableau import plus
from tlmp_gym.clearing.revised.bits import WORD_BITS, bit_of, pop_lowest, word_of
from tlmp_gym.jit import allocating, inlined, signed, unsigned

# The two kinds of line.
ROW = signed(0)
COLUMN = signed(1)

# One nonzero of a sparse vector. A slot is an index of the matrix's rows or of its columns.
NONZERO = fields("value", "slot")


class SparseInverse(NamedTuple):
    """The matrix and its accumulator."""

    values: Floats  # [row, column]
    nonzero_bits: np.ndarray  # [ROW or COLUMN, line, word]
    size: Ints  # its one element is the number of rows, and of columns, in use
    accumulator: Floats  # [slot]: a sum of lines
    accumulator_bits: np.ndarray  # [word]: the slots at which that sum may not be zero


@allocating
def new_sparse_inverse(capacity: int) -> SparseInverse:
    """Allocate room for `capacity` rows and columns. The caller must set the size before use."""
    words = capacity // WORD_BITS + 1
    return SparseInverse(
        values=np.empty((capacity, capacity)),
        nonzero_bits=np.empty((2, capacity, words), np.uint64),
        size=np.empty(1, np.int64),
        accumulator=np.zeros(capacity),
        accumulator_bits=np.zeros(words, np.uint64),
    )


@inlined
def grow(inverse: SparseInverse) -> None:
    """Add a row and a column of zeros to the part in use."""
    last = inverse.size[0]
    inverse.size[0] += 1
    for slot in range(last + 1):
        inverse.values[unsigned(last), slot] = 0.0
        inverse.values[slot, unsigned(last)] = 0.0
    for word in range(inverse.nonzero_bits.shape[2]):
        inverse.nonzero_bits[ROW, last, word] = 0
        inverse.nonzero_bits[COLUMN, last, word] = 0


@inlined
def add_line(inverse: SparseInverse, kind: int, line: int, factor: float) -> None:
    """Add `factor` times a line to the accumulator. `kind` is `ROW` or `COLUMN`."""
    index = unsigned(line)
    line_bits = inverse.nonzero_bits[unsigned(kind), index]
    for word in range(inverse.size[0] // WORD_BITS + 1):
        bits = line_bits[word]
        inverse.accumulator_bits[word] |= bits
        while bits:
            slot, bits = pop_lowest(word, bits)
            value = inverse.values[slot, index] if kind == COLUMN else inverse.values[index, slot]
            inverse.accumulator[slot] = plus(inverse.accumulator[slot], factor * value)


@inlined
def take_sum(inverse: SparseInverse, nonzeros: Records) -> int:
    """Move the accumulated sum into `nonzeros`, by rising slot, and return their number."""
    count = 0
    for word in range(inverse.size[0] // WORD_BITS + 1):
        bits = inverse.accumulator_bits[word]
        inverse.accumulator_bits[word] = 0
        while bits:
            slot, bits = pop_lowest(word, bits)
            value = inverse.accumulator[slot]
            inverse.accumulator[slot] = 0.0
            # To avoid a branch, a value that cancelled is written too, and then overwritten.
            nonzero = nonzeros[unsigned(count)]
            nonzero["slot"] = slot
            nonzero["value"] = value
            count += 1 if value != 0.0 else 0
    return signed(count)


@inlined
def add_to_row(inverse: SparseInverse, row: int, nonzeros: Records, factor: float) -> None:
    """Add `factor` times the sparse vector `nonzeros` to a row of the matrix."""
    for i in range(len(nonzeros)):
        column = unsigned(nonzeros[i]["slot"])
        total = plus(inverse.values[unsigned(row), column], factor * nonzeros[i]["value"])
        set_entry(inverse, row, column, total)


@inlined
def set_entry(inverse: SparseInverse, row: int, column: int, value: float) -> None:
    """Set one entry of the matrix, and keep the bit sets of its row and its column true."""
    row = unsigned(row)
    column = unsigned(column)
    was_zero = inverse.values[row, column] == 0.0
    is_zero = value == 0.0
    if was_zero != is_zero:
        inverse.nonzero_bits[ROW, row, word_of(column)] ^= bit_of(column)
        inverse.nonzero_bits[COLUMN, column, word_of(row)] ^= bit_of(row)
    inverse.values[row, column] = value
