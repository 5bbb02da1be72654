"""The ways in which functions are compiled by Numba.

Two backends do the compiling, to the same numbers. `tuned.py` builds on Numba's private names, for
speed and for a disk cache. `plain.py` needs none of them, and serves wherever `support.py` cannot
vouch for those names.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from tlmp_gym.jit.entry import Entry
from tlmp_gym.jit.plain import PlainBackend
from tlmp_gym.jit.support import obstacle

F = TypeVar("F", bound=Callable[..., Any])

# Casts for compiled code. An unsigned index is not tested for being negative, which hot loops feel.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)
# The same for arithmetic on 64 bits. Where a job runs as Python, the two above are just `int`.
wrapped = signed
word64 = unsigned


def _choose_backend() -> Any:
    if reason := obstacle():
        return PlainBackend(reason)
    # Merely importing this needs the private names.
    from tlmp_gym.jit.tuned import TunedBackend

    return TunedBackend()


_backend = _choose_backend()


def compiled(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = _backend.for_python(function)
    if dispatcher is function:  # as it is with NUMBA_DISABLE_JIT
        return function
    return cast(F, Entry(dispatcher, part=allocating(function), backend=_backend))


def allocating(function: F) -> F:
    """Compile a function that only compiled code calls, and that may create arrays."""
    return cast(F, _backend.part(function, counts_references=True, inline=False))


def kernel(function: F) -> F:
    """Like `allocating`, but without reference counts, which cost more than a small pivot."""
    return cast(F, _backend.part(function, counts_references=False, inline=False))


def inlined(function: F) -> F:
    """A `kernel` so small that passing its arguments would cost more than its work."""
    return cast(F, _backend.part(function, counts_references=False, inline=True))


def viewing(function: F) -> F:
    """Compile a function that returns arrays it was given.

    It is pasted into the caller, so it counts references exactly when the caller does. Arrays
    returned from a `kernel` to a caller that counts would be freed too early.
    """
    return cast(F, numba.njit(inline="always")(function))


class Repeated:
    """A `compiled` function with its first arguments. The rest must have the same types each time.

    Numba works out the arguments' types at every call, which can take as long as a small day does.
    """

    def __init__(self, function: Any, *first: Any) -> None:
        self._function = function
        self._first = first
        self._code: Callable[..., Any] | None = None

    def __call__(self, *rest: Any) -> Any:
        function = self._function
        if self._code is None and isinstance(function, Entry) and function.signatures:
            self._code = _backend.code_for(function.dispatcher, self._first + rest)
        return (self._code or function)(*self._first, *rest)
