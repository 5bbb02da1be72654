"""What the commands do before and around their work: inputs, the output folder, progress."""

import shlex
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from rich import progress as bars
from rich.console import Console

from tlmp_agents.rl.env_policy import EnvPolicy
from tlmp_agents.rl.policy import load_policy, policy_file
from tlmp_agents.rl.trial import check_policy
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
    """The rules that were asked for, or the default ones. A user's own is loaded from its file."""
    return [parsing.plugin(text) for text in _rule_texts(args) or DEFAULT_RULES]


def _rule_texts(args: SimpleNamespace) -> list[str]:
    return [args.rule] if "rule" in vars(args) else args.rules or []


def own_code(args: SimpleNamespace) -> list[str]:
    """The options that name a user's code, which may read anything and so has no fingerprint."""
    texts = (*_rule_texts(args), getattr(args, "agent", ""), *_rival_texts(args))
    return [text for text in texts if parsing.plugin_file(text)]


def _rival_texts(args: SimpleNamespace) -> list[str]:
    return [str(source) for source in getattr(args, "policies", None) or []]


def policy_of(source: Path | str) -> EnvPolicy:
    """The policy in a saved file or folder, or the one that FILE.py:NAME names."""
    if parsing.plugin_file(str(source)):
        return check_policy(parsing.plugin(str(source)))
    return load_policy(source)


def rivals_of(args: SimpleNamespace) -> dict[str, Any]:
    """The bids of --bid and the policies of --rival, by unit name."""
    rivals: dict[str, Any] = parsing.bids(args.bids)
    for policy in map(policy_of, _rival_texts(args)):
        if policy.unit in rivals:
            raise InputError(f"--rival: {policy.unit} already has a bid")
        rivals[policy.unit] = policy
    return rivals


def experiment_of(
    args: SimpleNamespace,
    source: ScenarioLike | None = None,
    swept: Mapping[str, Any] | None = None,
) -> Experiment:
    """The experiment that the options describe.

    A `source` stands in for the scenario argument, and `swept` values are set after --set.
    """
    scenario = load_scenario(
        source or args.scenario, parsing.changes(args.changes) | {**(swept or {})}
    )
    return Experiment(
        scenario,
        rules_of(args),
        rivals=rivals_of(args),
        seed=args.seed,
        days=getattr(args, "days", None),
        search_days=getattr(args, "search_days", None),
        budget=getattr(args, "budget", None),
        engine=args.engine,
        wide=args.wide,
        periods=getattr(args, "periods", 1),
    )


def command_line() -> str:
    """The present command, quoted so that a shell can run it again."""
    return shlex.join(["tlmp-gym", *sys.argv[1:]])


def open_folder(
    args: SimpleNamespace,
    kind: str,
    summary: Mapping[str, Any],
    scenarios: Sequence[Scenario],
    outputs: Collection[str],
) -> Folder | None:
    """Claim --out, and keep in it the scenarios as they were used."""
    # A bad --workers must be refused before the folder is claimed.
    worker_count(getattr(args, "workers", None))
    if args.out is None:
        return None
    plugins = map(parsing.plugin_file, own_code(args))
    saved_policies = [text for text in _rival_texts(args) if not parsing.plugin_file(text)]
    files = [*filter(None, plugins), *map(policy_file, saved_policies)]
    inputs = {
        "fixed_bids": sorted(getattr(args, "bids", None) or []),
        "own_code_and_policies": [fingerprint(file.read_bytes()) for file in files],
        "own_names": sorted(parsing.plugin_name(text) for text in own_code(args)),
    }
    settings = {"kind": kind, **summary}
    folder = claim(args.out, settings, inputs, scenarios, outputs, command_line())
    args.held.callback(folder.close)
    return folder


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Bars on a terminal. A log gets a line at the start of each stage and at every tenth of it."""
    console = Console(stderr=True)
    tasks: dict[str, bars.TaskID] = {}
    logged: dict[str, int] = {}  # the last tenth that was logged, by stage
    columns = bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeElapsedColumn()
    label_column = bars.TextColumn("{task.description}", markup=False)
    display = bars.Progress(
        label_column, *columns, console=console, transient=True, redirect_stdout=False
    )

    def log(label: str, done: int, total: int) -> None:
        if not total:
            return
        tenth = 10 * done // total
        if logged.get(label) != tenth:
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
        recheck = rechecks(own_code=bool(own_code(args)), spot_check=args.spot_check)
        progress = stack.enter_context(progress_bars())
        if client is None:
            yield Runner(args.workers, folder, progress, recheck)
        else:
            yield ClusterRunner(client, args.workers, folder, progress, recheck)
