"""A bounded memory of things that are dear to build."""

from collections.abc import Callable
from typing import TypeVar

_K = TypeVar("_K")
_V = TypeVar("_V")


def recalled(memory: dict[_K, _V], key: _K, build: Callable[[], _V], most: int) -> _V:
    """What `build` gave for this key. Beyond `most` keys, the least recently used is forgotten."""
    known = memory.pop(key, None)
    memory[key] = found = build() if known is None else known
    if len(memory) > most:
        del memory[next(iter(memory))]
    return found
