import json

import pytest

from markets import CASES


def assert_contains(found, expected, place=""):
    if isinstance(expected, dict):
        for key, part in expected.items():
            assert_contains(found[key], part, f"{place}.{key}")
    else:
        assert found == pytest.approx(expected, abs=1e-4), place


@pytest.mark.parametrize("case", sorted(CASES.glob("*.toml")), ids=lambda path: path.stem)
def test_case_gives_its_json(cli, case, engine):
    found = cli("clear", case, "--engine", engine, "--json").json
    assert_contains(found, json.loads(case.with_suffix(".json").read_text()))
    assert found["fallbacks"] == 0
