"""Pydantic's validation errors as one clear line."""

from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from tlmp_gym.errors import InputError, unknown
from tlmp_gym.scenario.fields import BLOCKS, MANY_VALUES, ONE_VALUE
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.scenario.topology import Bus, Line
from tlmp_gym.scenario.unit import Unit

Model = TypeVar("Model", bound=BaseModel)
MOST_PROBLEMS = 8
NAMED: dict[str, type[BaseModel]] = {"units": Unit, "buses": Bus, "lines": Line}
TABLE_FILES = (*(f"{kind}_file" for kind in NAMED), "series_file")


def validate(model: type[Model], document: Any, *prefix: str) -> Model:
    """Validate `document`, whose keys are reported under `prefix`."""
    try:
        return model.model_validate(document)
    except ValidationError as failure:
        errors = failure.errors()
    strange: dict[tuple[Any, ...], list[str]] = {}
    for error in (error for error in errors if error["type"] == "extra_forbidden"):
        strange.setdefault(error["loc"][:-1], []).append(str(error["loc"][-1]))
    problems = {
        place: str(unknown("key", keys, _keys(model, place))) for place, keys in strange.items()
    }
    for error in errors:
        # A misspelt key also shows up as a missing one, and the spelling is the cause.
        misspelt = error["type"] == "missing" and error["loc"][:-1] in strange
        if error["type"] != "extra_forbidden" and not misspelt:
            place = tuple(part for part in error["loc"] if not _is_branch(part))
            problems.setdefault(place, _problem(error, place))
    lines = [_line((*prefix, *place), problem) for place, problem in problems.items()]
    more = f". And {len(lines) - MOST_PROBLEMS} more" * (len(lines) > MOST_PROBLEMS)
    raise InputError(". Also, ".join(lines[:MOST_PROBLEMS]).replace("?.", "?") + more)


def _is_branch(part: object) -> bool:
    """Whether a part of an error's place only says which of several types was tried."""
    return part in (ONE_VALUE, MANY_VALUES, BLOCKS, "str") or str(part).startswith("list[")


def _line(place: tuple[Any, ...], problem: str) -> str:
    where = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)
    return f"{where.removeprefix('.')}: {problem}" if where else problem


def _problem(error: Any, place: tuple[Any, ...]) -> str:
    if error["type"] == "missing":
        problem = "this key is needed" + ("; add format = 1" if place == ("format",) else "")
    elif error["type"] == "value_error":
        problem = error["msg"].removeprefix("Value error, ")
    elif error["type"] in ("model_type", "dict_type"):
        problem = f"must be a table, not {error['input']!r:.60}"
    else:
        problem = error["msg"].replace("Input should", "must")
        if error["type"] not in ("too_short", "too_long"):
            problem += f", not {error['input']!r:.60}"
    return problem


def _keys(model: type[BaseModel], place: tuple[Any, ...]) -> list[str]:
    if not place:
        return [*model.model_fields, *([*TABLE_FILES, "series"] if model is Scenario else [])]
    section: Any = NAMED.get(place[0]) or model.model_fields[place[0]].annotation
    section = next(iter(get_args(section)), section)  # a table that may be left out
    return list(section.model_fields)
