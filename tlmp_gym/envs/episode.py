"""An episode of the game: some seeds' runs, beside those in which each player is truthful."""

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


class Reference(NamedTuple):
    """A day on which a player is truthful and the others bid as they do."""

    batch: Batch
    prices: Floats
    profit: Floats  # [run]


class Episode:
    def __init__(self, game: Game, seeds: Ints) -> None:
        self.game, self.seeds, self.offers = game, seeds, game.rivals.offers(seeds)
        self.run, self.over = game.new_run(seeds), False
        self._truthful: dict[int, Run] = {}

    def observe(self, player: int) -> np.ndarray:
        """What a player knows before the day that is to come, or that ended the episode."""
        return self.game.observers[player].observe(self.seeds, self.run.today)

    def play(
        self, bids: Sequence[Floats], paid: Sequence[int] | None = None
    ) -> tuple[Batch, list[Results]]:
        """Clear a day under each player's bids. Returns the results of each, or of those `paid`."""
        offers = self.offers
        for player, values in zip(self.game.players, bids, strict=True):
            offers = player.bidding(offers, values)
        references = {i: self.reference(i, offers) for i in paid or range(len(bids))}
        known, first = None, next(iter(references.values()))
        if first and self.game.system.scenario.mitigation:
            known = Known(first.batch, np.arange(len(self.seeds)))
        today = self.run.advance(offers, None, known)
        results = [self.settle(i, reference) for i, reference in references.items()]
        self.end_day()
        return today, results

    def end_day(self) -> None:
        self.over = self.run.on_last_day
        for run in () if self.over else (self.run, *self._truthful.values()):
            run.pass_midnight()

    def reference(self, i: int, offers: Floats) -> Reference | None:
        """Today for player `i`, if the game needs it. Ask once a day."""
        game, player = self.game, self.game.players[i]
        if not game.needs_reference:
            return None
        if len(self.seeds) in game.repeating_references:
            return game.repeating_references[len(self.seeds)]
        run = self._truthful[i] = self._truthful.get(i) or game.new_run(self.seeds)
        batch = run.advance(player.honest(offers))
        prices, accounts = quote(batch, player.units, game.rule), Accounts(batch, player.units)
        profit = accounts.money(game.rule, accounts.bill(game.rule, prices)).profit.sum(axis=1)
        reference = Reference(batch, prices, profit)
        if game.reference_repeats:
            game.repeating_references[len(self.seeds)] = reference
        return reference

    def settle(self, i: int, reference: Reference | None) -> Results:
        game, batch = self.game, self.run.today
        accounts = Accounts(batch, game.players[i].units)
        prices = reference.prices if reference and game.price_taker else None
        money = accounts.money(game.rule, accounts.bill(game.rule, prices))
        parts = *money[1:], accounts.flagged
        totals = np.sum(parts, axis=2) if len(accounts.units) > 1 else [p[:, 0] for p in parts]
        results = dict(zip((*PROFIT_PARTS, "flagged_intervals"), totals, strict=True))
        results["fallbacks"] = batch.fallbacks + (reference.batch.fallbacks if reference else 0.0)
        if game.system.scenario.mitigation:
            results["mitigated"] = batch.mitigated
        if reference:
            results["truthful_profit"] = reference.profit
        return results
