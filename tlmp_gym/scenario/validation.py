"""Check a document with Pydantic, and turn its errors into one clear line."""

from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from tlmp_gym.errors import InputError, unknown
from tlmp_gym.scenario.fields import BLOCKS, MANY_VALUES, ONE_VALUE
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.scenario.topology import Bus, Line
from tlmp_gym.scenario.unit import Unit

Model = TypeVar("Model", bound=BaseModel)
Location = tuple[Any, ...]  # the keys and list indices that lead to a value in a document

MOST_PROBLEMS = 8  # in one message
# The tables whose entries the user names, and the model of an entry.
NAMED: dict[str, type[BaseModel]] = {"units": Unit, "buses": Bus, "lines": Line}
TABLE_FILES = (*(f"{kind}_file" for kind in NAMED), "series_file")


def validate(model: type[Model], document: Any, *prefix: str) -> Model:
    """Check `document` against `model`, and return it as an instance of that.

    An `InputError` lists the problems by their keys. `prefix` has the keys that lead to the
    document, if it is a part of a larger one.
    """
    try:
        return model.model_validate(document)
    except ValidationError as failure:
        errors = failure.errors()
    problems = _problems(model, errors)
    lines = [_line((*prefix, *location), problem) for location, problem in problems.items()]
    # A problem that ends in a question needs no full stop.
    message = ". Also, ".join(lines[:MOST_PROBLEMS]).replace("?.", "?")
    if len(lines) > MOST_PROBLEMS:
        message += f". And {len(lines) - MOST_PROBLEMS} more"
    raise InputError(message)


def _problems(model: type[BaseModel], errors: list[Any]) -> dict[Location, str]:
    """One problem for each location that has any. Unknown keys come first, grouped by table."""
    unknown_keys: dict[Location, list[str]] = {}
    for error in errors:
        if error["type"] == "extra_forbidden":
            table = error["loc"][:-1]
            unknown_keys.setdefault(table, []).append(str(error["loc"][-1]))
    problems = {
        table: str(unknown("key", keys, _allowed_keys(model, table)))
        for table, keys in unknown_keys.items()
    }
    for error in errors:
        # A misspelt key also shows up as a missing one, and the spelling is the cause.
        misspelt = error["type"] == "missing" and error["loc"][:-1] in unknown_keys
        if error["type"] != "extra_forbidden" and not misspelt:
            location = tuple(part for part in error["loc"] if not _is_type_tag(part))
            problems.setdefault(location, _describe(error, location))
    return problems


def _is_type_tag(part: object) -> bool:
    """Whether a part of an error's location only says which of several types was tried."""
    return part in (ONE_VALUE, MANY_VALUES, BLOCKS, "str") or str(part).startswith("list[")


def _line(location: Location, problem: str) -> str:
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)
    return f"{path.removeprefix('.')}: {problem}" if path else problem


def _describe(error: Any, location: Location) -> str:
    """One of Pydantic's errors in our own words."""
    kind = error["type"]
    if kind == "missing" and location == ("format",):
        return "this key is needed; add format = 1"
    if kind == "missing":
        return "this key is needed"
    if kind == "value_error":
        return error["msg"].removeprefix("Value error, ")
    if kind in ("model_type", "dict_type"):
        return f"must be a table, not {error['input']!r:.60}"
    problem = error["msg"].replace("Input should", "must")
    if kind in ("too_short", "too_long"):
        return problem
    return f"{problem}, not {error['input']!r:.60}"


def _allowed_keys(model: type[BaseModel], table: Location) -> list[str]:
    if not table:
        keys = list(model.model_fields)
        if model is Scenario:
            # The reader of scenario files takes these out before the model sees them.
            keys += [*TABLE_FILES, "series"]
        return keys
    table_name = table[0]
    section: Any = NAMED.get(table_name) or model.model_fields[table_name].annotation
    # A table that may be left out has the type `Section | None`.
    alternatives = get_args(section)
    if alternatives:
        section = alternatives[0]
    return list(section.model_fields)
