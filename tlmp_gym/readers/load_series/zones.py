"""Several rows for one time: filtering them, and adding up the zones that explain them."""

import re
from collections.abc import Iterable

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
_KINDS_OF_SERIES = {"forecast", "prognose", "actual", "actuals", "scheduled", "estimated"}
_KINDS_OF_SERIES |= {"price", "generation", "wind", "solar", "net", "gross"}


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
            raise table.error(
                f"no row has {listing(absent) or 'an empty list'} in column {name!r}; set "
                f"demand.filter to some of {listing((as_text(c) for c in labels if c != ''), 25)}"
            )
        keys = set(map(folded, values))
        table = table.keep(labels[cell] in keys for cell in cells)
        notes.append(
            Routine(f"Kept the {len(table.rows)} rows where {name!r} is {listing(values)}.")
        )
    return table


def label_columns(table: Table, excluded: set[int]) -> list[int]:
    """The columns that could name a zone, those with the likeliest headers first."""
    columns = [
        at
        for at in range(len(table.headers))
        if at not in excluded
        and (has_zone_header(table, at) or not all(map(is_number, table.sample(at))))
    ]
    return sorted(
        columns,
        key=lambda at: (not has_zone_header(table, at), all(map(is_number, table.sample(at)))),
    )


def refuse_untimed_zones(table: Table, load_column: int) -> None:
    """Without times, rows of several zones cannot be added up, and would pass for a sequence."""
    for column, header in enumerate(table.headers):
        if (
            column != load_column
            and has_zone_header(table, column)
            and not all(map(is_number, table.sample(column)))
        ):
            labels, codes = _encode(table, column)
            if len(labels) > 1 and np.bincount(codes).min() > 1:
                raise table.error(
                    f"has rows for {listing(labels)} in column {header!r} but no times; set "
                    "demand.filter to one of them, or demand.time_column = [] to keep every row"
                )


def refuse_mixed_series(
    table: Table, time_columns: Iterable[int], candidates: list[int], settings: LoadSettings
) -> None:
    """Name every column that tells rows of one time apart, and whose rows must not be added up."""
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
        found = " and ".join(f"{listing(own)} in column {name!r}" for name, own in mixed.items())
        raise table.error(
            f"one time has rows for {found}, which may not be zones; {_filter_advice(mixed)}"
        ) from None


def find_zones(
    table: Table,
    times: NDArray[np.int64],
    usable: NDArray[np.bool_],
    candidates: list[int],
    settings: LoadSettings,
) -> tuple[int | None, list[str], NDArray[np.int64]]:
    """The column that tells rows of the same time apart, its labels, and each row's among them.

    Only `usable` rows count as evidence: those outside an hour that a clock change may repeat.
    """
    ranks = np.unique(times[usable], return_inverse=True)[1]
    fewest = len(ranks) - len(np.unique(ranks))
    best: tuple[int | None, list[str], NDArray[np.int64]] = (None, [""], np.zeros_like(times))
    for column in candidates if fewest else []:
        labels, codes = _encode(table, column)
        repeats = len(ranks) - len(np.unique(ranks * len(labels) + codes[usable]))
        # Zones recur from time to time; a serial number or a remark does not.
        if repeats < fewest and len(labels) <= 2 * np.bincount(ranks).max():
            best, fewest = (column, labels, codes), repeats
        if not fewest:
            break
    if best[0] is not None and not fewest and not _may_be_summed(table, best[0], best[1], settings):
        raise table.error(
            f"each time has rows for {listing(best[1])} in column {table.headers[best[0]]!r}, "
            f"which may not be zones; {_filter_advice([table.headers[best[0]]])}"
        )
    return best


def add_zones(
    table: Table, column: int, labels: list[str], loads: NDArray[np.float64], settings: LoadSettings
) -> tuple[list[int], str]:
    """Which columns of `loads` (a row per time, a column per zone) to add up, and a note."""
    header = table.headers[column]
    everything = list(range(len(labels)))
    summed = f"Summed the {len(labels)} zones of {header!r}: {listing(labels)}."
    if _is_filtered(table, column, settings):
        named = [label for label in labels if _is_called_total(label)]
        if named:
            raise table.error(f"demand.filter adds the total {named[0]!r} to its parts; drop one")
        return everything, summed
    whole = loads[~np.isnan(loads).any(axis=1)]
    sizes = np.abs(whole).sum(axis=0)
    largest = int(sizes.argmax())
    others = np.delete(whole, largest, axis=1).sum(axis=1)
    if _is_called_total(labels[largest]):
        is_total = _agree(whole[:, largest], others, 0.05)
    else:
        # Zones in fixed proportions, as in made-up data, can add up to another by chance.
        shares = whole[:, largest - 1] / np.where(others == 0, 1, others)
        varied = len(np.unique(shares.round(3))) >= 3
        is_total = len(labels) > 2 and varied and _agree(whole[:, largest], others, 1e-3)
    if is_total:
        return [largest], f"Took {labels[largest]!r} of {header!r}, the total of the other zones."
    for zone in np.argsort(-sizes).tolist():
        if _is_called_total(labels[zone]) or _is_subtotal(whole, zone, sizes):
            ranked = np.argsort(-sizes).tolist()
            means = ", ".join(
                f"{labels[z]!r} {sizes[z] / max(len(whole), 1):,.6g}" for z in ranked[:40]
            )
            raise table.error(
                f"some zones of column {header!r} look like a total of others, which would count "
                f"twice; their means are {means}; {_filter_advice([header])}"
            )
    return everything, summed


def _is_subtotal(loads: NDArray[np.float64], zone: int, sizes: NDArray[np.float64]) -> bool:
    """Whether a zone is the sum of all the smaller ones, or of some that a regression finds."""
    parts = loads[:: len(loads) // 500 + 1, sizes < sizes[zone]]
    own = loads[:: len(loads) // 500 + 1, zone]
    if not 2 <= parts.shape[1] <= 200:
        return False
    if _agree(own, parts.sum(axis=1), 5e-3):
        return True
    if len(parts) < parts.shape[1] + 2:
        return False
    chosen = np.linalg.lstsq(parts, own, rcond=None)[0] > 0.5
    return chosen.sum() >= 2 and _agree(own, parts[:, chosen].sum(axis=1), 1e-3)


def _agree(total: NDArray[np.float64], parts: NDArray[np.float64], tolerance: float) -> bool:
    close = np.abs(total - parts) <= tolerance * np.abs(total)
    return bool(len(close) and close.mean() >= 0.95)


def _encode(table: Table, column: int) -> tuple[list[str], NDArray[np.int64]]:
    cells = table.cells(column)
    labels: dict[str, str] = {}
    for cell in dict.fromkeys(cells):
        labels.setdefault(folded(cell), as_text(cell))
    places = {key: place for place, key in enumerate(labels)}
    codes = {cell: places[folded(cell)] for cell in set(cells)}
    return list(labels.values()), np.array([codes[cell] for cell in cells], dtype=np.int64)


def has_zone_header(table: Table, column: int) -> bool:
    header = folded(table.headers[column])
    return bool(_ZONE_HEADER.search(header)) and "time" not in header


def _is_called_total(label: str) -> bool:
    return bool(words(label) & _TOTAL_WORDS)


def _is_filtered(table: Table, column: int, settings: LoadSettings) -> bool:
    return any(table.find(name, "demand.filter") == column for name in settings.filter or {})


def _may_be_summed(table: Table, column: int, labels: list[str], settings: LoadSettings) -> bool:
    if _is_filtered(table, column, settings):
        return True
    kinds = {frozenset(words(label) & _KINDS_OF_SERIES) for label in labels}
    return has_zone_header(table, column) and len(kinds) == 1


def _filter_advice(headers: Iterable[str]) -> str:
    """It names no value, since only the user knows which is the load."""
    keys = ", ".join(f'"{header}" = ...' for header in headers)
    return f"set demand.filter = {{{keys}}} to the one that you mean, or a list of those to add up"
