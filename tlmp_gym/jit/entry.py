"""A function that Python calls. In a small job it runs as Python, to the same numbers."""

import types
from collections.abc import Callable
from functools import cache, update_wrapper
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted, typeof_impl

from tlmp_gym.jit.compiling import watch
from tlmp_gym.jit.delay import is_worth_compiling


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
        if not self._runs_compiled:
            self._runs_compiled = is_worth_compiling() or self._backend.is_cached(self.dispatcher)
        if self._runs_compiled:
            return self.dispatcher(*args, **kwargs)
        with np.errstate(all="ignore"):  # as in compiled code, where integers wrap too
            return _interpreted(self.py_func)(*args, **kwargs)

    def __reduce__(self) -> str:
        """It is pickled by its name, as a function is."""
        return str(self.py_func.__qualname__)


@typeof_impl.register(Entry)
def _type_in_compiled_code(entry: Entry, context: Any) -> Any:
    return numba.typeof(entry.part)


@cache
def _interpreted(function: Any) -> Callable[..., Any]:
    """A copy of the function, among globals in which all compiled functions are plain Python."""
    names = {}
    for name in ("__builtins__", *function.__code__.co_names):
        if name in function.__globals__:
            value = function.__globals__[name]
            is_compiled = isinstance(value, Entry) or is_jitted(value)
            names[name] = _interpreted(value.py_func) if is_compiled else value
    names |= {"signed": int, "unsigned": int}  # NumPy's casts are slow, and these need not wrap
    return types.FunctionType(
        function.__code__, names, argdefs=function.__defaults__, closure=function.__closure__
    )
