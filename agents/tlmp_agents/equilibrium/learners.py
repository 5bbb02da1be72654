"""Independent PPO learners. Each takes the others, who are learning too, as part of its market."""

from typing import Any

import numpy as np
from stable_baselines3.common.logger import Logger

from tlmp_agents.equilibrium.dynamics import OUT_OF_ROUNDS, Move
from tlmp_agents.equilibrium.mixtures import Mixture, Profile
from tlmp_agents.equilibrium.reservoir import WeightedDays
from tlmp_agents.equilibrium.table import PayoffTable
from tlmp_agents.rl.practice import reward_scale
from tlmp_agents.rl.presets import DAILY, anneal, make_model, one_torch_thread
from tlmp_agents.rl.vec_env import DayVecEnv
from tlmp_agents.runs.runner import Progress
from tlmp_gym.arrays import Floats
from tlmp_gym.envs.episode import Episode
from tlmp_gym.scenario.streams import day_seeds
from tlmp_gym.settlement.chunks import in_chunks

STEPS_IN_A_ROUND = 2048


class LearnerEnv:
    """One player's view of the game, as a vector environment whose reward is the gain.

    An episode is a single step, which plays all of a seed's joined days. The other players bid as
    their `models` do at that moment. That list is shared, and is filled after this is made.
    """

    render_mode = None

    def __init__(self, table: PayoffTable, player: int, models: list[Any]) -> None:
        self._table = table
        self._player = player
        self._models = models
        self.num_envs = DAILY["ppo"].envs
        self.single_observation_space = table.game.observers[player].space
        self.single_action_space = table.game.action_space(player)
        self._days = day_seeds(table.sample.seed, self.num_envs, pool="search")

    def reset(self, seed: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        """Move on to new days. The `seed` is ignored, since the experiment's seed draws them."""
        game = self._table.game
        self._days = game.next_days(self._days)
        return game.observers[self._player].observe(self._days), {}

    def step(self, actions: np.ndarray) -> tuple[Any, ...]:
        """Play the days under this player's `actions`, and return what Gymnasium's `step` does."""
        game = self._table.game
        days = self._days
        observations = [observer.observe(days) for observer in game.observers]
        bids = []
        for index, (player, model) in enumerate(zip(game.players, self._models, strict=True)):
            if index == self._player:
                player_actions = actions
            else:
                player_actions, _ = model.predict(observations[index])
            bids.append(player.decode(player_actions, len(days)))

        def daily_gains(chunk: slice) -> Floats:
            # The play that is reported is one bid for all days, so a bid holds through joined days.
            episode = Episode(game, days[chunk])
            chunk_bids = [player_bids[chunk] for player_bids in bids]
            total = np.zeros(len(days[chunk]))
            while not episode.over:
                _, (results,) = episode.play(chunk_bids, paid=[self._player])
                total += game.reward(results)
            return total / game.system.joined_days

        chunks = in_chunks(daily_gains, game.system, len(days), self._table.workers, game.engine)
        rewards = np.concatenate(list(chunks))
        terminated = np.ones(len(days), bool)
        truncated = np.zeros(len(days), bool)
        return observations[self._player], rewards, terminated, truncated, {}


def independent_learners(
    table: PayoffTable, profile: Profile, rounds: int, progress: Progress
) -> tuple[list[Move], str]:
    """Let the players take turns to learn. The play reported is each one's mean bid, held fixed.

    Args:
        table: The game.
        profile: The bids against which each player's rewards are scaled.
        rounds: The number of rounds, in each of which every player learns once.
        progress: It is told of each round.

    Returns:
        The path, and its ending, which is always `OUT_OF_ROUNDS`.
    """
    game = table.game
    days = table.sample.search_seeds
    path = []
    with one_torch_thread():
        models = _new_models(table, profile)
        for rounds_done in range(rounds):
            progress("learning", rounds_done, rounds)
            profile = []
            for player, model, observer in zip(game.players, models, game.observers, strict=True):
                anneal(model, player, rounds_done / rounds)
                model.learn(STEPS_IN_A_ROUND, reset_num_timesteps=False)
                actions, _ = model.predict(observer.observe(days), deterministic=True)
                mean_bid = player.decode(actions, len(days)).mean(axis=0)
                profile.append(Mixture.of([mean_bid]))
            path.append(Move("rl", profile, gain=np.nan))
    return path, OUT_OF_ROUNDS


def _new_models(table: PayoffTable, profile: Profile) -> list[Any]:
    """Make an untrained PPO model for each player, each with the others in its environment."""
    seed = table.sample.seed
    models: list[Any] = []
    for index, player in enumerate(table.players):
        backtest = table.backtest(index, profile, WeightedDays.evenly(table.sample.search_seeds))
        scale = reward_scale(table.problem(backtest, seed), player)
        env = DayVecEnv(LearnerEnv(table, index, models), scale, full_info=False)
        model = make_model("ppo", env, player, seed + index, rebidding=False)
        model.set_logger(Logger(folder=None, output_formats=[]))
        models.append(model)
    return models
