"""Running compiled functions as plain Python, so that a small job need not wait for the compiler.

No caller has to say how large its job is. A call begins as Python, and its loops' steps are
counted. If they pass an allowance, the call is undone, and from then on the process compiles.
Either way the numbers are the same, to the last bit.
"""

import threading
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

# A million steps take about a second, and compiling the engine takes about 25.
MOST_STEPS_IN_ALL = 12_000_000
# A large job shows in its first call, so it loses little time before it is compiled.
MOST_STEPS_IN_A_CALL = 4_000_000
# The copy that undoes a call must be cheap.
MOST_BYTES_IN_A_CALL = 20_000_000


class TooMuchWork(Exception):
    """The call was not made, or has been undone. The job is worth compiling."""


class _Allowance:
    """The steps that are left. Python runs one thread at a time anyway, so calls take turns."""

    lock = threading.Lock()
    in_all = MOST_STEPS_IN_ALL
    in_this_call = 0


def always_compile() -> None:
    """From now on, run nothing as Python. Tests and benchmarks are of the compiled code."""
    _Allowance.in_all = 0


def interpret(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Call the Python `function` behind a compiled one.

    Raises:
        TooMuchWork: if the allowance does not cover the call. The arguments are then unchanged.
    """
    with _Allowance.lock:
        arrays = list(_arrays_in((*args, *kwargs.values())))
        if _Allowance.in_all <= 0 or sum(array.nbytes for array in arrays) > MOST_BYTES_IN_A_CALL:
            always_compile()
            raise TooMuchWork
        contents = [array.tobytes() for array in arrays]
        allowed = min(MOST_STEPS_IN_A_CALL, _Allowance.in_all)
        _Allowance.in_this_call = allowed
        try:
            # Compiled code does not warn either, and its integers wrap around.
            with np.errstate(all="ignore"):
                result = _as_python(function)(*args, **kwargs)
        except TooMuchWork:
            _restore(arrays, contents)
            always_compile()
            raise
        _Allowance.in_all -= allowed - _Allowance.in_this_call
        return result


def _arrays_in(values: tuple[Any, ...]) -> Iterator[np.ndarray]:
    """Compiled code can change only arrays, which it gets on their own or within tuples."""
    for value in values:
        if isinstance(value, np.ndarray):
            yield value
        elif isinstance(value, tuple):
            yield from _arrays_in(value)


def _restore(arrays: list[np.ndarray], contents: list[bytes]) -> None:
    """Only those that changed are written, since the others may be read-only or shared."""
    for array, before in zip(arrays, contents, strict=True):
        if array.tobytes() != before:
            array[...] = np.frombuffer(before, array.dtype).reshape(array.shape)


def _counted_range(*bounds: int) -> range:
    steps = range(*bounds)
    _Allowance.in_this_call -= len(steps) + 1
    if _Allowance.in_this_call < 0:
        raise TooMuchWork
    return steps


_COPIES: dict[Any, Callable[..., Any]] = {}


def _as_python(function: Any) -> Callable[..., Any]:
    """A copy of the function, among globals in which all compiled functions are plain Python."""
    if function in _COPIES:
        return _COPIES[function]
    names = {"__builtins__": function.__globals__["__builtins__"]}
    # The copy is kept before its globals are filled in, since they can lead back to it.
    _COPIES[function] = types.FunctionType(
        function.__code__, names, argdefs=function.__defaults__, closure=function.__closure__
    )
    for name in function.__code__.co_names:
        if name in function.__globals__:
            value = function.__globals__[name]
            is_compiled = hasattr(value, "py_func")
            names[name] = _as_python(value.py_func) if is_compiled else value
    names["range"] = _counted_range
    # NumPy's casts are slow, and these two never need to wrap around.
    names["signed"] = int
    names["unsigned"] = int
    return _COPIES[function]
