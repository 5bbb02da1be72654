"""A piece of the user's own code is computed again, and may have gained figures since."""

import pytest

from tlmp_agents.runs.folder import Folder
from tlmp_agents.runs.runner import Runner
from tlmp_gym import InputError

STORED = [{"gain": 1.0, "warnings": []}, [2.0]]


def rechecked(path, fresh):
    folder = Folder(path, {}, ())
    folder.save_piece("stage-0", STORED)
    return Runner(1, folder, recheck=1).run("stage", {(0,): lambda workers: fresh})[0,]


def test_added_keys_and_parts_are_no_change(tmp_path):
    fresh = [{"gain": 1.0, "added": 3.0, "warnings": []}, [2.0], [4.0]]
    assert rechecked(tmp_path, fresh) == STORED


@pytest.mark.parametrize(
    "fresh",
    [
        [{"gain": 1.5, "warnings": []}, [2.0]],
        [{"gain": 1.0, "warnings": ["tie"]}, [2.0]],
        [{"gain": 1.0, "warnings": []}, [2.0, 3.0]],
        [{"gain": 1.0, "warnings": []}],
    ],
)
def test_any_other_difference_is_refused(tmp_path, fresh):
    with pytest.raises(InputError, match="no longer gives"):
        rechecked(tmp_path, fresh)
