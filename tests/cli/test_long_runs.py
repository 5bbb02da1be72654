"""Long runs lose nothing, and give the same numbers wherever they run."""

import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

STUDY = ["study", "case3", "--rule", "lmp-loc", "--days", "30000"]
RUNS = {
    "study": ["study", "case1", "case3", "--rule", "lmp-loc", "--days", 300],
    "surface": ["surface", "case3", "--unit", "G2", "--rule", "tlmp", "--days", 40],
    "compare": ["compare", "case3", "--unit", "G2", "--rule", "tlmp", "--days", 8, "--budget", 60],
    "rank": ["rank", "case3", "--test", "daily", "--rule", "vcg", "--days", 8, "--budget", 20],
}


def tables(folder):
    found = {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}
    assert found
    return found


def start(*arguments):
    command = [sys.executable, "-m", "tlmp_cli", *arguments]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def wait_for_a_piece(folder, process):
    deadline = time.monotonic() + 300
    while not list(Path(folder).glob("pieces/*.jsonl")):
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    run = start(*STUDY, "--workers", "1", "--out", folder)
    assert run.wait(400) == 0, run.stderr.read()
    return tables(folder)


@pytest.mark.xdist_group("unbroken")
@pytest.mark.parametrize(("blow", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_stopped_run_resumes_to_the_same_numbers(cli, unbroken, blow, code):
    run = start(*STUDY, "--out", "out")
    wait_for_a_piece("out", run)
    run.send_signal(blow)
    assert run.wait(60) == code
    assert "Traceback" not in run.stderr.read()
    assert not Path("out/summary.csv").exists()
    kept = {path: path.stat().st_mtime_ns for path in Path("out/pieces").glob("*.jsonl")}
    cli(*STUDY, "--workers", 2, "--out", "out")
    assert tables("out") == unbroken
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.usefixtures("blank_pictures")
def test_a_full_disk_and_a_damaged_piece_cost_nothing(cli, monkeypatch, name):
    cli(*RUNS[name], "--workers", 1, "--out", "whole")
    writes = iter(range(100))
    real = os.fsync

    last_good_write = 3 if name == "study" else 2

    def fills_up(descriptor):
        if next(writes) > last_good_write:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fills_up)
        assert "No space left on device" in cli(*RUNS[name], "--out", "out", code=1).err
    (piece,) = Path("out/pieces").iterdir()
    assert not list(Path("out").rglob("*.unfinished"))
    seal, numbers = piece.read_text().splitlines()
    piece.write_text(f"{seal}\n{numbers.replace('1', '2')}\n")
    cli(*RUNS[name], "--workers", 2, "--out", "out")
    assert tables("out") == tables("whole")


@pytest.mark.parametrize(
    "other", [["--seed", 1], ["--set", "units.G2.cost=31"], ["--rule", "tlmp"], ["--days", 3]]
)
def test_a_folder_with_other_settings_is_refused_and_left_alone(cli, other):
    first = ["study", "g3", "--rule", "lmp", "--days", 2, "--out", "out"]
    cli(*first)
    before = {path: path.read_bytes() for path in Path("out").rglob("*.*")}
    assert "other settings" in cli(*first, *other, code=2).err
    assert before == {path: path.read_bytes() for path in Path("out").rglob("*.*")}


def test_a_users_own_file_is_not_overwritten(cli):
    Path("summary.csv").write_text("mine")
    assert "summary.csv exists" in cli("study", "g3", "--out", ".", code=2).err
    assert Path("summary.csv").read_text() == "mine"


@pytest.fixture
def cluster(tmp_path):
    # The status pages stay on loopback too.
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as started,
        Client(started) as client,
    ):
        yield client


@pytest.mark.xdist_group("unbroken")
@pytest.mark.usefixtures("blank_pictures")
def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(cli, cluster, unbroken):
    victim = next(iter(cluster.run(os.getpid).values()))
    run = start(*STUDY, "--cluster", cluster.scheduler.address, "--out", "out")
    wait_for_a_piece("out", run)
    os.kill(victim, signal.SIGKILL)
    assert len(list(Path("out/pieces").iterdir())) < 15
    assert run.wait(300) == 0, run.stderr.read()
    assert tables("out") == unbroken
    Path("mine.py").write_text("import tlmp_gym\nrule = tlmp_gym.Rule('half', lambda p: p.lmp / 2)")
    for name in ("surface", "compare", "rank"):
        arguments = [*RUNS[name], "--rule", "mine.py:rule"]
        cli(*arguments, "--out", f"{name}-here")
        cli(*arguments, "--cluster", cluster.scheduler.address, "--out", f"{name}-there")
        assert tables(f"{name}-here") == tables(f"{name}-there")
