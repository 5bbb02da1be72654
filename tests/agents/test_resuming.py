"""`out` and `cluster` from Python."""

import pytest
from distributed import LocalCluster

from tlmp_agents import compare, study, surface
from tlmp_agents.runs.runner import Runner
from tlmp_gym import InputError, Rule

CALLS = {
    "gains.csv": lambda **how: compare("case3", "G2", ["tlmp"], days=4, budget=20, **how).rows,
    "sweep.png": lambda **how: (
        compare("g3", "G3", ["tlmp"], sweep={"market.window": [1, 2]}, **how).rows
    ),
    "surface.csv": lambda **how: surface("g3", "G3", **how).best,
    "days.csv": lambda **how: study(["case1", "case3"], days=5, **how).days.to_dict(),
}


@pytest.mark.parametrize("table", CALLS)
def test_an_interrupted_call_resumes_without_repeating_a_piece(table, tmp_path, monkeypatch):
    ran = []
    execute = Runner.execute
    stop = None

    def counted(runner, pieces):
        for key, result in execute(runner, pieces):
            yield key, result
            ran.append(key)
            if len(ran) == stop:
                raise KeyboardInterrupt

    monkeypatch.setattr(Runner, "execute", counted)
    whole = CALLS[table]()
    pieces = len(ran)
    stop = pieces + 1
    with pytest.raises(KeyboardInterrupt):
        CALLS[table](out=tmp_path)
    assert CALLS[table](out=str(tmp_path)) == whole
    assert len(ran) == 2 * pieces
    assert (tmp_path / table).exists()


def test_a_cluster_gives_the_same_numbers(monkeypatch):
    alone = {name: call() for name, call in CALLS.items()}
    monkeypatch.setattr(Runner, "execute", lambda *_: pytest.fail("ran here"))
    with LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster:
        for name, call in CALLS.items():
            assert call(cluster=cluster.scheduler_address) == alone[name]


def test_a_folder_never_serves_another_rival_or_rule(tmp_path):
    surface("g3", "G3", rivals={"G2": {"cost": 31}}, out=tmp_path / "a")
    with pytest.raises(InputError, match="other settings"):
        surface("g3", "G3", rivals={"G2": {"cost": 32}}, out=tmp_path / "a")
    study(["g3"], rules=[Rule("flat", lambda _: 30.0)], days=1, out=tmp_path / "b")
    with pytest.raises(InputError, match="no longer gives"):
        study(["g3"], rules=[Rule("flat", lambda _: 31.0)], days=1, out=tmp_path / "b")


def test_the_command_goes_on_in_a_folder_that_python_began(cli, tmp_path, monkeypatch):
    found = surface("g3", "G3", out=tmp_path / "shared").best
    monkeypatch.setattr(Runner, "execute", lambda _, pieces: [pytest.fail("ran") for _ in pieces])
    again = cli("surface", "g3", "--unit", "G3", "--out", tmp_path / "shared", "--json").json
    assert [row["gain"] for row in again["rows"]] == [row["gain"] for row in found]
