"""A function that Python calls. In a small job it runs as Python, to the same numbers."""

from contextlib import suppress
from functools import update_wrapper
from typing import Any

import numba
from numba.extending import typeof_impl

from tlmp_gym.jit.compiling import watch
from tlmp_gym.jit.interpreter import TooMuchWork, interpret


class Entry:
    """Python's calls go to `dispatcher` once that pays, and those of compiled code to `part`."""

    def __init__(self, dispatcher: Any, *, part: Any, backend: Any) -> None:
        update_wrapper(self, dispatcher.py_func)
        self.py_func = dispatcher.py_func
        self.dispatcher = dispatcher
        self.part = part
        self._backend = backend
        self._runs_compiled = False
        watch(dispatcher, warning=backend.warning)

    @property
    def signatures(self) -> list[Any]:
        """The types of arguments for which this process has machine code."""
        return list(self.dispatcher.signatures)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if not self._runs_compiled and not self._backend.is_cached(self.dispatcher):
            with suppress(TooMuchWork):
                return interpret(self.py_func, args, kwargs)
        self._runs_compiled = True
        return self.dispatcher(*args, **kwargs)

    def __reduce__(self) -> str:
        """It is pickled by its name, as a function is."""
        return str(self.py_func.__qualname__)


@typeof_impl.register(Entry)
def _type_in_compiled_code(entry: Entry, context: Any) -> Any:
    return numba.typeof(entry.part)
