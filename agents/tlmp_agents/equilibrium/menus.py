"""The bids among which the players of a finite game choose, and how they change between rounds.

In a price war every best response undercuts a rival by a tick, so menus that grew only by best
responses would need thousands of rounds. A menu therefore begins with a ladder of prices, and each
round adds many bids besides the responses:

- The prices halfway between a played bid and its neighbours, which make the ladder finer there.
- The prices near those that are played, together with a response's limits, such as its capacity.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from tlmp_agents.equilibrium.mixtures import Mixture, Profile
from tlmp_agents.search.bidders import greatest_markup
from tlmp_agents.search.keys import CENT
from tlmp_gym.arrays import Floats
from tlmp_gym.scenario.player import Player

MOST_RUNGS = 400
TICKS_IN_A_RANGE = 1000  # A price moves in cents, or in finer ticks if its range has fewer of them.


class _Candidate(NamedTuple):
    """A bid that may go on a player's next menu."""

    player: int
    bid: Floats


class Menus:
    """The players' menus, which are kept small enough that their game can be filled in."""

    def __init__(self, players: Sequence[Player], start: Profile, most_cells: int) -> None:
        """Begin with the bids of the `start`, and a ladder that takes half of the room."""
        self._players = players
        self._most_cells = most_cells
        self._last_used: list[dict[bytes, int]] = [{} for _ in players]  # the round, by bid
        self._round = 0
        self._menus = [_by_identity(mixture.bids) for mixture in start]
        rungs = min(int(most_cells ** (1 / len(players))) // 2, MOST_RUNGS)
        for index, player in enumerate(players):
            self._offer([_Candidate(index, bid) for bid in _price_ladder(player, rungs)])

    @property
    def bids(self) -> list[Floats]:
        """Each player's menu, by [bid, entry]."""
        return [np.array(list(menu.values())) for menu in self._menus]

    def renew(self, profile: Profile, responses: Mapping[int, Floats]) -> None:
        """Make the next menus, from an equilibrium of these and some players' `responses` to it.

        The bids that were played stay, and the first response joins them. The others do so as far
        as there is room, in the order given, and then the further bids.
        """
        self._round += 1
        for last_used, mixture in zip(self._last_used, profile, strict=True):
            last_used.update(dict.fromkeys(_by_identity(mixture.bids), self._round))
        for index, response in responses.items():
            self._last_used[index][response.tobytes()] = self._round

        queues = []
        for index, (player, menu) in enumerate(zip(self._players, self.bids, strict=True)):
            played = profile[index]
            kinds = [_halfway_bids(player, menu, played), self._earlier_bids(index, played)]
            if index in responses:
                kinds.append(_with_limits_of(responses[index], player, menu, played))
            queues += [[_Candidate(index, bid) for bid in kind] for kind in kinds]

        self._menus = [_by_identity(mixture.bids) for mixture in profile]
        if responses:
            first, *others = (_Candidate(index, bid) for index, bid in responses.items())
            self._menus[first.player][first.bid.tobytes()] = first.bid
            self._offer(others)
        # Each kind of bid has its most useful first, and the kinds take turns.
        self._offer([each for turn in zip_longest(*queues) for each in turn if each is not None])

    def _offer(self, candidates: Sequence[_Candidate]) -> None:
        """Add each of the `candidates` for which there is still room."""
        for player, bid in candidates:
            sizes = [len(menu) for menu in self._menus]
            sizes[player] += 1
            if math.prod(sizes) <= self._most_cells:
                self._menus[player][bid.tobytes()] = bid

    def _earlier_bids(self, index: int, played: Mixture) -> list[Floats]:
        """A menu's unplayed bids: those used lately first, then those nearest to played prices."""
        player = self._players[index]
        menu = self.bids[index]
        last_used = np.array([self._last_used[index].get(bid.tobytes(), 0) for bid in menu])
        order = np.lexsort((_distances(player, menu, played.bids), -last_used))
        played_bids = _by_identity(played.bids)
        return [bid for bid in menu[order] if bid.tobytes() not in played_bids]


def ticks_per_unit(player: Player) -> Floats:
    """Return how many ticks make one unit of each entry of a bid: for a usual price, 100."""
    ticks = np.minimum(CENT, 10 ** np.floor(np.log10(player.width / TICKS_IN_A_RANGE)))
    return np.asarray(np.round(1 / ticks))


def _by_identity(bids: Sequence[Floats] | Floats) -> dict[bytes, Floats]:
    return {bid.tobytes(): bid for bid in bids}


def _price_ladder(player: Player, rungs: int) -> list[Floats]:
    """Evenly spaced prices from the truth to the greatest markup, with true limits."""
    highest = greatest_markup(player)
    return [_between(player, player.truthful, highest, share) for share in np.linspace(0, 1, rungs)]


def _halfway_bids(player: Player, menu: Floats, played: Mixture) -> list[Floats]:
    """Each played bid with its prices moved halfway to the next higher and lower on the menu.

    A likely bid beside a wide gap leaves rivals the most to gain, so its halfway bid comes first.
    """
    ends = np.array([player.truthful, greatest_markup(player)])
    neighbours = np.vstack([menu, ends])
    markups = _markups(player, neighbours)
    found = []
    for bid, weight in zip(played.bids, played.weights, strict=True):
        gaps = markups - _markups(player, bid)
        for side in (gaps, -gaps):
            if side.max() > 0:
                nearest = np.where(side > 0, side, np.inf).argmin()
                halfway = _between(player, bid, neighbours[nearest], share=0.5)
                found.append((float(weight * side[nearest]), halfway))
    found.sort(key=lambda each: each[0], reverse=True)
    return list(_by_identity([bid for _, bid in found]).values())


def _with_limits_of(
    response: Floats, player: Player, menu: Floats, played: Mixture
) -> list[Floats]:
    """The menu's prices with a response's limits, from the nearest to a price in use."""
    crossed = np.where(player.is_price, menu, response)
    order = np.argsort(
        _distances(player, crossed, np.vstack([played.bids, response])), kind="stable"
    )
    return list(_by_identity(crossed[order]).values())


def _distances(player: Player, bids: Floats, others: Floats) -> Floats:
    """How far the prices of each of the `bids` are from those of the nearest of the `others`."""
    gaps = _markups(player, bids)[:, None] - _markups(player, others)
    return np.asarray(np.abs(gaps).min(axis=1))


def _markups(player: Player, bids: Floats) -> Floats:
    """How far the prices of some bids, by [..., entry], go towards the greatest markup."""
    direction = np.sign(greatest_markup(player) - player.least_lie)
    shares = np.nan_to_num(direction * (bids - player.least_lie) / player.width)
    return np.asarray((shares * player.is_price).sum(axis=-1) / max(player.is_price.sum(), 1))


def _between(player: Player, bid: Floats, other: Floats, share: float) -> Floats:
    """The `bid`, with its prices moved a `share` of the way to the `other`'s, to a whole tick."""
    prices = bid + share * (other - bid)
    per_unit = ticks_per_unit(player)
    rounded = np.clip(np.round(prices * per_unit) / per_unit, player.low, player.high)
    # A price that is NaN follows another key, and stays NaN.
    return np.where(player.is_price & (bid != other), rounded, bid)
