"""A plain small day in one compiled call. An `Episode` of it spends most of its time in Python.

It calls the functions that an episode does, and gives the same bits.
"""

from typing import Any

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.clearing.batch import add_congestion
from tlmp_gym.clearing.compiled_engine import is_small
from tlmp_gym.clearing.constraints import formulation_of
from tlmp_gym.clearing.dense.rolling import roll_days
from tlmp_gym.clearing.interval import Interval, sum_count
from tlmp_gym.clearing.window import Record
from tlmp_gym.envs.game import Game
from tlmp_gym.jit import Repeated, compiled
from tlmp_gym.scenario.days import Calendar
from tlmp_gym.scenario.fleet import CHANNELS, Fleet
from tlmp_gym.scenario.player import write_bids
from tlmp_gym.scenario.terms import BLOCK, LIMIT, Terms, take_offers
from tlmp_gym.settlement.accounts import PROFIT_PARTS, money_from
from tlmp_gym.settlement.prices import Account, Payment
from tlmp_gym.settlement.rules import is_built_in
from tlmp_gym.settlement.sums import cost_sums, price_sums

RULES = ("lmp", "lmp-loc", "lmp-make-whole", "tlmp")
PATIENCE = 8  # it is given up once it has failed so many more times than it has served
# By side, the result that is paid, and 1 if the bus's congestion comes on top.
_PAID = fields("", "place congested")
_SUMS = fields("flagged true_cost revenue deviation_charge metered_revenue metered_cost loc")


class Shortcut:
    def __init__(self, game: Game) -> None:
        """For a game that it `serves`."""
        system, player, self._game = game.system, game.players[0], game
        market, network = formulation_of(system), system.network
        unit, places = int(player.units[0]), market.places
        paid = [
            (places["tlmp"].start + 2 * unit + side, 0)
            if game.rule.name == "tlmp" and blocks
            else (places["lmp"].start, 1)
            for side, blocks in enumerate(np.diff(system.fleet.first[unit]))
        ]
        factors = network.limited_factors if network else np.empty((0, 1))
        self._play = Repeated(
            _play,
            *(system.fleet, system.calendar, market.interval),
            *(game.rivals.offers(np.zeros(1, np.int64)), player.places, player.units),
            *(np.array(paid, _PAID), factors[:, system.buses_of(player.units)].copy()),
            places["line_price"].start if network else 0,
            game.price_taker,
        )
        self._credit = PATIENCE

    def __reduce__(self) -> tuple[Any, ...]:
        return Shortcut, (self._game,)

    @staticmethod
    def serves(game: Game) -> bool:
        system = game.system
        return (
            game.engine == "auto"
            and game.rule.name in RULES
            and is_built_in(game.rule)
            and system.joined_days == len(system.calendar.weights) == 1
            and is_small(formulation_of(system), system.calendar, 0)
            and not (system.scenario.mitigation or game.rivals.policies)
            and not (game.needs_reference and game.reference_repeats)
        )

    def play(self, day: Ints, bid: Floats) -> dict[str, float] | None:
        """As `Episode.play`. None if limits are relaxed or overstated, or another LP is needed."""
        if not self._credit:
            return None
        game = self._game
        sums = np.empty(1 + game.needs_reference, _SUMS)
        served = self._play(day, bid, sums)
        self._credit += 1 if served else -1
        if not served:
            return None
        days = sums.tolist()  # plain numbers are quicker here than arrays
        results = dict(zip(PROFIT_PARTS, self._money(*days[-1][1:]), strict=True))
        results["flagged_intervals"], results["fallbacks"] = days[-1][0], 0
        if game.needs_reference:
            results["truthful_profit"] = self._money(*days[0][1:])[-1]
        return results

    def _money(self, true_cost: Any, revenue: Any, charge: Any, *metered: Any) -> tuple[Any, ...]:
        account, uplift = Account(*metered), self._game.rule.uplift
        paid: Any = float(uplift(account)) if uplift else 0.0
        return money_from(revenue, true_cost, account.loc, paid, charge)[1:]


@compiled
def _play(
    fleet: Fleet,
    calendar: Calendar,
    interval: Interval,
    rivals: Floats,
    places: Records,
    units: Ints,
    paid: Records,
    factors: Floats,
    first_line: int,
    price_taker: bool,
    seeds: Ints,
    bid: Floats,
    sums: Records,
) -> bool:
    """Fill an entry of `sums` for the truthful day if it is needed, and then one for the `bid`."""
    intervals, ahead = calendar.intervals, calendar.intervals + calendar.window - 1
    blocks = np.empty((1, ahead, len(fleet.stack)), BLOCK)
    limits = np.empty((1, ahead, calendar.units, CHANNELS), LIMIT)
    terms = Terms(blocks, limits, fleet.initial.reshape(1, calendar.units, CHANNELS))
    flat = Terms(blocks, limits.reshape(1, ahead, -1), fleet.initial.reshape(1, -1))
    dispatch = np.empty((1, intervals, calendar.units, CHANNELS))
    results = np.empty((1, intervals, sum_count(interval.quantities) + sum_count(interval.prices)))
    states, yielded = dispatch.reshape(1, intervals, -1), np.zeros(dispatch.shape[:3], np.bool_)
    offers, payment = rivals.copy(), Payment(np.empty((1, 2, 1, intervals)), np.empty((0, 0, 0)))
    for row in range(len(sums)):
        if row == len(sums) - 1:
            write_bids(offers, bid, places)
        take_offers(fleet, calendar, seeds, offers, terms, (0, ahead))
        activated = np.zeros((1, interval.per_demand.shape[1]), np.bool_)
        record = Record(calendar, seeds, flat, states, results, activated, 0)
        if not roll_days(interval, record, np.zeros(1, np.int64), np.full(1, intervals), None):
            return False
        for side in range(0 if row and price_taker else 2):
            prices = payment.prices[0, side : side + 1]
            for t in range(intervals):
                prices[0, 0, t] = results[0, t, paid[side]["place"]]
            if paid[side]["congested"]:
                add_congestion(prices, results, first_line, factors, np.zeros(1, np.int64))
        costs, overstated = cost_sums(
            fleet, calendar, seeds, terms, units, dispatch, dispatch, yielded
        )
        takings, complete = price_sums(
            fleet, terms, units, dispatch, dispatch, payment, costs, True
        )
        if overstated or not complete:
            return False
        cost, own, out = costs[0, 0], takings[0, 0], sums[row]
        out["flagged"], out["true_cost"] = cost["flagged"], cost["true_cost"]
        out["revenue"], out["deviation_charge"] = own["revenue"], own["deviation_charge"]
        out["metered_revenue"], out["metered_cost"] = own["metered_revenue"], own["metered_cost"]
        out["loc"] = own["loc"]
    return True
