import json
import os
import subprocess
import sys
import zipfile

from markets import ROOT

CHECK = """
import json, tlmp_agents, tlmp_cli, tlmp_gym
from tlmp_gym.jit.interpreter import always_compile
from tlmp_gym.scenario.days import draw_windows
always_compile()
day = tlmp_gym.clear("g3", engine="highs")
compiled = bool(draw_windows.signatures)
print(json.dumps([tlmp_gym.__file__, tlmp_cli.__file__, day.lmp.tolist(), compiled]))
"""


def test_the_wheel_runs_on_its_own_even_with_nowhere_to_cache(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {"tlmp_cli/templates/page.html", "tlmp_gym/scenarios/case4.toml"} <= set(
            wheel.namelist()
        )
        wheel.extractall(tmp_path / "site")
    (tmp_path / "a-file").touch()  # no folder can be made below it, not even by root
    places = {"PYTHONPATH": str(tmp_path / "site"), "NUMBA_CACHE_DIR": str(tmp_path / "a-file")}
    command = [sys.executable, "-c", CHECK]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | places, capture_output=True, check=True
    )
    *files, lmp, compiled = json.loads(done.stdout)
    assert all(file.startswith(places["PYTHONPATH"]) for file in files)
    assert (lmp, compiled) == ([25, 30], True)
    assert not list((tmp_path / "site").rglob("*.nbi"))
