"""Which game an environment plays, for code that measures an agent outside that environment."""

from typing import NamedTuple

from tlmp_gym.envs.bidding import DayEnv
from tlmp_gym.envs.game import Game, game_of
from tlmp_gym.envs.observation import IntervalObserver
from tlmp_gym.envs.parallel import ParallelBiddingEnv, ParallelRebiddingEnv
from tlmp_gym.envs.rebidding import RebiddingEnv
from tlmp_gym.envs.vector import BiddingVectorEnv
from tlmp_gym.errors import InputError, unknown

BareEnv = DayEnv | BiddingVectorEnv | ParallelBiddingEnv


class Role(NamedTuple):
    """The part that one agent plays in an environment that has no wrappers."""

    game: Game
    name: str
    player: int  # its index in the game's players
    rebidding: bool
    observation_size: int


def role_in(env: BareEnv, agent_name: str | None) -> Role:
    """Return the role of an environment's only agent, or of the one with this name.

    Raises:
        InputError: if the name is unknown, or if it is left out and there are several agents.
    """
    game = game_of(env)
    names = env.possible_agents if isinstance(env, ParallelBiddingEnv) else [game.players[0].label]
    if agent_name is None and len(names) > 1:
        raise InputError(f"say which player the agent is: one of {', '.join(names)}")
    name = names[0] if agent_name is None else agent_name
    if name not in names:
        raise unknown("player", name, names)

    rebidding = isinstance(env, RebiddingEnv | ParallelRebiddingEnv)
    player = names.index(name)
    if rebidding:
        space = IntervalObserver(game.system, game.players[player].units, runs=1).space
    else:
        space = game.observers[player].space
    return Role(game, name, player, rebidding, observation_size=space.shape[0])
