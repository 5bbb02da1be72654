"""The days on which the players' best responses are searched."""

from collections.abc import Sequence

import numpy as np

from tlmp_agents.equilibrium.cells import cell_profits
from tlmp_agents.equilibrium.reservoir import Reservoir, WeightedDays
from tlmp_agents.search.sampling import SamplePlan
from tlmp_gym.arrays import Floats
from tlmp_gym.envs.game import Game
from tlmp_gym.scenario.streams import day_seeds

RESERVOIR_FACTOR = 256  # The reservoir has this many days for each day of play.
LARGEST_RESERVOIR = 2**20


class SearchDays:
    """Two sets of days. They are plain days at first, and samples of a reservoir after a probe.

    Attributes:
        play: The days on which the players adapt.
        check: The days on which the final test searches for better bids.
    """

    def __init__(self, game: Game, sample: SamplePlan, workers: int) -> None:
        self._game = game
        self._seed = sample.seed
        self._workers = workers
        self._count = len(sample.day_ranges.all_days)
        self._reservoir: Reservoir | None = None
        self._rng = np.random.default_rng([sample.seed, 2])

        play_seeds, check_seeds = np.split(day_seeds(self._seed, 2 * self._count, "search"), 2)
        self.play = WeightedDays.evenly(play_seeds)
        self.check = WeightedDays.evenly(check_seeds)

    @property
    def has_reservoir(self) -> bool:
        """Whether the days are drawn from a reservoir."""
        return self._reservoir is not None

    def probe(self, cells: Sequence[Sequence[Floats]]) -> None:
        """Play some `cells` on the whole reservoir, and then draw both sets of days from it anew.

        Each cell has a bid for each player.
        """
        if self._reservoir is None:
            size = min(RESERVOIR_FACTOR * self._count, LARGEST_RESERVOIR)
            self._reservoir = Reservoir(day_seeds(self._seed, size, pool="search"))
        for cell in cells:
            bids = [bid[None] for bid in cell]
            (profits,) = cell_profits(self._game, bids, self._reservoir.seeds, self._workers)
            self._reservoir.add_probe(profits)
        self.play = self._reservoir.sample(self._count, self._rng)
        self.check = self._reservoir.sample(self._count, self._rng)
