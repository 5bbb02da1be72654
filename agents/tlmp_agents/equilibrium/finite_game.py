"""The game in which each player may choose only among a few bids, which are its menu.

A cell of that game is one bid of each player. An equilibrium in mixed strategies needs thousands of
cells, each with profits that are right to well within 1%, which takes about a thousand days. That
would be too much to clear. So only a sample of the cells plays all the days. The rest play a few
dozen days, which are chosen and weighted so that they give that sample its right mean profits.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from tlmp_agents.equilibrium.cells import cell_profits
from tlmp_agents.equilibrium.mixtures import Mixture, Profile
from tlmp_agents.equilibrium.nash import nash_equilibrium
from tlmp_agents.equilibrium.reservoir import WeightedDays
from tlmp_gym.arrays import Floats
from tlmp_gym.envs.game import Game

FEW_DAYS = 64  # A cell outside the sample plays about so many days at the most.
BidsByPlayer = Sequence[Floats]  # each player's menu, by [bid, entry]


def finite_equilibrium(
    game: Game, menus: BidsByPlayer, likely: Profile, days: WeightedDays, workers: int
) -> Profile:
    """Return a Nash equilibrium of the game in which each player keeps to its menu.

    Args:
        game: The market and its players.
        menus: Each player's bids.
        likely: A guess at the equilibrium. Profits are made most exact for its bids.
        days: The days over which profits are averaged.
        workers: The most threads to use.
    """
    if len(days.seeds) > FEW_DAYS:
        sample_profits = cell_profits(game, _sample_cells(menus, likely), days.seeds, workers)
        days = few_days(days, sample_profits)
    profits = cell_profits(game, _all_cells(menus), days.seeds, workers)
    mean_profits = (profits * days.weights).mean(axis=-1)

    # A player with a single bid has nothing to choose, and is left out of the game that is solved.
    sizes = [len(menu) for menu in menus]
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


def few_days(days: WeightedDays, profits: Floats) -> WeightedDays:
    """Choose and weigh a few of the `days`, so that they have the mean `profits` of all.

    The `profits` are by [..., day]. Non-negative least squares needs at most one day for each mean
    that it must match, and one for the sum of the weights.
    """
    by_day = profits.reshape(-1, len(days.seeds))
    deviations = by_day - (by_day * days.weights).mean(axis=1, keepdims=True)
    spreads = deviations.std(axis=1, keepdims=True)
    standardised = deviations / np.where(spreads > 0, spreads, 1.0)
    conditions = np.vstack([standardised, np.ones(len(days.seeds))])
    targets = np.append(np.zeros(len(standardised)), 1.0)
    weights, _ = nnls(conditions, targets)
    is_chosen = weights > 0
    return WeightedDays(days.seeds[is_chosen], weights[is_chosen] / weights[is_chosen].mean())


def _all_cells(menus: BidsByPlayer) -> list[Floats]:
    """Return each player's bid in every cell. The last player's changes fastest."""
    numbers = np.arange(math.prod(len(menu) for menu in menus))
    columns = []
    for menu in reversed(menus):
        numbers, places = np.divmod(numbers, len(menu))
        columns.append(menu[places])
    return columns[::-1]


def _sample_cells(menus: BidsByPlayer, likely: Profile) -> list[Floats]:
    """Choose a few cells, and return each player's bid in them.

    Half of a player's bids are evenly spaced on its menu. The others follow its `likely` mixture,
    since a bid that is played often weighs on all of its rivals' profits.
    """
    half = max(FEW_DAYS // len(menus) // 2, 1)
    if math.prod(len(menu) for menu in menus) <= 2 * half:
        return _all_cells(menus)
    rng = np.random.default_rng(0)
    columns = []
    for menu, mixture in zip(menus, likely, strict=True):
        evenly = menu[np.linspace(0, len(menu) - 1, half).round().astype(int)]
        drawn = mixture.sample(draws=half, days=1, rng=rng)[:, 0]
        columns.append(rng.permutation(np.vstack([evenly, drawn])))
    return columns
