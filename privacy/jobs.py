"""Independent jobs, such as the attacks on the rooms of a log: who does them, and how far they have come.

The caller of a long computation sets a `Crew` to work around it. A job depends on its argument alone, so the crew has
no bearing on any result.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

Job = TypeVar("Job")
Done = TypeVar("Done")
Runner = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[tuple[int, Any]]]

ATTACK = 20  # the cost of attacking one room, where that of fitting one signal's filter is 1


@dataclass
class Crew:
    """`elsewhere(work, jobs)` gives each job's position and result, in any order.

    It gets the jobs once the expected cost of all the work is at least `worth`. `progress(done, total)` is told of
    the costs.
    """

    elsewhere: Runner | None = None
    worth: int = 0
    progress: Callable[[int, int], object] | None = None
    done: int = 0
    total: int = 0

    def advance(self, cost: int) -> None:
        """Count work as done."""
        self.done += cost
        self.tell(self.done)

    def tell(self, done: int) -> None:
        """Pass on how much is done."""
        if self.progress:
            self.progress(done, max(self.total, done + 1))


_crew: ContextVar[Crew | None] = ContextVar("crew", default=None)


@contextmanager
def at_work(crew: Crew | None) -> Iterator[None]:
    """Within it, `shared_out` gives its jobs to this `crew`."""
    token = _crew.set(crew)
    try:
        yield
    finally:
        _crew.reset(token)


def expect(cost: int) -> None:
    """Say about how much work is still to come."""
    if crew := _crew.get():
        crew.total = crew.done + cost


def advance(cost: int) -> None:
    """Count work that was done outside any job."""
    if crew := _crew.get():
        crew.advance(cost)


def shared_out(work: Callable[[Job], Done], jobs: Iterable[Job], costs: Sequence[int]) -> list[Done]:
    """`work(job)` for each job, in order. The `jobs` are made only as they are needed, and `costs` has one for each."""
    crew, found = _crew.get() or Crew(), dict[int, Done]()
    crew.total = max(crew.total, crew.done + sum(costs))
    elsewhere = crew.elsewhere if crew.total >= crew.worth else None

    def here(job: Job) -> Done:
        reached = 0

        def within(done: int, total: int) -> None:  # a job's own work is part of its cost, and may turn out to be more
            nonlocal reached
            reached = max(reached, costs[len(found)] * done // total)
            crew.tell(crew.done + reached)

        with at_work(Crew(progress=within)):
            return work(job)

    with at_work(None):
        for index, result in elsewhere(work, jobs) if elsewhere else enumerate(map(here, jobs)):
            found[index] = result
            crew.advance(costs[index])
    return [found[index] for index in range(len(costs))]
