"""One day on which a misreport pays, played with the truth and with the bid, to show why."""

from typing import NamedTuple

import numpy as np

from tlmp_agents.measurement.gains import Row, gain_key
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.arrays import Floats
from tlmp_gym.scenario.player import Player
from tlmp_gym.settlement.accounts import Accounts, interval_profits
from tlmp_gym.settlement.day import Day, UnitDay, net_power
from tlmp_gym.settlement.rules import Rule, quote
from tlmp_gym.settlement.run import Run


class Outcome(NamedTuple):
    """What becomes of one unit on a day. If days are joined, it covers the whole run.

    Attributes:
        day: The whole market's day.
        own: The unit's part of it.
        lmp: The LMP at the unit's bus, in $/MWh by interval.
        prices: What the rule pays and charges the unit, in $/MWh by [side, interval].
        revenue: What it is paid for output, less what it pays to charge, in dollars.
        market_profits: Its revenue less its true cost, in dollars by interval, if it delivers.
        claimed_profit: Its market profit in dollars, if its bid were its true cost.
        uplift: What the rule pays it outside the market, in dollars.
        profit: All that it earns, in dollars.
        day_ahead_profit: The day-ahead market's part of its market profit, in dollars. It is None
            without such a market.
    """

    day: Day
    own: UnitDay
    lmp: Floats
    prices: Floats
    revenue: float
    market_profits: Floats
    claimed_profit: float
    uplift: float
    profit: float
    day_ahead_profit: float | None


class PayingDay(NamedTuple):
    """A row's bid and the truth, on the same day."""

    row: Row
    player: Player
    rule: Rule
    seed: int
    truthful: Outcome
    misreporting: Outcome

    @property
    def is_per_mw(self) -> bool:
        """Whether the bidder's money is stated per MW, as a small copy's and a test unit's is."""
        return gain_key(self.row) == "gain_per_mw"

    @property
    def money_divisor(self) -> float:
        """What to divide the bidder's dollars by, to state them as its row does."""
        return self.player.megawatts if self.is_per_mw else 1.0


def gains_by_day(experiment: Experiment, player: Player, row: Row, workers: int | None) -> Floats:
    """Return what a price maker's row gains on each report day, in dollars."""
    setting = _rule_of(experiment, row), False
    backtest = experiment.backtest(player, workers, [setting], experiment.sample.report_seeds)
    return backtest.daily_gains(player.as_values(row["bid"])[None])[0, 0]


def typical_day(gains: Floats) -> int:
    """Return the place of the day that best stands for these daily `gains`.

    Half of all that is gained comes from days that gain more than this one. The plain median
    would not do, because some bids pay only on rare days.
    """
    order = np.argsort(gains, kind="stable")
    running_total = np.where(gains > NEGLIGIBLE, gains, 0.0)[order].cumsum()
    return int(order[np.searchsorted(running_total, running_total[-1] / 2)])


def paying_day(experiment: Experiment, player: Player, row: Row, seed: int) -> PayingDay:
    """Play the day of this `seed` twice: with the player truthful, and with the row's bid."""
    seeds = np.array([seed])
    rule = _rule_of(experiment, row)
    rivals = experiment.rivals(player)
    honest = player.honest(rivals.offers(seeds))
    misreported = player.bidding(honest, player.as_values(row["bid"])[None])
    outcomes = []
    for offers in (honest, misreported):
        run = Run(experiment.system, seeds, experiment.engine, policies=rivals.reactive, rule=rule)
        outcomes.append(_outcome(run, offers, player, rule))
    return PayingDay(row, player, rule, seed, *outcomes)


def _rule_of(experiment: Experiment, row: Row) -> Rule:
    return next(rule for rule in experiment.rules if rule.name == row["rule"])


def _outcome(run: Run, offers: Floats, player: Player, rule: Rule) -> Outcome:
    intervals = run.system.calendar.intervals
    batches = []
    prices = []
    market_profits = []
    revenue = 0.0
    claimed_profit = 0.0
    uplift = 0.0
    profit = 0.0
    day_ahead_profits = []
    for batch in run.days(offers):
        batches.append(batch)
        quoted = quote(batch, player.units, rule)
        prices.append(quoted[0, :, 0])
        by_interval = interval_profits(batch, player.units, rule, quoted, first=0, end=intervals)
        market_profits.append(by_interval[0])
        accounts = Accounts(batch, player.units)
        bill = accounts.bill(rule, quoted)
        money = accounts.money(rule, bill)
        claimed_profit += (bill.account.revenue - bill.account.bid_cost).item()
        revenue += money.revenue.item()
        uplift += money.uplift.item()
        profit += money.profit.item()
        if accounts.schedule:
            day_ahead_profits.append(accounts.day_ahead_profit(bill).item())

    day = Day(*batches)
    (name,) = player.names
    bus = day.scenario.units[name].bus
    return Outcome(
        day=day,
        own=day.units[name],
        lmp=day.buses[bus].lmp if bus else day.lmp,
        prices=np.hstack(prices),
        revenue=revenue,
        market_profits=np.concatenate(market_profits),
        claimed_profit=claimed_profit,
        uplift=uplift,
        profit=profit,
        day_ahead_profit=sum(day_ahead_profits) if day_ahead_profits else None,
    )


def net_output(outcome: Outcome) -> Floats:
    """Return the unit's output less its charge, in MW by interval."""
    return net_power(outcome.own)


def gain_parts(day: PayingDay) -> dict[str, float]:
    """Return the day's gain by where it comes from, in dollars, and per MW if its row is."""
    before = day.truthful
    after = day.misreporting
    in_markets = float((after.market_profits - before.market_profits).sum())
    if before.day_ahead_profit is None or after.day_ahead_profit is None:
        parts = {"market": in_markets}
    else:
        day_ahead = after.day_ahead_profit - before.day_ahead_profit
        parts = {"day ahead": day_ahead, "real time": in_markets - day_ahead}
    parts["uplift"] = after.uplift - before.uplift
    # A unit that overstates a limit is settled for the energy that it fails to deliver.
    rest = after.profit - before.profit - sum(parts.values())
    if abs(rest) > NEGLIGIBLE * max(1.0, abs(after.profit)):
        parts["undelivered"] = rest
    return {name: amount / day.money_divisor for name, amount in parts.items()}
