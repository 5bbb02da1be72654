"""Chosen bids, measured on the report days and paired with the truth on the same days."""

import json
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from tlmp_agents.measurement.warnings import Choice, evidence, warnings_of
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.statistics import daily_mean
from tlmp_gym.arrays import Floats
from tlmp_gym.display import view_name
from tlmp_gym.scenario.player import Player
from tlmp_gym.scenario.small import SHRINK
from tlmp_gym.settlement.accounts import Accounts, all_accounts, market_totals
from tlmp_gym.settlement.chunks import in_chunks
from tlmp_gym.settlement.evaluator import Setting
from tlmp_gym.settlement.impact import Known
from tlmp_gym.settlement.rules import RULES, Rule, pays_own_bids, quote
from tlmp_gym.settlement.run import Run, sharing_a_run
from tlmp_gym.threads import worker_count

Row = dict[str, Any]
COUNTS = ("flagged_days", "fallbacks")
# A row's twin is the same search in the market without mitigation, or without line limits.
TWINS = ("no_mitigation", "no_limits")
SOURCES = ("from_price", "from_dispatch", "from_uplift")
# With a day-ahead market, the first two and the uplift make up the gain too.
MARKET_SOURCES = ("from_day_ahead", "from_real_time", "from_spread")
EFFECTS = (
    "consumer_payment",
    "operator_surplus",
    "production_cost",
    "unserved_mwh",
    "overloaded_mwh",
)


def measure(
    experiment: Experiment,
    player: Player,
    choices: Sequence[Choice],
    workers: int | None,
    explain: bool,
) -> list[Row]:
    """Play each chosen bid and the truth on the report days, and give a row for each choice.

    With `explain`, a row also says where the gain comes from and what it does to the market.
    """
    choice_rules = [rule for rule, _ in (choice.setting for choice in choices)]
    rows: dict[int, Row] = {}
    for rules in sharing_a_run(experiment.system, choice_rules):
        indices = [index for index, rule in enumerate(choice_rules) if rule in rules]
        group = [choices[index] for index in indices]
        group_rows = _measure_group(experiment, player, group, workers, explain)
        rows.update(zip(indices, group_rows, strict=True))
    return [rows[index] for index in range(len(choices))]


def _measure_group(
    experiment: Experiment,
    player: Player,
    choices: Sequence[Choice],
    workers: int | None,
    explain: bool,
) -> list[Row]:
    """Measure choices whose rules clear the market alike, so that they share the truthful run."""
    system = experiment.system
    run_count = len(experiment.sample.report_seeds)
    shape = run_count, system.joined_days, player.size
    choices = [choice._replace(bid=np.broadcast_to(choice.bid, shape)) for choice in choices]
    play = partial(_play, experiment, player, choices, _with_equal_bids(choices), explain)
    chunks = list(in_chunks(play, system, run_count, worker_count(workers), experiment.engine))
    daily = [_concatenated(parts) for parts in zip(*chunks, strict=True)]
    warnings, fallbacks = warnings_of(experiment, player, choices, daily, workers)
    rows: list[Row] = [
        _row(experiment, player, choice, figures) | {"warnings": names}
        for choice, figures, names in zip(choices, daily, warnings, strict=True)
    ]
    rows[0]["fallbacks"] += fallbacks
    return rows


def _with_equal_bids(choices: Sequence[Choice]) -> list[list[int]]:
    """The indices of the choices, in groups that make the same bid and so can share a run."""
    groups: dict[tuple[bytes, int], list[int]] = {}
    for index, choice in enumerate(choices):
        groups.setdefault((choice.bid.tobytes(), id(choice.rebidder)), []).append(index)
    return list(groups.values())


def _concatenated(parts: Sequence[dict[str, Floats]]) -> dict[str, Floats]:
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _play(
    experiment: Experiment,
    player: Player,
    choices: Sequence[Choice],
    groups: list[list[int]],
    explain: bool,
    runs: slice,
) -> list[dict[str, Floats]]:
    """For each choice, what its lie changes in each of some report `runs`.

    A bid is by [report run, day, key], and the choices of each of the `groups` have the same one.
    Over a run's joined days, counts are summed and the other figures are averaged.
    """
    system = experiment.system
    seeds = experiment.sample.report_seeds[runs]
    settings = [choice.setting for choice in choices]
    bids = [choice.bid[runs] for choice in choices]
    rivals = experiment.rivals(player)
    honest = np.array(rivals.offers(seeds), order="C")
    first_rule, _ = settings[0]
    new_run = partial(Run, system, seeds, experiment.engine, rule=first_rule)
    truthful_run = new_run(policies=rivals.reactive)

    def lying_run_of(choice: Choice) -> Run | None:
        if choice.rebidder is not None:
            return new_run(policies={**rivals.reactive, player.names[0]: choice.rebidder})
        return None if player.is_truthful(choice.bid[runs]) else new_run(policies=rivals.reactive)

    lying_runs = [lying_run_of(choices[group[0]]) for group in groups]
    # The cache holds the truthful day's accounts and those of the lie at hand.
    accounts_of = lru_cache(2)(all_accounts if explain else partial(Accounts, units=player.units))
    sums = [defaultdict[str, Any](float) for _ in choices]
    for day, today in enumerate(truthful_run.days(honest)):
        known = Known(truthful_run.as_bid, np.arange(len(honest)))
        # A clearing is counted in the first row that it serves, so that the rows add up.
        sums[0]["fallbacks"] += today.fallbacks
        for group, lying_run in zip(groups, lying_runs, strict=True):
            if lying_run:
                first = group[0]
                offers = honest
                if choices[first].rebidder is None:
                    offers = player.bidding(honest, bids[first][:, day])
                sums[first]["fallbacks"] += lying_run.advance(offers, known=known).fallbacks
            for index in group:
                rule, _ = settings[index]
                truthful = accounts_of(truthful_run.under(rule))
                lying = accounts_of((lying_run or truthful_run).under(rule))
                changes = _difference(player, settings[index], truthful, lying, explain)
                for key, values in changes.items():
                    sums[index][key] += values
            if lying_run and not lying_run.on_last_day:
                lying_run.pass_midnight()
    for figures in sums:
        for key in figures:
            if key not in COUNTS:
                figures[key] = figures[key] / system.joined_days
    return [dict(figures) for figures in sums]


def _row(experiment: Experiment, player: Player, choice: Choice, daily: dict[str, Floats]) -> Row:
    """A choice's row, from its figures by report run. A bid that varies is shown by its mean."""
    rule, price_taker = choice.setting
    bids = choice.bid.reshape(-1, player.size)
    varies = np.ptp(bids, axis=0) > 0
    bid = np.where(varies, player.without_wash(bids).mean(axis=0), bids[0])
    calendar = experiment.system.calendar
    seeds = experiment.sample.report_seeds
    gain = daily_mean(daily["gain"], calendar, seeds)

    row: Row = {"unit": player.label, "rule": rule.name, "price_taker": price_taker}
    row["truthful_profit"] = float(daily["truthful_profit"].mean())
    row |= gain.named("gain")
    row |= per_megawatt(player, row, "gain")
    row["significant"] = gain.sign != 0
    row["bid"] = player.as_bid(bid)
    row["bid_varies"] = bool(varies.any()) or choice.rebidder is not None
    row["misreported"] = player.misreported(bid)
    row |= experiment.period_length()
    for source in (*SOURCES, *MARKET_SOURCES):
        if source in daily:
            row[source] = float(daily[source].mean())
    for effect in EFFECTS:
        if effect in daily:
            row |= daily_mean(daily[effect], calendar, seeds).named(f"{effect}_change")
    for key in COUNTS:
        row[key] = int(daily[key].sum())
    if experiment.system.scenario.mitigation:
        row["mitigated_share"] = float(daily["mitigated"].mean())
    row["lmp_shift"] = float(daily["lmp_shift"].mean())
    return row


def per_megawatt(player: Player, row: Row, *keys: str) -> Row:
    """The entries to add to a small unit's row. For any other unit there are none.

    They are the estimates with these `keys` per MW, and the MW of the unit that it copies.
    """
    if not player.small:
        return {}
    entries = {}
    for key in keys:
        for end in ("", "_low", "_high"):
            entries[f"{key}_per_mw{end}"] = row[key + end] / player.megawatts
    entries["unit_mw"] = round(player.megawatts * SHRINK, 9)
    return entries


def _difference(
    player: Player, setting: Setting, truthful: Accounts, lying: Accounts, explain: bool
) -> dict[str, Floats]:
    """What the lie changes on one day, with one value for each run."""
    rule, price_taker = setting
    is_players = np.isin(truthful.units, player.units)
    prices = quote(truthful.batch, truthful.units, rule)
    bill_before = truthful.bill(rule, prices)
    before = truthful.money(rule, bill_before)
    if not price_taker:
        paid = None  # The bill is then at the prices that the lie causes.
    elif explain:
        # These accounts hold every unit. Only the liar takes prices, which an uplift may notice.
        paid = np.where(is_players[:, None], prices, quote(lying.batch, lying.units, rule))
    else:
        paid = prices
    bill_after = lying.bill(rule, paid)
    after = lying.money(rule, bill_after)

    def total(values: Floats) -> Floats:
        return values[:, is_players].sum(axis=1)

    changes = {
        "truthful_profit": total(before.profit),
        "gain": total(after.profit - before.profit),
        "flagged_days": (total(lying.flagged) > 0).astype(float),
        "fallbacks": np.zeros(len(prices)),
        "mitigated": lying.batch.mitigated.astype(float),
    }
    changes |= evidence(player, setting, truthful, lying)
    if explain:
        # The market clears at the prices that the bid causes, whatever the bidder expects.
        as_cleared = lying.money(rule) if price_taker else after
        at_true_prices = _revenue_at_true_prices(lying, rule, prices)
        changes["from_price"] = total(after.revenue - at_true_prices)
        changes["from_uplift"] = total(after.uplift - before.uplift)
        changes["from_dispatch"] = changes["gain"] - changes["from_price"] - changes["from_uplift"]
        if lying.schedule:
            day_ahead = lying.day_ahead_profit(bill_after) - truthful.day_ahead_profit(bill_before)
            changes["from_day_ahead"] = total(day_ahead)
            changes["from_real_time"] = changes["gain"] - total(day_ahead) - changes["from_uplift"]
        totals_before = market_totals(truthful, rule, before)
        totals_after = market_totals(lying, rule, as_cleared)
        changes |= {effect: totals_after[effect] - totals_before[effect] for effect in EFFECTS}
    return changes


def _revenue_at_true_prices(lying: Accounts, rule: Rule, true_prices: Floats) -> Floats:
    """What the lie's dispatch would be paid if the lie had moved no price, by [run, unit]."""
    # Any rule that has a price to take would serve here, since the prices are given.
    bill = lying.bill(RULES["lmp"], true_prices, with_loc=False)
    if not pays_own_bids(rule):
        return bill.revenue
    if lying.schedule:
        return lying.true_cost + lying.day_ahead_profit(bill)
    return lying.true_cost


def gain_key(row: Row) -> str:
    """The key of the gain to show for a row. A small unit's is per MW."""
    return "gain_per_mw" if "gain_per_mw" in row else "gain"


def flat(rows: Sequence[Row]) -> list[Row]:
    """Rows for a table: each parameter of the bid gets a column, and a list becomes text."""
    return [_flat_row(row) for row in rows]


def _flat_row(row: Row) -> Row:
    cells: Row = {}
    for key, value in row.items():
        if isinstance(value, list):
            cells[key] = " ".join(value)
        elif not isinstance(value, dict):
            cells[key] = value
    for twin in TWINS:
        for key, value in row.get(twin, {}).items():
            if key.startswith("gain"):
                cells[f"{twin}_{key}"] = value
    for key, value in row["bid"].items():
        cells[f"bid_{key}"] = json.dumps(value) if isinstance(value, list) else value
    return cells


def gain_table(rows: Sequence[Row], swept: Sequence[str] = ()) -> pd.DataFrame:
    """The columns that a reader wants first, by unit, rule, view and any `swept` keys."""
    key = gain_key(rows[0])
    table = pd.DataFrame(flat(rows))
    table["view"] = "small unit" if key != "gain" else table["price_taker"].map(view_name)
    shown = [key, f"{key}_low", f"{key}_high", f"no_mitigation_{key}", "mitigated_share"]
    shown += ["from_congestion", "kept", "learner_gain", "warnings"]
    shown += dict.fromkeys(f"bid_{name}" for row in rows for name in row["bid"])
    return table.set_index(["unit", "rule", "view", *swept]).filter(shown)
