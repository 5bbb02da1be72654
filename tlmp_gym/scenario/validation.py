"""Pydantic's validation errors as one clear line."""

from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from tlmp_gym.errors import InputError, unknown
from tlmp_gym.scenario.fields import MANY_VALUES, ONE_VALUE
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.scenario.unit import Unit

Model = TypeVar("Model", bound=BaseModel)


def validate(model: type[Model], document: Any, *prefix: str) -> Model:
    """Validate `document`, whose keys are reported under `prefix`."""
    try:
        return model.model_validate(document)
    except ValidationError as failure:
        errors = failure.errors()
    # A misspelt key also shows up as a missing one, and the spelling is the cause.
    error = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
    place = [part for part in error["loc"] if part not in (ONE_VALUE, MANY_VALUES)]
    if error["type"] == "extra_forbidden":
        key = place.pop()
        problem = str(unknown("key", key, _keys(model, place)))
    elif error["type"] == "missing":
        problem = "this key is needed" + ("; add format = 1" if place == ["format"] else "")
    elif error["type"] == "value_error":
        problem = error["msg"].removeprefix("Value error, ")
    elif error["type"] in ("model_type", "dict_type"):
        problem = f"must be a table, not {error['input']!r:.60}"
    else:
        problem = error["msg"].replace("Input should", "must")
        if error["type"] not in ("too_short", "too_long"):
            problem += f", not {error['input']!r:.60}"
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in (*prefix, *place))
    where = "".join(parts).removeprefix(".")
    raise InputError(f"{where}: {problem}" if where else problem)


def _keys(model: type[BaseModel], place: list[Any]) -> list[str]:
    if not place:
        return [*model.model_fields, *(["units_file"] if model is Scenario else [])]
    section: Any = Unit if place[0] == "units" else model.model_fields[place[0]].annotation
    return list(section.model_fields)
