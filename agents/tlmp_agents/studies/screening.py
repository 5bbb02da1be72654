"""A cheap ranking of a large fleet's units, so that only the likeliest to gain are searched."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from tlmp_agents.measurement.gains import Row
from tlmp_agents.runs.old_formats import SCREEN
from tlmp_agents.runs.runner import Runner
from tlmp_agents.search.bidders import greatest_markup
from tlmp_agents.search.breakpoints import passing_box
from tlmp_agents.search.experiment import Experiment
from tlmp_gym.arrays import Floats
from tlmp_gym.scenario.channels import SOC
from tlmp_gym.scenario.parameters import Maximum
from tlmp_gym.scenario.player import Player
from tlmp_gym.scenario.rivals import Rivals
from tlmp_gym.settlement.chunks import run_work
from tlmp_gym.settlement.run import Run

LARGE_FLEET = 12  # A fleet of more units than this is screened by default.
TOP = 5  # So many of its units are then searched.
MARKUPS = (0.03, 0.1, 0.25, 0.5, 1.0)  # as shares of the greatest
DAYS = 10
BIDS = len(MARKUPS) + 1
WORK = 300_000_000  # of `run_work`; beyond it, only the units with the most turnover are tried


def screen(
    experiment: Experiment, players: Sequence[Player], top: int, runner: Runner
) -> list[Row]:
    """Rank the players by the most that a simple bid gains them on a few search days.

    If trying all would take too long, those with the most turnover are tried, at least twice `top`.

    Returns:
        The `unit` and its `gain` in dollars a day for each player that was tried, best first.
    """
    tried = list(range(len(players)))
    days = min(DAYS, experiment.sample.search_days)
    work_per_player = run_work(experiment.system) * days * (BIDS + 1)
    most_tried = max(2 * top, WORK // work_per_player)
    if most_tried < len(players):
        units = [int(player.units[0]) for player in players]
        (turnover,) = runner.run("turnover", {(0,): partial(_turnover, experiment)}).values()
        by_turnover = sorted(tried, key=lambda index: -turnover[units[index]])
        tried = sorted(by_turnover[:most_tried])
    pieces = {(index,): partial(_best_simple_gain, experiment, players[index]) for index in tried}
    gains = runner.run(SCREEN, pieces)
    rows = [{"unit": players[index].label, "gain": gain} for (index,), gain in gains.items()]
    return sorted(rows, key=lambda row: -round(row["gain"], 6))


def _turnover(experiment: Experiment, workers: int) -> list[float]:
    """What each unit's energy is worth at its LMP, bought or sold, with no unit under study."""
    system = experiment.system
    seeds = experiment.sample.search_seeds[:DAYS]
    rivals = Rivals(system, experiment.strategies, ())
    buses = system.buses_of(np.arange(len(system.names)))
    worth = np.zeros(len(system.names))
    for day in Run(system, seeds, experiment.engine, rivals.reactive).days(rivals.offers(seeds)):
        # Both are by [run, unit, interval].
        lmp = np.abs(day.lmp(buses))
        traded = day.dispatch[..., :SOC].sum(axis=3).transpose(0, 2, 1)
        worth += (lmp * traded).sum(axis=(0, 2))
    return list(worth.tolist())


def _best_simple_gain(experiment: Experiment, player: Player, workers: int) -> float:
    """Each simple bid is tried as it is, and cut back to what passes the conduct test."""
    backtest = experiment.backtest(player, workers, seeds=experiment.sample.search_seeds[:DAYS])
    bids = _simple_bids(player)
    low, high = passing_box(experiment.system, player)
    passing = np.where(np.isnan(bids), bids, np.clip(bids, low, high))
    means = backtest.means(np.unique(np.vstack([bids, passing]), axis=0))
    # With wide bounds, a search refuses a bid that forces a wash trade.
    is_allowed = ~means.washes if player.wide else np.ones_like(means.washes)
    return float(means.gains[is_allowed].max(initial=0.0))


def _simple_bids(player: Player) -> Floats:
    """The markups, and the least capacity at true prices, by [bid, parameter]."""
    least = player.least_lie
    greatest = greatest_markup(player)
    markups = [
        np.where(player.is_price, least + share * (greatest - least), greatest) for share in MARKUPS
    ]
    is_capacity = player.by_entry(
        [isinstance(axis.parameter, Maximum) for axis in player.axes.values()]
    )
    withholding = np.where(is_capacity, player.low, player.truthful)
    return np.array([*markups, withholding])
