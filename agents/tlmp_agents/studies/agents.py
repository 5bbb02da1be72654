"""The built-in bidders by name, and putting one to work."""

from collections.abc import Mapping, Sequence

import numpy as np

from tlmp_agents.measurement.gains import Row, measure
from tlmp_agents.rl import ALGORITHMS, require_rl
from tlmp_agents.rl.policy import kept_kind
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
    """Refuse what is neither a bidder nor the name of one that is installed."""
    if not isinstance(agent, str):
        if not callable(getattr(agent, "fit", None)):
            raise InputError(f"a bidder needs a method fit(problem), which {agent!r} lacks")
    elif agent not in AGENTS:
        raise unknown("agent", agent, AGENTS)
    elif agent in ALGORITHMS:
        require_rl()


def agent_name(agent: str | Bidder, parameters: int) -> str:
    """The agent's name in results. For "auto", it depends on how many `parameters` are bid."""
    if agent == "auto":
        return "grid" if parameters <= MOST_PARAMETERS_FOR_A_GRID else "optimiser"
    return agent if isinstance(agent, str) else type(agent).__name__


def make_bidder(agent: str | Bidder, parameters: int, bids: int) -> Bidder:
    """The bidder that `agent` is or names, unless that is a learner. A search tries `bids` bids."""
    if not isinstance(agent, str):
        return agent
    built_in: dict[str, Bidder] = {
        "grid": Grid(bids),
        "optimiser": Optimiser(bids),
        "truthful": Truthful(),
        "markup": GreatestMarkup(),
    }
    return built_in[agent_name(agent, parameters)]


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

    Args:
        experiment: The market, and its search and report days.
        backtest: The player and its settings, on the search days.
        agent: A bidder, or the name of a built-in one.
        budget: How many bids a search may try.
        explain: Whether the rows also say where the gain comes from, and what it changes.
        steps: How long a learner trains.
        hints: Bids that a search also weighs, as it does what it found in the other settings.

    Returns:
        A row for each setting.
    """
    if isinstance(agent, str) and agent in ALGORITHMS:
        return _learn_and_measure(experiment, backtest, agent, steps, explain)
    player = backtest.player
    bidder = make_bidder(agent, len(player.keys), budget)
    check = BidCheck(experiment, backtest) if agent in SEARCHES else None
    hinted = []
    if agent in ("auto", "optimiser"):
        hinted = [player.as_values(bid) for bid in hints]
    backtest.gains(np.array(hinted))  # The backtest remembers the bids that it has scored.
    bids: list[Floats] = []
    for setting in range(len(backtest.settings)):
        problem = BiddingProblem(backtest, setting, experiment.sample.seed, experiment.strategies)
        strategy = bidder.fit(problem)
        if isinstance(strategy, Mapping):
            values = checked_values(experiment.system, player, strategy)
            bids.append(check.trusted(setting, values) if check else values)
        elif rebids(strategy):
            raise InputError("a bidder must not give a policy that rebids; use evaluate for one")
        else:
            bids.append(_report_days(experiment, backtest, setting).values_of(strategy))
    if check:
        alternatives = hinted + bids
        bids = [check.confirmed(setting, bid, alternatives) for setting, bid in enumerate(bids)]
    choices = list(zip(backtest.settings, bids, strict=True))
    rows = measure(experiment, player, choices, backtest.evaluator.workers, explain)
    rows[0]["fallbacks"] += backtest.evaluator.fallbacks
    if check:
        rows[0]["fallbacks"] += check.backtest.evaluator.fallbacks + check.deep_fallbacks
    return rows


def _learn_and_measure(
    experiment: Experiment, backtest: Backtest, algorithm: str, steps: int | None, explain: bool
) -> list[Row]:
    """In each setting, the learner's best checkpoint from scratch, and its last policy."""
    from tlmp_agents.rl.learner import Learner

    player = backtest.player
    workers = backtest.evaluator.workers
    rows = []
    for index, setting in enumerate(backtest.settings):
        problem = BiddingProblem(backtest, index, experiment.sample.seed, experiment.strategies)
        course = Learner(algorithm, steps).learn(problem)
        fresh = _report_days(experiment, backtest, index)
        kept_choice = setting, fresh.values_of(course.best)
        last_choice = setting, fresh.values_of(course.last)
        (row,) = measure(experiment, player, [kept_choice], workers, explain)
        (last,) = measure(experiment, player, [last_choice], workers, explain=False)
        row |= {"kept": kept_kind(course.best), "steps": course.best.steps}
        row["learner_steps"] = course.last.steps
        for key in ("gain", "gain_low", "gain_high", "bid", "warnings"):
            row[f"learner_{key}"] = last[key]
        row["fallbacks"] += last["fallbacks"]
        rows.append(row)
    rows[0]["fallbacks"] += backtest.evaluator.fallbacks
    return rows


def _report_days(experiment: Experiment, backtest: Backtest, setting: int) -> Backtest:
    """The backtest's player in one of its settings, on the fresh days."""
    return experiment.backtest(
        backtest.player,
        backtest.evaluator.workers,
        settings=[backtest.settings[setting]],
        seeds=experiment.sample.report_seeds,
    )
