"""Signs of life from a call that takes long, shown only in a terminal or a notebook."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")

_QUIET_SECONDS = 2


@dataclass
class _Call:
    label: str
    began: float = field(default_factory=time.monotonic)
    bar: Any = None
    counted: bool = False
    """Whether a bar with a known end is showing instead."""


_CURRENT: ContextVar[_Call | None] = ContextVar("call", default=None)


def _watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def _bar(*args: Any, **options: Any) -> Any:
    from tqdm import tqdm  # slow to import, and quick calls do not need it

    return tqdm(*args, leave=False, **options)


@contextmanager
def shown(label: str) -> Iterator[None]:
    """Around a public call: the outermost one counts the solver's passes."""
    if _CURRENT.get() is not None:
        yield
        return
    token = _CURRENT.set(call := _Call(label))
    try:
        yield
    finally:
        _CURRENT.reset(token)
        if call.bar is not None:
            call.bar.close()


def tick() -> None:
    """One more pass over some of the data."""
    call = _CURRENT.get()
    if call is None or call.counted or time.monotonic() - call.began < _QUIET_SECONDS:
        return
    if call.bar is None and _watched():
        call.bar = _bar(desc=call.label, unit=" passes")
    if call.bar is not None:
        call.bar.update()


def counted(results: Iterable[T], total: int, label: str) -> list[T]:
    """The results of some chunks of work, with a bar that shows how many are done."""
    call = _CURRENT.get() or _Call(label)
    call.counted = True
    try:
        if _watched():
            return list(_bar(results, label, total, delay=_QUIET_SECONDS, unit="chunk"))
        return list(results)
    finally:
        call.counted = False
