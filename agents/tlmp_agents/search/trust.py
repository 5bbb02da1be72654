"""From the bid that scored best to one that can be trusted: no idle lie, and no tie."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.problem import Backtest
from tlmp_agents.search.sampling import deep_seeds, looks_deep
from tlmp_agents.search.statistics import NEGLIGIBLE, daily_mean
from tlmp_agents.search.thresholds import at_thresholds, passing_box
from tlmp_gym.arrays import Floats
from tlmp_gym.scenario.parameters import true_value
from tlmp_gym.scenario.bids import PRICE_KEYS

HAIR = 1e-6  # $/MWh: too little to matter, except on a tie
JUMP = 0.001  # a hair that changes this share of the gain has crossed a tie
TICKS = (0.01, 0.001, 0.0001)  # $/MWh
AS_WELL = 0.99
MOST_GIVEN_UP = 0.5


class BidCheck:
    """Tests a search's bids on further search days, since on its own days noise looks like gain."""

    def __init__(self, experiment: Experiment, search: Backtest) -> None:
        self._experiment, self._search, self._player = experiment, search, search.player
        self._seeds, self._calendar = experiment.sample.check_seeds, experiment.system.calendar
        workers = search.evaluator.workers
        self.backtest = experiment.backtest(search.player, workers, search.settings, self._seeds)
        self._known: dict[bytes, Floats] = {}
        self.deep_fallbacks = 0
        units = experiment.system.scenario.units
        # A markup of this much moves the first block's price by a dollar.
        self._per_dollar = {
            axis: 1 / (abs(true_value(units[name], "cost")) or 1) if key == "markup" else 1.0
            for axis, (name, key) in enumerate(self._player.targets)
            if key in PRICE_KEYS
        }

    def confirmed(self, setting: int, bid: Floats, others: Sequence[Floats] = ()) -> Floats:
        """A trusted `bid`, unless another proves better on many more days.

        Those are the `others`, and bids that may pay on rare days only.
        """
        if not looks_deep(self._experiment.system):
            return bid
        least = (max(self._daily(bid)[setting].mean(), 0.0) + NEGLIGIBLE) / AS_WELL

        def better(bids: Iterable[Floats]) -> list[Floats]:
            return [each for each in bids if self._daily(each)[setting].mean() > least]

        tight = list(self._at_tightest_limits(bid))
        # If one tight limit shows a gain, another may too on days that the check days lack.
        bids = np.array([bid, *tight * bool(better(tight)), *better(others)])
        if len(bids) == 1:
            return bid
        deep = self._deep
        best = bids[deep.gains(bids)[:, setting].argmax()]
        before, after = deep.daily_gains(np.array([bid, best]))[setting]
        lead = daily_mean(after - before, self._calendar, deep.evaluator.seeds)
        self.deep_fallbacks = deep.evaluator.fallbacks
        refused = deep.gains(best[None])[0, setting] <= 0
        return self._off_all_ties(setting, best) if lead.sign > 0 and not refused else bid

    def trusted(self, setting: int, bid: Floats) -> Floats:
        """`bid` without the lies that add only noise, and with its prices moved off ties."""
        return self._off_all_ties(setting, self._without_idle_lies(setting, bid))

    @cached_property
    def _deep(self) -> Backtest:
        sample = self._experiment.sample
        seeds = deep_seeds(sample.seed, sample.search_days)
        return self._search.on(seeds, self._experiment.rivals(self._player).offers(seeds))

    def _at_tightest_limits(self, bid: Floats) -> Iterator[Floats]:
        """`bid` and the truth, with one limit at its far bound, where it most often binds."""
        player, (low, high) = self._player, passing_box(self._search)
        far = np.where(player.least_lie - player.low > player.width / 2, low, high)
        for axis in (axis for axis in range(len(bid)) if axis not in self._per_dollar):
            yield from (_changed(start, axis, float(far[axis])) for start in (player.truthful, bid))

    def _off_all_ties(self, setting: int, bid: Floats) -> Floats:
        thresholds = at_thresholds(self._search, setting)  # a gain jumps there too, but on no tie
        for axis in self._player.lies(bid):
            if axis in self._per_dollar and bid[axis] not in thresholds[axis]:
                bid = self._off_ties(setting, bid, axis)
        return bid

    def _without_idle_lies(self, setting: int, bid: Floats) -> Floats:
        # A gain made on rare days may not show on these, so its main lie is left to the report.
        least = (1 - MOST_GIVEN_UP) * self._search.gains(bid[None])[0, setting]

        def plainer(axis: int) -> Floats:
            return _changed(bid, axis, self._player.truthful[axis])

        def adds(axis: int) -> Floats:
            return self._daily(bid)[setting] - self._daily(plainer(axis))[setting]

        for axis in sorted(self._player.lies(bid), key=lambda axis: adds(axis).mean()):
            if (
                daily_mean(adds(axis), self._calendar, self._seeds).sign < 1
                and self._search.gains(plainer(axis)[None])[0, setting] >= least
            ):
                bid = plainer(axis)
        return bid

    def _off_ties(self, setting: int, bid: Floats, axis: int) -> Floats:
        player = self._player

        def gain(values: Floats) -> float:
            return float(self._daily(values)[setting].mean())

        def beside(dollars: float, low: Floats, high: Floats) -> list[Floats]:
            prices = np.round(bid[axis] + dollars * self._per_dollar[axis] * np.array([-1, 1]), 12)
            return [_changed(bid, axis, p) for p in prices if low[axis] <= p <= high[axis]]

        here = gain(bid)
        jumps = (abs(gain(other) - here) for other in beside(HAIR, *player.outermost))
        if max(jumps, default=0.0) <= JUMP * abs(here) + NEGLIGIBLE:
            return bid
        for tick in TICKS:
            best = max(beside(tick, player.low, player.high), key=gain, default=bid)
            if best is not bid and gain(best) >= min(AS_WELL * here, here):
                return best
        return bid

    def _daily(self, bid: Floats) -> Floats:
        """Gains by [setting, day]."""
        if bid.tobytes() not in self._known:
            self._known[bid.tobytes()] = self.backtest.daily_gains(bid[None])[:, 0]
        return self._known[bid.tobytes()]


def _changed(bid: Floats, axis: int, value: float) -> Floats:
    bid = bid.copy()
    bid[axis] = value
    return bid
