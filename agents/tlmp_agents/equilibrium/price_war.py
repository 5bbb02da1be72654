"""What helps in a price war, in which each player gains by bidding just below a rival.

In theory, such players mix over whole ranges of prices. On a menu, the probability of each part of
a range is heaped on one price, and a rival gains by bidding a cent below it. To make every heap
small enough would take hundreds of bids on each menu. So `spread` smooths the heaps out.

Against a mixture, a player's profit also has many low peaks, among which a search can miss the
highest. So `price_sweep` lists bids across all of them.

Both serve the players whose only price is one `cost` for the whole day. A bid with several prices
has no one place among its rivals' prices.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tlmp_agents.equilibrium.menus import ticks_per_unit
from tlmp_agents.equilibrium.mixtures import Mixture, Profile
from tlmp_gym.arrays import Floats
from tlmp_gym.scenario.parameters import Cost
from tlmp_gym.scenario.player import Player

SMALL_HEAP = 0.001  # A bid is cut into parts that have at most this probability, if there is room.
MOST_PARTS = 32
GREATEST_FALL = 0.1  # Spreading lowers a price by at most this share of the width of its bounds.
HAIR = 1e-9  # $/MWh: far less than a tick, and more than a rounding error
UNDERCUT_SHARE = 0.125  # of a sweep's bids lie just below the rivals' likeliest prices


class _Seller(NamedTuple):
    """A player whose only price is one `cost`, and how it bids."""

    unit: int  # its place in the scenario; of two units that tie, the earlier is dispatched first
    entry: int  # the price's place in a bid
    low: float  # the price's bounds, in $/MWh
    high: float
    ticks_per_dollar: float
    mixture: Mixture

    @property
    def prices(self) -> Floats:
        """The price of each bid that it plays, in $/MWh."""
        return self.mixture.bids[:, self.entry]


def spread(players: Sequence[Player], menus: Sequence[Floats], profile: Profile) -> Profile:
    """Spread the probability of each played bid evenly, as far as the rivals' nearest prices.

    Against each bid that a rival plays, a player is then the cheaper just as often as before. But
    between two such bids the rival's profit now changes smoothly, so undercutting adds nothing.

    Args:
        players: The game's players.
        menus: Each one's menu, by [bid, entry].
        profile: An equilibrium on those menus.

    Returns:
        The new profile. A spread mixture has its bids in the order of their prices, so that
        systematic draws from it cover the prices evenly.
    """
    sellers = _sellers(players, profile)
    spread_profile = list(profile)
    for player, own in sellers.items():
        rivals = [seller for seller in sellers.values() if seller is not own]
        if rivals:
            spread_profile[player] = _spread_mixture(own, menus[player][:, own.entry], rivals)
    return spread_profile


def price_sweep(players: Sequence[Player], profile: Profile, player: int, count: int) -> Floats:
    """List bids for a `player` across the prices that its rivals mix.

    Each has the limits of the player's own bid that is nearest in price.

    Returns:
        At most `count` bids, by [bid, entry]. There are none unless a rival mixes its price.
    """
    sellers = _sellers(players, profile)
    own = sellers.pop(player, None)
    rivals = [seller for seller in sellers.values() if np.ptp(seller.prices) > 0]
    if own is None or not rivals:
        return profile[player].bids[:0]

    rival_prices = np.concatenate([rival.prices for rival in rivals])
    chances = np.concatenate([rival.mixture.weights for rival in rivals])
    likeliest = np.argsort(-chances, kind="stable")[: int(UNDERCUT_SHARE * count)]
    undercuts = rival_prices[likeliest] - 1 / own.ticks_per_dollar

    lowest, highest = np.clip([rival_prices.min(), rival_prices.max()], own.low, own.high)
    evenly = np.linspace(lowest, highest, count - len(undercuts))
    ticks = np.round(np.concatenate([undercuts, evenly]) * own.ticks_per_dollar)
    prices = np.unique(np.clip(ticks / own.ticks_per_dollar, own.low, own.high))

    nearest = np.abs(prices[:, None] - own.prices).argmin(axis=1)
    bids = own.mixture.bids[nearest]
    bids[:, own.entry] = prices
    return np.asarray(bids)


def _sellers(players: Sequence[Player], profile: Profile) -> dict[int, _Seller]:
    """The players whose only price is one `cost`, by their places in the profile."""
    sellers = {}
    for place, (player, mixture) in enumerate(zip(players, profile, strict=True)):
        if player.is_price.sum() != 1:
            continue
        (axis,) = (axis for axis in player.axes.values() if axis.parameter.is_price)
        entry = axis.entries.start
        if isinstance(axis.parameter, Cost) and not np.isnan(player.truthful[entry]):
            sellers[place] = _Seller(
                unit=player.unit_of(axis),
                entry=entry,
                low=float(player.low[entry]),
                high=float(player.high[entry]),
                ticks_per_dollar=float(ticks_per_unit(player)[entry]),
                mixture=mixture,
            )
    return sellers


def _spread_mixture(own: _Seller, menu_prices: Floats, rivals: Sequence[_Seller]) -> Mixture:
    parts: list[Floats] = []
    weights = []
    for bid, weight in zip(own.mixture.bids, own.mixture.weights, strict=True):
        prices = _gap_around(bid[own.entry], own, menu_prices, rivals)
        count = min(len(prices), math.ceil(weight / SMALL_HEAP), MOST_PARTS)
        if count > 1:
            middles = (np.arange(count) + 0.5) * len(prices) / count
            bid_parts = np.tile(bid, (count, 1))
            bid_parts[:, own.entry] = prices[middles.astype(int)]
        else:
            bid_parts = bid[None]
        parts.extend(bid_parts)
        weights.extend([weight / len(bid_parts)] * len(bid_parts))

    # The parts of two bids can fall on the same price, and are then merged.
    merged: dict[bytes, float] = {}
    for place in np.argsort([part[own.entry] for part in parts], kind="stable"):
        identity = parts[place].tobytes()
        merged[identity] = merged.get(identity, 0.0) + weights[place]
    bids = np.array([np.frombuffer(identity) for identity in merged])
    return Mixture(bids, np.array(list(merged.values())))


def _gap_around(
    price: float, own: _Seller, menu_prices: Floats, rivals: Sequence[_Seller]
) -> Floats:
    """Return the prices, a tick apart, over which a played `price` is spread."""
    # A rival who loses ties counts as a hair dearer, and one who wins them as a hair cheaper.
    rival_prices = np.concatenate(
        [rival.prices + (HAIR if own.unit < rival.unit else -HAIR) for rival in rivals]
    )
    below = rival_prices[rival_prices < price]
    above = rival_prices[rival_prices > price]
    # A mixture's highest price is usually a bound or a threshold, and has a heap in theory too.
    is_highest = price == own.prices.max()
    if is_highest or len(below) == 0 or len(above) == 0:
        return np.array([price])

    # A lower price earns less, so it may fall only a little. A higher one could pass a unit that is
    # no player and earn far less, so it stays short of the next price on the player's own menu.
    lowest = max(below.max(), price - GREATEST_FALL * (own.high - own.low))
    highest = min(above.min(), menu_prices[menu_prices > price].min() - HAIR)
    first_tick = math.ceil(lowest * own.ticks_per_dollar)
    last_tick = math.floor(highest * own.ticks_per_dollar)
    prices = np.arange(first_tick, last_tick + 1) / own.ticks_per_dollar
    return prices[prices >= own.low]
