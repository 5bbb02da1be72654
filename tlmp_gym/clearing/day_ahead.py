"""The day-ahead market, which clears all of a day's intervals in one shot before that day.

It needs no solver of its own. With a perfect forecast and a window that always reaches midnight,
the rolling dispatch is a least-cost dispatch of the whole day. The windows' own prices need not fit
together, since each window takes the past as fixed. PMP's prices do, and so are one-shot prices.
Both come with the tie rules that all engines share.
"""

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.batch import PMP, Batch
from tlmp_gym.scenario.channels import SOC
from tlmp_gym.scenario.offers import NOT_STATED

# One shot sees the whole day at once, and so it knows of every limit that is relaxed.
_ONE_SHOT_PRICES = PMP._replace(has_hindsight=True)


def open_day_ahead(real_time: Batch) -> Batch:
    """Return the day-ahead market of some days, with its bids in force but not yet cleared.

    Its bids are those with which the days begin, and its state is the one in which they begin,
    unless a store states another SOC.
    """
    system = real_time.system
    assert system.day_ahead_calendar is not None
    offers, _ = real_time.history[0]
    stated_socs = system.layout.stated_initial_socs(offers) / system.fleet.hours

    def with_stated_socs(state: Floats) -> Floats:
        state = state.copy()
        state[..., SOC] = np.where(stated_socs == NOT_STATED, state[..., SOC], stated_socs)
        return state

    market = Batch(
        system,
        real_time.seeds,
        real_time.engine,
        day=real_time.calendar.day,
        initial=with_stated_socs(real_time.terms.state),
        run_start=with_stated_socs(real_time.run_start),
        calendar=system.day_ahead_calendar,
    )
    market.put_in_force(system.layout.day_ahead_offers(offers), end=system.calendar.intervals)
    return market


def clear_in_one_shot(market: Batch) -> None:
    """Clear the days that `open_day_ahead` gave, and give them their one-shot prices."""
    market.clear_until(market.calendar.intervals)
    market.adopt_prices_of(_ONE_SHOT_PRICES)
