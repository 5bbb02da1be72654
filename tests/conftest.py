import json
import sys
from types import SimpleNamespace

import pytest
from matplotlib.figure import Figure

from markets import ENGINES
from tlmp_agents.search import sampling
from tlmp_cli.main import main
from tlmp_gym.jit.interpreter import always_compile

always_compile()  # the tests are of the compiled code


@pytest.fixture(params=ENGINES)
def engine(request):
    return request.param


@pytest.fixture
def short_searches(monkeypatch):
    """Cuts the default budget and days, for tests that do not depend on what a search finds."""
    monkeypatch.setattr(sampling, "BUDGET_FACTOR", 1)
    monkeypatch.setattr(sampling, "WIDE_FACTOR", 1)
    monkeypatch.setattr(sampling, "DEEPER", 1)
    monkeypatch.setattr(sampling, "DEPTH", sampling.SHALLOW_DEPTH)


@pytest.fixture
def blank_pictures(monkeypatch):
    """Saves every picture as an empty one, for tests that write many reports and read none."""
    save = Figure.savefig

    def save_blank(_, *arguments, **options):
        save(Figure(figsize=(1, 1)), *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", save_blank)


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs `tlmp-gym` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["tlmp-gym", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        assert (ended.value.code or 0) == code, err
        document = json.loads(out) if "--json" in arguments and code == 0 else None
        return SimpleNamespace(out=out, err=err, json=document)

    return run
