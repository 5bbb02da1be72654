"""The `evaluate` command: measure a saved policy against the best fixed bid."""

from types import SimpleNamespace

from tlmp_agents.measurement.bid_text import truth_of
from tlmp_agents.rl.policy import has_built_in_rule, load_policy
from tlmp_agents.rl.training import PolicyTrial
from tlmp_cli.output import answer
from tlmp_cli.policy_tables import policy_tables
from tlmp_cli.running import experiment_of
from tlmp_gym.errors import InputError


def run(args: SimpleNamespace) -> None:
    policy = load_policy(args.policy)
    if args.rule is None and not has_built_in_rule(policy):
        raise InputError(f"it was trained under your rule {policy.rule!r}; add --rule FILE.py:NAME")
    args.rule = args.rule or policy.rule
    args.wide = policy.wide
    args.periods = policy.periods
    price_taker = policy.price_taker if args.price_maker is None else not args.price_maker
    experiment = experiment_of(args, args.scenario or policy.scenario)
    if policy.small:
        experiment = experiment.with_small(policy.unit)
    trial = PolicyTrial(experiment, policy.unit, price_taker, policy.bounds)
    result = experiment.summary() | trial.result(policy, args.workers)
    answer(args.json, result, policy_tables(result, truth_of(trial.player)))
