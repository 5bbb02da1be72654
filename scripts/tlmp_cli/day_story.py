"""What a report says and shows of one day on which a misreport pays."""

from collections.abc import Iterator
from typing import NamedTuple

from tlmp_agents.measurement.gains import gain_key
from tlmp_agents.measurement.paying_day import Outcome, PayingDay, gain_parts, net_output
from tlmp_agents.measurement.summary import change_text, dollars
from tlmp_agents.plots.paying_day import bidder_name, paying_day_figure
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_cli.output import number
from tlmp_cli.pages import embedded
from tlmp_cli.text_table import TextTable
from tlmp_gym.envs.network_picture import BINDING_PRICE
from tlmp_gym.settlement.rules import RULES, is_built_in
from tlmp_gym.settlement.sides import DAY_AHEAD_PRICE

NOTABLE_CHANGE = 0.01  # of the mean LMP, or of the unit's output
MARKET_PHRASES = {
    "market": "in the market",
    "day ahead": "in the day-ahead market",
    "real time": "in real time",
}


class DayStory(NamedTuple):
    """The parts of a report's section on one day."""

    heading: str
    reason: str
    picture: str
    table: TextTable


def day_story(day: PayingDay) -> DayStory:
    """Return the words, the picture and the table that show why a bid pays on this day."""
    return DayStory(
        heading=f"Under {day.rule.name}: {bidder_name(day)}",
        reason=" ".join(_sentences(day)),
        picture=embedded(paying_day_figure(day)),
        table=_before_and_after(day),
    )


def _per(day: PayingDay) -> str:
    """What follows an amount of money."""
    return " per MW" if day.is_per_mw else ""


def _period(day: PayingDay) -> str:
    joined = day.truthful.day.scenario.market.joined_days
    return "this day" if joined == 1 else f"these {joined} joined days"


def _sentences(day: PayingDay) -> Iterator[str]:
    per = _per(day)
    parts = gain_parts(day)
    gain = dollars(sum(parts.values()))
    mean = dollars(day.row[gain_key(day.row)])
    yield f"On average, {bidder_name(day)} gains {mean}{per} a day by its bid."
    yield f"On {_period(day)} it gains {gain}{per}."
    in_markets = {name: parts[name] for name in MARKET_PHRASES if name in parts}
    changes = [
        f"{MARKET_PHRASES[name]} {change_text(amount, per)}" for name, amount in in_markets.items()
    ]
    yield (
        f"Its profit {', its profit '.join(changes)}, "
        f"and its uplift {change_text(parts['uplift'], per)}."
    )
    if "undelivered" in parts:
        yield "The rest comes from energy that it does not deliver."
    if parts["uplift"] > max(sum(in_markets.values()), 0.0):
        yield from _why_uplift_rises(day)
    else:
        yield from _why_market_profit_rises(day)
    if day.row["bid_varies"]:
        yield "The policy's bid varies, and this day shows only its mean bid, not the policy."
    if day.misreporting.day.mitigated_share:
        yield f"Mitigation replaced some bids during {_period(day)}."


def _why_uplift_rises(day: PayingDay) -> Iterator[str]:
    if not is_built_in(day.rule):
        return
    if day.rule == RULES["vcg"]:
        yield "This rule's uplift passes on to the unit whatever its bid saves the system."
        return
    if day.truthful.day.day_ahead and day.rule.name.startswith("lmp-make-whole"):
        yield (
            "The operator refunds the loss that the bids show in each market: on the day-ahead "
            "schedule, and on the real-time change from that schedule."
        )
        yield from _buy_back(day)
        return
    claimed = _earns(day, day.misreporting.claimed_profit)
    true = _earns(day, day.misreporting.market_profits.sum())
    yield (
        "The operator works out uplift from the bids, since it cannot see the true cost. At its "
        f"bid cost the unit {claimed} in the market, while at its true cost it {true}."
    )


def _buy_back(day: PayingDay) -> Iterator[str]:
    """Say how much of its schedule the unit reverses in real time, if that is a notable part."""
    outcome = day.misreporting
    assert outcome.day.day_ahead is not None
    schedule = outcome.day.day_ahead.units[day.player.names[0]]
    sides = (
        ("buys", "sold", schedule.discharge, outcome.own.discharge),
        ("sells", "bought", schedule.charge, outcome.own.charge),
    )
    for reverses, traded, scheduled, dispatched in sides:
        if scheduled is None or dispatched is None:
            continue
        reversed_mw = (scheduled - dispatched).clip(min=0).sum()
        if reversed_mw > NOTABLE_CHANGE * scheduled.sum() + NEGLIGIBLE:
            yield (
                f"In real time it {reverses} back {reversed_mw / scheduled.sum():.0%} of the "
                f"energy that it {traded} a day ahead."
            )


def _earns(day: PayingDay, profit: float) -> str:
    verb = "earns" if profit >= 0 else "loses"
    return f"{verb} {dollars(abs(profit) / day.money_divisor)}{_per(day)}"


def _why_market_profit_rises(day: PayingDay) -> Iterator[str]:
    before = day.truthful.lmp.mean()
    after = day.misreporting.lmp.mean()
    lmp = "LMP"
    if day.truthful.day.day_ahead:
        lmp = "real-time LMP"
        ahead = [each.prices[DAY_AHEAD_PRICE].mean() for each in (day.truthful, day.misreporting)]
        yield (
            f"Its mean day-ahead LMP is {number(ahead[1])} $/MWh, against {number(ahead[0])} with "
            "the truth."
        )
    if abs(after - before) > NOTABLE_CHANGE * abs(before):
        yield from _who_steps_in(day)
        yield from _line_that_changes(day)
        yield f"The mean {lmp} that it faces moves from {number(before)} to {number(after)} $/MWh."
    else:
        yield f"The bid hardly moves the mean {lmp} that it faces, which is {number(after)} $/MWh."
    yield _revenue(day)


def _who_steps_in(day: PayingDay) -> Iterator[str]:
    """If the unit gives notably less, name the other unit whose output rises most."""
    before = day.truthful
    after = day.misreporting
    fall = before.own.discharge.sum() - after.own.discharge.sum()
    if fall <= NOTABLE_CHANGE * before.own.discharge.sum() + NEGLIGIBLE:
        return
    rises = {
        name: unit.discharge.sum() - before.day.units[name].discharge.sum()
        for name, unit in after.day.units.items()
    }
    other = max(rises, key=rises.__getitem__)
    if rises[other] > NEGLIGIBLE:
        share = fall / before.own.discharge.sum()
        yield f"It produces {share:.0%} less, so the operator takes more from {other}."


def _line_that_changes(day: PayingDay) -> Iterator[str]:
    """Name the line whose count of full intervals the bid changes most, if it changes any."""
    before = _full_intervals(day.truthful)
    after = _full_intervals(day.misreporting)
    changes = {name: abs(after[name] - before[name]) for name in before}
    if any(changes.values()):
        name = max(changes, key=changes.__getitem__)
        yield (
            "A full line keeps the prices on its two sides apart, and the number of intervals in "
            f"which the line {name} is full goes from {before[name]} to {after[name]}."
        )


def _full_intervals(outcome: Outcome) -> dict[str, int]:
    lines = outcome.day.lines
    return {name: int((line.price > BINDING_PRICE).sum()) for name, line in lines.items()}


def _revenue(day: PayingDay) -> str:
    """A generator's mean price, or else the revenue itself."""
    outcomes = day.truthful, day.misreporting
    always_sells = all(_net_energy(outcome) > NEGLIGIBLE for outcome in outcomes)
    if day.truthful.own.charge is None and always_sells:
        before, after = (number(outcome.revenue / _net_energy(outcome)) for outcome in outcomes)
        return f"Its output is paid {after} $/MWh on average, against {before} with the truth."
    change = (day.misreporting.revenue - day.truthful.revenue) / day.money_divisor
    return f"The sum of its sales less its purchases {change_text(change, _per(day))}."


def _net_energy(outcome: Outcome) -> float:
    """The unit's output less its charge, in MWh."""
    hours = outcome.day.scenario.market.interval_minutes / 60
    return hours * float(net_output(outcome).sum())


def _before_and_after(day: PayingDay) -> TextTable:
    per = _per(day)
    header = [
        "",
        f"net output\nMWh{per}",
        "mean LMP\n$/MWh",
        f"market profit\n${per}",
        f"uplift\n${per}",
        f"profit\n${per}",
    ]
    lines = []
    for name, outcome in (("truthful", day.truthful), ("with the bid", day.misreporting)):
        energy = _net_energy(outcome) / day.money_divisor
        amounts = (outcome.market_profits.sum(), outcome.uplift, outcome.profit)
        money = [number(amount / day.money_divisor) for amount in amounts]
        lines.append([name, number(energy), number(outcome.lmp.mean()), *money])
    notes = ["Market profit is revenue less true cost."]
    if day.truthful.own.charge is not None:
        notes.append("Each MWh that it takes from the grid is worth its true charge_value to it.")
    if "undelivered" in gain_parts(day):
        notes.append("Only the last column allows for the energy that is not delivered.")
    notes.append(f"The seed of {_period(day)} is {day.seed}.")
    return TextTable("", header, lines, note=" ".join(notes))
