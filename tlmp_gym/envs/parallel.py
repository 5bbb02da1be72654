"""The PettingZoo face of the game: every agent bids for the same day at once."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from tlmp_gym.arguments import ENVIRONMENT, PLAYERS, explained
from tlmp_gym.arrays import Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.envs.episode import Episode
from tlmp_gym.envs.game import Game, Owners, check_render_mode, owned_units
from tlmp_gym.envs.observation import Observer
from tlmp_gym.errors import InputError
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike, load_scenario
from tlmp_gym.scenario.player import BoundsLike
from tlmp_gym.scenario.rivals import Strategy
from tlmp_gym.settlement.rules import RuleLike

ByAgent = dict[str, Any]


class ResetInfo(dict[str, Any]):
    """What `reset` tells an agent. Its "day" can be asked for by name, but is not listed.

    TorchRL requires every step to have just the keys that a reset lists, all of them numbers, and
    SuperSuit writes those keys over the ones of the step before.
    """

    def __init__(self, day: int) -> None:
        self._unlisted = {"day": day}

    def __missing__(self, key: str) -> Any:
        return self._unlisted[key]

    def __contains__(self, key: object) -> bool:
        return key in self._whole()

    def __eq__(self, other: object) -> bool:
        return self._whole() == (other._whole() if isinstance(other, ResetInfo) else other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __repr__(self) -> str:
        return repr(self._whole())

    def get(self, key: str, default: Any = None) -> Any:
        return self._whole().get(key, default)

    def _whole(self) -> dict[str, Any]:
        return self._unlisted | dict(self.items())


class ParallelBiddingEnv(ParallelEnv):
    """The PettingZoo environment that `parallel_env` makes and explains."""

    metadata: ClassVar[ByAgent] = {"name": "tlmp_bidding_v0", "render_modes": ["rgb_array"]}

    def __init__(self, game: Game, agents: Sequence[str], render_mode: str | None) -> None:
        self.render_mode, self._game = check_render_mode(render_mode), game
        self.possible_agents, self.agents = list(agents), list[str]()
        self.action_spaces = {agent: game.action_space(i) for i, agent in enumerate(agents)}
        self.observation_spaces = {a: game.observers[i].space for i, a in enumerate(agents)}
        self.bounds = {agent: dict(game.players[i].bounds) for i, agent in enumerate(agents)}
        self._day: Ints | None = None
        self._batch: Batch | None = None
        self._episode: Episode
        self._critic = Observer(game.system, np.arange(len(game.system.names)))
        self.state_space = self._critic.space

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Box:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[ByAgent, ByAgent]:
        if seed is None and self._day is not None:
            self._day = self._game.next_days(self._day)
        else:
            first = int(np.random.default_rng().integers(2**53)) if seed is None else seed
            self._day = self._game.first_days([first])
        self.agents = list(self.possible_agents)
        self._episode = Episode(self._game, self._day)
        return self._observe(), {agent: ResetInfo(int(self._day[0])) for agent in self.agents}

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        game, agents = self._game, self.agents
        if self._day is None or not agents:
            raise ResetNeeded("the day is over or has not begun; call reset()")
        if set(actions) != set(agents):
            raise InputError(f"give one action for each of {', '.join(agents)}")
        bids = [player.decode(actions[a]) for a, player in zip(agents, game.players, strict=True)]
        self._batch, results = self._episode.play(bids)
        self.agents = [] if self._episode.over else agents
        rewards, infos = {}, {}
        for i, agent in enumerate(agents):
            rewards[agent] = float(game.reward(results[i])[0])
            infos[agent] = game.info(game.players[i], int(self._day[0]), bids[i][0], results[i])
        over, cut_short = dict.fromkeys(agents, self._episode.over), dict.fromkeys(agents, False)
        return self._observe(), rewards, over, cut_short, infos

    def state(self) -> np.ndarray:
        """For a centralised critic: the day-ahead forecast, and the state of every unit."""
        if self._day is None:
            raise ResetNeeded("call reset() before state()")
        return self._critic.observe(self._day, self._episode.run.today)[0]

    def render(self) -> np.ndarray | None:
        return self._game.render(self._batch, self._day) if self.render_mode else None

    def _observe(self) -> ByAgent:
        return {agent: self._episode.observe(i)[0] for i, agent in enumerate(self.possible_agents)}


@explained(**ENVIRONMENT, **PLAYERS)
def parallel_env(
    scenario: ScenarioLike,
    units: Owners | None = None,
    rule: RuleLike = "lmp-loc",
    price_taker: bool | None = None,
    *,
    bounds: Mapping[str, BoundsLike] | None = None,
    reward: str = "profit",
    bids: Mapping[str, Strategy] | None = None,
    days: str = "all",
    engine: str = "auto",
    render_mode: str | None = None,
    small: bool = False,
    wide: bool = False,
) -> ParallelBiddingEnv:
    """A market in which each agent chooses its own bid for the day, as in `Bidding-v0`.

    Returns:
        A PettingZoo ParallelEnv. Its rewards are in dollars.

    Examples:
        >>> import tlmp_gym
        >>> env = tlmp_gym.parallel_env("case3", {"firm": ["G2", "ESR"], "G1": ["G1"]}, "tlmp")
        >>> observations, infos = env.reset(seed=0)
        >>> actions = {agent: env.action_space(agent).sample() for agent in env.agents}
        >>> list(env.step(actions)[1])
        ['firm', 'G1']
    """
    scenario = load_scenario(scenario)
    owners = owned_units(scenario, units, bounds, bids or ())
    how = rule, price_taker, reward, bids, days, engine, small, wide
    game = Game(scenario, list(owners.values()), *how)
    return ParallelBiddingEnv(game, list(owners), render_mode)
