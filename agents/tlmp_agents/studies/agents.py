"""The built-in bidders by name, and putting one to work."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tlmp_agents.measurement.gains import Row, measure
from tlmp_agents.measurement.warnings import Choice, with_search_warnings
from tlmp_agents.rl import ALGORITHMS, require_rl
from tlmp_agents.rl.env_policy import EnvPolicy, kept_kind, watching
from tlmp_agents.search.backtest import Backtest, checked_values
from tlmp_agents.search.bidders import GreatestMarkup, Grid, Truthful
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.optimiser import Optimiser
from tlmp_agents.search.problem import Bidder, BiddingProblem
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.scenario.player import Player
from tlmp_gym.scenario.rivals import rebids
from tlmp_gym.settlement.evaluator import Setting

AGENTS = ("auto", "grid", "optimiser", "truthful", "markup", *ALGORITHMS)
SEARCHES = ("auto", "grid", "optimiser")
# Bids are chosen by a built-in bidder of this name, by a user's bidder, or by a ready policy.
Agent = str | Bidder | EnvPolicy


class Search(NamedTuple):
    """Who chooses the bids, and what it is given."""

    agent: Agent
    budget: int  # the most bids that it may try in one setting
    steps: int | None = None  # how long a learner trains
    # The optimiser also weighs the bids in these rows of earlier searches, each in its own setting.
    earlier_rows: Sequence[Row] = ()


def check_agent(agent: Agent, periods: int) -> None:
    """Refuse what is no policy, no bidder, and no name of one that can run with these `periods`."""
    if isinstance(agent, EnvPolicy):
        if agent.small:
            raise InputError(
                f"the policy of {agent.unit} bids for a small copy, which compare cannot measure; "
                "use evaluate or measure_policy"
            )
    elif not isinstance(agent, str):
        if not callable(getattr(agent, "fit", None)):
            raise InputError(
                f"a bidder needs a method fit(problem), which {agent!r} lacks; pass an agent that "
                "you have trained through tlmp_agents.as_policy(agent, env)"
            )
    elif agent not in AGENTS:
        raise unknown("agent", agent, AGENTS)
    elif agent in ALGORITHMS:
        require_rl()
    elif agent == "grid" and periods > 1:
        raise InputError('the agent "grid" tries only daily bids; with periods, use "optimiser"')


def agent_name(agent: Agent) -> str:
    """The agent's name in results."""
    if agent == "auto":
        return "optimiser"
    if isinstance(agent, EnvPolicy):
        return "policy"
    return agent if isinstance(agent, str) else type(agent).__name__


def search_and_measure(
    experiment: Experiment,
    player: Player,
    search: Search,
    workers: int | None,
    *,
    settings: Sequence[Setting] | None = None,
    explain: bool = False,
) -> list[Row]:
    """Let an agent choose the player's bid in each setting, and measure those bids on fresh days.

    Args:
        experiment: The market, and its days.
        player: Who bids.
        search: The agent, and what it is given.
        workers: The most threads to use.
        settings: By default, all of the experiment's.
        explain: Whether the rows also say where the gain comes from, and what it changes.

    Returns:
        A row for each setting.
    """
    problems, backtest = experiment.problems(player, workers, settings)
    if search.agent in ALGORITHMS:
        rows = [_learn(experiment, backtest, problem, search, explain) for problem in problems]
    elif search.agent in ("auto", "optimiser"):
        rows = _optimise(experiment, backtest, problems, search, explain)
    else:
        rows = _ask_bidder(experiment, backtest, problems, search, explain)
    rows[0]["fallbacks"] += backtest.fallbacks
    return rows


def _optimise(
    experiment: Experiment,
    backtest: Backtest,
    problems: list[BiddingProblem],
    search: Search,
    explain: bool,
) -> list[Row]:
    """The optimiser's rows also say how many bids it tried, and whether its restarts disagree."""
    player = backtest.player
    results = []
    for problem in problems:
        known_bids = [
            player.as_values(row["bid"])
            for row in search.earlier_rows
            if (row["rule"], row["price_taker"]) == (problem.rule.name, problem.price_taker)
        ]
        results.append(Optimiser(search.budget, known_bids=known_bids).search(problem))
    choices = [
        Choice(setting, found.bid)
        for setting, found in zip(backtest.settings, results, strict=True)
    ]
    rows = measure(experiment, player, choices, backtest.evaluator.workers, explain)
    for row, found in zip(rows, results, strict=True):
        row["warnings"] = with_search_warnings(row["warnings"], found, gain=row["gain"])
        row["bids_tried"] = found.bids_tried
    return rows


def _ask_bidder(
    experiment: Experiment,
    backtest: Backtest,
    problems: list[BiddingProblem],
    search: Search,
    explain: bool,
) -> list[Row]:
    built_in: dict[str, Bidder] = {
        "grid": Grid(search.budget),
        "truthful": Truthful(),
        "markup": GreatestMarkup(),
    }
    bidder = built_in[search.agent] if isinstance(search.agent, str) else search.agent
    choices = []
    for setting, problem in zip(backtest.settings, problems, strict=True):
        strategy = bidder if isinstance(bidder, EnvPolicy) else bidder.fit(problem)
        if isinstance(strategy, EnvPolicy):
            strategy = watching(strategy, problem.rule, problem.price_taker)
        if isinstance(strategy, Mapping):
            choices.append(
                Choice(setting, checked_values(experiment.system, backtest.player, strategy))
            )
        else:
            values = _report_days(experiment, backtest, setting).values_of(strategy)
            choices.append(Choice(setting, values, rebidder=strategy if rebids(strategy) else None))
    return measure(experiment, backtest.player, choices, backtest.evaluator.workers, explain)


def _learn(
    experiment: Experiment,
    backtest: Backtest,
    problem: BiddingProblem,
    search: Search,
    explain: bool,
) -> Row:
    """Measure the learner's best checkpoint from scratch, and its last policy."""
    from tlmp_agents.rl.learner import Learner

    player = backtest.player
    workers = backtest.evaluator.workers
    setting = (problem.rule, problem.price_taker)
    course = Learner(str(search.agent), search.steps).learn(problem, workers)
    fresh = _report_days(experiment, backtest, setting)
    kept_choice = Choice(setting, fresh.values_of(course.best))
    last_choice = Choice(setting, fresh.values_of(course.last))
    (row,) = measure(experiment, player, [kept_choice], workers, explain)
    (last,) = measure(experiment, player, [last_choice], workers, explain=False)
    row |= {"kept": kept_kind(course.best), "steps": course.best.steps}
    row["learner_steps"] = course.last.steps
    for key in ("gain", "gain_low", "gain_high", "bid", "warnings"):
        row[f"learner_{key}"] = last[key]
    row["fallbacks"] += last["fallbacks"]
    return row


def _report_days(experiment: Experiment, backtest: Backtest, setting: Setting) -> Backtest:
    """The backtest's player in one setting, on the fresh days."""
    return experiment.backtest(
        backtest.player,
        backtest.evaluator.workers,
        settings=[setting],
        seeds=experiment.sample.report_seeds,
    )
