"""A player's bids, cleared on fixed days and compared with the truth on the same days."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.errors import InputError
from tlmp_gym.scenario.bids import Bid
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.player import Player
from tlmp_gym.scenario.rivals import Policy, Strategy, policy_bids, reacts, rebids
from tlmp_gym.settlement.chunks import in_chunks
from tlmp_gym.settlement.evaluator import Evaluator, Played, Setting
from tlmp_gym.settlement.run import Run

MOST_PROFITS_AT_ONCE = 2_000_000
MOST_GAINS_REMEMBERED = 10_000_000


class Means(NamedTuple):
    """How some bids did over all of a backtest's days, by [bid, setting]."""

    gains: Floats  # dollars a day
    mitigated: Floats  # the share of days on which mitigation replaced a bid
    washes: np.ndarray  # by [bid] alone: whether it adds a wash trade to some day


class Backtest:
    """A player on some days. Its bids are rows of values, and its days are known by their index.

    Attributes:
        truthful_profits: The player's mean truthful profit, in dollars a day by [setting].
        make_deeper: If set, it makes the same backtest on far more days.
    """

    def __init__(
        self,
        system: System,
        player: Player,
        *,
        seeds: Ints,
        offers: Floats,
        reactive: Mapping[str, Any],
        settings: Sequence[Setting],
        workers: int | None,
        engine: str,
    ) -> None:
        """The arguments after the `player` are those of an `Evaluator`."""
        self.system = system
        self.player = player
        self.settings = list(settings)
        self.evaluator = Evaluator(
            system,
            units=player.units,
            seeds=seeds,
            offers=offers,
            reactive=reactive,
            settings=settings,
            workers=workers,
            engine=engine,
        )
        self.truthful_profits = self.evaluator.truthful.mean(axis=1)
        self._remembered: dict[tuple[range, bytes], Floats] = {}
        self._room = MOST_GAINS_REMEMBERED
        self.make_deeper: Callable[[], Backtest] | None = None
        self._deeper: Backtest | None = None

    @property
    def deeper(self) -> "Backtest | None":
        """What `make_deeper` gives. Not every search needs it, so it is made at first use."""
        if self._deeper is None and self.make_deeper is not None:
            self._deeper = self.make_deeper()
        return self._deeper

    @property
    def fallbacks(self) -> int:
        """How many windows the compiled engine has handed to HiGHS, on the deeper days too."""
        return self.evaluator.fallbacks + (self._deeper.fallbacks if self._deeper else 0)

    def play(self, bids: Floats, runs: Ints | None = None, setting: int | None = None) -> Played:
        """Clear bids on some `runs`, and settle them in one `setting`. By default, on and in all.

        The bids are by [bid, entry], or if they differ by day, by [bid, run, joined day, entry].
        """

        def add_bids(offers: Floats, bid_numbers: Ints, runs: Ints, day: int) -> Floats:
            values = bids[bid_numbers] if bids.ndim == 2 else bids[bid_numbers, runs, day]
            return self.player.bidding(offers, values)

        return self.evaluator.play(add_bids, len(bids), runs=runs, setting=setting)

    def play_policy(self, policy: Policy, runs: Ints | None = None) -> Played:
        """Clear a single unit's policy on some `runs`, by default all."""
        policies = {self.player.names[0]: policy}
        return self.evaluator.play(lambda offers, *_: offers, 1, policies=policies, runs=runs)

    def daily_gains(self, bids: Floats) -> Floats:
        """What each bid gains, in dollars a day by [setting, bid, run]."""
        return self.play(bids).gains

    def means(self, bids: Floats) -> Means:
        """The means over the days, for any number of bids."""
        step = max(1, MOST_PROFITS_AT_ONCE // self.evaluator.truthful.size)
        is_lie = np.array([not self.player.is_truthful(bid) for bid in bids], dtype=bool)
        gains = np.zeros((len(bids), len(self.settings)))
        mitigated = np.zeros_like(gains)
        washes = np.zeros(len(bids), bool)
        # Rivals can be mitigated on a truthful day, so only then is there a need to play the truth.
        to_play = np.flatnonzero(is_lie | (self.system.scenario.mitigation is not None))
        for first in range(0, len(to_play), step):
            some = to_play[first : first + step]
            played = self.play(bids[some])
            gains[some] = played.gains.mean(axis=2).T
            mitigated[some] = played.mitigated.mean(axis=2).T
            washes[some] = played.washes
        return Means(gains, mitigated, washes)

    def searched_gains(self, bids: Floats, runs: Sequence[int] | Ints, setting: int) -> Floats:
        """What a search may count on from each bid, in dollars a day by [bid, run].

        With wide bounds, limits can force a wash trade, and no box of bounds keeps those bids out.
        So a bid that adds one to any of these days is taken to gain nothing on all of them.

        The searches of different settings often ask about the same bids on the same `range` of
        days. Those are therefore settled in every setting at once, and remembered.
        """
        if not isinstance(runs, range):
            return self._without_washes(self.play(bids, np.asarray(runs), setting))[0]
        gains = np.empty((len(bids), len(runs)))
        unknown = []
        for index, bid in enumerate(bids):
            known = self._remembered.get((runs, bid.tobytes()))
            if known is None:
                unknown.append(index)
            else:
                gains[index] = known[setting]

        gains_per_bid = len(self.settings) * len(runs)
        step = max(1, MOST_PROFITS_AT_ONCE // gains_per_bid)
        for first in range(0, len(unknown), step):
            some = unknown[first : first + step]
            fresh = self._without_washes(self.play(bids[some], np.array(runs)))
            gains[some] = fresh[setting]
            self._room -= fresh.size
            if self._room >= 0:
                for place, index in enumerate(some):
                    self._remembered[runs, bids[index].tobytes()] = fresh[:, place]
        return gains

    def values_of(self, strategy: Strategy) -> Floats:
        """What a single unit's strategy bids, by [run, joined day, entry].

        For a policy that rebids, that is the mean over each day.
        """
        player = self.player
        seeds = self.evaluator.seeds
        shape = (len(seeds), self.system.joined_days, player.size)
        if isinstance(strategy, Mapping):
            return np.broadcast_to(checked_values(self.system, player, strategy), shape)
        if not isinstance(strategy, Policy):
            raise InputError(f"a bidder must give a bid or a policy, not {strategy!r}")

        values = np.tile(player.truthful, (*shape[:2], 1))
        if rebids(strategy):
            keys = list(getattr(strategy, "bounds", ()))
        else:
            first_day = policy_bids(self.system, player.names[0], strategy, seeds)
            keys = list(first_day)
            for key, by_run in first_day.items():
                entries = player.axis(key).entries
                values[:, 0, entries] = player.by_period(key, by_run.reshape(len(seeds), -1))
        if reacts(self.system, strategy):
            made = self._values_as_played(strategy)
            for key in keys:
                entries = player.axis(key).entries
                values[..., entries] = made[..., entries]
        player.fill_twins(values, stated=keys)
        return values

    def _values_as_played(self, policy: Policy) -> Floats:
        """Play a policy whose bids depend on how a run goes, and read them from the offers."""
        evaluator = self.evaluator
        policies = {**evaluator.reactive, self.player.names[0]: policy}
        rule, _ = self.settings[0]

        def play(runs: slice) -> Floats:
            run = Run(self.system, evaluator.seeds[runs], evaluator.engine, policies, rule)
            by_day = []
            for _ in run.days(evaluator.offers[runs]):
                made = [self.player.values_in(offers) for offers, _ in run.as_bid.history]
                by_day.append(np.mean(made, axis=0) if rebids(policy) else made[0])
            return np.stack(by_day, axis=1)

        run_count = len(evaluator.seeds)
        chunks = in_chunks(play, self.system, run_count, evaluator.workers, evaluator.engine)
        return np.concatenate(list(chunks))

    def _without_washes(self, played: Played) -> Floats:
        if not self.player.wide:
            return played.gains
        return np.where(played.washes[:, None], np.minimum(played.gains, 0.0), played.gains)


def checked_values(system: System, player: Player, bid: Bid) -> Floats:
    """A user's bid for a single unit as a row of values."""
    checked = system.check_bid(player.names[0], bid)
    return player.as_values({key: bid[key] for key in checked})
