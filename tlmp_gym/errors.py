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
    meant = [choice for choice in known if _is_slip(str(names[0]), choice)]
    if len(names) == len(meant) == 1:
        return InputError(f"unknown {kind} {names[0]!r:.80}; did you mean {meant[0]!r}?")
    listed = ", ".join(map(repr, known[:20])) + (", ..." if len(known) > 20 else "")
    strange = ", ".join(f"{each!r:.80}" for each in names)
    return InputError(f"unknown {kind}{'s' * (len(names) > 1)} {strange}; choose from {listed}")


def _is_slip(typed: str, meant: str) -> bool:
    """Whether only case, spacing, the order of words or one letter differs.

    A name that is merely alike, as final_soc is to initial_soc, means something else.
    """
    words = [re.findall(r"[^\W_]+", name.lower()) for name in (typed, meant)]
    a, b = ("".join(each) for each in words)
    if sorted(words[0]) == sorted(words[1]) or a == b:
        return bool(a)
    same = next(at for at in range(len(a) + 1) if a[at : at + 1] != b[at : at + 1])
    long_enough, a, b = max(len(a), len(b)) > 3, a[same:], b[same:]
    swapped = a[1::-1] + a[2:] == b
    one_apart = swapped or a[1:] in (b, b[1:]) or a == b[1:]
    return long_enough and one_apart and not any(map(str.isdigit, a[:1] + b[:1]))
