"""The ways in which functions are compiled by Numba."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np

from tlmp_gym.jit_cache import cache_of, has_code
from tlmp_gym.jit_delay import delay
from tlmp_gym.jit_parts import PartCompiler, link_as

F = TypeVar("F", bound=Callable[..., Any])

# Casts for compiled code. An unsigned index is not tested for being negative, which hot loops feel.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)
# The same for arithmetic on 64 bits. Where a job runs as Python, the two above are just `int`.
wrapped, word64 = signed, unsigned

# Options that are not spelt out would be inherited from whichever caller is compiled first.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": True, "forceinline": False}
_INTERNAL = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": PartCompiler}
_UNCOUNTED = _INTERNAL | {"_nrt": False}


def compiled(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    if dispatcher is not function:  # as it is with NUMBA_DISABLE_JIT
        dispatcher._cache = cache_of(function)
        link_as(dispatcher, allocating(function))
        delay(dispatcher, partial(has_code, dispatcher._cache))
    return cast(F, dispatcher)


def allocating(function: F) -> F:
    """Compile a function that only compiled code calls, and that may create arrays."""
    return cast(F, numba.njit(**_INTERNAL)(function))


def kernel(function: F) -> F:
    """Like `allocating`, but without reference counts, which cost more than a small pivot."""
    return cast(F, numba.njit(**_UNCOUNTED)(function))


def inlined(function: F) -> F:
    """A `kernel` so small that passing its arguments would cost more than its work."""
    return cast(F, numba.njit(**_UNCOUNTED | {"forceinline": True})(function))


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
        self._function, self._first = function, first
        self._code: Callable[..., Any] | None = None

    def __call__(self, *rest: Any) -> Any:
        if self._code is None and getattr(self._function, "overloads", None):
            types = tuple(map(numba.typeof, self._first + rest))
            self._code = self._function.compile(types)
        return (self._code or self._function)(*self._first, *rest)
