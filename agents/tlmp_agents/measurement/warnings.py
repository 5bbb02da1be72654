"""The warnings that a measured gain may carry. docs/comparison.md states their thresholds."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.optimiser import Found
from tlmp_agents.search.statistics import NEGLIGIBLE, daily_mean
from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.scenario.channels import CHARGE, DISCHARGE, SOC
from tlmp_gym.scenario.player import Player
from tlmp_gym.scenario.rivals import Policy
from tlmp_gym.settlement.accounts import Accounts, count_washes, interval_profits
from tlmp_gym.settlement.congestion import sum_by_day
from tlmp_gym.settlement.day_ahead import day_ahead_of, has_day_ahead
from tlmp_gym.settlement.evaluator import Setting
from tlmp_gym.settlement.rules import RULES, Rule, quote

WARNINGS = {
    "moves_prices": "the bid moves the LMP, which a price taker is assumed not to do, so go by "
    "the price maker's gain",
    "at_bound": "the gain would grow with wider bounds",
    "tie": "the gain changes much when the units' order is reversed",
    "shortage": "the gain comes mostly from intervals at the shortage price, or with a line "
    "at the overload price",
    "day_end": "the energy left in storage at the day's end could explain the gain; set or raise "
    "market.joined_days to carry it over",
    "spread": "the gain comes mostly from the gap between day-ahead and real-time prices, which "
    "virtual bidders would close, and is no flaw of the rule",
    "wash_trade": "the bid makes the unit charge and discharge at once",
    "restarts_disagree": "independent restarts of the search did not find the same gain, so a "
    "greater one is likely to exist; raise --budget",
    "rare_days": "the gain is made on so few days that luck may have chosen the bid, and a better "
    "one may exist; try another --seed",
}
# These say that a gain may have been missed. The others are about a gain that was found.
SEARCH_WARNINGS = frozenset({"restarts_disagree", "rare_days"})
MOVED_LMP = 0.001  # of the mean absolute LMP
MOSTLY = 0.5  # of the gain
MUCH = 0.1  # of the gain
GROWTH = 0.001  # of the gain
NEAR_BOUND = 0.01  # of a parameter's range
STEPS_BEYOND = (0.02, 0.2)  # of a parameter's range
MOST_DAYS_TO_TEST = 1000


class Choice(NamedTuple):
    """How a player bids in one setting."""

    setting: Setting
    bid: Floats  # one row of values, or one by [report run, day]
    # A policy that rebids makes its bids as a run goes. `bid` then has only each day's mean.
    rebidder: Policy | None = None


def evidence(
    player: Player, setting: Setting, truthful: Accounts, lying: Accounts
) -> dict[str, Floats]:
    """What the warnings need to know of a single unit's lie, with one value for each run.

    Returns:
        `lmp_shift` and `lmp_size` are the mean absolute change and size of the unit's LMP in $/MWh.
        `from_shortage` and `from_day_end` are the dollars of gain that those causes may explain.
        With a day-ahead market, so is `from_spread`, and the shift is the greater of the two
        markets'. `washes` is 1 where the lie adds wash trades.
    """
    before = truthful.batch
    after = lying.batch
    unit = int(player.units[0])
    lmp_before = _lmp_of(player, before)
    lmp_after = _lmp_of(player, after)

    soc_spent = before.dispatch[:, -1, unit, SOC] - after.dispatch[:, -1, unit, SOC]
    energy_spent = before.system.fleet.hours * soc_spent
    is_last_day = before.calendar.day + 1 == before.system.joined_days
    if not is_last_day:
        # Until the last of joined days, what is left in store is carried over.
        energy_spent = np.zeros_like(energy_spent)

    short = _short_intervals(player, before) | _short_intervals(player, after)
    from_shortage = np.zeros(len(lmp_before))
    if short.any():
        rule, price_taker = setting
        for sign, batch in ((1, after), (-1, before)):
            prices = quote(before if price_taker else batch, player.units, rule)
            from_shortage += sign * _earned_in(short, Accounts(batch, player.units), rule, prices)

    washes_before = count_washes(before, player.units)
    washes_after = count_washes(after, player.units)
    found = {
        "lmp_shift": np.abs(lmp_after - lmp_before).mean(axis=1),
        "lmp_size": np.abs(lmp_before).mean(axis=1),
        "from_shortage": from_shortage,
        "from_day_end": energy_spent * np.abs(lmp_before).max(axis=1),
        "washes": (washes_after > washes_before).astype(float),
    }
    if has_day_ahead(before):
        ahead_before = day_ahead_of(before)
        ahead_after = day_ahead_of(after)
        ahead_lmp = _lmp_of(player, ahead_before)
        ahead_shift = np.abs(_lmp_of(player, ahead_after) - ahead_lmp).mean(axis=1)
        found["lmp_shift"] = np.maximum(found["lmp_shift"], ahead_shift)
        moved = (ahead_after.dispatch - ahead_before.dispatch)[:, :, unit]
        spread_gains = (moved[..., DISCHARGE] - moved[..., CHARGE]) * (ahead_lmp - lmp_before)
        found["from_spread"] = before.system.fleet.hours * sum_by_day(spread_gains)
    return found


def _lmp_of(player: Player, batch: Batch) -> Floats:
    """The LMP at the player's bus, by [run, interval]."""
    return batch.lmp(batch.system.buses_of(player.units))[:, 0]


def _short_intervals(player: Player, batch: Batch) -> np.ndarray:
    """By [run, interval], whether energy is at the shortage price or a line at the overload one."""
    shortage_price = batch.system.fleet.shortage_price
    short = _lmp_of(player, batch) >= shortage_price - NEGLIGIBLE
    if has_day_ahead(batch):
        short |= _short_intervals(player, day_ahead_of(batch))
    network = batch.system.network
    if network:
        short |= batch.series("lmp") >= shortage_price - NEGLIGIBLE
        highest_line_price = np.abs(batch.result("line_price")).max(axis=2, initial=0.0)
        short |= highest_line_price >= network.overload_price - NEGLIGIBLE
    return short


def _earned_in(intervals: np.ndarray, accounts: Accounts, rule: Rule, prices: Floats) -> Floats:
    """The market profit of some intervals, and the uplift that is due to their prices."""
    batch = accounts.batch
    profits = interval_profits(batch, accounts.units, rule, prices, 0, intervals.shape[1])
    earned = (profits * intervals).sum(axis=1)
    if rule.uplift is not None:
        # Paid its bid, a unit has neither a loss nor an opportunity to be paid for.
        bids = quote(batch, accounts.units, RULES["pay-as-bid"])
        paid_as_bid = np.where(intervals[:, None, None], bids, prices)
        earned += accounts.money(rule, accounts.bill(rule, prices)).uplift[:, 0]
        earned -= accounts.money(rule, accounts.bill(rule, paid_as_bid)).uplift[:, 0]
    return earned


def warnings_of(
    experiment: Experiment,
    player: Player,
    choices: Sequence[Choice],
    daily: Sequence[Mapping[str, Floats]],
    workers: int | None,
) -> tuple[list[list[str]], int]:
    """Each choice's warnings, and how many windows went to HiGHS to find them.

    A bid is by [report run, day, key]. For each choice, `daily` has its `gain` and its `evidence`.
    Only the choices that gain are tested. The tests for `at_bound` and `tie` play a day's bid
    again, so they cannot be made for a policy that rebids.
    """
    settings = {}
    gains = {}
    bids = {}
    for index, choice in enumerate(choices):
        if daily[index]["gain"].mean() > NEGLIGIBLE:
            settings[index] = choice.setting
            gains[index] = daily[index]["gain"]
            if choice.rebidder is None:
                bids[index] = choice.bid[:MOST_DAYS_TO_TEST]
    trial = _Trial(experiment, player, settings, gains, workers)
    wider_bids = {index: list(_beyond_bounds(player, bid)) for index, bid in bids.items()}
    wider = trial.changes(experiment, wider_bids)
    # An order that is drawn for each day has no reverse, and the gain is a mean over all orders.
    order_is_drawn = experiment.system.calendar.seeded_ties
    same_bids = {index: [] if order_is_drawn else [bid] for index, bid in bids.items()}
    reordered = trial.changes(experiment.in_reverse(), same_bids)
    warnings: list[list[str]] = [[] for _ in choices]
    for index, (_, price_taker) in settings.items():
        mean = {key: float(values.mean()) for key, values in daily[index].items()}
        gain = mean["gain"]
        holds = {
            "moves_prices": price_taker and mean["lmp_shift"] > MOVED_LMP * mean["lmp_size"],
            "at_bound": any(change > GROWTH * gain for change in wider.get(index, ())),
            "tie": any(abs(change) > MUCH * gain for change in reordered.get(index, ())),
            "shortage": mean["from_shortage"] > MOSTLY * gain,
            "day_end": mean["from_day_end"] > MOSTLY * gain,
            "spread": mean.get("from_spread", 0.0) > MOSTLY * gain,
            "wash_trade": mean["washes"] > 0,
        }
        warnings[index] = [name for name in holds if holds[name]]
    return warnings, trial.fallbacks


def with_search_warnings(warnings: list[str], found: Found, gain: float) -> list[str]:
    """Add the search's own warnings to those of the bid that it `found`, which has that `gain`."""
    return [
        *warnings,
        *search_warnings(
            restarts_disagree=found.restarts_disagree,
            rests_on_rare_days=found.rests_on_rare_days,
            gain=gain,
        ),
    ]


def search_warnings(*, restarts_disagree: bool, rests_on_rare_days: bool, gain: float) -> list[str]:
    """Name the warnings of a search whose bid has that `gain` on the report days.

    A bid that rests on rare days may well lose on the report days, so that warning needs no gain.
    """
    holds = {
        "restarts_disagree": restarts_disagree and gain > NEGLIGIBLE,
        "rare_days": rests_on_rare_days,
    }
    return [name for name in holds if holds[name]]


class _Trial:
    """Plays variants of the chosen bids on the report days. Its mappings are by choice."""

    def __init__(
        self,
        experiment: Experiment,
        player: Player,
        settings: Mapping[int, Setting],
        gains: Mapping[int, Floats],
        workers: int | None,
    ) -> None:
        self._player = player
        self._settings = settings
        self._gains = gains
        self._workers = workers
        self._seeds = experiment.sample.report_seeds[:MOST_DAYS_TO_TEST]
        self.fallbacks = 0

    def changes(
        self, experiment: Experiment, variants: Mapping[int, list[Floats]]
    ) -> dict[int, list[float]]:
        """By choice, how far each of its variants moves the gain, leaving out what may be noise."""
        changes: dict[int, list[float]] = {choice: [] for choice in variants}
        distinct = {bid.tobytes(): bid for bids in variants.values() for bid in bids}
        if not distinct:
            return changes
        player = experiment.player(self._player.label, self._player.boxes[self._player.label])
        tested = [choice for choice in variants if variants[choice]]
        settings = [self._settings[choice] for choice in tested]
        backtest = experiment.backtest(player, self._workers, settings, self._seeds)
        gains = backtest.daily_gains(np.array(list(distinct.values())))  # [setting, bid, run]
        self.fallbacks += backtest.evaluator.fallbacks
        for setting, choice in enumerate(tested):
            for bid in variants[choice]:
                variant_gains = gains[setting, list(distinct).index(bid.tobytes())]
                differences = variant_gains - self._gains[choice][: len(variant_gains)]
                change = daily_mean(differences, experiment.system.calendar, self._seeds)
                # A single day gives no interval, so its change is taken as it is.
                if change.sign != 0 or len(differences) == 1:
                    changes[choice].append(change.mean)
        return changes


def _beyond_bounds(player: Player, bids: Floats) -> Iterator[Floats]:
    """Variants of the bids by day, each with one lie that is at its bound taken further."""
    for axis in player.axes.values():
        first = axis.entries.start
        width = player.width[first]
        values = bids[..., axis.entries]
        for outward, end in ((-1, player.low[first]), (1, player.high[first])):
            end_is_a_lie = outward * (end - player.true_values[first]) > 0
            at_end = np.abs(values - end) <= NEAR_BOUND * width
            if not (end_is_a_lie and at_end.any()):
                continue
            for step in STEPS_BEYOND:
                moved = np.clip(end + outward * step * width, *player.outermost[:, first])
                if outward * (moved - end) > 0:
                    further = bids.copy()
                    further[..., axis.entries][at_end] = moved
                    yield further
