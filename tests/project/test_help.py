"""The public interface explains itself, and its examples and notebooks run."""

import dataclasses
import doctest
import inspect
import pickle
import re

import jupytext
import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter
from IPython.core.interactiveshell import InteractiveShell

import tlmp_agents
import tlmp_gym
from markets import ROOT, generator, market

PUBLIC = [getattr(package, name) for package in (tlmp_gym, tlmp_agents) for name in package.__all__]
CALLS = [each for each in PUBLIC if not (inspect.isclass(each) and issubclass(each, Exception))]


def arguments(call):
    return [name for name in inspect.signature(call).parameters if name[0] != "_" != name != "self"]


@pytest.mark.parametrize("public", CALLS, ids=lambda each: each.__name__)
def test_help_has_every_argument_and_an_example_that_runs(public, tmp_path, monkeypatch):
    text = inspect.getdoc(public)
    made_by_users = inspect.isfunction(public) or "Args:" in text
    if made_by_users or dataclasses.is_dataclass(public) or issubclass(public, tuple):
        for name in arguments(public):
            assert re.search(rf"^    {name}: \S", text, re.MULTILINE), name
    assert "Returns:" in text or inspect.isclass(public)
    for name, member in vars(public).items() if inspect.isclass(public) else ():
        if name[0] != "_" and (inspect.isfunction(member) or isinstance(member, property)):
            assert member.__doc__, name
            for argument in arguments(member) if inspect.isfunction(member) else ():
                assert f"`{argument}`" in member.__doc__, (name, argument)
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {}, public.__name__, None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert result.attempted and not result.failed


def test_the_environment_has_a_real_signature():
    assert arguments(tlmp_gym.BiddingEnv)[:4] == ["scenario", "unit", "rule", "price_taker"]


# `make docs` runs all notebooks, so the slow one is left to that.
@pytest.mark.parametrize("name", ["g3", "own-rule"])
def test_a_notebook_runs_and_shows_tables_and_pictures(name):
    shell = InteractiveShell()
    shown = set()
    for cell in jupytext.read(ROOT / "docs" / "notebooks" / f"{name}.md").cells:
        if cell.cell_type == "code":
            ran = shell.run_cell(cell.source)
            ran.raise_error()
            if not (ran.result is None or cell.source.endswith(";")):
                kinds = set(DisplayFormatter().format(ran.result)[0])
                assert kinds & {"text/html", "image/png"}, cell.source
                shown |= kinds
    assert "text/html" in shown


def test_each_result_shows_its_view():
    bid = {"cost": 29.5, "ramp": 0.5}
    settled = tlmp_gym.settle(tlmp_gym.clear("g3", {"G3": bid}), "tlmp")
    assert "price maker" in str(settled.to_frame())
    assert "price maker" in settled._repr_html_()
    profit = tlmp_gym.evaluate("g3", "G3", [bid], [0, 1]).profit("tlmp")
    assert "price taker" in repr(profit[0])
    plain = profit - 1, profit.mean(axis=1), pickle.loads(pickle.dumps(profit))
    assert {type(each) for each in plain} == {np.ndarray}
    assert type(profit.mean()) is np.float64


def test_names_stay_text_in_a_notebook():
    name = "<script>$a$"
    scenario = market([5, 6], {name: generator(10, 10), "B": generator(20, 10)})
    day = tlmp_gym.clear(scenario)
    results = (
        day,
        tlmp_gym.settle(day, "lmp"),
        tlmp_agents.compare(scenario, name, ["lmp"], lies=False),
        tlmp_agents.find_equilibrium(scenario, [name], rounds=1),
    )
    for result in results:
        assert "&lt;script&gt;" in result._repr_html_()
        assert "<script>" not in result._repr_html_()
