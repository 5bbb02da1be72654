"""Array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Records = NDArray[Any]  # a structured array: each entry has named fields


def fields(floats: str = "", ints: str = "") -> np.dtype[Any]:
    """The type of a structured array whose entries have these fields, the floats first.

    Each argument lists names with spaces between them, as in `fields("low high", "row")`.
    """
    float_fields = [(name, "f8") for name in floats.split()]
    int_fields = [(name, "i8") for name in ints.split()]
    return np.dtype(float_fields + int_fields, align=True)
