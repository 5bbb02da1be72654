"""Chosen bids, measured on the report days and paired with the truth on the same days."""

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
from tlmp_gym.settlement.rules import pays_own_bids, quote
from tlmp_gym.settlement.run import Run, sharing_a_run
from tlmp_gym.threads import worker_count

Row = dict[str, Any]
COUNTS = ("flagged_days", "fallbacks")
TWINS = ("no_mitigation", "no_limits")  # the same search, in the market without that
SOURCES = ("from_price", "from_dispatch", "from_uplift")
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
    """A row for each choice. With `explain`, also where the gain comes from and what it does."""
    rows: dict[int, Row] = {}
    for rules in sharing_a_run(experiment.system, (rule for (rule, _), _ in choices)):
        own = [i for i, ((rule, _), _) in enumerate(choices) if rule in rules]
        found = _measure(experiment, player, [choices[i] for i in own], workers, explain)
        rows.update(zip(own, found, strict=True))
    return [rows[i] for i in range(len(choices))]


def _measure(
    experiment: Experiment,
    player: Player,
    choices: Sequence[Choice],
    workers: int | None,
    explain: bool,
) -> list[Row]:
    system, seeds = experiment.system, experiment.sample.report_seeds
    bids = [
        np.broadcast_to(bid, (len(seeds), system.joined_days, len(player.keys)))
        for _, bid in choices
    ]
    sharing: dict[bytes, list[int]] = {}
    for i, bid in enumerate(bids):
        sharing.setdefault(bid.tobytes(), []).append(i)

    def play(runs: slice) -> list[dict[str, Floats]]:
        rivals = experiment.rivals(player)
        honest = np.array(rivals.offers(seeds[runs]), order="C")
        market = system, seeds[runs], experiment.engine, rivals.reactive, choices[0][0][0]
        truthful_run = Run(*market)
        lying_runs = {
            first: Run(*market)
            for first, *_ in sharing.values()
            if not player.is_truthful(bids[first][runs])
        }
        accounts = lru_cache(2)(all_accounts if explain else partial(Accounts, units=player.units))
        sums = [defaultdict[str, Any](float) for _ in choices]
        for day, today in enumerate(truthful_run.days(honest)):
            known = Known(truthful_run.as_bid, np.arange(len(honest)))
            # A clearing is counted in the first row that it serves, so that the rows add up.
            sums[0]["fallbacks"] += today.fallbacks
            for same in sharing.values():
                if run := lying_runs.get(same[0]):
                    offers = player.bidding(honest, bids[same[0]][runs, day])
                    sums[same[0]]["fallbacks"] += run.advance(offers, None, known).fallbacks
                for i in same:
                    setting, both = choices[i][0], (truthful_run, run or truthful_run)
                    truthful, lying = (accounts(each.under(setting[0])) for each in both)
                    found = _difference(player, setting, truthful, lying, explain)
                    for key, values in found.items():
                        sums[i][key] += values
                if run and not run.on_last_day:
                    run.pass_midnight()
        joined = system.joined_days
        return [{k: v if k in COUNTS else v / joined for k, v in own.items()} for own in sums]

    chunks = list(in_chunks(play, system, len(seeds), worker_count(workers), experiment.engine))
    days = [
        {key: np.concatenate([chunk[i][key] for chunk in chunks]) for key in chunks[0][i]}
        for i in range(len(choices))
    ]
    choices = [(setting, bid) for (setting, _), bid in zip(choices, bids, strict=True)]
    warnings, fallbacks = warnings_of(experiment, player, choices, days, workers)
    rows: list[Row] = [
        _row(experiment, player, choice, daily) | {"warnings": own}
        for choice, daily, own in zip(choices, days, warnings, strict=True)
    ]
    rows[0]["fallbacks"] += fallbacks
    return rows


def _row(experiment: Experiment, player: Player, choice: Choice, daily: dict[str, Floats]) -> Row:
    (rule, price_taker), bids = choice[0], choice[1].reshape(-1, len(player.keys))
    days = experiment.system.calendar, experiment.sample.report_seeds
    gain, varies = daily_mean(daily["gain"], *days), np.ptp(bids, axis=0) > 0
    row: Row = {"unit": player.label, "rule": rule.name, "price_taker": price_taker}
    row |= {"truthful_profit": float(daily["truthful_profit"].mean()), **gain.named("gain")}
    row |= per_megawatt(player, row, "gain")
    bid = np.where(varies, player.without_wash(bids).mean(axis=0), bids[0])
    row |= {"significant": gain.sign != 0, "bid": player.as_bid(bid)}
    row["bid_varies"] = bool(varies.any())
    row["misreported"] = [player.keys[axis] for axis in player.lies(bid)]
    row |= {source: float(daily[source].mean()) for source in SOURCES if source in daily}
    for effect in (effect for effect in EFFECTS if effect in daily):
        row |= daily_mean(daily[effect], *days).named(f"{effect}_change")
    row |= {key: int(daily[key].sum()) for key in COUNTS}
    if experiment.system.scenario.mitigation:
        row["mitigated_share"] = float(daily["mitigated"].mean())
    return row | {"lmp_shift": float(daily["lmp_shift"].mean())}


def per_megawatt(player: Player, row: Row, *keys: str) -> Row:
    """For a small unit, each of those estimates per MW, and the MW of the unit that it copies."""
    if not player.small:
        return {}
    ends = [(key, end) for key in keys for end in ("", "_low", "_high")]
    scaled = {f"{key}_per_mw{end}": row[key + end] / player.megawatts for key, end in ends}
    return scaled | {"unit_mw": round(player.megawatts * SHRINK, 9)}


def _difference(
    player: Player, setting: Setting, truthful: Accounts, lying: Accounts, explain: bool
) -> dict[str, Floats]:
    """By day, what the lie changes."""
    rule, price_taker = setting
    own = np.isin(truthful.units, player.units)
    prices = quote(truthful.batch, truthful.units, rule)
    before = truthful.money(rule, truthful.bill(rule, prices))
    taken = prices
    if price_taker and explain:  # only the liar takes prices, which an uplift may notice
        taken = np.where(own[:, None], prices, quote(lying.batch, lying.units, rule))
    after = lying.money(rule, lying.bill(rule, taken if price_taker else None))

    def total(values: Floats) -> Floats:
        return values[:, own].sum(axis=1)

    found = {
        "truthful_profit": total(before.profit),
        "gain": total(after.profit - before.profit),
        "flagged_days": (total(lying.flagged) > 0).astype(float),
        "fallbacks": np.zeros(len(prices)),
        "mitigated": lying.batch.mitigated.astype(float),
    } | evidence(player, setting, truthful, lying)
    if explain:
        making = lying.money(rule) if price_taker else after
        # This is what the lie's dispatch would be paid if the lie had not moved its price.
        if pays_own_bids(rule):
            at_true_prices = lying.true_cost
        else:
            at_true_prices = lying.bill(rule, prices, False).revenue
        found["from_price"] = total(after.revenue - at_true_prices)
        found["from_uplift"] = total(after.uplift - before.uplift)
        found["from_dispatch"] = found["gain"] - found["from_price"] - found["from_uplift"]
        # The market clears at the prices that the bid causes, whatever the bidder expects.
        old, new = market_totals(truthful, rule, before), market_totals(lying, rule, making)
        found |= {effect: new[effect] - old[effect] for effect in EFFECTS}
    return found


def gain_key(row: Row) -> str:
    """A small unit's gain is read per MW."""
    return "gain_per_mw" if "gain_per_mw" in row else "gain"


def flat(rows: Sequence[Row]) -> list[Row]:
    """Rows for a table: each parameter of the bid gets a column, and a list becomes words."""
    return [
        {
            k: " ".join(v) if isinstance(v, list) else v
            for k, v in row.items()
            if not isinstance(v, dict)
        }
        | {f"{t}_{k}": v for t in TWINS for k, v in row.get(t, {}).items() if k.startswith("gain")}
        | {f"bid_{key}": value for key, value in row["bid"].items()}
        for row in rows
    ]


def gain_table(rows: Sequence[Row], swept: Sequence[str] = ()) -> pd.DataFrame:
    """The columns that a reader wants first."""
    key = gain_key(rows[0])
    table = pd.DataFrame(flat(rows))
    table["view"] = "small unit" if key != "gain" else table["price_taker"].map(view_name)
    shown = [key, f"{key}_low", f"{key}_high", f"no_mitigation_{key}", "mitigated_share"]
    shown += ["from_congestion", "kept", "learner_gain", "warnings"]
    shown += dict.fromkeys(f"bid_{name}" for row in rows for name in row["bid"])
    return table.set_index(["unit", "rule", "view", *swept]).filter(shown)
