"""Training a policy, and measuring it against the best fixed bid on fresh days."""

import io
import os
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tlmp_agents.contest import Contest
from tlmp_agents.effort import check_count
from tlmp_agents.optimiser import Optimiser
from tlmp_agents.problem import BiddingProblem, daily_values
from tlmp_agents.rl import ALGORITHMS, require_rl
from tlmp_agents.rl.policy import FILE_NAME, TrainedPolicy
from tlmp_agents.rl.scoring import column, rebidding_days
from tlmp_agents.runs.files import csv_text
from tlmp_agents.runs.folder import Folder
from tlmp_agents.runs.runner import Progress, silent
from tlmp_agents.statistics import daily_mean
from tlmp_agents.trust import BidCheck
from tlmp_agents.verdicts import Row, measure, per_megawatt
from tlmp_gym.envs.game import takes_prices
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.scenario.loading import ScenarioLike
from tlmp_gym.scenario.player import BoundsLike
from tlmp_gym.scenario.rivals import Strategy
from tlmp_gym.settlement.rules import RuleLike


@dataclass(frozen=True)
class Training:
    """`curve` is from the search days, and `result` from fresh ones. Dollars a day."""

    policy: TrainedPolicy
    curve: pd.DataFrame
    result: Row


class PolicyTrial:
    """A unit under one rule: its best fixed bid, and how a policy does beside it."""

    def __init__(
        self, contest: Contest, unit: str, price_taker: bool, bounds: BoundsLike | None
    ) -> None:
        contest.expect_policies()
        self.contest, self.player = contest, contest.player(unit, bounds)
        self.setting = contest.rules[0], price_taker

    def problem(self, workers: int | None) -> tuple[BiddingProblem, np.ndarray]:
        """The problem on the search days, and its best fixed bid."""
        contest = self.contest
        arena = contest.arena(self.player, workers, [self.setting])
        problem = BiddingProblem(arena, 0, contest.effort.seed, contest.strategies)
        best = Optimiser(contest.effort.bids).best(problem)
        return problem, BidCheck(contest, arena).trusted(0, best)

    def result(self, policy: TrainedPolicy, problem: BiddingProblem, fixed: np.ndarray) -> Row:
        contest, player, searched = self.contest, self.player, problem._arena.evaluator
        system, seeds = contest.system, contest.effort.report_seeds
        fresh, choices = contest.arena(player, searched.workers, [self.setting], seeds), [fixed]
        if policy.rebidding:
            days = rebidding_days(policy, problem._env_options(), seeds)
            gains, bids = column(days, "gain"), column(days, "bid")
        else:
            bids = daily_values(system, player, policy, seeds)
            gains, choices = fresh.daily_gains(bids[None])[0, 0], [fixed, bids]
        fixed_gains = fresh.daily_gains(fixed[None, None])[0, 0]
        row: Row = {"unit": problem.unit, "rule": problem.rule.name, "price_taker": self.setting[1]}
        row |= {"algorithm": policy.algorithm, "rebidding": policy.rebidding, "steps": policy.steps}
        row["truthful_profit"] = float(fresh.truthful_profits[0])
        measures = {"gain": gains, "fixed_gain": fixed_gains, "advantage": gains - fixed_gains}
        for name, daily in measures.items():
            row |= daily_mean(daily, system.calendar, seeds).named(name)
        row |= per_megawatt(player, row, *measures)
        row |= {"bid": player.as_bid(bids.mean(axis=0)), "fixed_bid": player.as_bid(fixed)}
        tested = measure(
            contest, player, [(self.setting, bid) for bid in choices], searched.workers, False
        )
        for key in ("lmp_shift", "warnings"):
            row |= {key: tested[1][key] if tested[1:] else None, f"fixed_{key}": tested[0][key]}
        fallbacks = searched.fallbacks + fresh.evaluator.fallbacks
        return row | {"days": len(seeds), "fallbacks": fallbacks}


class TrainingJob:
    def __init__(
        self,
        trial: PolicyTrial,
        algorithm: str,
        steps: int | None,
        rebidding: bool,
        tensorboard: str | os.PathLike[str] | None,
    ) -> None:
        if algorithm not in ALGORITHMS:
            raise unknown("algorithm", algorithm, ALGORITHMS)
        check_count("steps", steps, 10**9)
        require_rl()
        if tensorboard is not None and not find_spec("tensorboard"):
            raise InputError("logging to TensorBoard needs it installed: pip install tensorboard")
        from tlmp_agents.rl.learner import Learner

        self.trial, self.tensorboard = trial, tensorboard
        self.learner = Learner(algorithm, steps, rebidding)

    def summary(self) -> dict[str, Any]:
        trial, learner = self.trial, self.learner
        return trial.contest.summary() | {
            "unit": trial.player.label,
            "price_taker": trial.setting[1],
            "bounds": trial.player.bounds,
            "algorithm": learner.algorithm,
            "most_steps": learner.total_steps(trial.contest.system),
            "rebidding": learner.rebidding,
        }

    def run(
        self, workers: int | None, folder: Folder | None = None, progress: Progress = silent
    ) -> Training:
        """The policy kept is the checkpoint that did best on the search days."""
        from stable_baselines3.common.logger import Logger, make_output_format

        problem, fixed = self.trial.problem(workers)
        fixed_gain = float(problem._score(fixed[None])[0])
        total = self.learner.total_steps(self.trial.contest.system)
        logs = [str(Path(self.tensorboard))] if self.tensorboard else []
        logger = Logger(None, [make_output_format("tensorboard", path) for path in logs])
        curve, best = [], None
        try:
            for checkpoint in self.learner.checkpoints(problem, logger):
                steps = checkpoint.policy.steps
                curve.append({"steps": steps, "gain": checkpoint.gain, "fixed_gain": fixed_gain})
                logger.record("search_days/gain", checkpoint.gain)
                logger.record("search_days/fixed_gain", fixed_gain)
                logger.dump(steps)
                if best is None or checkpoint.gain >= best.gain:
                    best = checkpoint
                if folder:
                    best.policy.save(folder.path / FILE_NAME)
                    checkpoint.model.save(archive := io.BytesIO())
                    folder.write("model.zip", archive.getvalue())
                    folder.write("curve.csv", csv_text(pd.DataFrame(curve)))
                progress("training", min(steps, total), total)
        finally:
            logger.close()
        assert best is not None
        return Training(
            best.policy, pd.DataFrame(curve), self.trial.result(best.policy, problem, fixed)
        )


def train(
    scenario: ScenarioLike,
    unit: str,
    rule: RuleLike = "lmp-loc",
    price_taker: bool | None = None,
    *,
    algorithm: str = "ppo",
    rebidding: bool = False,
    small: bool = False,
    wide: bool = False,
    bounds: BoundsLike | None = None,
    rivals: Mapping[str, Strategy] | None = None,
    steps: int | None = None,
    seed: int = 0,
    days: int | None = None,
    search_days: int | None = None,
    tensorboard: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    engine: str = "auto",
) -> Training:
    """Train a policy for one unit. The arguments are those of `tlmp-gym train`.

    By default the unit is a price taker, and with `small` its small copy is a price maker.
    """
    contest = Contest(scenario, [rule], rivals, seed, days, search_days, None, engine, wide)
    contest = contest.with_small(unit) if small else contest
    trial = PolicyTrial(contest, unit, takes_prices(price_taker, small), bounds)
    return TrainingJob(trial, algorithm, steps, rebidding, tensorboard).run(workers)
