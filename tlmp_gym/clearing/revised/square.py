"""A square matrix that is nearly all zeros. Bits mark where each row and column is not."""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.clearing.dense.tableau import plus
from tlmp_gym.clearing.revised.bits import bit, lowest, word_of
from tlmp_gym.jit import allocating, inlined, signed, unsigned

ROW, COLUMN = signed(0), signed(1)  # a line is either
NONZERO = fields("value", "place")


class Square(NamedTuple):
    values: Floats
    marks: np.ndarray  # [ROW | COLUMN, line, word]
    size: Ints  # one entry: how much of the room is in use
    total: Floats  # a sum of lines, between `add_line` and `take_total`; else zeros
    in_total: np.ndarray  # [word]: its marks


@allocating
def new_square(room: int) -> Square:
    words = room // 64 + 1
    matrix = np.empty((room, room)), np.empty((2, room, words), np.uint64), np.empty(1, np.int64)
    return Square(*matrix, np.zeros(room), np.zeros(words, np.uint64))


@inlined
def grow(square: Square) -> None:
    """By a row and a column of zeros."""
    last = square.size[0]
    square.size[0] += 1
    for place in range(last + 1):
        square.values[unsigned(last), place] = square.values[place, unsigned(last)] = 0.0
    for word in range(square.marks.shape[2]):
        square.marks[ROW, last, word] = square.marks[COLUMN, last, word] = 0


@inlined
def add_line(square: Square, kind: int, line: int, factor: float) -> None:
    """Add a multiple of a line to the total."""
    line, words = unsigned(line), square.marks[unsigned(kind), unsigned(line)]
    for word in range(square.size[0] // 64 + 1):
        marks = words[word]
        square.in_total[word] |= marks
        while marks:
            place, marks = lowest(word, marks)
            value = square.values[place, line] if kind else square.values[line, place]
            square.total[place] = plus(square.total[place], factor * value)


@inlined
def take_total(square: Square, entries: Records) -> int:
    """List the total's nonzero `entries` in order, count them, and begin a new total."""
    found = 0
    for word in range(square.size[0] // 64 + 1):
        marks, square.in_total[word] = square.in_total[word], 0
        while marks:
            place, marks = lowest(word, marks)
            own = entries[unsigned(found)]
            own["place"], own["value"], square.total[place] = place, square.total[place], 0.0
            found += own["value"] != 0.0
    return signed(found)


@inlined
def add_entries(square: Square, row: int, entries: Records, factor: float) -> None:
    for i in range(len(entries)):
        column = unsigned(entries[i]["place"])
        total = plus(square.values[unsigned(row), column], factor * entries[i]["value"])
        put(square, row, column, total)


@inlined
def put(square: Square, row: int, column: int, value: float) -> None:
    row, column = unsigned(row), unsigned(column)
    if (square.values[row, column] == 0.0) != (value == 0.0):
        square.marks[ROW, row, word_of(column)] ^= bit(column)
        square.marks[COLUMN, column, word_of(row)] ^= bit(row)
    square.values[row, column] = value
