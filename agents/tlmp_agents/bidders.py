"""The built-in bidders, by name."""

from dataclasses import dataclass

import numpy as np

from tlmp_agents.optimiser import Optimiser
from tlmp_agents.problem import Bidder, BiddingProblem
from tlmp_agents.rl import ALGORITHMS, require_rl
from tlmp_gym.arrays import Floats
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.scenario.bids import Bid
from tlmp_gym.scenario.player import Player

AGENTS = ("auto", "grid", "optimiser", "truthful", "markup", *ALGORITHMS)
MOST_PARAMETERS_FOR_A_GRID = 2


class Truthful:
    def fit(self, problem: BiddingProblem) -> Bid:
        return {}


class GreatestMarkup:
    def fit(self, problem: BiddingProblem) -> Bid:
        player = problem._arena.player
        return player.as_bid(greatest_markup(player))


@dataclass(frozen=True)
class Grid:
    """An even grid of about `bids` points, which includes the corners."""

    bids: int

    def fit(self, problem: BiddingProblem) -> Bid:
        player = problem._arena.player
        steps = max(2, int(self.bids ** (1 / len(player.keys))))
        steps -= steps > 3 and steps % 2 == 0  # an odd count has the midpoints, and rounder values
        problem._score(grid_points(list(np.linspace(player.low, player.high, steps).T)))
        return player.as_bid(problem._best_tried())


def grid_points(axes: list[Floats]) -> Floats:
    """Every combination of the axes' values, [point, axis], the last axis changing fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def greatest_markup(player: Player) -> Floats:
    """Sell as dear and buy as cheap as the bounds allow, with true limits."""
    keys = np.array([key for _, key in player.targets])
    dear = np.where(np.isin(keys, ("cost", "markup")), player.high, player.truthful)
    return np.where(keys == "charge_value", player.low, dear)


def check_agent(agent: str | Bidder) -> None:
    if not isinstance(agent, str):
        if not callable(getattr(agent, "fit", None)):
            raise InputError(f"a bidder needs a method fit(problem), which {agent!r} lacks")
    elif agent not in AGENTS:
        raise unknown("agent", agent, AGENTS)
    elif agent in ALGORITHMS:
        require_rl()


def agent_name(agent: str | Bidder, parameters: int) -> str:
    if agent == "auto":
        return "grid" if parameters <= MOST_PARAMETERS_FOR_A_GRID else "optimiser"
    return agent if isinstance(agent, str) else type(agent).__name__


def make_bidder(agent: str | Bidder, parameters: int, bids: int, steps: int | None) -> Bidder:
    if not isinstance(agent, str):
        return agent
    if agent in ALGORITHMS:
        from tlmp_agents.rl.learner import Learner

        return Learner(agent, steps)
    fixed: dict[str, Bidder] = {
        "grid": Grid(bids),
        "optimiser": Optimiser(bids),
        "truthful": Truthful(),
        "markup": GreatestMarkup(),
    }
    return fixed[agent_name(agent, parameters)]
