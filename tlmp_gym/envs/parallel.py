"""The PettingZoo environments, in which all agents bid at once: for a day, or for an interval."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from tlmp_gym.arguments import ENVIRONMENT, PLAYERS, explained
from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.envs.episode import Episode
from tlmp_gym.envs.game import RANDOM_SEED_LIMIT, Game, Owners, game_of, owned_units
from tlmp_gym.envs.observation import EXTENT, IntervalObserver, Observer
from tlmp_gym.envs.options import GameOptions, check_flag, check_render_mode
from tlmp_gym.envs.rebidding_episode import Payment, RebiddingEpisode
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
        return key in self._with_unlisted()

    def __eq__(self, other: object) -> bool:
        if isinstance(other, ResetInfo):
            other = other._with_unlisted()
        return self._with_unlisted() == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __repr__(self) -> str:
        return repr(self._with_unlisted())

    def get(self, key: str, default: Any = None) -> Any:
        return self._with_unlisted().get(key, default)

    def _with_unlisted(self) -> dict[str, Any]:
        return self._unlisted | dict(self.items())


class ParallelBiddingEnv(ParallelEnv):
    """The PettingZoo environment that `parallel_env` makes and explains."""

    metadata: ClassVar[ByAgent] = {"name": "tlmp_bidding_v0", "render_modes": ["rgb_array"]}

    def __init__(self, game: Game, agents: Sequence[str], render_mode: str | None) -> None:
        self.render_mode = check_render_mode(render_mode)
        self._game = game
        self.possible_agents = list(agents)
        self.agents: list[str] = []
        self.action_spaces = {}
        self.observation_spaces = {}
        self.bounds = {}
        for player, agent in enumerate(agents):
            self.action_spaces[agent] = game.action_space(player)
            self.observation_spaces[agent] = game.observers[player].space
            self.bounds[agent] = dict(game.players[player].bounds)
        self._day: Ints | None = None  # the episode's seed, as an array of one
        self._batch: Batch | None = None  # the latest day played, for the picture
        self._episode: Episode
        all_units = np.arange(len(game.system.names))
        self._state_observer = Observer(game.system, all_units)
        self.state_space = self._state_observer.space

    def observation_space(self, agent: str) -> spaces.Box:
        """Return the space of an agent's observations."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Box:
        """Return an agent's actions: a number from -1 to 1 for each of its `bounds` and periods."""
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[ByAgent, ByAgent]:
        """Begin an episode on the day of `seed`, or without one on the next. `options` is unused.

        Returns each agent's observation and info.
        """
        if seed is not None:
            self._day = self._game.first_days([seed])
        elif self._day is not None:
            self._day = self._game.next_days(self._day)
        else:
            random_seed = int(np.random.default_rng().integers(RANDOM_SEED_LIMIT))
            self._day = self._game.first_days([random_seed])
        self.agents = list(self.possible_agents)
        self._episode = self._new_episode(self._day)
        infos = {agent: ResetInfo(int(self._day[0])) for agent in self.agents}
        return self._observe(), infos

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Bid each agent's action. Returns by agent what a single agent's environment returns."""
        game = self._game
        agents = self.agents
        if self._day is None or not agents:
            raise ResetNeeded("the day is over or has not begun; call reset()")
        if set(actions) != set(agents):
            raise InputError(f"give one action for each of {', '.join(agents)}")
        bids = [
            player.decode(actions[agent])
            for agent, player in zip(agents, game.players, strict=True)
        ]
        payments = self._play(bids)
        if self._episode.over:
            self.agents = []

        rewards = {}
        infos = {}
        day = int(self._day[0])
        for agent, player, bid, payment in zip(agents, game.players, bids, payments, strict=True):
            rewards[agent] = float(payment.rewards[0])
            if payment.results is None:
                infos[agent] = game.step_info(player, day, bid[0])
            else:
                infos[agent] = game.info(player, day, bid[0], payment.results)
        terminated = dict.fromkeys(agents, self._episode.over)
        truncated = dict.fromkeys(agents, False)
        return self._observe(), rewards, terminated, truncated, infos

    def state(self) -> np.ndarray:
        """For a centralised critic: the day-ahead forecast, and the state of every unit."""
        if self._day is None:
            raise ResetNeeded("call reset() before state()")
        return self._state_observer.observe(self._day, self._episode.run.today)[0]

    def render(self) -> np.ndarray | None:
        """Draw the latest day. Before the first step, draw the coming one with truthful bids."""
        if not self.render_mode:
            return None
        return self._game.render(self._batch, self._day)

    def _observe(self) -> ByAgent:
        return {
            agent: self._episode.observe(player)[0]
            for player, agent in enumerate(self.possible_agents)
        }

    def _new_episode(self, day: Ints) -> Episode:
        return Episode(self._game, day)

    def _play(self, bids: list[Floats]) -> list[Payment]:
        """Clear one step under each agent's bid, and keep the day for the picture."""
        self._batch, all_results = self._episode.play(bids)
        return [Payment(self._game.reward(results), results) for results in all_results]


@game_of.register
def _game_of(env: ParallelBiddingEnv) -> Game:
    return env._game


class ParallelRebiddingEnv(ParallelBiddingEnv):
    """The form of the PettingZoo environment in which a step is one interval."""

    metadata: ClassVar[ByAgent] = {"name": "tlmp_rebidding_v0", "render_modes": ["rgb_array"]}
    _episode: RebiddingEpisode

    def __init__(self, game: Game, agents: Sequence[str], render_mode: str | None) -> None:
        if any(player.periods > 1 for player in game.players):
            raise InputError("agents that rebid take no periods, since they bid in every interval")
        super().__init__(game, agents, render_mode)
        for agent, player in zip(agents, game.players, strict=True):
            observer = IntervalObserver(game.system, player.units, runs=1)
            self.observation_spaces[agent] = observer.space
        state_size = sum(space.shape[0] for space in self.observation_spaces.values())
        self.state_space = spaces.Box(-EXTENT, EXTENT, (state_size,), np.float32)

    def state(self) -> np.ndarray:
        """For a centralised critic: the observation of each agent in turn."""
        if self._day is None:
            raise ResetNeeded("call reset() before state()")
        return np.concatenate(list(self._observe().values()))

    def _new_episode(self, day: Ints) -> RebiddingEpisode:
        return RebiddingEpisode(self._game, day)

    def _play(self, bids: list[Floats]) -> list[Payment]:
        payments = self._episode.step(bids)
        day_has_ended = payments[0].results is not None
        if day_has_ended:
            self._batch = self._episode.played
        return payments


@explained(**ENVIRONMENT, **PLAYERS, rebidding="Bid before every interval, and not once a day.")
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
    periods: int = 1,
    rebidding: bool = False,
) -> ParallelBiddingEnv:
    """A market in which each agent makes its own move of `Bidding-v0`, or of `Rebidding-v0`.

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
    check_flag("rebidding", rebidding)
    scenario = load_scenario(scenario)
    owners = owned_units(scenario, units, bounds, rivals=bids or ())
    options = GameOptions(
        rule=rule,
        price_taker=price_taker,
        reward=reward,
        bids=bids,
        days=days,
        engine=engine,
        small=small,
        wide=wide,
        periods=periods,
    )
    game = Game(scenario, list(owners.values()), options)
    env_class = ParallelRebiddingEnv if rebidding else ParallelBiddingEnv
    return env_class(game, list(owners), render_mode)
