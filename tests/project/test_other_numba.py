"""On a Numba whose private names we cannot vouch for, plain `njit` does the compiling."""

import json
import os
import pkgutil
import re
import subprocess
import sys

import numba
import pytest

from markets import ROOT
from tlmp_gym.jit import support

NEWER = "import numba; numba.__version__ = '99.0.0'\n"
RENAMED = "from numba.core import codegen; del codegen.JITCodeLibrary\n"
LARGE_JOB = "from tlmp_gym.jit.interpreter import always_compile; always_compile()\n"
COMMAND = "from tlmp_cli.main import main; main()\n"
# With HiGHS, since the simplex methods take minutes to compile in this way.
CLEAR = """
import json, tlmp_gym
from tlmp_cli.compiling import announcing_compilations
from tlmp_cli.notes import taking_notes, with_notes
with taking_notes(), announcing_compilations():
    day = tlmp_gym.clear("g3", engine="highs")
print(json.dumps(with_notes({"lmp": day.lmp.tolist()})))
"""


def run(script, folder, *arguments):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-c", script, *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_the_tested_versions_are_the_floor_and_the_pin():
    floor = re.search(r'"numba>=(.*)"', (ROOT / "pyproject.toml").read_text())[1]
    pin = re.search(r"^numba==(.*)", (ROOT / "constraints.txt").read_text(), re.MULTILINE)[1]
    assert support.OLDEST_TESTED in (floor, f"{floor}.0")
    assert pin == support.NEWEST_TESTED


@pytest.mark.parametrize("version", [support.OLDEST_TESTED, "0.63.10", support.NEWEST_TESTED])
def test_a_tested_version_has_every_private_name(monkeypatch, version):
    monkeypatch.setattr(numba, "__version__", version)
    assert support.obstacle() is None


@pytest.mark.parametrize("version", ["0.61.2", "0.7.0", "0.620.0", "1.0", "0.65.0rc1", "0+unknown"])
def test_any_other_version_is_named(monkeypatch, version):
    monkeypatch.setattr(numba, "__version__", version)
    assert support.obstacle().endswith(f"not been tested with Numba {version}")


@pytest.mark.parametrize("name", support.PRIVATE_NAMES)
def test_a_missing_name_is_noticed(monkeypatch, name):
    owner_name, attribute = re.fullmatch(r"(.*)[:.](\w+)", name).groups()
    owner = pkgutil.resolve_name(owner_name)
    for holder in getattr(owner, "__mro__", [owner]):
        if attribute in vars(holder):
            monkeypatch.delattr(holder, attribute)
    assert "lacks" in support.obstacle()


def test_an_attribute_that_is_no_longer_set_is_noticed(monkeypatch):
    def renamed(self, *_):
        self._path_of_index = ""

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.__init__", renamed)
    assert "lacks _index_path" in support.obstacle()


def test_a_day_clears_without_a_private_name_and_the_user_is_told_without_a_note(tmp_path):
    done = run(RENAMED + LARGE_JOB + CLEAR, tmp_path)
    assert json.loads(done.stdout) == {"lmp": [25, 30], "notes": []}  # G1's cost, and then G2's
    assert done.stderr.count("lacks numba.core.codegen:JITCodeLibrary") == 1
    assert "compiling scenario.days.draw_windows" in done.stderr


def test_a_small_job_still_waits_for_no_compiler(tmp_path):
    done = run(NEWER + COMMAND, tmp_path, "clear", "g3", "--json")
    assert json.loads(done.stdout)["lmp"] == [25, 30]
    assert done.stderr == ""


def test_a_changed_callee_is_never_served_from_a_cache(tmp_path):
    (tmp_path / "caller.py").write_text(
        "from callee import price\nfrom tlmp_gym.jit import compiled\n"
        "@compiled\ndef bill(energy):\n    return price() * energy\n"
    )
    script = NEWER + LARGE_JOB + "import caller; print(caller.bill(2))"
    for price in (7, 300):
        (tmp_path / "callee.py").write_text(
            f"from tlmp_gym.jit import kernel\n@kernel\ndef price():\n    return {price}\n"
        )
        done = run(script, tmp_path)
        assert int(done.stdout) == 2 * price
        assert "has not been tested with Numba 99.0.0" in done.stderr
