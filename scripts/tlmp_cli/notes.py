"""What a command was warned of while it ran. Its result carries these notes."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tlmp_gym.errors import InputWarning

_notes: dict[str, None] = {}


@contextmanager
def taking_notes() -> Iterator[None]:
    """Collect each `InputWarning` as a note, in place of showing it."""
    _notes.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        show_as_usual = warnings.showwarning

        def take(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            if issubclass(category, InputWarning):
                _notes[str(message)] = None
            else:
                show_as_usual(message, category, *place, **more)

        warnings.showwarning = take
        yield


def notes() -> list[str]:
    """The notes so far, each once, in the order in which they came."""
    return list(_notes)


def with_notes(document: dict[str, Any]) -> dict[str, Any]:
    """A copy of a JSON document, with the notes so far added to its own."""
    return document | {"notes": list(dict.fromkeys([*document.get("notes", ()), *_notes]))}
