"""Measuring a policy against the best fixed bid on fresh days."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tlmp_agents.measurement.gains import Row, measure, per_megawatt
from tlmp_agents.measurement.kept import FIXED_BID
from tlmp_agents.measurement.warnings import Choice, with_search_warnings
from tlmp_agents.rl.env_policy import EnvPolicy, kept_kind, own_rule, watching
from tlmp_agents.rl.own_agent import AgentPolicy
from tlmp_agents.search.backtest import Backtest
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.optimiser import Found, Optimiser
from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.statistics import daily_mean
from tlmp_gym.arguments import explained
from tlmp_gym.arrays import Floats
from tlmp_gym.envs.options import check_flag
from tlmp_gym.errors import InputError
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike
from tlmp_gym.scenario.player import BoundsLike
from tlmp_gym.scenario.rivals import Strategy
from tlmp_gym.settlement.rules import RuleLike


class SolvedProblem(NamedTuple):
    """A problem, the backtest behind it, and its best fixed bid."""

    problem: BiddingProblem
    backtest: Backtest
    fixed: Found


class PolicyTrial:
    """A unit under one rule: its best fixed bid, and how a policy does beside it.

    Its backtests have only the one `setting`, so that setting's index is always 0.
    """

    def __init__(
        self, experiment: Experiment, unit: str, price_taker: bool, bounds: BoundsLike | None
    ) -> None:
        experiment.expect_policies()
        self.experiment = experiment
        self.player = experiment.player(unit, bounds)
        self.rule = experiment.rules[0]
        self.price_taker = price_taker
        self.setting = (self.rule, price_taker)
        self._solved: SolvedProblem | None = None

    def problem(self, workers: int | None) -> SolvedProblem:
        """Return the problem with its best fixed bid, which is searched for only once."""
        if self._solved is None:
            experiment = self.experiment
            (problem,), backtest = experiment.problems(self.player, workers, [self.setting])
            fixed = Optimiser(experiment.sample.bids).search(problem)
            self._solved = SolvedProblem(problem, backtest, fixed)
        return self._solved

    def result(
        self,
        policy: EnvPolicy,
        workers: int | None,
        last: EnvPolicy | None = None,
    ) -> Row:
        """Measure the `policy`, the fixed bid and a learner's `last` policy on fresh days.

        Returns `Training.result`. The keys of the fixed bid begin with "fixed_", and those of the
        last policy with "learner_".
        """
        problem, backtest, found = self.problem(workers)
        fixed = found.bid
        searched = backtest.evaluator
        seeds = self.experiment.sample.report_seeds
        fresh = self.experiment.backtest(self.player, searched.workers, [self.setting], seeds)
        row: Row = {
            "unit": problem.unit,
            "rule": problem.rule.name,
            "price_taker": self.price_taker,
            "algorithm": policy.algorithm,
            "rebidding": policy.rebidding,
            "steps": policy.steps,
            "kept": kept_kind(policy),
            "truthful_profit": float(fresh.truthful_profits[0]),
        }
        fixed_gains = fresh.daily_gains(fixed[None])[0, 0]
        row |= self._estimate("fixed_gain", fixed_gains)
        row["fixed_bid"] = self.player.as_bid(fixed)

        policies = {"": policy}  # by the prefix of their keys
        if last is not None:
            policies["learner_"] = last
            row["learner_steps"] = last.steps
        daily_bids = {"fixed_": fixed}
        for prefix, measured in policies.items():
            figures, bids = self._play(measured, fresh, fixed_gains, prefix)
            row |= figures
            if measured.rebidding:
                # The warnings are tests of a bid that holds all day.
                row[f"{prefix}lmp_shift"] = None
                row[f"{prefix}warnings"] = None
            else:
                daily_bids[prefix] = bids

        row |= self._warnings(daily_bids, searched.workers)
        row["fixed_warnings"] = with_search_warnings(
            row["fixed_warnings"], found, gain=row["fixed_gain"]
        )
        if row["kept"] == FIXED_BID and not policy.rebidding:
            row["warnings"] = with_search_warnings(row["warnings"], found, gain=row["gain"])
        row |= self.experiment.period_length()
        row["days"] = len(seeds)
        row["fallbacks"] = backtest.fallbacks + fresh.evaluator.fallbacks
        return row

    def _play(
        self, policy: EnvPolicy, fresh: Backtest, fixed_gains: Floats, prefix: str
    ) -> tuple[Row, Floats]:
        """Return a policy's figures on the `fresh` days, and its bids by [run, day, parameter]."""
        policy = watching(policy, self.rule, self.price_taker)
        played = fresh.play_policy(policy)
        gains = played.gains[0, 0]
        row = self._estimate(f"{prefix}gain", gains)
        row |= self._estimate(f"{prefix}advantage", gains - fixed_gains)
        bids = fresh.values_of(policy)
        # Taking the mean about the first bid leaves a bid that never changes exact.
        first_bid = bids[0, 0]
        row[f"{prefix}bid"] = self.player.as_bid(first_bid + (bids - first_bid).mean(axis=(0, 1)))
        if self.experiment.system.scenario.mitigation:
            row[f"{prefix}mitigated_share"] = float(played.mitigated.mean())
        return row, bids

    def _warnings(self, daily_bids: dict[str, Floats], workers: int) -> Row:
        """Test bids that hold all day. They are by the prefix of their keys."""
        choices = [Choice(self.setting, bid) for bid in daily_bids.values()]
        measured = measure(self.experiment, self.player, choices, workers, explain=False)
        by_prefix = dict(zip(daily_bids, measured, strict=True))
        row: Row = {}
        for prefix, figures in by_prefix.items():
            row[f"{prefix}lmp_shift"] = figures["lmp_shift"]
            row[f"{prefix}warnings"] = figures["warnings"]
        if self.experiment.system.scenario.mitigation:
            row["fixed_mitigated_share"] = by_prefix["fixed_"]["mitigated_share"]
        return row

    def _estimate(self, key: str, daily: np.ndarray) -> Row:
        """Return the mean over the fresh days with its interval, and for a small unit per MW."""
        seeds = self.experiment.sample.report_seeds
        row: Row = daily_mean(daily, self.experiment.system.calendar, seeds).named(key)
        return row | per_megawatt(self.player, row, key)


def check_policy(policy: object) -> EnvPolicy:
    """Return a policy that was learnt in an environment, and refuse anything else."""
    if not isinstance(policy, EnvPolicy):
        raise InputError(
            f"{type(policy).__name__} is not a policy from as_policy, train or load_policy; "
            "pass an agent of your own through tlmp_agents.as_policy(agent, env)"
        )
    return policy


def trial_of(
    policy: EnvPolicy,
    *,
    scenario: ScenarioLike | None,
    rule: RuleLike | None,
    price_taker: bool | None,
    rivals: Mapping[str, Strategy] | None,
    seed: int,
    days: int | None,
    engine: str,
) -> PolicyTrial:
    """Set up the trial of a policy. The arguments are those of `measure_policy`."""
    rule = rule or own_rule(policy)
    if rule is None:
        raise InputError(
            f"it was trained under your rule {policy.rule!r}; add --rule FILE.py:NAME, or in "
            "Python pass that rule"
        )
    if rivals is None and isinstance(policy, AgentPolicy):
        rivals = policy.rivals
    experiment = Experiment(
        policy.scenario if scenario is None else scenario,
        [rule],
        rivals=rivals,
        seed=seed,
        days=days,
        engine=engine,
        wide=policy.wide,
        periods=policy.periods,
    )
    if policy.small:
        experiment = experiment.with_small(policy.unit)
    check_flag("price_taker", price_taker)
    if price_taker is None:
        price_taker = policy.price_taker
    return PolicyTrial(experiment, policy.unit, price_taker=price_taker, bounds=policy.bounds)


@explained(
    policy="What `as_policy` or `load_policy` gives, or the `policy` of a `Training`.",
    scenario="A market in place of the one in which it was trained.",
    rule="A rule in place of the one under which it was trained.",
    price_taker="A view in place of the one in which it was trained.",
    rivals="Other units' bids or policies, by unit name. By default those of the environment that "
    "`as_policy` was given. A saved policy does not know its rivals, so they bid the truth.",
)
def measure_policy(
    policy: EnvPolicy,
    scenario: ScenarioLike | None = None,
    rule: RuleLike | None = None,
    price_taker: bool | None = None,
    *,
    rivals: Mapping[str, Strategy] | None = None,
    seed: int = 0,
    days: int | None = None,
    workers: int | None = None,
    engine: str = "auto",
) -> dict[str, Any]:
    """Measure a policy on fresh days, beside the best fixed bid, as the command `evaluate` does.

    Returns:
        The keys of that command's JSON. `gain` is the policy's, `fixed_gain` is the best fixed
        bid's, and `advantage` is their difference. They are in dollars a day, and each has the
        ends of its 95% interval, as in `gain_low` and `gain_high`.

    Examples:
        >>> import gymnasium as gym, tlmp_agents, tlmp_gym
        >>> env = gym.make("tlmp_gym/Bidding-v0", scenario="g3", unit="G3")
        >>> policy = tlmp_agents.as_policy(lambda observation: [1, -1], env)
        >>> round(tlmp_agents.measure_policy(policy, days=10)["gain"], 2)
        1.3
    """
    trial = trial_of(
        check_policy(policy),
        scenario=scenario,
        rule=rule,
        price_taker=price_taker,
        rivals=rivals,
        seed=seed,
        days=days,
        engine=engine,
    )
    return trial.experiment.summary() | trial.result(policy, workers)
