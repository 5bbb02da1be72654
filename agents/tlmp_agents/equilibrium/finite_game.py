"""The game in which each player may choose only among a few bids, which are its menu.

A cell of that game is one bid of each player. An equilibrium in mixed strategies needs thousands of
cells, each with profits that are right to well within 1%, which takes about a thousand days. That
would be too much to clear. So only a few cells, the probes, play all the days. The rest play a few
dozen days, which are chosen and weighted so that they give every probe its right mean profits.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from tlmp_agents.equilibrium.mixtures import Mixture, Profile
from tlmp_agents.equilibrium.nash import nash_equilibrium
from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.envs.episode import Episode
from tlmp_gym.envs.game import Game
from tlmp_gym.settlement.chunks import in_chunks

FEW_DAYS = 64  # A cell that is no probe plays about so many days at the most.
BidsByPlayer = Sequence[Floats]  # each player's menu, by [bid, entry]


def finite_equilibrium(game: Game, menus: BidsByPlayer, days: Ints, workers: int) -> Profile:
    """Return a Nash equilibrium of the game in which each player keeps to its menu.

    Args:
        game: The market and its players.
        menus: Each player's bids.
        days: The seeds of the days over which profits are averaged.
        workers: The most threads to use.
    """
    weights = np.full(len(days), 1 / len(days))
    if len(days) > FEW_DAYS:
        probes = _probes(menus, count=max(FEW_DAYS // len(menus), 1))
        days, weights = few_days(days, _profits(game, menus, probes, days, workers))
    sizes = [len(menu) for menu in menus]
    cells = _all_cells(sizes)
    mean_profits = (_profits(game, menus, cells, days, workers) * weights).sum(axis=-1)

    # A player with a single bid has nothing to choose, and is left out of the game that is solved.
    probabilities = {player: np.ones(1) for player in range(len(menus))}
    choosers = [player for player, size in enumerate(sizes) if size > 1]
    if choosers:
        shape = (len(choosers), *(sizes[player] for player in choosers))
        payoffs = mean_profits.T[choosers].reshape(shape)
        probabilities.update(zip(choosers, nash_equilibrium(payoffs), strict=True))
    return [
        Mixture(menu[chances > 0], chances[chances > 0])
        for menu, chances in zip(menus, probabilities.values(), strict=True)
    ]


def few_days(days: Ints, profits: Floats) -> tuple[Ints, Floats]:
    """Choose and weigh a few of the `days`, so that they have the mean `profits` of all.

    The `profits` are by [..., day]. Non-negative least squares needs at most one day for each mean
    that it must match, and one for the weights to add up to 1.

    Returns:
        The chosen days, and their weights.
    """
    by_day = profits.reshape(-1, len(days))
    deviations = by_day - by_day.mean(axis=1, keepdims=True)
    spreads = deviations.std(axis=1, keepdims=True)
    standardised = deviations / np.where(spreads > 0, spreads, 1.0)
    conditions = np.vstack([standardised, np.ones(len(days))])
    targets = np.append(np.zeros(len(standardised)), 1.0)
    weights, _ = nnls(conditions, targets)
    return days[weights > 0], weights[weights > 0] / weights.sum()


def _all_cells(sizes: Sequence[int]) -> Ints:
    """The place of each player's bid, by [cell, player]. The last player's changes fastest."""
    numbers = np.arange(math.prod(sizes))
    columns = []
    for size in reversed(sizes):
        numbers, places = np.divmod(numbers, size)
        columns.append(places)
    return np.column_stack(columns[::-1])


def _probes(menus: BidsByPlayer, count: int) -> Ints:
    """Choose cells that are spread over every player's menu. Return them by [cell, player]."""
    sizes = [len(menu) for menu in menus]
    if math.prod(sizes) <= count:
        return _all_cells(sizes)
    rng = np.random.default_rng(0)
    return np.column_stack(
        [rng.permutation(np.linspace(0, size - 1, count).round().astype(int)) for size in sizes]
    )


def _profits(game: Game, menus: BidsByPlayer, cells: Ints, days: Ints, workers: int) -> Floats:
    """Play `cells`, which are by [cell, player]. Return dollars a day by [cell, player, day]."""

    def play(runs: slice) -> Floats:
        cell_of_run, day_of_run = np.divmod(np.arange(runs.start, runs.stop), len(days))
        bids = [menu[cells[cell_of_run, player]] for player, menu in enumerate(menus)]
        episode = Episode(game, days[day_of_run])
        total = np.zeros((len(day_of_run), len(menus)))
        while not episode.over:
            _, all_results = episode.play(bids)
            total += np.column_stack([results["profit"] for results in all_results])
        return total / game.system.joined_days

    chunks = in_chunks(play, game.system, len(cells) * len(days), workers, game.engine)
    by_run = np.concatenate(list(chunks))
    return by_run.reshape(len(cells), len(days), len(menus)).transpose(0, 2, 1)
