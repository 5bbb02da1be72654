"""Opening a run: its cluster, and the folder that it stores its pieces in."""

import json
import os
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from tlmp_agents.runs.cluster import ClusterRunner, connect
from tlmp_agents.runs.folder import Folder, fingerprint
from tlmp_agents.runs.rival_text import rival_text
from tlmp_agents.runs.runner import Runner
from tlmp_gym.readers.scenario_files.scenario_file import scenario_text
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.settlement.rules import Rule, is_built_in
from tlmp_gym.threads import worker_count

FolderLike = str | os.PathLike[str]


def claim(
    path: Path,
    settings: Mapping[str, Any],
    inputs: Mapping[str, Any],
    scenarios: Sequence[Scenario],
    outputs: Collection[str],
    command: str = "",
) -> Folder:
    """Claim a folder, and keep in it the scenarios as they were used."""
    names = [f"scenario-{i}.toml" for i in range(1, len(scenarios) + 1)]
    names = names if names[1:] else ["scenario.toml"]
    # Without defaults, so that a key added in a later release leaves the fingerprint as it is.
    chosen = (scenario.model_dump(exclude_defaults=True) for scenario in scenarios)
    contents = {"scenario_contents": [fingerprint(json.dumps(each)) for each in chosen]}
    folder = Folder(path, {**settings, **contents, **inputs}, [*outputs, *names], command)
    try:
        for name, scenario in zip(names, scenarios, strict=True):
            folder.write(name, scenario_text(scenario))
    except BaseException:
        folder.close()
        raise
    return folder


def rechecks(own_code: bool, spot_check: bool) -> int:
    """A user's code may read anything, so no fingerprint vouches for its stored pieces."""
    return 0 if not own_code else 1 if spot_check else sys.maxsize


@contextmanager
def runner_for(
    settings: Mapping[str, Any],
    scenarios: Sequence[Scenario],
    outputs: Collection[str],
    rules: Iterable[Rule],
    rivals: Mapping[str, Any],
    workers: int | None,
    out: FolderLike | None,
    cluster: str | None,
    spot_check: bool,
    bidder: object = "",
) -> Iterator[Runner]:
    """The runner of a call from Python. It reaches the cluster before it claims the folder."""
    fixed, policies = [], []
    own = [rule.name for rule in rules if not is_built_in(rule)]
    own += [] if isinstance(bidder, str) else [type(bidder).__name__]
    for unit, rival in rivals.items():
        if isinstance(rival, Mapping):
            fixed += [f"{unit}.{key}={float(value)!r}" for key, value in rival.items()]
        elif text := rival_text(rival):
            policies.append(fingerprint(unit + text))
        else:
            own.append(f"{unit}.{type(rival).__name__}")
    inputs = {"fixed_bids": sorted(fixed), "own_code_and_policies": policies, "own_names": own}
    with ExitStack() as stack:
        workers, folder = worker_count(workers), None
        client = stack.enter_context(connect(cluster)) if cluster else None
        if out is not None:
            folder = claim(Path(out), settings, inputs, scenarios, outputs)
            stack.callback(folder.close)
        how: dict[str, Any] = {"folder": folder, "recheck": rechecks(bool(own), spot_check)}
        yield Runner(workers, **how) if client is None else ClusterRunner(client, workers, **how)
