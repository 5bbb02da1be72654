"""A policy that rebids, at work in a run: as the bidder under study, or as a rival."""

from collections.abc import Callable, Mapping

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.envs.observation import IntervalObserver
from tlmp_gym.settlement.rules import Rule, quote
from tlmp_gym.settlement.run import Run


class RebiddingSeat:
    """The `Seat` of a trained policy that rebids.

    It sees what it saw in `Rebidding-v0`: the prices of its rule, and as a price taker those of a
    run in which it is truthful.
    """

    def __init__(
        self,
        run: Run,
        name: str,
        bids_for: Callable[[np.ndarray], Mapping[str, Floats]],
        rule: Rule,
        price_taker: bool,
    ) -> None:
        """`bids_for` turns observations into each parameter's bid by [run], for the unit `name`."""
        self._units = np.array([run.system.index(name)])
        self._bids_for = bids_for
        self._rule = rule
        self._observer = IntervalObserver(run.system, self._units, runs=len(run.seeds))
        self._truthful_run: Run | None = None
        if price_taker:
            self._truthful_run = Run(run.system, run.seeds, run.engine, rule=rule)

    def bid(self, today: Batch, offers: Floats) -> Floats:
        """Return a copy of the `offers` that has the unit's bids for the next interval."""
        observations = self._observer.observe(today)
        return today.system.layout.with_bid(offers, self._units[0], self._bids_for(observations))

    def see(self, today: Batch) -> None:
        """Note the prices of the interval that has just been cleared."""
        priced = today
        if self._truthful_run:
            priced = self._catch_up(self._truthful_run, today)
        prices = quote(priced, self._units, self._rule)
        self._observer.see(priced, prices, t=today.cleared - 1)

    def _catch_up(self, truthful_run: Run, today: Batch) -> Batch:
        """Clear the same interval under the same offers, but with the unit truthful."""
        if truthful_run.today.calendar.day < today.calendar.day:
            truthful_run.pass_midnight()
        layout = today.system.layout
        offers = layout.with_truthful(today.history[-1].offers, layout.mask_of(self._units))
        return truthful_run.advance(offers, end=today.cleared)
