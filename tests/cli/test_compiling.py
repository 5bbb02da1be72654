"""The commands announce every compilation on stderr, and nothing else as one."""

import gc
from types import SimpleNamespace

import pytest

from tlmp_cli import main
from tlmp_cli.compiling import HEADING
from tlmp_gym.jit import cache, compiled


def doubled(value):
    return 2 * value


def tripled(value):
    return 3 * value


@pytest.fixture
def announced(cli, monkeypatch, tmp_path):
    """Runs some work as the body of a command, and gives the lines on stderr."""
    monkeypatch.setattr(cache, "_folder", lambda: str(tmp_path))

    def run(work):
        monkeypatch.setattr(main, "_imported", lambda _: SimpleNamespace(run=lambda _: work()))
        done = cli("scenarios")
        assert done.out == ""
        return done.err.splitlines()

    return run


def test_a_second_function_and_a_second_signature_are_announced(announced):
    def work():
        double = compiled(doubled)
        assert [double(1), double(2), compiled(tripled)(1), double(0.5)] == [2, 4, 3, 1.0]

    heading, *lines = announced(work)
    assert heading == HEADING
    assert [line.rpartition(".")[2] for line in lines] == ["doubled", "tripled", "doubled"]
    assert gc.isenabled()


def test_code_from_the_cache_is_not_announced_but_a_signature_that_it_lacks_is(announced):
    compiled(doubled)(1)
    assert announced(lambda: compiled(doubled)(1)) == []
    assert len(announced(lambda: compiled(doubled)(0.5))) == 2
