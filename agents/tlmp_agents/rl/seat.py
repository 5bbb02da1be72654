"""A policy that rebids, at work in a run: as the bidder under study, or as a rival."""

from collections.abc import Callable, Mapping

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.envs.observation import IntervalObserver
from tlmp_gym.scenario.bids import columns
from tlmp_gym.settlement.rules import Rule, quote
from tlmp_gym.settlement.run import Run


class RebiddingSeat:
    """It sees what it saw in `Rebidding-v0`: its rule's prices, and as a taker the truth's."""

    def __init__(
        self,
        run: Run,
        name: str,
        bids: Callable[[np.ndarray], Mapping[str, Floats]],
        rule: Rule,
        price_taker: bool,
    ) -> None:
        self._units, self._bids, self._rule = np.array([run.system.index(name)]), bids, rule
        self._observer = IntervalObserver(run.system, self._units, len(run.seeds))
        market = run.system, run.seeds, run.engine, None, rule
        self._truthful = Run(*market) if price_taker else None

    def bid(self, today: Batch, offers: Floats) -> None:
        for key, values in self._bids(self._observer.observe(today)).items():
            offers[:, self._units[0], columns(key)] = values[:, None]

    def see(self, today: Batch) -> None:
        priced = today
        if truthful := self._truthful:
            if truthful.today.calendar.day < today.calendar.day:
                truthful.pass_midnight()
            offers = today.history[-1][0].copy()
            offers[:, self._units] = today.system.fleet.truth[self._units]
            priced = truthful.advance(offers, today.cleared)
        self._observer.see(priced, quote(priced, self._units, self._rule), today.cleared - 1)
