"""Handle tables with several rows for one time.

Such rows may be for zones, whose loads are added up. They may also be for different series, such
as actual and forecast load, and then the user must choose with `demand.filter`.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tlmp_gym.readers.files.numbers import as_text, is_number
from tlmp_gym.readers.files.table import Table, folded, listing, words
from tlmp_gym.readers.load_series.series import Routine
from tlmp_gym.readers.load_series.settings import LoadSettings
from tlmp_gym.readers.load_series.time_columns import REPEAT_FLAGS, zone_column

_ZONE_HEADER = re.compile(
    r"zon[ea]|area|r[ée]gi[oó]n|location|node|name|country|state|province|utility|authority"
    r"|respondent|gebiet|district|feeder|station|site|subsystem|\b(bus|ba|subba|tso|lrz|ptid|city)\b"
)
_TOTAL_WORDS = {"total", "totals", "sum", "all", "system", "rto", "gesamt", "summe", "national"}
_KINDS_OF_SERIES = {
    "forecast",
    "prognose",
    "actual",
    "actuals",
    "scheduled",
    "estimated",
    "price",
    "generation",
    "wind",
    "solar",
    "net",
    "gross",
}


class RowZones(NamedTuple):
    """The zone of each row of a table."""

    column: int | None
    """The column that names the zones. If it is None, all rows are in one zone without a name."""
    labels: list[str]
    codes: NDArray[np.int64]
    """For each row, the index of its zone in `labels`."""


def apply_filter(table: Table, settings: LoadSettings, notes: list[str]) -> Table:
    """The rows that `demand.filter` keeps."""
    for name, wanted in (settings.filter or {}).items():
        column = table.find(name, "a key of demand.filter")
        cells = table.cells(column)
        labels = {cell: folded(cell) for cell in dict.fromkeys(cells)}
        values = [
            as_text(value) if isinstance(value, float) else str(value)
            for value in (wanted if isinstance(wanted, list) else [wanted])
        ]
        absent = [value for value in values if folded(value) not in labels.values()]
        if absent or not values:
            choices = listing((as_text(cell) for cell in labels if cell != ""), most=25)
            raise table.error(
                f"no row has {listing(absent) or 'an empty list'} in column {name!r}; set "
                f"demand.filter to some of {choices}"
            )
        keys = set(map(folded, values))
        table = table.keep(labels[cell] in keys for cell in cells)
        notes.append(
            Routine(f"Kept the {len(table.rows)} rows where {name!r} is {listing(values)}.")
        )
    return table


def label_columns(table: Table, excluded: set[int]) -> list[int]:
    """The columns that could name a zone. Those with a zone's header come first, text first."""

    def rank(column: int) -> tuple[bool, bool]:
        return not has_zone_header(table, column), not _has_text(table, column)

    columns = [
        column
        for column in range(len(table.headers))
        if column not in excluded and (has_zone_header(table, column) or _has_text(table, column))
    ]
    return sorted(columns, key=rank)


def _has_text(table: Table, column: int) -> bool:
    return not all(map(is_number, table.sample(column)))


def refuse_untimed_zones(table: Table, load_column: int) -> None:
    """Refuse a table that has several zones but no times, which would pass for one sequence."""
    for column, header in enumerate(table.headers):
        if column != load_column and has_zone_header(table, column) and _has_text(table, column):
            labels, codes = _encode(table, column)
            if len(labels) > 1 and np.bincount(codes).min() > 1:
                raise table.error(
                    f"has rows for {listing(labels)} in column {header!r} but no times; set "
                    "demand.filter to one of them, or demand.time_column = [] to keep every row"
                )


def refuse_mixed_series(
    table: Table, time_columns: Iterable[int], candidates: list[int], settings: LoadSettings
) -> None:
    """Refuse a table in which one time has rows that must not be added up.

    The refusal names each of the `candidates` that tells such rows apart.
    """
    times = list(zip(*map(table.cells, time_columns), strict=True))
    mixed = {}
    for column in candidates:
        labels, codes = _encode(table, column)
        splits = len(set(zip(times, codes.tolist(), strict=True))) > len(set(times))
        is_clock = column == zone_column(table) or words(table.headers[column]) & REPEAT_FLAGS
        recurs = len(labels) <= len(times) / 2
        if (
            splits
            and recurs
            and not is_clock
            and not _may_be_summed(table, column, labels, settings)
        ):
            mixed[table.headers[column]] = labels
    if mixed:
        series = " and ".join(
            f"{listing(labels)} in column {header!r}" for header, labels in mixed.items()
        )
        raise table.error(
            f"one time has rows for {series}, which may not be zones; {_filter_advice(mixed)}"
        ) from None


def find_zones(
    table: Table,
    times: NDArray[np.int64],
    usable: NDArray[np.bool_],
    candidates: list[int],
    settings: LoadSettings,
) -> RowZones:
    """Find the column among `candidates` that best tells rows of the same time apart.

    Only `usable` rows count as evidence: those outside an hour that a clock change may repeat.
    """
    _, time_ranks = np.unique(times[usable], return_inverse=True)
    best = RowZones(column=None, labels=[""], codes=np.zeros_like(times))
    fewest_repeats = _count_repeats(time_ranks)
    for column in candidates:
        if fewest_repeats == 0:
            break
        labels, codes = _encode(table, column)
        repeats = _count_repeats(time_ranks * len(labels) + codes[usable])
        # Zones recur from time to time; a serial number or a remark does not.
        most_rows_at_one_time = np.bincount(time_ranks).max()
        if repeats < fewest_repeats and len(labels) <= 2 * most_rows_at_one_time:
            best = RowZones(column, labels, codes)
            fewest_repeats = repeats
    if best.column is None or fewest_repeats > 0:
        return best
    if not _may_be_summed(table, best.column, best.labels, settings):
        header = table.headers[best.column]
        raise table.error(
            f"each time has rows for {listing(best.labels)} in column {header!r}, "
            f"which may not be zones; {_filter_advice([header])}"
        )
    return best


def _count_repeats(keys: NDArray[np.int64]) -> int:
    return len(keys) - len(np.unique(keys))


def zones_to_add(
    table: Table, column: int, labels: list[str], loads: NDArray[np.float64], settings: LoadSettings
) -> tuple[list[int], str]:
    """Choose the zones whose sum is the load, so that nothing is counted twice.

    Args:
        table: The table, for messages.
        column: The column that names the zones.
        labels: The zones' names.
        loads: The values by [time, zone], with NaN for none.
        settings: If `demand.filter` names this column, all the zones that it kept are added.

    Returns:
        The indices of all the zones, or of just the one that is their total, and a note.
    """
    header = table.headers[column]
    all_zones = list(range(len(labels)))
    summed = f"Summed the {len(labels)} zones of {header!r}: {listing(labels)}."
    if _is_filtered(table, column, settings):
        totals = [label for label in labels if _is_called_total(label)]
        if totals:
            raise table.error(f"demand.filter adds the total {totals[0]!r} to its parts; drop one")
        return all_zones, summed

    complete = loads[~np.isnan(loads).any(axis=1)]  # the times at which every zone has a value
    sizes = np.abs(complete).sum(axis=0)
    largest = int(sizes.argmax())
    if _is_grand_total(complete, largest, labels):
        return [largest], f"Took {labels[largest]!r} of {header!r}, the total of the other zones."
    ranked = np.argsort(-sizes).tolist()
    if any(
        _is_called_total(labels[zone]) or _is_subtotal(complete, zone, sizes) for zone in ranked
    ):
        time_count = max(len(complete), 1)
        means = ", ".join(
            f"{labels[zone]!r} {sizes[zone] / time_count:,.6g}" for zone in ranked[:40]
        )
        raise table.error(
            f"some zones of column {header!r} look like a total of others, which would count "
            f"twice; their means are {means}; {_filter_advice([header])}"
        )
    return all_zones, summed


def _is_grand_total(loads: NDArray[np.float64], zone: int, labels: list[str]) -> bool:
    """Whether a zone is the sum of all the others. One that is called a total may be a bit off."""
    others = np.delete(loads, zone, axis=1).sum(axis=1)
    if _is_called_total(labels[zone]):
        return _agree(loads[:, zone], others, tolerance=0.05)
    # Zones in fixed proportions, as in made-up data, can add up to another by chance.
    neighbour_shares = loads[:, zone - 1] / np.where(others == 0, 1, others)
    shares_vary = len(np.unique(neighbour_shares.round(3))) >= 3
    return len(labels) > 2 and shares_vary and _agree(loads[:, zone], others, tolerance=1e-3)


def _is_subtotal(loads: NDArray[np.float64], zone: int, sizes: NDArray[np.float64]) -> bool:
    """Whether a zone is the sum of all the smaller ones, or of some that a regression finds."""
    stride = len(loads) // 500 + 1  # Up to 500 times are evidence enough.
    parts = loads[::stride, sizes < sizes[zone]]
    total = loads[::stride, zone]
    if not 2 <= parts.shape[1] <= 200:
        return False
    if _agree(total, parts.sum(axis=1), tolerance=5e-3):
        return True
    if len(parts) < parts.shape[1] + 2:
        return False
    weights = np.linalg.lstsq(parts, total, rcond=None)[0]
    chosen = weights > 0.5
    return chosen.sum() >= 2 and _agree(total, parts[:, chosen].sum(axis=1), tolerance=1e-3)


def _agree(total: NDArray[np.float64], parts: NDArray[np.float64], tolerance: float) -> bool:
    """Whether two series are within a relative `tolerance` at 95% of the times or more."""
    close = np.abs(total - parts) <= tolerance * np.abs(total)
    return bool(len(close) and close.mean() >= 0.95)


def _encode(table: Table, column: int) -> tuple[list[str], NDArray[np.int64]]:
    """A column's distinct labels, whatever their case, and each row's index among them."""
    cells = table.cells(column)
    labels: dict[str, str] = {}
    for cell in dict.fromkeys(cells):
        labels.setdefault(folded(cell), as_text(cell))
    places = {key: place for place, key in enumerate(labels)}
    codes = {cell: places[folded(cell)] for cell in set(cells)}
    return list(labels.values()), np.array([codes[cell] for cell in cells], dtype=np.int64)


def has_zone_header(table: Table, column: int) -> bool:
    """Whether a column's header is a word for a place, such as 'Region' but not 'Time Zone'."""
    header = folded(table.headers[column])
    return bool(_ZONE_HEADER.search(header)) and "time" not in header


def _is_called_total(label: str) -> bool:
    return bool(words(label) & _TOTAL_WORDS)


def _is_filtered(table: Table, column: int, settings: LoadSettings) -> bool:
    return any(table.find(name, "demand.filter") == column for name in settings.filter or {})


def _may_be_summed(table: Table, column: int, labels: list[str], settings: LoadSettings) -> bool:
    """Whether the user chose a column's labels, or they are zones of one kind of series."""
    if _is_filtered(table, column, settings):
        return True
    kinds = {frozenset(words(label) & _KINDS_OF_SERIES) for label in labels}
    return has_zone_header(table, column) and len(kinds) == 1


def _filter_advice(headers: Iterable[str]) -> str:
    """How to set `demand.filter`. It names no value, since only the user knows the load's."""
    keys = ", ".join(f'"{header}" = ...' for header in headers)
    return f"set demand.filter = {{{keys}}} to the one that you mean, or a list of those to add up"
