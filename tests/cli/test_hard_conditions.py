import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

from markets import CASES, generator, market
from tlmp_gym import InputError, clear

COMMAND = [sys.executable, "-m", "tlmp_cli"]
# It runs for ever in compiled code, where Python cannot raise KeyboardInterrupt.
STUCK = """
import sys, numba, tlmp_gym
@numba.njit("float64(float64)", nogil=True)
def forever(x):
    while x > 0:
        x = (x + 2 / x) / 2
    return x
def price(prices):
    print("stuck", file=sys.stderr, flush=True)
    return forever(1.0)
rule = tlmp_gym.Rule("stuck", price)
"""


def test_ctrl_c_ends_work_that_python_cannot_interrupt(tmp_path):
    (tmp_path / "r.py").write_text(STUCK)
    command = [*COMMAND, "study", "g3", "--rule", "r.py:rule", "--out", "out"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as run:
        try:
            assert "stuck\n" in iter(run.stderr.readline, "")
            run.send_signal(signal.SIGINT)
            assert run.wait(120) == 130
        finally:
            run.kill()
        assert run.stderr.read() == "interrupted; what was finished is kept in out\n"


def test_running_out_of_memory_says_so(cli):
    Path("r.py").write_text(
        "import tlmp_gym\ndef price(_):\n    raise MemoryError\nrule = tlmp_gym.Rule('r', price)"
    )
    assert "error: out of memory; " in cli("clear", "g3", "--rule", "r.py:rule", code=1).err


def test_a_day_too_large_for_the_memory_is_refused_before_it_is_tried(monkeypatch):
    units = {f"G{i}": generator(20 + i, 10, 3) for i in range(100)}
    scenario = market([500] * 10, units, window=10, forecast={"scenarios": 2000})
    with pytest.raises(InputError, match=r"may need 7\.6 GB of memory, above the limit of 4;"):
        clear(scenario)
    monkeypatch.setenv("TLMP_GYM_MEMORY_GB", "7")
    with pytest.raises(InputError, match="above the limit of 7;"):
        clear(scenario)


def test_a_chinese_name_is_drawn_without_a_warning(cli):
    Path("s.toml").write_text((CASES / "g3.toml").read_text().replace("G3", '"煤电"'), "utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        cli("compare", "s.toml", "--unit", "煤电", "--rule", "lmp-loc", "--out", "out")


def test_a_narrow_code_page_gets_plain_signs():
    command = [*COMMAND, "surface", "g3", "--unit", "G3", "--rule", "tlmp"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252", "COLUMNS": "200"}
    printed = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    assert "± is a 95% interval, and ~ 0" in printed.decode("cp1252")
    assert b"\\u" not in printed
