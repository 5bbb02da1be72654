"""Whether 01/02/2024 is in January or in February."""

import re

import numpy as np
from numpy.typing import NDArray

from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.numbers import as_text
from tlmp_gym.readers.files.table import Table
from tlmp_gym.readers.load_series.row_times import TimeReader
from tlmp_gym.readers.load_series.settings import LoadSettings
from tlmp_gym.readers.load_series.time_grid import usual_step
from tlmp_gym.readers.load_series.timeline import Timeline, build_timeline

_ORDER_NAMES = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}


def try_date_orders(
    table: Table,
    values: NDArray[np.float64],
    readers: list[TimeReader],
    labels: list[int],
    settings: LoadSettings,
) -> Timeline:
    """The timeline under the one order of day and month that makes an unbroken series."""
    possible = sorted(set().union(*(reader.date_orders() for reader in readers)))
    orders = [settings.date_order] if settings.date_order else possible or ["ymd"]
    timelines: dict[str, Timeline] = {}
    refusals: list[tuple[float, InputError]] = []
    for order in orders:
        if order == "ymd" and timelines:
            break  # A year of two digits comes first only if nothing else makes sense.
        span = np.inf
        try:
            span = max(float(np.ptp(reader.days(order))) for reader in readers)
            times = [readers[-1].times(order)]
            if len(readers) == 2:  # a count of periods cannot show their length as well as stamps
                times.insert(0, readers[0].times(order, usual_step(times[0].clock)))
            dated = readers[0].columns.dated
            timelines[order] = build_timeline(table, values, times, labels, settings, dated)
        except InputError as refusal:
            # Under the right order the dates lie closest together, or stay valid for longest.
            row = re.search(r": row (\d+): ", str(refusal))
            refusals.append((span if span < np.inf else 1e15 - int(row[1] if row else 0), refusal))
    if not timelines:
        raise min(refusals, key=lambda pair: pair[0])[1]
    order = next(iter(timelines))
    if any(not np.array_equal(line.starts, timelines[order].starts) for line in timelines.values()):
        order = _customary_order(table, readers, timelines)
    if possible:
        timelines[order].notes.insert(0, f"Dates are read as {_ORDER_NAMES[order]}.")
    return timelines[order]


def _customary_order(
    table: Table, readers: list[TimeReader], timelines: dict[str, Timeline]
) -> str:
    """The order that the file's other habits give away, when the dates fit both."""
    steps = {order: line.step for order, line in timelines.items()}
    if len(set(steps.values())) > 1:
        return min(steps, key=steps.__getitem__)
    reader = next(reader for reader in readers if reader.date_orders())
    roles = reader.columns.roles
    example = as_text(table.cells(roles.get("stamp", roles.get("date", 0)))[0])
    if re.match(r"\d+\. ?\d+\.", example):
        return "dmy"
    context = " ".join([*table.headers, *map(as_text, table.rows[0][1])]).replace("_", " ")
    if re.search(r"(?i)\b[ecmp][sdp]t\b", context):
        return "mdy"
    if re.search(r"(?i)\b(ces?t|ees?t|bst|ae[sd]t)\b", context):
        return "dmy"
    raise table.error(
        f'{example!r} could be day/month or month/day; set demand.date_order to "dmy" or "mdy"',
        0,
    )
