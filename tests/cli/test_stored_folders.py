"""Folders that release 0.1.0 wrote read back as stored, and are never added to."""

import json
import shutil
from pathlib import Path

import pytest

from markets import ROOT
from tlmp_agents.runs.runner import Runner

LINES = {
    "study": "study g3 --days 2 --rule lmp-loc",
    "surface": "surface g3 --unit G3 --vary cost=28:29.9:2 --rule lmp-loc",
    "compare": "compare g3 --unit G3 --rule lmp-loc",
    "clear": "clear g3 --rule tlmp --bid G3.cost=-500 --bid G3.capacity=30 --bid G3.ramp=30",
    "equilibrium": "equilibrium g3 --unit G3 --rounds 0 --tolerance 1",
}


def stored(kind):
    shutil.copytree(ROOT / "tests" / "stored" / f"{kind}-1", "out")
    return [*LINES[kind].split(), "--out", "out"]


def contents():
    return {path: path.read_bytes() for path in Path("out").rglob("*.*")}


@pytest.mark.parametrize(
    ("kind", "key", "expected"),
    [("study", "generator_loc", 245.2), ("surface", "gain", 0.76), ("compare", "gain", 1.3)],
)
def test_stored_pieces_open_whole(cli, monkeypatch, kind, key, expected):
    monkeypatch.setattr(
        Runner, "execute", lambda _, pieces: pytest.fail("run again") if pieces else []
    )
    command = stored(kind)
    before = contents()
    found = cli(*command, "--json").json
    assert found["rows"][0][key] == pytest.approx(expected)
    assert "0.1.0 stored" in found["notes"][0]
    assert "0.1.0 stored" in cli(*command).out
    assert before.items() <= contents().items()


@pytest.mark.parametrize(
    ("kind", "file"), [("clear", "day.json"), ("equilibrium", "equilibrium.json")]
)
def test_a_result_that_would_now_differ_reads_back_as_stored(cli, kind, file):
    command = stored(kind)
    before = contents()
    old = json.loads(Path("out", file).read_text())
    fresh = cli(*command[:-2], "--json").json
    assert old.items() <= cli(*command, "--json").json.items()
    assert any(fresh[key] != value for key, value in old.items())
    assert "0.1.0 stored" in cli(*command).out
    assert contents() == before


@pytest.mark.parametrize("kind", LINES)
def test_an_unfinished_folder_is_refused_and_left_alone(cli, kind):
    command = stored(kind)
    results = [path for path in sorted(Path("out").rglob("*.json*")) if path.stem != "settings"]
    results[-1].unlink()
    before = contents()
    assert "unfinished run of tlmp-gym 0.1.0" in cli(*command, code=2).err
    assert contents() == before


def test_a_new_option_is_another_setting(cli):
    assert "wide was False" in cli(*stored("surface"), "--wide", code=2).err
