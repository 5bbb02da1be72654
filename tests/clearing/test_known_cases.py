import json

import pytest

from markets import CASES


def assert_contains(found, expected, tolerance, place=""):
    if isinstance(expected, dict):
        for key, part in expected.items():
            assert_contains(found[key], part, tolerance, f"{place}.{key}")
    else:
        assert found == pytest.approx(expected, abs=tolerance), place


@pytest.mark.parametrize("case", sorted(CASES.rglob("*.toml")), ids=lambda path: path.stem)
def test_case_gives_its_json(cli, case, engine):
    found = cli("clear", case, "--engine", engine, "--json").json
    tolerance = 2e-3 if case.parent.name == "networks" else 1e-4
    assert_contains(found, json.loads(case.with_suffix(".json").read_text()), tolerance)
    assert found["fallbacks"] == 0
