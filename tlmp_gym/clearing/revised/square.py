"""A square matrix that is nearly all zeros. Bits mark where each row and column is not."""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Table, fields
from tlmp_gym.clearing.dense.tableau import ROUNDING
from tlmp_gym.jit import allocating, inlined, signed, unsigned

ROW, COLUMN = signed(0), signed(1)  # a line is either
# Each shift of a de Bruijn number has other top bits, so a product tells which one bit is set.
_DE_BRUIJN = 0x03F79D71B4CB0A89
_BIT_OF = np.argsort([(_DE_BRUIJN << bit) % 2**64 >> 58 for bit in range(64)])


ENTRY = fields("value", "place")


class Square(NamedTuple):
    values: Floats  # only those that are marked mean anything
    marks: np.ndarray  # [ROW | COLUMN, line, word]
    total: Floats  # a sum of lines, between `add_line` and `take_total`; else zeros
    in_total: np.ndarray  # [word]: its marks
    words: Ints  # one entry: how many of a line's words may have marks


@allocating
def new_square(size: int) -> Square:
    marks = np.empty((2, size, size // 64 + 1), np.uint64)
    return Square(
        np.empty((size, size)),
        marks,
        np.zeros(size),
        np.zeros(size // 64 + 1, np.uint64),
        np.empty(1, np.int64),
    )


@inlined
def reach(square: Square, size: int) -> None:
    """No line or place beyond this has been used."""
    square.words[0] = size // 64 + 1


@inlined
def erase(square: Square) -> None:
    reach(square, 0)
    for line in range(len(square.values)):
        for word in range(square.marks.shape[2]):
            square.marks[ROW, line, word] = square.marks[COLUMN, line, word] = 0


@inlined
def entry(square: Square, row: int, column: int) -> float:
    value = square.values[unsigned(row), unsigned(column)]
    return value if square.marks[ROW, unsigned(row), unsigned(column >> 6)] & _bit(column) else 0.0


@inlined
def put(square: Square, row: int, column: int, value: float) -> None:
    _change(square, row, column, entry(square, row, column), value)


@inlined
def add(square: Square, row: int, column: int, amount: float) -> None:
    before = entry(square, row, column)
    _change(square, row, column, before, _plus(before, amount))


@inlined
def _change(square: Square, row: int, column: int, before: float, value: float) -> None:
    square.values[unsigned(row), unsigned(column)] = value
    flips = unsigned((before == 0.0) != (value == 0.0))
    square.marks[ROW, unsigned(row), unsigned(column >> 6)] ^= flips * _bit(column)
    square.marks[COLUMN, unsigned(column), unsigned(row >> 6)] ^= flips * _bit(row)


@inlined
def add_line(square: Square, kind: int, line: int, factor: float) -> None:
    """Add a multiple of a line to the total."""
    for word in range(square.words[0]):
        marks = square.marks[unsigned(kind), unsigned(line), word]
        square.in_total[word] |= marks
        while marks:
            place, marks = _lowest(word, marks)
            value = (
                square.values[place, unsigned(line)]
                if kind
                else square.values[unsigned(line), place]
            )
            square.total[place] = _plus(square.total[place], factor * value)


@inlined
def take_total(square: Square, entries: Table) -> int:
    """List the total's nonzero `entries` in order, count them, and begin a new total."""
    found = 0
    for word in range(square.words[0]):
        marks, square.in_total[word] = square.in_total[word], 0
        while marks:
            place, marks = _lowest(word, marks)
            own = entries[unsigned(found)]
            own["place"], own["value"], square.total[place] = place, square.total[place], 0.0
            found += own["value"] != 0.0
    return signed(found)


@inlined
def _plus(before: float, amount: float) -> float:
    """What cancels becomes exactly zero, or rounding noise would fill the square."""
    total = before + amount
    return total if abs(total) > ROUNDING * abs(before) else 0.0


@inlined
def _lowest(word: int, marks: int) -> tuple[int, int]:
    """The place of a word's first mark, and the marks that are left."""
    lowest = marks & (~marks + unsigned(1))
    bit = _BIT_OF[lowest * unsigned(_DE_BRUIJN) >> unsigned(58)]
    return unsigned(64 * word + bit), marks ^ lowest


@inlined
def _bit(place: int) -> int:
    return unsigned(1) << unsigned(place & 63)
