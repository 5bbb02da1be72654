"""The warnings that a measured gain may carry. docs/comparison.md states their thresholds."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.statistics import NEGLIGIBLE, daily_mean
from tlmp_gym.arrays import Floats
from tlmp_gym.scenario.fleet import SOC
from tlmp_gym.scenario.player import Player
from tlmp_gym.settlement.accounts import Accounts, interval_profits
from tlmp_gym.settlement.evaluator import Setting
from tlmp_gym.settlement.rules import RULES, quote

Choice = tuple[Setting, Floats]  # and the bid: one row of values, or one by [report run, day]
WARNINGS = {
    "moves_prices": "the bid moves the LMP, so this is market power and no price taker's gain",
    "at_bound": "the gain would grow with wider bounds",
    "tie": "the gain changes much when the units' order is reversed",
    "shortage": "the gain comes mostly from intervals at the shortage price, or with a line "
    "at the overload price",
    "day_end": "the energy left in store at the day's end could explain the gain; set or raise "
    "market.joined_days to carry it over",
    "wash_trade": "the bid makes the unit charge and discharge at once",
}
MOVED_LMP = 0.001  # of the mean absolute LMP
MOSTLY = 0.5  # of the gain, as are the next two
MUCH = 0.1
GROWTH = 0.001
NEAR_BOUND, STEPS_BEYOND = 0.01, (0.02, 0.2)  # of a parameter's range
MOST_DAYS_TO_TEST = 1000


def evidence(
    player: Player, setting: Setting, truthful: Accounts, lying: Accounts
) -> dict[str, Floats]:
    """By day, what the warnings need to know of a single unit's lie."""
    fleet, unit = truthful.batch.system.fleet, int(player.units[0])
    before, after = truthful.batch, lying.batch
    old, new = (day.lmp(day.system.buses_of(player.units))[:, 0] for day in (before, after))
    spent = fleet.hours * (before.dispatch[:, -1, unit, SOC] - after.dispatch[:, -1, unit, SOC])
    # Until the last of joined days, what is left in store is carried over.
    spent *= truthful.batch.calendar.day + 1 == truthful.batch.system.joined_days
    short = np.maximum(old, new) >= fleet.shortage_price - NEGLIGIBLE
    if network := before.system.network:
        for day in (before, after):
            short |= day.series("lmp") >= fleet.shortage_price - NEGLIGIBLE
            dearest = np.abs(day.result("line_price")).max(axis=2, initial=0.0)
            short |= dearest >= network.overload_price - NEGLIGIBLE
    from_shortage = np.zeros(len(old))
    if short.any():
        rule, price_taker = setting
        for sign, accounts in ((1, lying), (-1, truthful)):
            prices = quote((truthful if price_taker else accounts).batch, player.units, rule)
            own = Accounts(accounts.batch, player.units)
            from_shortage += sign * _earned_in(short, own, setting, prices)
    washes = [each.batch.washes()[..., unit].sum(axis=1) for each in (truthful, lying)]
    return {
        "lmp_shift": np.abs(new - old).mean(axis=1),
        "lmp_size": np.abs(old).mean(axis=1),
        "from_shortage": from_shortage,
        "from_day_end": spent * np.abs(old).max(axis=1),
        "washes": (washes[1] > washes[0]).astype(float),
    }


def _earned_in(intervals: np.ndarray, own: Accounts, setting: Setting, prices: Floats) -> Floats:
    """The market profit of some intervals, and the uplift that is due to their prices."""
    rule, batch = setting[0], own.batch
    profits = interval_profits(batch, own.units, rule, prices, 0, intervals.shape[1])
    earned = (profits * intervals).sum(axis=1)
    if rule.uplift is not None:
        # Paid its bid, a unit has neither a loss nor an opportunity to be paid for.
        bids = quote(batch, own.units, RULES["pay-as-bid"])
        for sign, each in ((1, prices), (-1, np.where(intervals[:, None, None], bids, prices))):
            earned += sign * own.money(rule, own.bill(rule, each)).uplift[:, 0]
    return earned


def warnings_of(
    experiment: Experiment,
    player: Player,
    choices: Sequence[Choice],
    daily: Sequence[Mapping[str, Floats]],
    workers: int | None,
) -> tuple[list[list[str]], int]:
    """Each choice's warnings, and how many windows went to HiGHS to find them.

    A bid is by [report run, day, key]. `daily` has its `gain` and its `evidence`.
    """
    gains = {i: days["gain"] for i, days in enumerate(daily) if days["gain"].mean() > NEGLIGIBLE}
    bids = {i: choices[i][1][:MOST_DAYS_TO_TEST] for i in gains}
    trial = _Trial(experiment, player, {i: choices[i][0] for i in gains}, gains, workers)
    wider = trial.changes(experiment, {i: list(_beyond_bounds(player, bids[i])) for i in gains})
    # An order that is drawn for each day has no reverse, and the gain is a mean over all orders.
    listed = not experiment.system.calendar.seeded_ties
    reordered = trial.changes(experiment.in_reverse(), {i: [bids[i]] * listed for i in gains})
    found: list[list[str]] = [[] for _ in choices]
    for i in gains:
        mean = {key: float(values.mean()) for key, values in daily[i].items()}
        gain, price_taker = mean["gain"], choices[i][0][1]
        holds = {
            "moves_prices": price_taker and mean["lmp_shift"] > MOVED_LMP * mean["lmp_size"],
            "at_bound": any(change > GROWTH * gain for change in wider[i]),
            "tie": any(abs(change) > MUCH * gain for change in reordered[i]),
            "shortage": mean["from_shortage"] > MOSTLY * gain,
            "day_end": mean["from_day_end"] > MOSTLY * gain,
            "wash_trade": mean["washes"] > 0,
        }
        found[i] = [name for name in WARNINGS if holds[name]]
    return found, trial.fallbacks


class _Trial:
    """Plays variants of the chosen bids on the report days."""

    def __init__(
        self,
        experiment: Experiment,
        player: Player,
        settings: Mapping[int, Setting],
        gains: Mapping[int, Floats],
        workers: int | None,
    ) -> None:
        self._player, self._settings, self._gains, self._workers = player, settings, gains, workers
        self._seeds, self.fallbacks = experiment.sample.report_seeds[:MOST_DAYS_TO_TEST], 0

    def changes(
        self, experiment: Experiment, bids: Mapping[int, list[Floats]]
    ) -> dict[int, list[float]]:
        """By choice, how far each of its variants moves the gain, leaving out what may be noise."""
        found: dict[int, list[float]] = {i: [] for i in bids}
        distinct = {bid.tobytes(): bid for variants in bids.values() for bid in variants}
        if not distinct:
            return found
        player = Player(experiment.system, self._player.boxes, self._player.wide)
        tested = [i for i in bids if bids[i]]
        settings = [self._settings[i] for i in tested]
        backtest = experiment.backtest(player, self._workers, settings, self._seeds)
        gains = backtest.daily_gains(np.array(list(distinct.values())))
        self.fallbacks += backtest.evaluator.fallbacks
        for s, i in enumerate(tested):
            for bid in bids[i]:
                daily = gains[s, list(distinct).index(bid.tobytes())]
                daily = daily - self._gains[i][: len(daily)]
                change = daily_mean(daily, experiment.system.calendar, self._seeds)
                found[i] += [change.mean] * (change.sign != 0 or len(daily) == 1)
        return found


def _beyond_bounds(player: Player, bids: Floats) -> Iterator[Floats]:
    """The bids by day, with one lie that is at its bound taken further."""
    for axis, width in enumerate(player.width):
        values = bids[..., axis]
        for outward, end in ((-1, player.low[axis]), (1, player.high[axis])):
            at_end = np.abs(values - end) <= NEAR_BOUND * width
            at_end &= outward * (end - player.true_values[axis]) > 0
            for step in STEPS_BEYOND if at_end.any() else ():
                moved = np.clip(end + outward * step * width, *player.outermost[:, axis])
                if outward * (moved - end) > 0:
                    further = bids.copy()
                    further[at_end, axis] = moved
                    yield further
