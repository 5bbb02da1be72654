import json

import pytest

from markets import CASES, assert_contains


@pytest.mark.parametrize("case", sorted(CASES.rglob("*.toml")), ids=lambda path: path.stem)
def test_case_gives_its_json(cli, case, engine):
    found = cli("clear", case, "--engine", engine, "--json").json
    tolerance = 2e-3 if case.parent.name == "networks" else 1e-4
    assert_contains(found, json.loads(case.with_suffix(".json").read_text()), tolerance)
    assert found["fallbacks"] == 0
