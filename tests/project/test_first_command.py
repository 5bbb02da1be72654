"""A small job on an empty cache runs as Python, to the very same numbers."""

import json
import os
import subprocess
import sys

from agreement import numbers
from markets import ROOT
from random_markets import large_market, random_market, random_network
from tlmp_gym import clear

DAYS = "[*map(random_market, range(12)), *map(random_network, range(12)), large_market(2)]"
SCRIPT = f"""
import json, tlmp_gym
from agreement import numbers
from random_markets import *
from tlmp_gym.clearing.dense.rolling import roll_days
found = [numbers(tlmp_gym.clear(s, seed=7), ["lmp-loc", "pmp"]).tolist() for s in {DAYS}]
print(json.dumps([found, len(roll_days.signatures)]))
"""
LARGE = """
import logging, tlmp_gym
log = logging.getLogger("tlmp_gym.jit")
log.setLevel(logging.INFO)
log.addFilter(lambda record: exit(7))
tlmp_gym.evaluate("case3", "G2", [], range(500), workers=1)
"""


def run(script, cache):
    places = {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(ROOT / "tests")}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script]
    return subprocess.run(command, env=os.environ | places, capture_output=True, text=True)


def test_a_small_job_compiles_nothing_and_gives_the_same_bits(tmp_path):
    done = run(SCRIPT, tmp_path)
    assert done.returncode == 0, done.stderr
    found, compiled = json.loads(done.stdout)
    assert (compiled, list(tmp_path.rglob("*.nbi"))) == (0, [])
    days = [*map(random_market, range(12)), *map(random_network, range(12)), large_market(2)]
    assert found == [numbers(clear(each, seed=7), ["lmp-loc", "pmp"]).tolist() for each in days]


def test_a_large_job_compiles(tmp_path):
    assert run(LARGE, tmp_path).returncode == 7
