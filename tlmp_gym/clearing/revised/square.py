"""A square matrix that is nearly all zeros. Bits mark where each row and column is not."""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.dense.tableau import ROUNDING
from tlmp_gym.jit import allocating, inlined, kernel, signed, unsigned

ROW, COLUMN = signed(0), signed(1)  # a line is either
# Each shift of a de Bruijn number has other top bits, so a product tells which one bit is set.
_DE_BRUIJN = 0x03F79D71B4CB0A89
_BIT_OF = np.argsort([(_DE_BRUIJN << bit) % 2**64 >> 58 for bit in range(64)])


class Square(NamedTuple):
    values: Floats  # only those that are marked mean anything
    marks: np.ndarray  # [ROW | COLUMN, line, word]
    places: Ints  # what `nonzero` found last


@allocating
def new_square(size: int) -> Square:
    marks = np.empty((2, size, size // 64 + 1), np.uint64)
    return Square(np.empty((size, size)), marks, np.empty(size, np.int64))


@inlined
def erase(square: Square) -> None:
    for line in range(len(square.values)):
        for word in range(square.marks.shape[2]):
            square.marks[ROW, line, word] = square.marks[COLUMN, line, word] = 0


@inlined
def entry(square: Square, kind: int, line: int, place: int) -> float:
    if not square.marks[kind, unsigned(line), unsigned(place >> 6)] & _bit(place):
        return 0.0
    row, column = (place, line) if kind else (line, place)
    return square.values[unsigned(row), unsigned(column)]


@inlined
def put(square: Square, kind: int, line: int, place: int, value: float) -> None:
    row, column = (place, line) if kind else (line, place)
    square.values[unsigned(row), unsigned(column)] = value
    for words, bit in ((square.marks[ROW, row], column), (square.marks[COLUMN, column], row)):
        others = words[unsigned(bit >> 6)] & ~_bit(bit)
        words[unsigned(bit >> 6)] = others | _bit(bit) if value != 0.0 else others


@inlined
def add(square: Square, kind: int, line: int, place: int, amount: float) -> None:
    """What cancels becomes exactly zero, or rounding noise would fill the square."""
    before = entry(square, kind, line, place)
    total = before + amount
    put(square, kind, line, place, total if abs(total) > ROUNDING * abs(before) else 0.0)


@inlined
def nonzero(square: Square, kind: int, line: int) -> int:
    """List a line's places in `square.places`, in order, and count them."""
    found = 0
    for word in range(square.marks.shape[2]):
        marks = square.marks[kind, unsigned(line), word]
        while marks:
            lowest = marks & (~marks + unsigned(1))
            bit = _BIT_OF[lowest * unsigned(_DE_BRUIJN) >> unsigned(58)]
            square.places[unsigned(found)] = 64 * word + bit
            marks, found = marks ^ lowest, found + 1
    return signed(found)


@kernel
def add_line(square: Square, kind: int, target: int, source: int, factor: float) -> None:
    for i in range(nonzero(square, kind, source)):
        place = square.places[i]
        add(square, kind, target, place, factor * entry(square, kind, source, place))


@kernel
def take_line(square: Square, kind: int, line: int, values: Floats) -> int:
    """As `nonzero`, but it also moves the line's entries into `values`, leaving zeros."""
    found = nonzero(square, kind, line)
    for i in range(found):
        values[i] = entry(square, kind, line, square.places[i])
        put(square, kind, line, square.places[i], 0.0)
    return found


@inlined
def _bit(place: int) -> int:
    return unsigned(1) << unsigned(place & 63)
