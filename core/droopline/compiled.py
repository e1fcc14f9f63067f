"""Functions that numba compiles. Only modules that need their speed import this."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Sequence
from dataclasses import fields
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

Records = Any
"""A NumPy record array, or one of its rows. Compiled code reads its fields as attributes."""

_F = TypeVar("_F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_callable_when_compiled: set[str] = set()


def compiled(function: _F) -> _F:
    """Compile it on first use, and keep the result on disk if there is anywhere to write it."""
    _callable_when_compiled.add(function.__module__)
    # numba's cache knows only the function's own file, and would miss a change in one it calls.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    try:
        return cast(_F, numba.njit(function, cache=True, **_OPTIONS))
    except RuntimeError:
        return cast(_F, numba.njit(function, **_OPTIONS))


def compilable(function: _F) -> _F:
    """Leave it as plain Python, and let compiled functions call a compiled copy of it.

    That compiles faster than `compiled`, so it also suits whatever only compiled code calls.
    """
    _callable_when_compiled.add(function.__module__)
    return register_jitable(**_OPTIONS)(function)


def records(size: int | tuple[int, ...], **kinds: type) -> Records:
    """Zeros, with a field of each of these names and types."""
    return np.zeros(size, np.dtype(list(kinds.items()), align=True)).view(np.recarray)


def as_records(rows: Sequence[Any], row_type: type, **more: type) -> Records:
    """The numeric fields of some dataclasses, and zeros in these further fields."""
    kinds = {each.name: each.type for each in fields(row_type) if isinstance(each.type, type)}
    numeric = {
        name: int if issubclass(kind, IntEnum) else kind
        for name, kind in kinds.items()
        if issubclass(kind, int | float)
    }
    table = records(len(rows), **numeric, **more)
    for name in numeric:
        table[name] = [getattr(row, name) for row in rows]
    return table


@cache
def _digest(module: str) -> str:
    """Of the module's source and constants, and those of the compiled modules that it imports."""
    found = sys.modules[module]
    imported = (each for each in vars(found).values() if callable(each) or inspect.ismodule(each))
    homes = {getattr(each, "__module__", getattr(each, "__name__", "")) for each in imported}
    others = sorted(_callable_when_compiled.intersection(homes) - {module})
    numbers = [each for each in vars(found).values() if isinstance(each, int | float)]
    source = Path(inspect.getfile(found)).read_bytes() + repr(numbers).encode()
    return hashlib.sha256(source + "".join(map(_digest, others)).encode()).hexdigest()[:8]
