"""How much of the best known gain the optimiser finds, on random markets.

python scripts/search_benchmark.py [--first N] [--tasks N]

A task's reference is the best bid that any search finds: the optimiser with three seeds, and
SciPy's differential evolution with twenty times its budget. The optimiser is judged by its first
seed alone. All bids are measured on the same fresh days.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.optimize import differential_evolution

from random_tasks import BiddingTask, random_task
from tlmp_agents.measurement.warnings import with_search_warnings
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.optimiser import Optimiser
from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.race import FIRST_DAYS
from tlmp_agents.search.statistics import mean_of
from tlmp_gym import InputWarning
from tlmp_gym.arrays import Floats
from tlmp_gym.jit.interpreter import always_compile

FIRST_TASK = 1600  # The optimiser was developed on tasks below this number.
SEEDS = 3
REFERENCE_FACTOR = 20
EVOLUTIONS = 8  # The reference's budget is shared among at least so many runs.
# Each run has a few days of its own: as many as this number of cleared days in all allows, but
# never fewer than a challenger gets in the optimiser's races.
EVOLUTION_CLEARINGS = 480_000
OVERHANG = 0.15  # Its box is this much too large and is clipped, so that it reaches the faces.
FRESH_FACTOR = 10  # Shares near 95% need more days than a report has, to be told from noise.
GOOD = 0.95
POOR = 0.7


class Score(NamedTuple):
    """One task's result. Gains are in dollars a day, on the fresh days."""

    task: BiddingTask
    gain: float
    warned: bool  # whether a report would give it any of the search's warnings
    evolved_gain: float
    reference: float  # 0 if no search found a gain that can be told from zero

    @property
    def share(self) -> float:
        """The part of the reference that the optimiser found."""
        return self.gain / self.reference


def experiment_of(task: BiddingTask, seed: int) -> Experiment:
    """The task with the default days and budget, for a price maker."""
    experiment = Experiment(
        task.scenario, [task.rule], seed=seed, wide=task.wide, periods=task.periods
    )
    experiment.settings = [(experiment.rules[0], False)]
    return experiment.with_small(task.unit) if task.small else experiment


def problem_of(task: BiddingTask, experiment: Experiment) -> BiddingProblem:
    """The task as a bidder sees it."""
    (problem,), _ = experiment.problems(experiment.player(task.unit), workers=1)
    return problem


def evolve(problem: BiddingProblem, budget: int) -> Floats:
    """Run differential evolution again and again until the budget is spent, and return its best.

    Each run fits a few days of its own, so its best bids are then compared on all days.
    """
    low = np.empty(len(problem.truth))
    high = np.empty(len(problem.truth))
    for axis in problem.axes.values():
        low[axis.entries] = axis.low
        high[axis.entries] = axis.high
    overhang = OVERHANG * (high - low)
    population = min(10 * len(low), 100)
    rng = np.random.default_rng(problem.seed)
    day_count = max(FIRST_DAYS, EVOLUTION_CLEARINGS // budget)
    tried = 0

    def loss(points: Floats, days: np.ndarray) -> Floats:
        nonlocal tried
        tried += points.shape[1]
        return -problem.gains(np.clip(points.T, low, high), days)

    winners = [problem.truth]
    while tried < budget:
        days = rng.choice(problem.all_days, day_count, replace=False)
        result = differential_evolution(
            lambda points, days=days: loss(points, days),
            bounds=list(zip(low - overhang, high + overhang, strict=True)),
            init=rng.uniform(low - overhang, high + overhang, (population, len(low))),
            maxiter=budget // EVOLUTIONS // population,
            tol=1e-4,
            rng=rng,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        winners.append(np.clip(result.x, low, high))
    rows = np.array(winners)
    leaders = rows[np.argsort(-problem.gains(rows))[: 2 * EVOLUTIONS]]
    return np.asarray(leaders[problem.gains(leaders, problem.all_days).argmax()])


def score(number: int) -> Score:
    """Run all searches on one task."""
    always_compile()
    warnings.simplefilter("ignore", InputWarning)
    task = random_task(number)
    experiments = [experiment_of(task, seed) for seed in range(SEEDS)]
    problems = [problem_of(task, experiment) for experiment in experiments]
    first = experiments[0]
    budget = first.sample.bids
    found = [Optimiser(budget).search(problem) for problem in problems]
    evolved = evolve(problems[0], REFERENCE_FACTOR * budget)

    bids = np.array([*(each.bid for each in found), evolved])
    sample = first.sample._replace(report_days=FRESH_FACTOR * first.sample.report_days)
    fresh = first.backtest(first.player(task.unit), workers=1, seeds=sample.report_seeds)
    estimates = [mean_of(gains) for gains in fresh.daily_gains(bids)[0]]
    return Score(
        task=task,
        gain=estimates[0].mean,
        warned=bool(with_search_warnings([], found[0], gain=estimates[0].mean)),
        evolved_gain=estimates[-1].mean,
        reference=max((each.mean for each in estimates if each.sign > 0), default=0.0),
    )


def print_summary(scores: list[Score]) -> None:
    """Print the counts, for all tasks that have a gain and then by feature."""
    paying = [each for each in scores if each.reference > 0]
    groups = {"all": paying}
    for each in paying:
        for feature in each.task.features:
            groups.setdefault(feature, []).append(each)
    print(f"\nOf {len(scores)} tasks, {len(paying)} have a gain that can be told from zero.\n")
    print(
        f"| tasks | count | reach {GOOD:.0%} | below {POOR:.0%} | of those, warned | warned | "
        f"evolution reaches {GOOD:.0%} |"
    )
    print("|---|---:|---:|---:|---:|---:|---:|")
    for name, group in groups.items():
        poor = [each for each in group if each.share < POOR]
        counts = [
            len(group),
            sum(each.share >= GOOD for each in group),
            len(poor),
            sum(each.warned for each in poor),
            sum(each.warned for each in group),
            sum(each.evolved_gain >= GOOD * each.reference for each in group),
        ]
        print(f"| {name} | {' | '.join(map(str, counts))} |")


def main() -> None:
    """Print a line for each task, and then the summary."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=FIRST_TASK, help="the first task's number")
    parser.add_argument("--tasks", type=int, default=100, help="how many tasks")
    args = parser.parse_args()
    scores = []
    with ProcessPoolExecutor() as pool:
        for each in pool.map(score, range(args.first, args.first + args.tasks)):
            scores.append(each)
            share = f"{each.share:.1%} of {each.reference:.5g}" if each.reference else "no gain"
            words = [each.task.rule, *each.task.features, *(["warned"] if each.warned else [])]
            print(f"{each.task.number}: {share} ({', '.join(words)})", flush=True)
    print_summary(scores)


if __name__ == "__main__":
    main()
