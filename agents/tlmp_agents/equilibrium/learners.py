"""Independent PPO learners. Each takes the others, who are learning too, as part of its market."""

from typing import Any

import numpy as np
from stable_baselines3.common.logger import Logger

from tlmp_agents.equilibrium.dynamics import OUT_OF_ROUNDS, Move
from tlmp_agents.equilibrium.table import Mixture, PayoffTable, Profile
from tlmp_agents.rl.practice import reward_scale
from tlmp_agents.rl.presets import DAILY, anneal, make_model, one_torch_thread
from tlmp_agents.rl.vec_env import DayVecEnv
from tlmp_agents.runs.runner import Progress
from tlmp_agents.search.problem import BiddingProblem
from tlmp_gym.arrays import Floats
from tlmp_gym.envs.episode import Episode
from tlmp_gym.scenario.streams import day_seeds
from tlmp_gym.settlement.chunks import in_chunks

STEPS_IN_A_ROUND = 2048


class Seat:
    """One player's view of the game as a vector environment. Its reward is the gain."""

    render_mode = None

    def __init__(self, table: PayoffTable, player: int, models: list[Any]) -> None:
        self._table, self._player, self._models = table, player, models
        self.num_envs = DAILY["ppo"].envs
        self.single_observation_space = table.game.observers[player].space
        self.single_action_space = table.game.action_space(player)
        self._days = day_seeds(table.sample.seed, self.num_envs, "search")

    def reset(self, seed: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        self._days = self._table.game.next_days(self._days)
        return self._table.game.observers[self._player].observe(self._days), {}

    def step(self, actions: np.ndarray) -> tuple[Any, ...]:
        game, days = self._table.game, self._days
        seen, bids = [observer.observe(days) for observer in game.observers], []
        for i, (player, model) in enumerate(zip(game.players, self._models, strict=True)):
            chosen = actions if i == self._player else model.predict(seen[i])[0]
            bids.append(player.decode(chosen, len(days)))

        def gains(some: slice) -> Floats:
            """The play reported is one bid for all days, so a bid holds through joined days."""
            episode, total = Episode(game, days[some]), np.zeros(len(days[some]))
            while not episode.over:
                total += game.reward(
                    episode.play([own[some] for own in bids], [self._player])[1][0]
                )
            return total / game.system.joined_days

        chunks = in_chunks(gains, game.system, len(days), self._table.workers, game.engine)
        over = np.ones(len(days), bool)
        return seen[self._player], np.concatenate(list(chunks)), over, ~over, {}


def independent_learners(
    table: PayoffTable, profile: Profile, rounds: int, progress: Progress
) -> tuple[list[Move], str]:
    """They take turns to learn. The play reported is each one's mean bid, held fixed."""
    game, models, path = table.game, list[Any](), []
    days = table.sample.search_seeds
    with one_torch_thread():
        for i in range(len(profile)):
            scale = reward_scale(
                BiddingProblem(table.backtest(i, profile, days), 0, table.sample.seed)
            )
            env = DayVecEnv(Seat(table, i, models), scale, full_info=False)
            models.append(
                make_model("ppo", env, game.players[i], table.sample.seed + i, rebidding=False)
            )
            models[i].set_logger(Logger(None, []))
        for done in range(rounds):
            progress("learning", done, rounds)
            profile = []
            for player, model, observer in zip(game.players, models, game.observers, strict=True):
                anneal(model, player, done / rounds)
                model.learn(STEPS_IN_A_ROUND, reset_num_timesteps=False)
                actions = model.predict(observer.observe(days), deterministic=True)[0]
                profile.append(Mixture.of([player.decode(actions, len(days)).mean(axis=0)]))
            path.append(Move("rl", profile, np.nan))
    return path, OUT_OF_ROUNDS
