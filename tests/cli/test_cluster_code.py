"""A worker with other code, on a cluster of this machine, is found before it gives a number."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

from markets import ROOT
from tlmp_agents.runs.cluster import ClusterRunner, connect
from tlmp_agents.studies.monte_carlo import StudyJob
from tlmp_gym import InputError

CHANGES = {
    "one line": ("tlmp_gym/settlement/rules.py", "return prices.lmp\n", "return prices.lmp + 1\n"),
    "a name": ("tlmp_agents/studies/monte_carlo.py", "_piece", "_part"),
}


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and a way to start a worker that has `site` first on its path."""
    site = tmp_path / "site"
    workers = []
    site.mkdir()
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 0}
    with LocalCluster(**options) as started, Client(started) as client:

        def join():
            command = [
                sys.executable,
                "-m",
                "distributed.cli.dask_worker",
                started.scheduler_address,
            ]
            command += ["--host", "127.0.0.1", "--no-nanny", "--no-dashboard"]
            command += ["--dashboard-address", "127.0.0.1:0"]
            environment = os.environ | {"PYTHONPATH": str(site)}
            workers.append(subprocess.Popen(command, cwd=site, env=environment))
            client.wait_for_workers(len(workers), timeout=120)

        yield started.scheduler_address, site, join
        for worker in workers:
            worker.kill()
            worker.wait()


@pytest.mark.parametrize("change", CHANGES)
def test_other_code_is_refused_at_the_start_and_when_it_joins_later(cli, cluster, change):
    address, site, join = cluster
    file, old, new = CHANGES[change]
    for package in (ROOT / "tlmp_gym", ROOT / "agents" / "tlmp_agents"):
        shutil.copytree(package, site / package.name)
    (site / file).write_text((site / file).read_text().replace(old, new))
    with connect(address) as client:
        join()
        with pytest.raises(
            InputError, match=r"worker at tcp://127\.0\.0\.1.* has other tlmp-gym code"
        ):
            StudyJob(["g3"], None, ["lmp"], 0, 2, "auto").run(ClusterRunner(client))
    refused = cli("study", "g3", "--cluster", address, "--out", "out", code=2)
    assert "has other tlmp-gym code" in refused.err
    assert not Path("out").exists()


def test_a_module_that_the_worker_lacks_or_has_otherwise_gets_one_line(cli, cluster, monkeypatch):
    address, site, join = cluster
    join()
    Path("tariff.py").write_text("def price(prices):\n    return prices.lmp\n")
    Path("r.py").write_text("import tariff, tlmp_gym\nrule = tlmp_gym.Rule('mine', tariff.price)")
    monkeypatch.syspath_prepend(Path.cwd())
    command = "study", "g3", "--days", 2, "--rule", "r.py:rule", "--cluster", address
    assert "(No module named 'tariff')" in cli(*command, code=2).err.splitlines()[-1]
    (site / "tariff.py").write_text("def price(prices):\n    return 2 * prices.lmp\n")
    assert "another version of your module tariff" in cli(*command, code=2).err.splitlines()[-1]
    del sys.modules["tariff"]
