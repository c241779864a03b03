"""The rooms of a log go to the same workers as the cells of a sweep."""

from __future__ import annotations

import multiprocessing
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

from ...privacy import InfeasibleError
from ...privacy.jobs import ATTACK, Crew, at_work
from ...privacy.threads import one_thread
from ..runs import workers as pools

WORTH_A_POOL = 50 * ATTACK  # below this, starting workers can take longer than they save


@contextmanager
def crew_of(
    workers: int | None, scheduler: str | None, progress: Callable[[int, int], object] | None
) -> Iterator[None]:
    """Within it, jobs go to a Dask `scheduler` or to so many `workers`. By default, a small log starts none."""
    count = pools.count(workers)
    is_alone = count == 1 or (workers is None and multiprocessing.current_process().daemon)  # it may have no children
    crew = Crew(progress=progress, worth=0 if scheduler or workers else WORTH_A_POOL)
    with closing(pools.Cluster(scheduler) if scheduler else pools.Processes(count)) as pool, at_work(crew):
        if scheduler or not is_alone:
            crew.elsewhere = partial(_on, pool)
        yield
    if progress and crew.done:
        progress(crew.done, crew.done)


def _on(
    pool: pools.Processes | pools.Cluster, work: Callable[[Any], Any], jobs: Iterable[Any]
) -> Iterator[tuple[int, Any]]:
    """A room that was not attacked must never pass for a safe one, so one lost job ends all."""
    for index, result in pool.run(partial(_boxed, work), enumerate(jobs)):
        if result == pools.KILLED:
            raise InfeasibleError(
                "a room's worker died each time it ran; it may be out of memory, so try fewer workers"
            )
        if "error" in result:
            raise InfeasibleError("a worker cannot load its job; install this version of dynveil on every worker")
        yield index, result["value"]


def _boxed(work: Callable[[Any], Any], job: Any) -> pools.Result:
    with one_thread():
        return {"value": work(job)}
