"""A small job does not wait for the compiler: its functions run as Python, to the same numbers."""

import gc
import types
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

MOST_WORK = 30_000  # of `day_work`: as Python that takes about half as long as compiling does


class _Process:
    work = 0.0
    announce: Callable[[], None] | None = None


def add_work(work: float) -> None:
    """Count work that is about to be done."""
    _Process.work += work


def expect_work(work: float) -> None:
    """A job that is known to be large compiles at once."""
    if work > MOST_WORK:
        add_work(work)


def before_compiling(announce: Callable[[], None]) -> None:
    """Have `announce` called once, if there is something to compile."""
    _Process.announce = announce


def delay(dispatcher: Any, is_cached: Callable[[], bool]) -> None:
    """Numba asks `_compile_for_args` for something to call whenever it has no code that fits."""
    compile_for = dispatcher._compile_for_args

    def interpreted(*args: Any) -> Any:
        with np.errstate(all="ignore"):  # as in compiled code, where integers wrap too
            return _twin(dispatcher)(*args)

    def choose(*args: Any) -> Any:
        if not is_cached():
            if _Process.work <= MOST_WORK:
                return interpreted
            announce, _Process.announce = _Process.announce, None
            if announce:
                announce()
        collecting = gc.isenabled()
        gc.disable()  # the compiler makes millions of objects, and little garbage
        try:
            return compile_for(*args)
        finally:
            if collecting:
                gc.enable()

    dispatcher._compile_for_args = choose


@cache
def _twin(dispatcher: Any) -> Callable[..., Any]:
    """The plain function, among globals in which all other compiled ones are plain too."""
    function, names = dispatcher.py_func, {}
    for name in ("__builtins__", *function.__code__.co_names):
        if name in function.__globals__:
            value = function.__globals__[name]
            names[name] = _twin(value) if isinstance(value, Dispatcher) else value
    names |= {"signed": int, "unsigned": int}  # NumPy's casts are slow, and these need not wrap
    return types.FunctionType(function.__code__, names, closure=function.__closure__)
