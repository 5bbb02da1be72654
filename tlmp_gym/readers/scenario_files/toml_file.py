"""TOML files, as editors on any system save them."""

import copy
import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.text import read_text

MAX_DEPTH = 20


def read_toml(path: Path) -> dict[str, Any]:
    """The document in a TOML file. Its comments may be in any code page."""
    try:
        text = read_text(path)
    except InputError as refusal:
        # An unknown code page does no harm if only the comments use it.
        try:
            document = _parse(path, read_text(path, encoding="latin-1"))
        except InputError:
            raise refusal from None
        if not json.dumps(document, ensure_ascii=False, default=str).isascii():
            raise
        return document
    return _parse(path, text)


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        try:
            return parse_toml(text)
        except tomllib.TOMLDecodeError:
            # Text pasted from a web page has no-break spaces, which nobody can see to mend.
            return parse_toml(text.replace("\N{NO-BREAK SPACE}", " "))
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def parse_toml(text: str) -> dict[str, Any]:
    """Like `tomllib.loads`, but what Python could not work with or print is an `InputError`."""
    # The parser's time and memory grow with the square of a key's depth.
    if re.search(rf"(?m)^[ \t\[]*(?:[\w\"'-]+ *\. *){{{MAX_DEPTH}}}", text):
        raise _too_deep()
    try:
        return plain(tomllib.loads(text))
    except RecursionError:
        raise _too_deep() from None
    except (tomllib.TOMLDecodeError, InputError):
        raise
    except ValueError:
        raise _too_long() from None


def plain(value: Any, depth: int = 0) -> Any:
    """A deep copy in the types that TOML has, so that tuples and NumPy values are accepted."""
    if depth > MAX_DEPTH:
        raise _too_deep()
    if isinstance(value, float | str):
        return value.item() if hasattr(value, "item") else value
    if isinstance(value, Mapping):
        return {key: plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, int) and value.bit_length() > 1000:
        raise _too_long()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else copy.copy(value)


def _too_deep() -> InputError:
    return InputError(f"keys or lists are nested more than {MAX_DEPTH} deep")


def _too_long() -> InputError:
    return InputError("a whole number has more than 300 digits")
