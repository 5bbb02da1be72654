"""Stored pieces are never served for code that might no longer produce them."""

import json
import os
from pathlib import Path

import pytest

from tlmp_agents.runs.folder import Folder
from tlmp_agents.runs.runner import Runner

RULES = """
import pathlib, tlmp_gym
def share(name):
    return float(pathlib.Path(name).read_text())
low = tlmp_gym.Rule("mine", lambda p: p.lmp * share("price.txt"))
high = tlmp_gym.Rule("mine", lambda p: p.lmp * 2)
class Bidder:
    def fit(self, problem):
        return {"cost": share("bid.txt")} if problem.unit == "G3" else {}
"""
COMMANDS = {
    "study": "study g3 --days 2",
    "surface": "surface g3 --unit G3",
    "compare": "compare g3 --unit G3",
    "train": "train g3 --unit G3 --steps 1024",
}


@pytest.fixture(autouse=True)
def files(cli):
    for name, text in (("r.py", RULES), ("price.txt", "1"), ("bid.txt", "29")):
        Path(name).write_text(text)


@pytest.mark.parametrize("kind", COMMANDS)
def test_another_rule_of_one_name_or_an_edited_data_file_is_refused(cli, kind):
    command = *COMMANDS[kind].split(), "--out", "a", "--json", "--rule"
    first = cli(*command, "r.py:low").json
    assert cli(*command, "r.py:low").json == first
    before = {path: path.read_bytes() for path in Path("a").rglob("*.*")}
    assert "other settings" in cli(*command, "r.py:high", code=2).err
    Path("price.txt").write_text("0.5")
    assert "no longer gives the numbers" in cli(*command, "r.py:low", code=2).err
    assert before == {path: path.read_bytes() for path in Path("a").rglob("*.*")}


def test_a_change_that_reaches_only_the_last_piece_is_found(cli, monkeypatch):
    command = "compare", "g3", "--rule", "lmp", "--agent", "r.py:Bidder", "--no-lies", "--out", "a"
    cli(*command)
    counts = []
    execute = Runner.execute
    with monkeypatch.context() as patch:
        patch.setattr(Runner, "execute", lambda own, p: counts.append(len(p)) or execute(own, p))
        cli(*command, "--spot-check")
    assert max(counts) == 1
    Path("bid.txt").write_text("29.5")
    assert "no longer gives the numbers" in cli(*command, code=2).err


def test_a_folder_in_use_is_refused_and_its_temporary_file_is_spared(cli):
    command = "study", "g3", "--days", 2, "--out", "a"
    cli(*command)
    holder = Folder(Path("a"), json.loads(Path("a/settings.json").read_text())["settings"], ())
    Path("a/.x.unfinished").touch()
    assert "in use by another run" in cli(*command, code=2).err
    assert os.path.exists("a/.x.unfinished")
    holder.close()
    cli(*command)
    assert not os.path.exists("a/.x.unfinished")
