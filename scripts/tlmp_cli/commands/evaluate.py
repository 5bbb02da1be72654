"""The `evaluate` command: measure a policy against the best fixed bid."""

from types import SimpleNamespace

from tlmp_agents.measurement.bid_text import truth_of
from tlmp_agents.rl.trial import trial_of
from tlmp_cli import parsing
from tlmp_cli.output import answer
from tlmp_cli.policy_tables import policy_tables
from tlmp_cli.running import policy_of, rivals_of
from tlmp_gym.readers.scenario_files.scenario_file import load_scenario


def run(args: SimpleNamespace) -> None:
    policy = policy_of(args.policy)
    trial = trial_of(
        policy,
        scenario=load_scenario(args.scenario or policy.scenario, parsing.changes(args.changes)),
        rule=args.rule and parsing.plugin(args.rule),
        price_taker=None if args.price_maker is None else not args.price_maker,
        rivals=rivals_of(args) or None,
        seed=args.seed,
        days=args.days,
        engine=args.engine,
    )
    result = trial.experiment.summary() | trial.result(policy, args.workers)
    answer(args.json, result, policy_tables(result, truth_of(trial.player)))
