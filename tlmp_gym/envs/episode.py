"""An episode of the game, played a day at a time for several seeds side by side.

Beside the runs as they are bid, it clears a reference for each player that needs one: the same
days with that player truthful. A price taker is paid its prices, and a gain is measured from it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.envs.game import Game, Results
from tlmp_gym.settlement.accounts import PROFIT_PARTS, Accounts
from tlmp_gym.settlement.impact import Known
from tlmp_gym.settlement.rules import quote
from tlmp_gym.settlement.run import Run

# The results that are added up over a player's units.
_TOTALS = (*PROFIT_PARTS, "flagged_intervals")


class Reference(NamedTuple):
    """A day on which a player is truthful and the others bid as they do."""

    batch: Batch
    prices: Floats  # $/MWh by [run, side, unit, interval], for the player's units
    profit: Floats | None  # dollars by [run]; None until the day is cleared to its end


class Episode:
    """The runs of some seeds. A player is known by its index in the game's `players`."""

    def __init__(self, game: Game, seeds: Ints) -> None:
        self.game = game
        self.seeds = seeds
        # In these offers the players are still truthful.
        self.offers = game.rivals.offers(seeds)
        self.run = game.new_run(seeds)
        self.over = False
        self._reference_runs: dict[int, Run] = {}  # by player

    def observe(self, player: int) -> np.ndarray:
        """Return what a player knows before the coming day, by [run, entry].

        Once the episode is over, that is what it knew before the last day.
        """
        return self.game.observers[player].observe(self.seeds, self.run.today)

    def play(
        self, bids: Sequence[Floats], paid: Sequence[int] | None = None
    ) -> tuple[Batch, list[Results]]:
        """Clear a day under each player's `bids`, which are by [run, parameter].

        Returns the day, and the results of each player, or only of those that are `paid`.
        """
        offers = self.offers
        for bidder, bid in zip(self.game.players, bids, strict=True):
            offers = bidder.bidding(offers, bid)
        references = {player: self.reference(player, offers) for player in paid or range(len(bids))}

        # Mitigation may need to clear a day that a reference has cleared already.
        known = None
        first_reference = next(iter(references.values()))
        if first_reference and self.game.system.scenario.mitigation:
            known = Known(first_reference.batch, np.arange(len(self.seeds)))
        today = self.run.advance(offers, known=known)

        results = [self.settle(player, reference) for player, reference in references.items()]
        self.end_day()
        return today, results

    def end_day(self) -> None:
        """Take every run past midnight, or end the episode if this was its last day."""
        self.over = self.run.on_last_day
        if self.over:
            return
        self.run.pass_midnight()
        for run in self._reference_runs.values():
            run.pass_midnight()

    def reference(self, player: int, offers: Floats, end: int | None = None) -> Reference | None:
        """Clear more of today under `offers`, but with `player` truthful.

        It stops before the interval `end`, or by default at midnight. Returns None if the game
        needs no reference.
        """
        game = self.game
        if not game.needs_reference:
            return None
        run_count = len(self.seeds)
        if run_count in game.repeating_references:
            return game.repeating_references[run_count]

        if player not in self._reference_runs:
            self._reference_runs[player] = game.new_run(self.seeds)
        bidder = game.players[player]
        batch = self._reference_runs[player].advance(bidder.honest(offers), end=end)
        prices = quote(batch, bidder.units, game.rule)
        if batch.cleared < game.system.calendar.intervals:
            return Reference(batch, prices, profit=None)

        accounts = Accounts(batch, bidder.units)
        money = accounts.money(game.rule, accounts.bill(game.rule, prices))
        reference = Reference(batch, prices, money.profit.sum(axis=1))
        if game.reference_repeats:
            game.repeating_references[run_count] = reference
        return reference

    def settle(self, player: int, reference: Reference | None) -> Results:
        """Return a player's results for the day that has just been cleared."""
        game = self.game
        batch = self.run.today
        accounts = Accounts(batch, game.players[player].units)
        taken_prices = reference.prices if reference and game.price_taker else None
        bill = accounts.bill(game.rule, taken_prices)
        money = accounts.money(game.rule, bill)

        # The parts of the profit are all of the money but its first field, the revenue.
        by_unit = (*money[1:], accounts.flagged)
        if len(accounts.units) > 1:
            totals = np.sum(by_unit, axis=2)
        else:
            totals = [part[:, 0] for part in by_unit]
        results = dict(zip(_TOTALS, totals, strict=True))
        if accounts.schedule:
            results["day_ahead_profit"] = accounts.day_ahead_profit(bill).sum(axis=1)
            results["real_time_profit"] = results["market_profit"] - results["day_ahead_profit"]

        reference_fallbacks = reference.batch.fallbacks if reference else 0.0
        results["fallbacks"] = batch.fallbacks + reference_fallbacks
        if game.system.scenario.mitigation:
            results["mitigated"] = batch.mitigated
        if reference:
            assert reference.profit is not None
            results["truthful_profit"] = reference.profit
        return results
