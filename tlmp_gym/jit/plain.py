"""The backend for any Numba: plain `njit`, with only its documented options."""

from collections.abc import Callable
from typing import Any

import numba

from tlmp_gym.jit.support import NEWEST_TESTED


class PlainBackend:
    """It keeps nothing on disk.

    Numba's own cache watches only the file of the called function, so it would go on serving old
    code after an upgrade changed a callee in another file.
    """

    def __init__(self, reason: str) -> None:
        self.warning = (
            f"Large jobs are slower, and are compiled again in every run, because {reason}. "
            f"The results are the same. For full speed, install Numba {NEWEST_TESTED} afresh."
        )

    def for_python(self, function: Callable[..., Any]) -> Any:
        """The dispatcher of a function that Python calls."""
        return numba.njit(nogil=True, error_model="numpy")(function)

    def part(self, function: Callable[..., Any], *, counts_references: bool, inline: bool) -> Any:
        """The dispatcher of one that compiled code calls. The options bear only on speed."""
        return numba.njit(error_model="numpy")(function)

    def is_cached(self, dispatcher: Any) -> bool:
        """Whether the disk has code for it."""
        return False

    def code_for(self, dispatcher: Any, arguments: tuple[Any, ...]) -> Any:
        """What to call with arguments of these types."""
        return dispatcher
