"""What the commands do before and around their work: inputs, the output folder, progress."""

import shlex
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from typing import Any

from rich import progress as bars
from rich.console import Console

from tlmp_agents.rl.policy import load_policy, policy_file
from tlmp_agents.runs.cluster import ClusterRunner, connect
from tlmp_agents.runs.folder import Folder, fingerprint
from tlmp_agents.runs.opening import claim, rechecks
from tlmp_agents.runs.runner import Progress, Runner
from tlmp_agents.search.experiment import Experiment
from tlmp_cli import parsing
from tlmp_gym.errors import InputError
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike, load_scenario
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.settlement.rules import DEFAULT_RULES
from tlmp_gym.threads import worker_count


def rules_of(args: SimpleNamespace) -> list[Any]:
    return [parsing.plugin(text) for text in _rule_texts(args) or DEFAULT_RULES]


def _rule_texts(args: SimpleNamespace) -> list[str]:
    return [args.rule] if "rule" in vars(args) else args.rules or []


def own_code(args: SimpleNamespace) -> list[str]:
    """The options that name a user's code, which may read anything and so has no fingerprint."""
    return [
        text
        for text in (*_rule_texts(args), getattr(args, "agent", ""))
        if parsing.plugin_file(text)
    ]


def experiment_of(
    args: SimpleNamespace,
    source: ScenarioLike | None = None,
    swept: Mapping[str, Any] | None = None,
) -> Experiment:
    scenario = load_scenario(
        source or args.scenario, parsing.changes(args.changes) | {**(swept or {})}
    )
    rivals: dict[str, Any] = parsing.bids(args.bids)
    for policy in map(load_policy, args.policies or []):
        if policy.unit in rivals:
            raise InputError(f"--rival: {policy.unit} already has a bid")
        rivals[policy.unit] = policy
    sample = {key: getattr(args, key, None) for key in ("days", "search_days", "budget")}
    rules = rules_of(args)
    return Experiment(
        scenario, rules, rivals, args.seed, **sample, engine=args.engine, wide=args.wide
    )


def command_line() -> str:
    return shlex.join(["tlmp-gym", *sys.argv[1:]])


def open_folder(
    args: SimpleNamespace,
    kind: str,
    summary: Mapping[str, Any],
    scenarios: Sequence[Scenario],
    outputs: Collection[str],
) -> Folder | None:
    """Claim --out, and keep in it the scenarios as they were used."""
    worker_count(getattr(args, "workers", None))
    if args.out is None:
        return None
    plugins = map(parsing.plugin_file, own_code(args))
    files = [*filter(None, plugins), *map(policy_file, getattr(args, "policies", None) or [])]
    inputs = {
        "fixed_bids": sorted(getattr(args, "bids", None) or []),
        "own_code_and_policies": [fingerprint(file.read_bytes()) for file in files],
        "own_names": sorted(text.rpartition(":")[2] for text in own_code(args)),
    }
    settings = {"kind": kind, **summary}
    folder = claim(args.out, settings, inputs, scenarios, outputs, command_line())
    args.held.callback(folder.close)
    return folder


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Bars on a terminal. A log gets a line at the start of each stage and at every tenth of it."""
    console, tasks, logged = Console(stderr=True), dict[str, bars.TaskID](), dict[str, int]()
    columns = bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeElapsedColumn()
    label_column = bars.TextColumn("{task.description}", markup=False)
    display = bars.Progress(
        label_column, *columns, console=console, transient=True, redirect_stdout=False
    )

    def log(label: str, done: int, total: int) -> None:
        if total and logged.get(label) != (tenth := 10 * done // total):
            logged[label] = tenth
            print(f"{label}: {done:,} of {total:,}", file=sys.stderr, flush=True)

    def draw(label: str, done: int, total: int) -> None:
        if label not in tasks:
            for earlier in tasks.values():
                display.update(earlier, visible=False)
            tasks[label] = display.add_task(label)
        display.update(tasks[label], completed=done, total=total)

    if console.is_terminal:
        with display:
            yield draw
    else:
        yield log


@contextmanager
def runner_of(
    args: SimpleNamespace,
    kind: str,
    summary: Mapping[str, Any],
    scenarios: Sequence[Scenario],
    outputs: Collection[str],
) -> Iterator[Runner]:
    """Reach the cluster, if there is one, and only then claim the folder."""
    with ExitStack() as stack:
        client = stack.enter_context(connect(args.cluster)) if args.cluster else None
        folder = open_folder(args, kind, summary, scenarios, outputs)
        recheck = rechecks(bool(own_code(args)), args.spot_check)
        shared = args.workers, folder, stack.enter_context(progress_bars()), recheck
        yield Runner(*shared) if client is None else ClusterRunner(client, *shared)
