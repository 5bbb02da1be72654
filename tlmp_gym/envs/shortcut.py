"""A fast path that plays a small day of the single environment in one compiled call.

An `Episode` of such a day spends most of its time in Python. The shortcut calls the same functions
and gives the same bits. `shortcut_scope.py` says which games it serves.
"""

from typing import Any

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.clearing.batch import add_congestion
from tlmp_gym.clearing.branches import Branches
from tlmp_gym.clearing.constraints import formulation_of
from tlmp_gym.clearing.dense.rolling import roll_days
from tlmp_gym.clearing.interval import Interval, sum_count
from tlmp_gym.clearing.window import Record
from tlmp_gym.envs.game import Game
from tlmp_gym.jit import Repeated, compiled
from tlmp_gym.scenario.channels import CHANNELS
from tlmp_gym.scenario.days import Calendar
from tlmp_gym.scenario.fleet import Fleet
from tlmp_gym.scenario.player import write_bids
from tlmp_gym.scenario.terms import BLOCK, LIMIT, Terms, take_offers
from tlmp_gym.settlement.accounts import PROFIT_PARTS, Money, money_from
from tlmp_gym.settlement.prices import Account, Payment
from tlmp_gym.settlement.sums import cost_sums, price_sums

# The shortcut is given up once it has failed this many more times than it has served.
PATIENCE = 8
_SIDES = 2  # discharge and charge
# Where a side's price is among an interval's results, and 1 if the bus's congestion comes on top.
_PRICE_SOURCE = fields(ints="place adds_congestion")
# A day's count of flagged intervals, and its sums in dollars.
_SUMS = fields("flagged true_cost revenue deviation_charge metered_revenue metered_cost loc")


class Shortcut:
    """Plays the days of a game that `shortcut_scope.serves`.

    Attributes:
        credit: How many more days it may fail on before it is given up.
    """

    def __init__(self, game: Game) -> None:
        system = game.system
        player = game.players[0]
        formulation = formulation_of(system)
        if system.network:
            shift_factors = system.network.limited_factors
            first_line_price = formulation.places["line_price"].start
        else:
            shift_factors = np.empty((0, 1))
            first_line_price = 0
        # No rival has a policy, so the offers of any day stand for all.
        rival_offers = player.with_room(game.rivals.offers(np.zeros(1, np.int64)))
        self._play = Repeated(
            _play,
            system.fleet,
            system.calendar,
            formulation.interval,
            rival_offers,
            player.places,
            player.units,
            _price_sources(game),
            shift_factors[:, system.buses_of(player.units)].copy(),
            first_line_price,
            game.price_taker,
        )
        self._game = game
        self._days_cleared = 2 if game.needs_reference else 1
        self.credit = PATIENCE

    def __reduce__(self) -> tuple[Any, ...]:
        """Compiled code cannot be copied, so a copy is made afresh from the game."""
        return Shortcut, (self._game,)

    def play(self, day: Ints, bid: Floats) -> dict[str, float] | None:
        """Return what `Episode.play` does for one `day` and `bid`, as plain numbers.

        Returns None if the day needs an episode after all: if limits are relaxed or overstated, or
        if another LP must be solved.
        """
        if not self.credit:
            return None
        sums = np.empty(self._days_cleared, _SUMS)
        if not self._play(day, bid, sums):
            self.credit -= 1
            return None
        self.credit += 1

        days = sums.tolist()  # Plain numbers are quicker here than arrays.
        flagged, money = self._settle(days[-1])
        # The parts of the profit are all of the money but its first field, the revenue.
        results: dict[str, Any] = dict(zip(PROFIT_PARTS, money[1:], strict=True))
        results["flagged_intervals"] = flagged
        results["fallbacks"] = 0
        if self._game.needs_reference:
            _, truthful_money = self._settle(days[0])
            results["truthful_profit"] = truthful_money.profit
        return results

    def _settle(self, sums: tuple[Any, ...]) -> tuple[float, Money]:
        """Return a day's flagged intervals and its money, from its entry of `_SUMS`."""
        flagged, true_cost, revenue, deviation_charge, metered_revenue, metered_cost, loc = sums
        uplift_of = self._game.rule.uplift
        uplift: Any = 0.0
        if uplift_of:
            uplift = float(uplift_of(Account(metered_revenue, metered_cost, loc)))
        return flagged, money_from(revenue, true_cost, loc, uplift, deviation_charge)


def _price_sources(game: Game) -> Records:
    """Return where the price of each side of the player's unit is found."""
    places = formulation_of(game.system).places
    unit = int(game.players[0].units[0])
    block_counts = np.diff(game.system.fleet.first[unit])
    sources = np.zeros(_SIDES, _PRICE_SOURCE)
    for side, block_count in enumerate(block_counts):
        if game.rule.name == "tlmp" and block_count > 0:
            sources["place"][side] = places["tlmp"].start + _SIDES * unit + side
        else:
            sources["place"][side] = places["lmp"].start
            sources["adds_congestion"][side] = 1
    return sources


@compiled
def _play(
    fleet: Fleet,
    calendar: Calendar,
    interval: Interval,
    rival_offers: Floats,
    bid_places: Records,
    units: Ints,
    price_sources: Records,
    shift_factors: Floats,
    first_line_price: int,
    price_taker: bool,
    seeds: Ints,
    bid: Floats,
    sums: Records,
) -> bool:
    """Fill the last entry of `sums` for the `bid`, and any before it for the truthful day.

    Returns whether it could finish.
    """
    intervals = calendar.intervals
    horizon = intervals + calendar.window - 1
    blocks = np.empty((1, horizon, len(fleet.stack)), BLOCK)
    limits = np.empty((1, horizon, calendar.units, CHANNELS), LIMIT)
    terms = Terms(blocks, limits, fleet.initial.reshape(1, calendar.units, CHANNELS))
    dispatch = np.empty((1, intervals, calendar.units, CHANNELS))
    results = np.empty((1, intervals, sum_count(interval.quantities) + sum_count(interval.prices)))
    # The solver knows nothing of units, so it sees the same memory with their channels in one axis.
    flat_terms = Terms(blocks, limits.reshape(1, horizon, -1), fleet.initial.reshape(1, -1))
    flat_dispatch = dispatch.reshape(1, intervals, -1)
    never_relaxed = np.zeros(dispatch.shape[:3], np.bool_)
    # The markets that are served have no uncertain units.
    available = np.empty((1, 1 + horizon, 0))
    branches = Branches(np.empty(0, np.int64), np.empty((1, intervals, 1, 0, 0), LIMIT))
    offers = rival_offers.copy()
    payment = Payment(np.empty((1, _SIDES, 1, intervals)), np.empty((0, 0, 0)))

    for row in range(len(sums)):
        if row == len(sums) - 1:
            write_bids(offers, bid, bid_places)
        take_offers(fleet, calendar, seeds, offers, available, terms.state, terms, (0, horizon))
        activated = np.zeros((1, interval.per_demand.shape[1]), np.bool_)
        record = Record(calendar, seeds, flat_terms, branches, flat_dispatch, results, activated, 0)
        reached = np.zeros(1, np.int64)
        ends = np.full(1, intervals)
        if not roll_days(interval, record, reached, ends, branching=None):
            return False

        keeps_truthful_prices = price_taker and row > 0
        if not keeps_truthful_prices:
            for side in range(_SIDES):
                source = price_sources[side]
                prices = payment.prices[0, side : side + 1]
                for t in range(intervals):
                    prices[0, 0, t] = results[0, t, source["place"]]
                if source["adds_congestion"]:
                    buses = np.zeros(1, np.int64)  # `shift_factors` has only the unit's bus.
                    add_congestion(prices, results, first_line_price, shift_factors, buses)

        # All that is dispatched is delivered, unless a limit was overstated.
        delivered = dispatch
        costs, overstated = cost_sums(
            fleet, calendar, seeds, available, terms, units, dispatch, delivered, never_relaxed
        )
        takings, loc_is_known = price_sums(
            fleet, terms, units, dispatch, delivered, payment, costs, solve=True
        )
        if overstated or not loc_is_known:
            return False

        unit_costs = costs[0, 0]
        unit_takings = takings[0, 0]
        day_sums = sums[row]
        day_sums["flagged"] = unit_costs["flagged"]
        day_sums["true_cost"] = unit_costs["true_cost"]
        day_sums["revenue"] = unit_takings["revenue"]
        day_sums["deviation_charge"] = unit_takings["deviation_charge"]
        day_sums["metered_revenue"] = unit_takings["metered_revenue"]
        day_sums["metered_cost"] = unit_takings["metered_cost"]
        day_sums["loc"] = unit_takings["loc"]
    return True
