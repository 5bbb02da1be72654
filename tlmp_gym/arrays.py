"""Array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Records = NDArray[Any]  # a structured array: each entry has named fields


def fields(floats: str = "", ints: str = "") -> np.dtype[Any]:
    """The type of a table's entries, from the names of their fields."""
    named = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in ints.split()]
    return np.dtype(named, align=True)
