"""The shortcut serves only the scenario keys and game options that it names."""

from dataclasses import dataclass, fields
from typing import get_args

import pytest
from pydantic import create_model

from tlmp_gym import load_scenario
from tlmp_gym.envs.game import single_game
from tlmp_gym.envs.options import GameOptions
from tlmp_gym.envs.shortcut_scope import (
    DECLINED_KEYS,
    DECLINED_OPTIONS,
    SERVED_KEYS,
    SERVED_OPTIONS,
    serves,
)
from tlmp_gym.scenario.fields import Section
from tlmp_gym.scenario.model import Scenario

ADVICE = "name it in envs/shortcut_scope.py, as served only if the shortcut gives the same bits"


def section_types(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
    for argument in get_args(annotation):
        yield from section_types(argument)


def key_paths(section_type, path):
    """Every key at any depth, except those inside a key that is declined as a whole."""
    for key, field in section_type.model_fields.items():
        key_path = f"{path}.{key}"
        yield key_path
        if key_path not in DECLINED_KEYS:
            for inner in section_types(field.annotation):
                yield from key_paths(inner, key_path)


def test_every_scenario_key_has_been_considered():
    served = {f"{path}.{key}" for path, keys in SERVED_KEYS.items() for key in keys}
    assert set(key_paths(Scenario, "scenario")) == served | DECLINED_KEYS, ADVICE
    assert not served & DECLINED_KEYS


def test_every_game_option_has_been_considered():
    options = {field.name for field in fields(GameOptions)}
    assert options == SERVED_OPTIONS | DECLINED_OPTIONS, ADVICE
    assert not SERVED_OPTIONS & DECLINED_OPTIONS


def with_new_key(section, value):
    """The section as it would be if its class gained a key whose default is 0."""
    extended = create_model("Extended", __base__=type(section), new_key=(int, 0))
    return extended.model_construct(**dict(section), new_key=value)


@pytest.mark.parametrize(("value", "served"), [(0, True), (1, False)])
@pytest.mark.parametrize(
    "where", ["scenario", "market", "demand", "forecast", "units", "buses", "lines"]
)
def test_a_new_key_is_served_only_at_its_default(where, value, served):
    scenario = load_scenario("pjm5")
    game = single_game(scenario, unit="C", bounds=None, options=GameOptions())
    if where == "scenario":
        game.system.scenario = with_new_key(scenario, value)
    else:
        part = getattr(scenario, where)
        if isinstance(part, dict):
            last = list(part)[-1]
            part = part | {last: with_new_key(part[last], value)}
        else:
            part = with_new_key(part, value)
        game.system.scenario = scenario.model_copy(update={where: part})
    assert serves(game) == served


@pytest.mark.parametrize(("value", "served"), [(0, True), (1, False)])
def test_a_new_option_is_served_only_at_its_default(value, served):
    @dataclass(frozen=True, kw_only=True)
    class Extended(GameOptions):
        new_option: int = 0

    game = single_game("case3", unit="G2", bounds=None, options=Extended(new_option=value))
    assert serves(game) == served
