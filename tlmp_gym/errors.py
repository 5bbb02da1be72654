"""The errors and warnings that tlmp-gym raises on purpose."""

import re
import warnings
from collections.abc import Iterable

_MAX_CHOICES_LISTED = 40  # This leaves room for all the keys of a unit.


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
    """The error for a name, or a list of names, that is not among `choices`.

    `kind` says what was being named, such as "unit". The message suggests a choice if one typing
    slip explains the name, and otherwise lists the choices.
    """
    known = list(choices)
    names = name if isinstance(name, list) and name else [name]
    suggestions = _likeliest(str(names[0]), known)
    if len(names) == 1 and len(suggestions) == 1:
        return InputError(f"unknown {kind} {names[0]!r:.80}; did you mean {suggestions[0]!r}?")

    listed = ", ".join(repr(choice) for choice in known[:_MAX_CHOICES_LISTED])
    if len(known) > _MAX_CHOICES_LISTED:
        listed += ", ..."
    noun = f"{kind}s" if len(names) > 1 else kind
    quoted_names = ", ".join(f"{typed!r:.80}" for typed in names)
    return InputError(f"unknown {noun} {quoted_names}; choose from {listed}")


def _likeliest(typed: str, choices: list[str]) -> list[str]:
    """The choices that the smallest kind of slip would explain.

    A name that is merely alike, as final_soc is to initial_soc, means something else.
    """
    for is_slip in (_differ_in_case, _differ_in_spacing, _differ_in_order, _differ_in_one_letter):
        matches = [choice for choice in choices if is_slip(typed, choice)]
        if matches:
            return matches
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
    typed = _letters(typed)
    meant = _letters(meant)
    if max(len(typed), len(meant)) <= 3:
        return False
    # Drop what they begin with in common, so that the slip is at the first character.
    while typed and meant and typed[0] == meant[0]:
        typed = typed[1:]
        meant = meant[1:]
    if typed[:1].isdigit() or meant[:1].isdigit():
        return False
    added = typed[1:] == meant
    missing = typed == meant[1:]
    wrong = typed[1:] == meant[1:]
    swapped = typed[1:2] + typed[:1] + typed[2:] == meant
    return added or missing or wrong or swapped
