"""The backend for the tested versions of Numba. Its methods are those of `PlainBackend`."""

from collections.abc import Callable
from typing import Any

import numba

from tlmp_gym.jit.cache import cache_of, has_code
from tlmp_gym.jit.parts import PartCompiler

# Options that are not spelt out would be inherited from whichever caller is compiled first.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


class TunedBackend:
    """It compiles sooner, makes faster code, and keeps that code on disk."""

    warning = None

    def for_python(self, function: Callable[..., Any]) -> Any:
        """The dispatcher of a function that Python calls."""
        dispatcher = numba.njit(nogil=True, _nrt=True, forceinline=False, **_OPTIONS)(function)
        if dispatcher is not function and (cache := cache_of(function)):
            dispatcher._cache = cache
        return dispatcher

    def part(self, function: Callable[..., Any], *, counts_references: bool, inline: bool) -> Any:
        """The dispatcher of one that compiled code calls."""
        decorator = numba.njit(
            _nrt=counts_references,
            forceinline=inline,
            no_cpython_wrapper=True,
            pipeline_class=PartCompiler,
            **_OPTIONS,
        )
        return decorator(function)

    def is_cached(self, dispatcher: Any) -> bool:
        """Whether the disk has code for it, for whatever signature."""
        return has_code(dispatcher._cache)

    def code_for(self, dispatcher: Any, arguments: tuple[Any, ...]) -> Any:
        """The machine code for arguments of these types, which does not check them again."""
        return dispatcher.compile(tuple(map(numba.typeof, arguments)))
