"""The errors and warnings that tlmp-gym raises on purpose."""

import re
import warnings
from collections.abc import Iterable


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
    """The error for a name, or a list of them, that is not among `choices`."""
    known, names = list(choices), name if isinstance(name, list) and name else [name]
    meant = _likeliest(str(names[0]), known)
    if len(names) == len(meant) == 1:
        return InputError(f"unknown {kind} {names[0]!r:.80}; did you mean {meant[0]!r}?")
    listed = ", ".join(map(repr, known[:20])) + (", ..." if len(known) > 20 else "")
    strange = ", ".join(f"{each!r:.80}" for each in names)
    return InputError(f"unknown {kind}{'s' * (len(names) > 1)} {strange}; choose from {listed}")


def _likeliest(typed: str, choices: list[str]) -> list[str]:
    """The choices that the smallest kind of slip would explain.

    A name that is merely alike, as final_soc is to initial_soc, means something else.
    """
    for is_slip in (_differ_in_case, _differ_in_spacing, _differ_in_order, _differ_in_one_letter):
        if meant := [choice for choice in choices if is_slip(typed, choice)]:
            return meant
    return []


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.lower())


def _letters(name: str) -> str:
    return "".join(_words(name))


def _differ_in_case(typed: str, meant: str) -> bool:
    return typed.lower() == meant.lower()


def _differ_in_spacing(typed: str, meant: str) -> bool:
    return _letters(typed) != "" and _letters(typed) == _letters(meant)


def _differ_in_order(typed: str, meant: str) -> bool:
    return _letters(typed) != "" and sorted(_words(typed)) == sorted(_words(meant))


def _differ_in_one_letter(typed: str, meant: str) -> bool:
    """Whether a letter is added, missing, wrong, or swapped with the next.

    In a short name, or in a number, one character is enough to mean something else.
    """
    a = _letters(typed)
    b = _letters(meant)
    if max(len(a), len(b)) <= 3:
        return False
    while a and b and a[0] == b[0]:
        a = a[1:]
        b = b[1:]
    swapped = a[1::-1] + a[2:] == b
    one_apart = swapped or a[1:] in (b, b[1:]) or a == b[1:]
    return one_apart and not any(map(str.isdigit, a[:1] + b[:1]))
