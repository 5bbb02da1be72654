"""A row of a MATPOWER case's `gencost` as points of a cost curve."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from tlmp_gym.arrays import Floats
from tlmp_gym.errors import InputError
from tlmp_gym.readers.grid_imports.cost_curves import BLOCKS, TOLERANCE_MW, Point

# MATPOWER numbers its cost models so.
_PIECEWISE = 1
_POLYNOMIAL = 2


class Curve(NamedTuple):
    points: list[Point]  # from the least output to the most, with one at zero if that lies between
    no_load_cost: float  # $/h: a polynomial's constant term
    price_error: float | None  # $/MWh, if it was cut into blocks: how far they miss its slope


def read_curve(name: str, row: Floats, least: float, most: float, blocks: int | None) -> Curve:
    """The cost of the generator `name` between its `least` and its `most` output."""
    model, values = _model_and_values(name, row)
    has_range = most - least > TOLERANCE_MW
    outputs = np.array([least, most])
    cost_of: Any
    if model == _POLYNOMIAL:
        cost_of = np.poly1d(values)
        cut = cost_of.order > 1
    else:
        mw = values[::2]
        dollars = values[1::2]
        rises = len(mw) > 1 and (np.diff(mw) > 0).all()
        if has_range and not rises:
            raise InputError(f"the cost points of {name} in mpc.gencost must rise in output")
        # MATPOWER carries the end pieces on beyond the points.
        cost_of = make_interp_spline(mw, dollars, 1) if rises else np.poly1d(dollars[:1])
        outputs = np.r_[least, mw[(mw > least + TOLERANCE_MW) & (mw < most - TOLERANCE_MW)], most]
        cut = blocks is not None and blocks < len(outputs) - 1
    corners = outputs
    if not has_range:
        outputs = outputs[-1:]
    elif cut:
        outputs = np.linspace(least, most, 1 + (blocks or BLOCKS))
    if least < 0 < most:
        outputs = np.union1d(outputs[np.abs(outputs) > TOLERANCE_MW], 0.0)
    return Curve(
        points=list(zip(outputs.tolist(), cost_of(outputs).tolist(), strict=True)),
        no_load_cost=float(values[-1]) if model == _POLYNOMIAL else 0.0,
        price_error=_price_error(cost_of, outputs, corners) if cut and has_range else None,
    )


def _model_and_values(name: str, row: Floats) -> tuple[int, Floats]:
    """The row's own coefficients or points, without whatever pads it to the table's width."""
    model = row[0]
    size = row[3]
    if model not in (_PIECEWISE, _POLYNOMIAL) or not (size > 0 and size.is_integer()):
        raise InputError(f"the row of mpc.gencost for {name} is neither piecewise nor a polynomial")
    needed = 4 + int(size) * (2 if model == _PIECEWISE else 1)
    if len(row) < needed:
        raise InputError(
            f"the row of mpc.gencost for {name} has {len(row)} values, and needs {needed}"
        )
    if not np.isfinite(row[4:needed]).all():
        raise InputError(f"the cost of {name} in mpc.gencost must be finite")
    return int(model), row[4:needed]


def _price_error(cost_of: Any, outputs: Floats, corners: Floats) -> float:
    """The widest gap between a block's price and the curve's slope anywhere within the block."""
    error = 0.0
    for start, end in pairwise(outputs):
        price = (cost_of(end) - cost_of(start)) / (end - start)
        if isinstance(cost_of, np.poly1d):
            # The slope is at its extremes at the block's ends, or where the curve changes its bend.
            bends = np.clip(cost_of.deriv(2).roots.real, start, end)
            slopes = cost_of.deriv()(np.r_[start, bends, end])
        else:
            inside = (corners > start + TOLERANCE_MW) & (corners < end - TOLERANCE_MW)
            ends = np.r_[start, corners[inside], end]
            slopes = np.diff(cost_of(ends)) / np.diff(ends)
        error = max(error, float(np.abs(slopes - price).max()))
    return error
