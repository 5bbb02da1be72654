"""A call that proves too large for Python is undone, so that compiled code can start afresh."""

import numpy as np
import pytest

from tlmp_gym.jit import interpreter


def add_one(counts, rounds):
    for _ in range(rounds):
        for place in range(len(counts)):
            counts[place] += 1


@pytest.fixture(autouse=True)
def small_allowance(monkeypatch):
    monkeypatch.setattr(interpreter._Allowance, "in_all", 100)


def test_a_small_call_runs():
    counts = np.zeros(3)
    interpreter.interpret(add_one, (counts, 2), {})
    assert counts.tolist() == [2, 2, 2]


def test_a_call_that_runs_out_is_undone_and_no_other_begins():
    counts = np.array([5.0, 6.0, 7.0])
    with pytest.raises(interpreter.TooMuchWork):
        interpreter.interpret(add_one, (counts, 50), {})
    assert counts.tolist() == [5, 6, 7]
    with pytest.raises(interpreter.TooMuchWork):
        interpreter.interpret(add_one, (counts, 1), {})
