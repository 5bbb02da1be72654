"""From the bid that scored best to one that can be reported: as simple as it can be, and no tie."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from tlmp_agents.search.keys import CENT, Key, level_spans
from tlmp_agents.search.race import FIRST_DAYS, Track
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.arrays import Floats

HAIR = 1e-6  # $/MWh: too little to matter, except on a tie
JUMP = 0.001  # a hair that changes this share of the gain has crossed a tie
TICKS = (0.01, 0.001, 0.0001)  # $/MWh
AS_WELL = 0.99  # A price leaves a tie if it then keeps this share of the gain.


def tidied(track: Track, keys: list[Key], bid: Floats, *, is_noisy: bool = False) -> Floats:
    """Simplify a bid, and move its prices off ties, as far as the track's budget allows.

    If its gain `is_noisy`, a short race could give away a misreport that pays on rare days. A
    simpler bid must then win on the whole pool too.
    """
    return _off_ties(track, keys, _simplified(track, keys, bid, is_noisy=is_noisy))


def _simplified(track: Track, keys: list[Key], bid: Floats, *, is_noisy: bool) -> Floats:
    """Compare the bid with simpler ones, which are favoured, until none is as good."""
    first_days = max(FIRST_DAYS, len(track.problem.search_days) // 4)
    simpler = track.admit(np.array(list(_simpler_bids(keys, bid))))
    while len(simpler) > 0:
        winner = track.race(bid, simpler, first_days).winner
        if winner is bid:
            break
        if is_noisy and not _holds_on_the_whole_pool(track, winner, against=bid):
            simpler = simpler[[each.tobytes() != winner.tobytes() for each in simpler]]
            continue
        bid = winner
        simpler = track.admit(np.array(list(_simpler_bids(keys, bid))))
    return bid


def _holds_on_the_whole_pool(track: Track, winner: Floats, against: Floats) -> bool:
    best, _ = track.best_on_the_whole_pool(np.array([winner, against]))
    return np.array_equal(best, winner, equal_nan=True)


def _simpler_bids(keys: list[Key], bid: Floats) -> Iterator[Floats]:
    """The bid with one key back at the truth, or with one switch fewer."""
    for key in keys:
        entries = bid[key.axis.entries]
        if not key.is_misreported(bid):
            continue
        yield _changed(bid, key, slice(None), key.truth)
        if key.axis.is_price and sum(each.axis.is_price for each in keys) > 1:
            yield _with_prices_shifted(keys, bid, until_true=key)
        spans = level_spans(entries)
        for earlier, later in pairwise(spans):
            yield _changed(bid, key, slice(*earlier), entries[later[0]])
            yield _changed(bid, key, slice(*later), entries[earlier[0]])


def _with_prices_shifted(keys: list[Key], bid: Floats, until_true: Key) -> Floats:
    """Shift all prices alike until one is true. A store often needs only the gap between them."""
    shifted = bid.copy()
    mean_lie = (until_true.values(bid).mean() - until_true.truth) / until_true.axis.dollar
    for key in keys:
        if key.axis.is_price and not np.isnan(mean_lie):
            values = key.values(bid) - mean_lie * key.axis.dollar
            shifted[key.axis.entries] = [key.on_grid(value) for value in values]
    return _changed(shifted, until_true, slice(None), until_true.truth)


def _off_ties(track: Track, keys: list[Key], bid: Floats) -> Floats:
    """A gain that rests on a tie would change with the order of the units, so it is not wanted.

    A search that was asked for coarser prices than cents keeps to them.
    """
    for key in keys:
        entries = bid[key.axis.entries]
        is_in_cents = 0 < key.tick <= CENT * key.axis.dollar
        if not is_in_cents or np.isnan(entries[0]):
            continue
        # A gain jumps at a threshold too, but not because of a tie.
        for price in np.setdiff1d(entries, [key.truth, *key.axis.thresholds]).tolist():
            bid = _off_tie(track, key, bid, price)
    return bid


def _off_tie(track: Track, key: Key, bid: Floats, price: float) -> Floats:
    """Move one of a key's prices by a tick, if it is on a tie and that loses next to nothing."""
    periods = bid[key.axis.entries] == price
    draw = track.pool.draw(len(track.problem.search_days))

    def beside(dollars: float) -> Floats:
        prices = (round(price + way * dollars * key.axis.dollar, 12) for way in (-1, 1))
        in_bounds = [each for each in prices if key.axis.low <= each <= key.axis.high]
        return track.admit(np.array([_changed(bid, key, periods, p) for p in in_bounds]))

    gain, *hair_gains = track.pool.play(np.vstack([bid, beside(HAIR)]), draw).mean(axis=1)
    jumps = any(abs(other - gain) > JUMP * abs(gain) + NEGLIGIBLE for other in hair_gains)
    # A hair cannot cross a tie that lies on a bound, so the known ties count as well.
    on_tied_bound = price in (key.axis.low, key.axis.high) and price in key.axis.ties
    if not (jumps or on_tied_bound):
        return bid
    for tick in TICKS:
        moved = beside(tick)
        gains = track.pool.play(moved, draw).mean(axis=1)
        if len(moved) > 0 and gains.max() >= min(AS_WELL * gain, gain):
            return np.asarray(moved[gains.argmax()])
    return bid


def _changed(bid: Floats, key: Key, periods: slice | np.ndarray, value: float) -> Floats:
    bid = bid.copy()
    bid[key.axis.entries][periods] = value
    return bid
