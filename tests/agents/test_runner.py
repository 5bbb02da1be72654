"""How a runner shares its threads among the pieces of a job."""

import os
import threading

import pytest

from tlmp_agents.runs.runner import Runner


def test_overlapping_pieces_are_under_way_together_each_on_all_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2}, raising=False)
    both_have_begun = threading.Barrier(2, timeout=30)

    def piece(workers):
        both_have_begun.wait()
        return workers

    assert Runner().overlapping().run("stage", {(0,): piece, (1,): piece}) == {(0,): 3, (1,): 3}


@pytest.mark.parametrize("workers", [1, 4])
def test_pieces_do_not_overlap_if_the_threads_are_limited(workers):
    def piece(_):
        return threading.current_thread() is threading.main_thread()

    results = Runner(workers).overlapping().run("stage", {(0,): piece, (1,): piece})
    assert all(results.values())
