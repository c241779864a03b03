"""Shows on standard error what a run is busy with, and for how long."""

from __future__ import annotations

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ...privacy.jobs import Crew, at_work
from ..runs.stages import STAGES, STEPPING
from . import shared


class Watch(logging.Handler):
    """The latest stage. The steps and the attacks can be counted ahead, and so have a time left."""

    def __init__(self) -> None:
        super().__init__()
        self.began = time.monotonic()
        self.stage, self.since = "Starting", self.began
        self.counted: tuple[int, int, float] | None = None
        self.crew = Crew(progress=self.count)

    def emit(self, record: logging.LogRecord) -> None:
        self.stage, self.since, self.counted = record.getMessage(), time.monotonic(), None
        self.crew.done = self.crew.total = 0

    def count(self, done: int, total: int, *rest: Any) -> None:
        self.counted = done, total, time.monotonic() - self.since

    def __str__(self) -> str:
        if (counted := self.counted) and counted[0]:
            done, total, seconds = counted
            return f"{self.stage}: {done:,} of {total:,}, about {seconds * (total - done) / done:,.0f} s left"
        return f"{self.stage}, {time.monotonic() - self.began:,.0f} s into the run"


@contextmanager
def watching(steps: bool = True) -> Iterator[Callable[..., None]]:
    """One changing line on a terminal. Elsewhere, a line every few seconds. Gives the run's `progress`.

    Without `steps`, it keeps quiet while the loop runs, and leaves the terminal to a live view.
    """
    watch, finished, level = Watch(), threading.Event(), STAGES.level
    in_place = steps and sys.stderr.isatty()

    def show() -> None:
        while not finished.wait(0.5 if in_place else shared.QUIET_SECONDS):
            if in_place:
                status.update(str(watch), refresh=True)
            elif steps or watch.stage != STEPPING:
                print(watch, file=sys.stderr, flush=True)

    with ExitStack() as stack:
        if in_place:
            from rich.console import Console
            from rich.live import Live

            status = Live("", console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False)
            stack.enter_context(status)
        stack.enter_context(at_work(watch.crew))
        STAGES.setLevel(logging.INFO)
        STAGES.addHandler(watch)
        thread = threading.Thread(target=show, daemon=True)
        thread.start()
        try:
            yield watch.count
        finally:
            finished.set()
            thread.join()
            STAGES.removeHandler(watch)
            STAGES.setLevel(level)
