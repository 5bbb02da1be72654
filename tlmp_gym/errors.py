"""The errors and warnings that tlmp-gym raises on purpose."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, bid or argument cannot be used. The message is one line: the cause and the mend."""


class ClearingError(RuntimeError):
    """No solver could clear a window, so there is no result."""


class InputWarning(UserWarning):
    """An input can be used, but in a way that bears on the numbers. The message is one line."""


def warn(message: str) -> None:
    """Tell the user. The commands put these among the notes of their result."""
    warnings.warn(message, InputWarning, stacklevel=2)


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one suggested."""
    known = list(choices)
    by_lower_case = {choice.lower(): choice for choice in known}
    nearest = get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return InputError(f"unknown {kind} {name!r}; did you mean {by_lower_case[nearest[0]]!r}?")
    listed = ", ".join(map(repr, known[:20])) + (", ..." if len(known) > 20 else "")
    return InputError(f"unknown {kind} {name!r}; choose from {listed}")
