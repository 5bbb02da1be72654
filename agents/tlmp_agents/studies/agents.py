"""The built-in bidders, by name."""

from tlmp_agents.rl import ALGORITHMS, require_rl
from tlmp_agents.search.bidders import GreatestMarkup, Grid, Truthful
from tlmp_agents.search.optimiser import Optimiser
from tlmp_agents.search.problem import Bidder
from tlmp_gym.errors import InputError, unknown

AGENTS = ("auto", "grid", "optimiser", "truthful", "markup", *ALGORITHMS)
MOST_PARAMETERS_FOR_A_GRID = 2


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
