"""Clearing days on which every player makes one bid. Such a combination of bids is a cell."""

from collections.abc import Sequence

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.envs.episode import Episode
from tlmp_gym.envs.game import Game
from tlmp_gym.settlement.chunks import in_chunks


def cell_profits(game: Game, cells: Sequence[Floats], days: Ints, workers: int) -> Floats:
    """Play each cell on each day, and return the profits in dollars by [cell, player, day].

    Args:
        game: The market and its players.
        cells: For each player, its bids by [cell, entry].
        days: The seeds of the days.
        workers: The most threads to use.
    """
    cell_count = len(cells[0])

    def play(runs: slice) -> Floats:
        cell_of_run, day_of_run = np.divmod(np.arange(runs.start, runs.stop), len(days))
        bids = [own_bids[cell_of_run] for own_bids in cells]
        episode = Episode(game, days[day_of_run])
        total = np.zeros((len(day_of_run), len(cells)))
        while not episode.over:
            _, all_results = episode.play(bids)
            total += np.column_stack([results["profit"] for results in all_results])
        return total / game.system.joined_days

    chunks = in_chunks(play, game.system, cell_count * len(days), workers, game.engine)
    by_run = np.concatenate(list(chunks))
    return by_run.reshape(cell_count, len(days), len(cells)).transpose(0, 2, 1)
