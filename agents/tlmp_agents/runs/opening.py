"""Opening a run: its cluster, and the folder that it stores its pieces in."""

import json
import os
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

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
    """Claim a folder, and keep in it the scenarios as they were used.

    Args:
        path: The folder.
        settings: The job's settings.
        inputs: The fixed bids, and the names and fingerprints of the user's code and policies.
        scenarios: One for each case of the run.
        outputs: The names of the files that the run may write.
        command: The command line, if the run came from one.
    """
    if len(scenarios) > 1:
        names = [f"scenario-{number}.toml" for number in range(1, len(scenarios) + 1)]
    else:
        names = ["scenario.toml"]
    # Defaults are left out, so that a key added in a later release leaves the fingerprint as it is.
    fingerprints = [
        fingerprint(json.dumps(scenario.model_dump(exclude_defaults=True)))
        for scenario in scenarios
    ]
    all_settings = {**settings, "scenario_contents": fingerprints, **inputs}
    folder = Folder(path, all_settings, [*outputs, *names], command)
    try:
        for name, scenario in zip(names, scenarios, strict=True):
            folder.write(name, scenario_text(scenario))
    except BaseException:
        folder.close()
        raise
    return folder


def rechecks(own_code: bool, spot_check: bool) -> int:
    """How many stored pieces of each stage to compute again when a run is resumed.

    A user's code may read anything, so no fingerprint vouches for its stored pieces.
    """
    if not own_code:
        return 0
    return 1 if spot_check else sys.maxsize


@contextmanager
def runner_for(
    settings: Mapping[str, Any],
    *,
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
    fixed = []
    policies = []
    own = [rule.name for rule in rules if not is_built_in(rule)]
    if not isinstance(bidder, str):
        own.append(type(bidder).__name__)
    for unit, rival in rivals.items():
        if isinstance(rival, Mapping):
            fixed += [
                f"{unit}.{key}={np.array(value, dtype=float).tolist()!r}"
                for key, value in rival.items()
            ]
        elif text := rival_text(rival):
            policies.append(fingerprint(unit + text))
        else:
            own.append(f"{unit}.{type(rival).__name__}")
    inputs = {"fixed_bids": sorted(fixed), "own_code_and_policies": policies, "own_names": own}
    with ExitStack() as stack:
        workers = worker_count(workers)
        client = stack.enter_context(connect(cluster)) if cluster else None
        folder = None
        if out is not None:
            folder = claim(Path(out), settings, inputs, scenarios, outputs)
            stack.callback(folder.close)
        recheck = rechecks(own_code=bool(own), spot_check=spot_check)
        if client is None:
            yield Runner(workers, folder=folder, recheck=recheck)
        else:
            yield ClusterRunner(client, workers, folder=folder, recheck=recheck)
