"""What can be learnt about a user's function without calling it."""

import dis
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from functools import cache, lru_cache
from types import CodeType, FunctionType, SimpleNamespace
from typing import Any

Callback = Callable[..., Any]

_SEES_ALL_LOCALS = {"locals", "vars", "eval", "exec", "_getframe", "currentframe"}


def check_function(function: Any, what: str, parameters: str) -> Callback:
    """Return `function` if it can be called with `parameters`, such as ``"t, u"``."""
    if not callable(function):
        raise TypeError(f"{what} must be a function of ({parameters}), not {function!r:.60}.")
    count = len(parameters.split(","))
    # A ufunc such as np.sin would take the second argument as the place for its result.
    fits = getattr(function, "nin", count) == count
    code = getattr(function, "__code__", None)
    if not (isinstance(function, FunctionType) and code and code.co_argcount == count):
        try:
            inspect.signature(function).bind(*range(count))
        except TypeError:
            fits = False
        except ValueError:
            pass  # Built-in functions may have no signature.
    if not fits:
        raise TypeError(f"{what} must take ({parameters}). Write `lambda {parameters}: ...`.")
    checked: Callback = function
    return checked


def of_signal(function: Any, what: str, params: Any) -> tuple[Callback, dict[str, Any] | None]:
    """Return a checked function of time and a signal, and of `params` last if there are any."""
    if params is None:
        return check_function(function, what, "t, u"), None
    return check_function(function, what, "t, u, params"), dict(params)


def unread(function: Callback, parameters: str) -> set[str]:
    """Return those of `parameters` that `function` provably never looks at.

    Only plain functions can be read. Anything else is taken to use all its arguments, which
    costs speed and never correctness.
    """
    if not isinstance(function, FunctionType):
        return set()
    names = parameters.split(", ")
    return {names[place] for place in _unread_places(function.__code__) if place < len(names)}


@lru_cache(maxsize=4096)
def _unread_places(code: CodeType) -> tuple[int, ...]:
    if _SEES_ALL_LOCALS.intersection(code.co_names):
        return ()
    used = set(code.co_cellvars)
    for instruction in dis.get_instructions(code):
        if "FAST" in instruction.opname:
            names = instruction.argval
            used.update(names if isinstance(names, tuple) else [names])
    parameters = code.co_varnames[: code.co_argcount]
    return tuple(place for place, name in enumerate(parameters) if name not in used)


def is_record(value: Any) -> bool:
    """Return whether a value is a plain object of the user's, or of ours, that can be copied.

    A copy of a file or a connection could close it, and other libraries have their own ways.
    """
    kind = type(value)
    ours = kind is SimpleNamespace or kind.__module__.startswith("flowjump.")
    known = ours or not is_installed(kind.__module__)
    plain = known and not hasattr(kind, "__del__") and not isinstance(value, type | Enum)
    return plain and isinstance(getattr(value, "__dict__", None), dict)


@cache
def is_installed(module: str) -> bool:
    """Return whether a module belongs to a library, and not to the user's own scripts."""
    package = module.partition(".")[0]
    if package == "__main__":
        return False
    where = getattr(sys.modules.get(package), "__file__", None) or ""
    return package == "flowjump" or package in sys.stdlib_module_names or "-packages" in where


@lru_cache(maxsize=4096)
def global_names(code: CodeType) -> tuple[str, ...]:
    """Return the names that some code, or the code inside it, may look up among its globals."""
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return tuple({*code.co_names, *(name for some in inner for name in global_names(some))})


def cell_contents(function: FunctionType) -> dict[Any, Any]:
    """Return the variables of a function's closure that are set, by place."""
    found = {}
    for place, cell in enumerate(function.__closure__ or ()):
        with suppress(ValueError):
            found[place] = cell.cell_contents
    return found
