"""The text of options as values."""

import re
import runpy
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tlmp_gym.errors import InputError, unknown
from tlmp_gym.readers.scenario_files.toml_file import parse_toml

_NAMED = ("units.", "buses.", "lines.", "strategy.")
_BEFORE_BUS_OR_TABLE = re.compile(r"\.(?:bus|from|to) *=|=(?= *\{)")


def assignment(flag: str, text: str, form: str, equals_at: int | None = None) -> tuple[str, str]:
    """Split KEY=VALUE at the "=" with that index, by default the first. An index of -1 is none."""
    if equals_at is None:
        equals_at = text.find("=")
    key = text[:equals_at].strip()
    value = text[equals_at + 1 :].strip()
    if equals_at < 0 or not key or not value:
        raise InputError(f"{flag} {text}: write it as {form}")
    return key, value


def _end_of_key(text: str) -> int:
    """The index of the "=" that follows a scenario's key. Names and values may hold others."""
    if not text.lstrip().startswith(_NAMED):
        return text.find("=")
    for sign in re.finditer("=", text):
        rest = text[sign.end() :]
        if rest.strip() and isinstance(toml_value(f"[{rest}]"), list):
            return sign.start()
    # The value is not TOML, so it is a bus's name without quotes, a mistyped table or a number.
    if found := _BEFORE_BUS_OR_TABLE.search(text):
        return found.end() - 1
    return text.rfind("=")


def toml_value(text: str) -> Any:
    """A number, boolean, list or table as TOML spells it; anything else is text."""
    try:
        value = parse_toml(f"value = {text}")["value"]
    except InputError as error:
        raise InputError(f"in the value {text[:30]}..., {error}") from None
    except tomllib.TOMLDecodeError:
        try:
            return float(text)  # such as .5
        except ValueError:
            return text
    return text if hasattr(value, "isoformat") else value


def changes(texts: Sequence[str] | None) -> dict[str, Any]:
    """The values of --set, by dotted key."""
    pairs = (assignment("--set", text, "KEY=VALUE", _end_of_key(text)) for text in texts or [])
    return {key: toml_value(value) for key, value in pairs}


def sweep(texts: Sequence[str] | None) -> dict[str, list[Any]]:
    """The lists of values of --sweep, by dotted key."""
    swept: dict[str, list[Any]] = {}
    for text in texts or []:
        key, values = assignment("--sweep", text, "KEY=A,B", _end_of_key(text))
        listed = toml_value(f"[{values}]")
        if not isinstance(listed, list):
            listed = [toml_value(value.strip()) for value in values.split(",")]
        _set_once(swept, key, listed, "--sweep")
    return swept


def numbers(flag: str, text: str, form: str, counts: Sequence[int]) -> tuple[str, list[float]]:
    """Split KEY=A:B into the key and its numbers, of which there must be one of `counts`."""
    key, values = assignment(flag, text, form, text.rfind("="))
    try:
        found = [float(value) for value in values.split(":")]
    except ValueError:
        found = []
    if len(found) not in counts:
        raise InputError(f"{flag} {text}: write it as {form}, with numbers")
    return key, found


def _unit_and_key(
    flag: str, text: str, place: str, form: str, units: Sequence[str] | None = None
) -> tuple[str, str]:
    """Split UNIT.KEY. If there is just one of `units`, its name may be left out."""
    unit, _, key = place.rpartition(".")
    if unit:
        return unit, key
    if units is None or len(units) != 1:
        raise InputError(f"{flag} {text}: name the unit, as in {form}")
    return units[0], key


def bids(texts: Sequence[str] | None) -> dict[str, dict[str, Any]]:
    """The values of --bid, by unit and parameter. Each is a number, or a list of them."""
    form = "UNIT.KEY=VALUE or UNIT.KEY=[A,B]"
    found: dict[str, dict[str, Any]] = {}
    for text in texts or []:
        place, value = assignment("--bid", text, form, text.rfind("="))
        is_list = value.startswith("[") and value.endswith("]")
        items = value[1:-1].rstrip().removesuffix(",").split(",") if is_list else [value]
        try:
            values = [float(item) for item in items]
        except ValueError:
            raise InputError(f"--bid {text}: write it as {form}, with numbers") from None
        unit, key = _unit_and_key("--bid", text, place, form)
        _set_once(found.setdefault(unit, {}), key, values if is_list else values[0], "--bid")
    return found


def bounds(texts: Sequence[str] | None, units: Sequence[str] | None) -> dict[str, dict[str, Any]]:
    """The low and high ends of --bound, by unit and parameter."""
    form = "UNIT.KEY=LOW:HIGH"
    found: dict[str, dict[str, Any]] = {}
    for text in texts or []:
        place, ends = numbers("--bound", text, form, counts=[2])
        unit, key = _unit_and_key("--bound", text, place, form, units)
        _set_once(found.setdefault(unit, {}), key, ends, "--bound")
    for name in found:
        if units and name not in units:
            raise unknown("bidding unit in --bound", name, units)
    return found


def axes(texts: Sequence[str] | None, steps: int) -> dict[str, list[float]]:
    """The low, high and steps of each --vary, with `steps` where the user gave none."""
    found: dict[str, list[float]] = {}
    for text in texts or []:
        key, values = numbers("--vary", text, "KEY=LOW:HIGH:STEPS", counts=[2, 3])
        if len(values) == 2:
            values.append(steps)
        _set_once(found, key, values, "--vary")
    return found


def plugin_file(text: str) -> Path | None:
    """The file of FILE.py:NAME; None for any other text."""
    file = text.rpartition(":")[0]
    return Path(file) if file.endswith(".py") else None


def plugin_name(text: str) -> str:
    """The NAME of FILE.py:NAME. A built-in's name is returned as it is."""
    return text.rpartition(":")[2]


def plugin(text: str) -> Any:
    """What FILE.py:NAME names, by running that file. Any other text is a built-in's name."""
    file = plugin_file(text)
    if file is None:
        return text
    try:
        defined = runpy.run_path(str(file))
    except Exception as error:
        raise InputError(f"{file}: {type(error).__name__}: {error}") from None
    name = plugin_name(text)
    if name not in defined:
        raise unknown(f"name in {file}", name, (key for key in defined if key[0] != "_"))
    return defined[name]


def _set_once(table: dict[str, Any], key: str, value: Any, flag: str) -> None:
    if key in table:
        raise InputError(f"{flag} gives {key} twice")
    table[key] = value
