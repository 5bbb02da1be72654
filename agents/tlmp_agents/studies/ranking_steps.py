"""The steps of a ranking. Each is a piece that can be stored, so it returns what JSON can hold."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tlmp_agents.measurement.gains import Row, measure
from tlmp_agents.measurement.paying_day import gains_by_day, typical_day
from tlmp_agents.measurement.summary import consumer_cost
from tlmp_agents.measurement.warnings import Choice, search_warnings
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.optimiser import Optimiser
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.arrays import Floats
from tlmp_gym.settlement.accounts import all_accounts, market_totals
from tlmp_gym.settlement.chunks import in_chunks
from tlmp_gym.settlement.rules import Rule
from tlmp_gym.settlement.run import Run

# A bid that another search found must add this share to the gain, to replace a rule's own.
LEAST_LEAD = 0.01
TRUTHFUL_TOTALS = ("consumer_payment", "uplift", "operator_surplus")


class Entrant(NamedTuple):
    """One unit in one test."""

    test: str
    unit: str
    experiment: Experiment  # It has a setting for each rule, as a price maker.
    is_test_unit: bool


def search(entrant: Entrant, rule_number: int, workers: int) -> Row:
    """Search for the entrant's best bid under one rule."""
    experiment = entrant.experiment
    player = experiment.player(entrant.unit)
    (problem,), _ = experiment.problems(player, workers, [experiment.settings[rule_number]])
    found = Optimiser(experiment.sample.bids).search(problem)
    return {
        "bid": player.as_bid(found.bid),
        "restarts_disagree": found.restarts_disagree,
        "rests_on_rare_days": found.rests_on_rare_days,
    }


def choose_and_measure(
    entrant: Entrant, own: Sequence[Row], others: Sequence[Row], workers: int
) -> list[Row]:
    """Choose the entrant's bid for each rule, and measure it on the report days.

    A rule must not look safe just because its own search missed what another found. So every bid
    that was found for the unit is tried under every rule, from one clearing of each day.

    Args:
        entrant: Who bids.
        own: What `search` found in this test, for each rule.
        others: What it found for the same unit in other tests, if this test allows those bids.
        workers: The most threads to use.

    Returns:
        A row for each rule.
    """
    experiment = entrant.experiment
    player = experiment.player(entrant.unit)
    found = [*own, *others]
    bids = np.array([player.as_values(each["bid"]) for each in found])
    backtest = experiment.backtest(player, workers, seeds=experiment.sample.problem_seeds)
    means = backtest.means(bids)
    gains = np.where(means.washes[:, None], -np.inf, means.gains)  # [bid, rule]
    # The rules' own bids come first and in the rules' order, so each has its rule's number.
    chosen = [_best_bid(gains[:, number], own_number=number) for number in range(len(own))]

    choices = [Choice(*pair) for pair in zip(experiment.settings, bids[chosen], strict=True)]
    rows = measure(experiment, player, choices, workers, explain=False)
    for rule_number, row in enumerate(rows):
        row["warnings"] += search_warnings(
            restarts_disagree=own[rule_number]["restarts_disagree"],
            # A search that an earlier version stored lacks this key.
            rests_on_rare_days=own[rule_number].get("rests_on_rare_days", False),
            gain=row["gain"],
        )
        if entrant.is_test_unit:
            for end in ("", "_low", "_high"):
                row[f"gain_per_mw{end}"] = row[f"gain{end}"] / player.megawatts
    return [{"test": entrant.test} | row for row in rows]


def _best_bid(gains: Floats, own_number: int) -> int:
    """The number of the bid that gains most, with a small handicap in favour of the rule's own."""
    best = int(gains.argmax())
    to_beat = max(gains[own_number], 0.0) * (1 + LEAST_LEAD) + NEGLIGIBLE
    return best if gains[best] > to_beat else own_number


def explain(entrant: Entrant, rule_number: int, row: Row, workers: int) -> Row:
    """Find what a winning bid costs consumers, and the seed of a day that is typical of its gain.

    Under some rules that takes far longer than the gain alone, so it is done only for winners.
    """
    experiment = entrant.experiment
    player = experiment.player(entrant.unit)
    setting = experiment.settings[rule_number]
    bid = player.as_values(row["bid"])
    (explained,) = measure(experiment, player, [Choice(setting, bid)], workers, explain=True)

    day = typical_day(gains_by_day(experiment, player, row, workers))
    seed = int(experiment.sample.report_seeds[day])
    return {"consumer_cost": consumer_cost(explained), "day": seed}


def truthful_totals(experiment: Experiment, rule: Rule, workers: int) -> dict[str, float]:
    """The market's mean totals on the report days when no one misreports, in dollars a day."""
    system = experiment.system
    seeds = experiment.sample.report_seeds

    def settle(runs: slice) -> Floats:
        """The totals by [run, total], as means over each run's joined days."""
        offers = system.fleet.truth[None].repeat(len(seeds[runs]), axis=0)
        by_day = []
        for day in Run(system, seeds[runs], experiment.engine, rule=rule).days(offers):
            accounts = all_accounts(day)
            totals = market_totals(accounts, rule, accounts.money(rule))
            by_day.append(np.column_stack([totals[key] for key in TRUTHFUL_TOTALS]))
        return np.asarray(sum(by_day)) / len(by_day)

    chunks = in_chunks(settle, system, len(seeds), workers, experiment.engine)
    means = np.vstack(list(chunks)).mean(axis=0)
    return dict(zip(TRUTHFUL_TOTALS, means.tolist(), strict=True))
