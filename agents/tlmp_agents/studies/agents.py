"""The built-in bidders by name, and putting one to work."""

from collections.abc import Mapping, Sequence

import numpy as np

from tlmp_agents.measurement.gains import Row, measure
from tlmp_agents.rl import ALGORITHMS, require_rl
from tlmp_agents.search.bidders import GreatestMarkup, Grid, Truthful
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.optimiser import Optimiser
from tlmp_agents.search.problem import Backtest, Bidder, BiddingProblem, checked_values
from tlmp_agents.search.trust import BidCheck
from tlmp_gym.arrays import Floats
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.scenario.rivals import rebids

AGENTS = ("auto", "grid", "optimiser", "truthful", "markup", *ALGORITHMS)
SEARCHES = ("auto", "grid", "optimiser")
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


def search_and_measure(
    experiment: Experiment,
    backtest: Backtest,
    agent: str | Bidder,
    budget: int,
    explain: bool = False,
    steps: int | None = None,
    hints: Sequence[Mapping[str, float]] = (),
) -> list[Row]:
    """Let the agent choose a bid in each of the backtest's settings, and measure them.

    A search also weighs the `hints`, and what it found in the other settings.
    """
    player, sample = backtest.player, experiment.sample
    bidder = make_bidder(agent, len(player.keys), budget, steps)
    check = BidCheck(experiment, backtest) if agent in SEARCHES else None
    others = [player.as_values(bid) for bid in hints if agent in ("auto", "optimiser")]
    backtest.gains(np.array(others))
    bids: list[Floats] = []
    for s in range(len(backtest.settings)):
        strategy = bidder.fit(BiddingProblem(backtest, s, sample.seed, experiment.strategies))
        if isinstance(strategy, Mapping):
            values = checked_values(experiment.system, player, strategy)
            bids.append(check.trusted(s, values) if check else values)
        elif rebids(strategy):
            raise InputError("a bidder must not give a policy that rebids; use evaluate for one")
        else:
            days = backtest.settings[s : s + 1], sample.report_seeds
            fresh = experiment.backtest(player, backtest.evaluator.workers, *days)
            bids.append(fresh.values_of(strategy))
    if check:
        bids = [check.confirmed(s, bid, others + bids) for s, bid in enumerate(bids)]
    choices = list(zip(backtest.settings, bids, strict=True))
    rows = measure(experiment, player, choices, backtest.evaluator.workers, explain)
    rows[0]["fallbacks"] += backtest.evaluator.fallbacks
    rows[0]["fallbacks"] += (
        check.backtest.evaluator.fallbacks + check.deep_fallbacks if check else 0
    )
    return rows
