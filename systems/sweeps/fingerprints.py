"""Digests by which a store knows its grid, and the code that filled it."""

import dis
import hashlib
import json
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from flowjump.systems.sweeps.encoding import encode

# What networkx and python-control keep from the last use of an object.
_CACHES = {"__networkx_cache__", "_current_params"}


def fingerprint(value: Any) -> str:
    """Digest a value so that another process gets the same; pickles and reprs do not."""
    return hashlib.sha256("\n".join(_tokens(value, ())).encode()).hexdigest()


def code_fingerprint(run: Any) -> str:
    """Digest the code of a callable, and of the functions of its own file that it uses.

    The data that it reads are left out: counters, logs and paths differ between equal runs.
    """
    return fingerprint(list(_code(run, set())))[:16]


def _code(run: Any, seen: set[Any]) -> Iterator[Any]:
    if isinstance(run, partial):
        yield _settings([*run.args, *run.keywords.values()])
        yield from _code(run.func, seen)
    elif isinstance(run, MethodType):
        yield from _code(run.__func__, seen)
    elif not isinstance(run, FunctionType):
        yield getattr(run, "__qualname__", type(run).__qualname__)
        inner = getattr(run, "__wrapped__", type(run).__call__)
        if isinstance(inner, FunctionType):
            yield from _code(inner, seen)
    elif run not in seen:
        seen.add(run)
        code, scope = run.__code__, run.__globals__
        yield code, code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        yield _settings([*(run.__defaults__ or ()), *(run.__kwdefaults__ or {}).values()])
        used = [scope.get(name) for name in _global_names(code)]
        own = [f for f in used if callable(f) and getattr(f, "__module__", 0) == run.__module__]
        for helper in (*own, *_cells(run)):
            if isinstance(helper, FunctionType | partial) or _is_cached_function(helper):
                yield from _code(helper, seen)


def _is_cached_function(value: Any) -> bool:
    return hasattr(type(value), "cache_info")


def _global_names(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)


def _settings(values: list[Any]) -> list[Any]:
    return [value if isinstance(value, int | float | str) else None for value in values]


def _cells(function: FunctionType) -> list[Any]:
    contents = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable is assigned later.
            contents.append(cell.cell_contents)
    return contents


def _is_system(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("control"), "InputOutputSystem", ()))


def _unnumbered(token: str) -> str:
    """Drop the serial number from the names that python-control makes up."""
    return re.sub(r"sys\[\d+\]", "sys", token)


def _tokens(value: Any, within: tuple[int, ...]) -> Iterator[str]:
    if id(value) in within:
        yield "cycle"
    elif isinstance(value, type | ModuleType):
        yield value.__name__
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(fingerprint, value)))
    else:
        try:
            yield json.dumps(encode(value))
        except (TypeError, RecursionError):
            yield f"{type(value).__name__}("
            for part in _parts(value):
                tokens = _tokens(part, (*within, id(value)))
                yield from map(_unnumbered, tokens) if _is_system(value) else tokens
            yield ")"


def _parts(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, bytes):
        return [value.hex()]
    if isinstance(value, FunctionType):
        return [value.__code__, value.__defaults__, value.__kwdefaults__, _cells(value)]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    try:
        recipe: str | tuple[Any, ...] = value.__reduce_ex__(4)
    except TypeError:
        return [getattr(value, "__name__", None)]  # ufuncs by name; locks and the like by type
    if isinstance(recipe, str):
        return [recipe]
    _, arguments, state, *items = [*recipe, None]
    if isinstance(state, dict):
        # What an object caches, as networkx graphs do, is no part of its value.
        cached = {k for k in state if isinstance(getattr(type(value), str(k), 0), cached_property)}
        state = {k: v for k, v in state.items() if k not in cached | _CACHES}
    return [arguments, state, [list(iterator or ()) for iterator in items[:2]]]
