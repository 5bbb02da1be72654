"""An episode of the game that is played an interval at a time, with new bids for each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.envs.episode import Episode, Reference
from tlmp_gym.envs.game import Game, Results
from tlmp_gym.envs.observation import IntervalObserver
from tlmp_gym.settlement.accounts import interval_profits
from tlmp_gym.settlement.rules import quote


class Payment(NamedTuple):
    """What one player gets from one interval."""

    rewards: Floats  # dollars by [run]
    results: Results | None  # those of the day, if the interval ended it


class RebiddingEpisode(Episode):
    """An episode in which every player bids before each interval.

    Attributes:
        played: The latest day that has ended.
    """

    def __init__(self, game: Game, seeds: Ints) -> None:
        super().__init__(game, seeds)
        self._observers = [
            IntervalObserver(game.system, player.units, runs=len(seeds)) for player in game.players
        ]
        self._references: list[Reference | None] = []  # by player
        self._paid_today = np.zeros((len(game.players), len(seeds)))  # rewards so far, in dollars
        self.played: Batch

    def observe(self, player: int) -> np.ndarray:
        """Return what a player knows before the next interval, by [run, entry]."""
        return self._observers[player].observe(self.run.today)

    def step(self, bids: Sequence[Floats]) -> list[Payment]:
        """Clear one interval under each player's `bids`, which are by [run, parameter].

        Returns each player's payment.
        """
        offers = self.offers
        for bidder, bid in zip(self.game.players, bids, strict=True):
            offers = bidder.bidding(offers, bid)
        t = self.run.today.cleared
        self._advance_references(offers, t)
        today = self.run.advance(offers, end=t + 1)

        payments = [self._pay(player, t) for player in range(len(bids))]
        if today.cleared == self.game.system.calendar.intervals:
            self.played = today
            self._paid_today[:] = 0.0
            self.end_day()
        return payments

    def _advance_references(self, offers: Floats, t: int) -> None:
        """Clear each player's reference as far as the other players' bids are known."""
        players = range(len(self.game.players))
        if len(players) > 1:
            self._references = [self.reference(player, offers, end=t + 1) for player in players]
        elif t == 0:
            # A lone player's reference waits for no one's bid, and is quicker to clear at once.
            self._references = [self.reference(player=0, offers=offers)]

    def _pay(self, player: int, t: int) -> Payment:
        """Show a player the prices of interval `t`, which has just been cleared, and pay it."""
        game = self.game
        today = self.run.today
        reference = self._references[player]
        units = game.players[player].units
        if reference and game.price_taker:
            priced = reference.batch
            prices = reference.prices
        else:
            priced = today
            prices = quote(today, units, game.rule)
        self._observers[player].see(priced, prices, t)

        if today.cleared == game.system.calendar.intervals:
            # The last reward is all that is still owed, on the day that stands after mitigation.
            results = self.settle(player, reference)
            return Payment(game.reward(results) - self._paid_today[player], results)

        rewards = self._market_profit(today, units, prices, t)
        if reference and game.rewards_gain:
            rewards -= self._market_profit(reference.batch, units, reference.prices, t)
        self._paid_today[player] += rewards
        return Payment(rewards, results=None)

    def _market_profit(self, batch: Batch, units: Ints, prices: Floats, t: int) -> Floats:
        """Return the market profit of some units in interval `t`, in dollars by [run]."""
        total = np.zeros(len(self.seeds))
        for place in range(len(units)):
            one = slice(place, place + 1)
            unit_prices = np.ascontiguousarray(prices[:, :, one])
            profits = interval_profits(
                batch, units[one], self.game.rule, unit_prices, first=t, end=t + 1
            )
            total += profits[:, 0]
        return total
