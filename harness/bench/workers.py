"""Spreading work over processes."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from harness.errors import InputError

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
"""Like `map`: lazy, and in order. It may work ahead, on other cores or machines."""


@contextmanager
def open_mapper(workers: int = 1, scheduler: str | None = None) -> Iterator[Mapper]:
    if workers > 1 or scheduler:
        raise InputError("Only one worker is available.")
    yield map
