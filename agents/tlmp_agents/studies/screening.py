"""A cheap ranking of a large fleet's units, so that only the likeliest to gain are searched."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from tlmp_agents.measurement.gains import Row
from tlmp_agents.runs.runner import Runner
from tlmp_agents.search.bidders import greatest_markup
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.thresholds import passing_box
from tlmp_gym.arrays import Floats
from tlmp_gym.scenario.bids import PRICE_KEYS
from tlmp_gym.scenario.fleet import SOC
from tlmp_gym.scenario.player import Player
from tlmp_gym.scenario.rivals import Rivals
from tlmp_gym.settlement.chunks import run_work
from tlmp_gym.settlement.run import Run

LARGE_FLEET, TOP = 12, 5
MARKUPS = (0.03, 0.1, 0.25, 0.5, 1.0)  # as shares of the greatest
DAYS, BIDS = 10, len(MARKUPS) + 1
WORK = 300_000_000  # of `run_work`; beyond it, only the units with the most turnover are tried


def screen(
    experiment: Experiment, players: Sequence[Player], top: int, runner: Runner
) -> list[Row]:
    """The units that were tried, by the most that a simple bid gained them on a few search days."""
    tried = list(range(len(players)))
    days = min(DAYS, experiment.sample.search_days)
    most = max(2 * top, WORK // (run_work(experiment.system) * days * (BIDS + 1)))
    if most < len(players):
        units = [int(player.units[0]) for player in players]
        turnover = runner.run("turnover", {(0,): partial(_turnover, experiment)})[0,]
        tried = sorted(sorted(tried, key=lambda i: -turnover[units[i]])[:most])
    gains = runner.run("screen", {(i,): partial(_try, experiment, players[i]) for i in tried})
    rows = [{"unit": players[i].label, "gain": gains[i,]} for i in tried]
    return sorted(rows, key=lambda row: -round(row["gain"], 6))


def _turnover(experiment: Experiment, workers: int) -> list[float]:
    """What each unit's energy is worth at its LMP, bought or sold, with no unit under study."""
    system, seeds = experiment.system, experiment.sample.search_seeds[:DAYS]
    rivals, worth = Rivals(system, experiment.strategies, ()), np.zeros(len(system.names))
    for day in Run(system, seeds, experiment.engine, rivals.reactive).days(rivals.offers(seeds)):
        lmp = np.abs(day.lmp(system.buses_of(np.arange(len(worth)))))
        worth += (lmp * day.dispatch[..., :SOC].sum(axis=3).transpose(0, 2, 1)).sum(axis=(0, 2))
    return list(worth.tolist())


def _try(experiment: Experiment, player: Player, workers: int) -> float:
    days = experiment.backtest(player, workers, None, experiment.sample.search_seeds[:DAYS])
    bids = _simple_bids(player)
    passing = np.where(np.isnan(bids), bids, np.clip(bids, *passing_box(days)))
    return max(0.0, float(days.gains(np.vstack([bids, passing])).max()))


def _simple_bids(player: Player) -> Floats:
    """The markups, and the least capacity at true prices."""
    truth, dear = player.least_lie, greatest_markup(player)
    is_price = np.array([key in PRICE_KEYS for _, key in player.targets])
    markups = [np.where(is_price, truth + share * (dear - truth), dear) for share in MARKUPS]
    withheld = np.array(["capacity" in key for _, key in player.targets])
    return np.array([*markups, np.where(withheld, player.low, player.truthful)])
