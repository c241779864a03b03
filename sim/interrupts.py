"""Ctrl-C and SIGTERM end a run at once, except in the middle of a write."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Terminated(KeyboardInterrupt):
    """SIGTERM, raised so that it unwinds as Ctrl-C does."""


class Interrupts:
    """Takes over the two signals while in use, unless the program has its own handlers for them."""

    def __init__(self) -> None:
        self._previous: dict[int, Any] = {}
        self._busy, self._pending = False, 0

    def __enter__(self) -> Interrupts:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *error: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _handle(self, number: int, frame: object = None) -> None:
        if not self._busy:
            raise Terminated if number == signal.SIGTERM else KeyboardInterrupt
        self._pending = number

    @contextmanager
    def deferred(self) -> Iterator[None]:
        self._busy = True
        try:
            yield
        finally:
            self._busy = False
        if number := self._pending:
            self._pending = 0
            self._handle(number)
