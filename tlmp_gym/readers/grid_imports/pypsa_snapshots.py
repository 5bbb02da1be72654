"""A PyPSA network's snapshots as the intervals of a day."""

import math
from typing import Any

import numpy as np
import pandas as pd

from tlmp_gym.errors import InputError
from tlmp_gym.readers.grid_imports.cost_curves import count


def interval_hours(network: Any, notes: list[str]) -> float:
    """How long a snapshot lasts.

    PyPSA has one weighting for costs and another for the energy in stores, where we have one
    length. With storage units the second decides, since it shapes the dispatch. Without them
    either will do, and we prefer the one that the time stamps bear out.
    """
    weightings = network.snapshot_weightings
    has_storage = network.components["StorageUnit"].static["active"].any()
    columns = ["stores"] if has_storage else ["objective", "stores"]
    lengths = [_constant(weightings[column]) for column in columns]
    if not any(lengths):
        raise InputError("its snapshots stand for different lengths of time; resample them")
    usable = [length for length in lengths if length and 0 < length <= 24]
    if not usable:
        raise InputError("its snapshots must each stand for more than 0 and at most 24 hours")
    step = _stamp_step(network.snapshots)
    borne_out = [length for length in usable if step and math.isclose(length, step, rel_tol=1e-3)]
    hours = (borne_out or usable)[0]
    if step and not borne_out:
        notes.append(
            f"An interval lasts {60 * hours:g} minutes, as the snapshots' weightings say, "
            f"though their time stamps are {60 * step:g} minutes apart."
        )
    cost_weight = _constant(weightings["objective"])
    if cost_weight is None:
        notes.append("Dropped the snapshots' unequal weights in the objective.")
    elif not math.isclose(cost_weight, hours):
        notes.append(
            f"Dropped the snapshots' weight of {cost_weight:g} in the objective: costs are for "
            f"intervals of {60 * hours:g} minutes, "
            f"so PyPSA's are {cost_weight / hours:g} times ours."
        )
    return hours


def intervals_a_day(snapshots: int, hours: float, notes: list[str]) -> int:
    """The snapshots of 24 hours, or all of them if they fill no day."""
    per_day = round(24 / hours)
    if snapshots < per_day or not math.isclose(per_day * hours, 24):
        return snapshots
    if left := snapshots % per_day:
        notes.append(
            f"The last {count(left, 'snapshot')} fill no day, and are only looked ahead to."
        )
    return per_day


def _constant(weights: Any) -> float | None:
    first = float(weights.iloc[0])
    return first if np.allclose(weights, first, rtol=1e-9, atol=0) else None


def _stamp_step(snapshots: Any) -> float | None:
    """The usual hours from one time stamp to the next, if the snapshots are times."""
    if not isinstance(snapshots, pd.DatetimeIndex) or len(snapshots) < 2:
        return None
    return float(np.median((snapshots[1:] - snapshots[:-1]).total_seconds())) / 3600
