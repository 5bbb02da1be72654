"""What a report says and shows of one day on which a misreport pays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tlmp_agents.measurement.gains import gain_key
from tlmp_agents.measurement.paying_day import Outcome, PayingDay, gain_parts, net_output
from tlmp_agents.measurement.summary import dollars
from tlmp_agents.plots.paying_day import bidder_name, paying_day_figure
from tlmp_cli.output import number
from tlmp_cli.pages import embedded
from tlmp_cli.text_table import TextTable
from tlmp_gym.scenario.channels import DISCHARGE

NOTABLE_CHANGE = 0.01  # of the mean LMP


class DayStory(NamedTuple):
    """The parts of a report's section on one day."""

    heading: str
    reason: str
    picture: str
    table: TextTable


def day_story(day: PayingDay) -> DayStory:
    """Return the words, the picture and the table that show why a bid pays on this day."""
    return DayStory(
        heading=f"Under {day.row['rule']}: {bidder_name(day)}",
        reason=_reason(day),
        picture=embedded(paying_day_figure(day)),
        table=_before_and_after(day),
    )


def _is_per_mw(day: PayingDay) -> bool:
    return gain_key(day.row) != "gain"


def _divisor(day: PayingDay) -> float:
    return day.player.megawatts if _is_per_mw(day) else 1.0


def _period(day: PayingDay) -> str:
    joined = day.truthful.day.scenario.market.joined_days
    return "this day" if joined == 1 else f"these {joined} joined days"


def _reason(day: PayingDay) -> str:
    """A few sentences on where the day's gain comes from."""
    per = " per MW" if _is_per_mw(day) else ""
    parts = {name: amount / _divisor(day) for name, amount in gain_parts(day).items()}
    total = sum(parts.values())
    verb = "gains" if total >= 0 else "loses"
    sentences = [
        f"On {_period(day)}, {bidder_name(day)} {verb} {dollars(abs(total))}{per} by its bid.",
        f"Its profit in the market {_change(parts['market'], per)}, "
        f"and its uplift {_change(parts['uplift'], per)}.",
    ]
    if "undelivered" in parts:
        sentences.append("The rest comes from energy that it does not deliver.")
    if parts["uplift"] > max(parts["market"], 0.0):
        sentences.append(_why_uplift_rises(day, per))
    else:
        sentences += _why_market_profit_rises(day)
    if day.row["bid_varies"]:
        sentences.append("The policy's bid differs from day to day, and this is its mean bid.")
    if day.misreporting.day.mitigated_share:
        sentences.append("Mitigation replaced the bid here.")
    return " ".join(sentences)


def _why_uplift_rises(day: PayingDay, per: str) -> str:
    claimed = day.misreporting.claimed_profit / _divisor(day)
    true = day.misreporting.market_profits.sum() / _divisor(day)
    return (
        "The operator works out uplift from the bids, since it cannot see the true cost. By its "
        f"bid the unit {_result(claimed, per)} in the market, where in truth it "
        f"{_result(true, per)}."
    )


def _result(profit: float, per: str) -> str:
    return f"{'earns' if profit >= 0 else 'loses'} {dollars(abs(profit))}{per}"


def _why_market_profit_rises(day: PayingDay) -> Iterator[str]:
    lmp_before = day.truthful.lmp.mean()
    lmp_after = day.misreporting.lmp.mean()
    if abs(lmp_after - lmp_before) > NOTABLE_CHANGE * abs(lmp_before):
        yield f"The bid moves its mean LMP from {number(lmp_before)} to {number(lmp_after)} $/MWh."
    else:
        yield f"The bid hardly moves its mean LMP, which is {number(lmp_after)} $/MWh."

    price_before = _mean_price(day.truthful)
    price_after = _mean_price(day.misreporting)
    if np.isnan(price_after):
        return
    paid = f"Its output is paid {number(price_after)} $/MWh on average"
    if np.isnan(price_before):
        yield f"{paid}, and with the truth it would have none."
    else:
        yield f"{paid}, against {number(price_before)} with the truth."


def _change(amount: float, per: str) -> str:
    if abs(amount) < 5e-5:
        return "stays the same"
    return f"{'rises' if amount > 0 else 'falls'} by {dollars(abs(amount))}{per}"


def _mean_price(outcome: Outcome) -> float:
    """The price of the unit's output, weighted by that output. It is NaN if there is none."""
    output = outcome.own.discharge
    if output.sum() < 1e-9:
        return np.nan
    return float(np.average(outcome.prices[DISCHARGE], weights=output))


def _before_and_after(day: PayingDay) -> TextTable:
    per = " per MW" if _is_per_mw(day) else ""
    header = [
        "",
        f"net output\nMWh{per}",
        "mean LMP\n$/MWh",
        f"market profit\n${per}",
        f"uplift\n${per}",
        f"profit\n${per}",
    ]
    hours = day.truthful.day.scenario.market.interval_minutes / 60
    lines = []
    for name, outcome in (("truthful", day.truthful), ("with the bid", day.misreporting)):
        energy = hours * net_output(outcome).sum() / _divisor(day)
        amounts = (outcome.market_profits.sum(), outcome.uplift, outcome.profit)
        money = [number(amount / _divisor(day)) for amount in amounts]
        lines.append([name, number(energy), number(outcome.lmp.mean()), *money])
    note = f"Market profit is revenue less true cost. The seed of {_period(day)} is {day.seed}."
    return TextTable("", header, lines, note=note)
