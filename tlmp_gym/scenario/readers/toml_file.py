"""TOML files, as editors on any system save them."""

import json
import tomllib
from pathlib import Path
from typing import Any

from tlmp_gym.errors import InputError
from tlmp_gym.scenario.readers.text import read_text


def read_toml(path: Path) -> dict[str, Any]:
    try:
        text = read_text(path)
    except InputError as refusal:
        # An unknown code page does no harm if only the comments use it.
        try:
            document = _parse(path, read_text(path, "latin-1"))
        except InputError:
            raise refusal from None
        if not json.dumps(document, ensure_ascii=False, default=str).isascii():
            raise
        return document
    return _parse(path, text)


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            # Text pasted from a web page has no-break spaces, which nobody can see to mend.
            return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
