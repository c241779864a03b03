"""Run independent jobs on local processes or on a Dask cluster, and survive the death of a worker."""

from __future__ import annotations

import os
import pickle
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, wait
from contextlib import closing, suppress
from itertools import islice
from typing import Any

from ...privacy import InfeasibleError, InputError, checks

Result = dict[str, Any]
Job = tuple[int, Any]
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
DEATHS = 3
KILLED = {"error": "this cell's worker died each time it ran; it may be out of memory"}


class SchedulerLost(InfeasibleError):
    """The Dask scheduler went away with jobs unfinished."""


def count(workers: int | None) -> int:
    """`workers`, or else the cores that this process may use, under its affinity and its container's limit."""
    from loky import cpu_count

    return checks.whole("workers", cpu_count() if workers is None else workers, 1)


def _packed(work: Callable[[Any], Result], argument: Any) -> bytes:
    """A job as bytes. Left to Dask, one that a worker cannot unpack would end the worker and hang the study."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps((work, argument)))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"one of your own parts cannot be sent to a worker ({error})") from None


def _unpacked(job: bytes) -> Result:
    try:
        work, argument = pickle.loads(job)
    except Exception as error:  # unpacking imports the user's modules, which may raise anything
        remedy = "install its module on every worker, or define the part in the script itself"
        return {"error": f"a worker cannot load one of your own parts ({type(error).__name__}: {error}); {remedy}"}
    return dict(work(argument))


class Processes:
    """Local workers. They start with the first job, and serve one `run` after another until they are closed."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._pool: Any = None

    def run(self, work: Callable[[Any], Result], jobs: Iterable[Job]) -> Iterator[tuple[int, Result]]:
        """When a worker dies, the jobs in flight run again one at a time, so only a guilty one fails."""
        queue = iter(jobs)
        while suspects := (yield from self._until_broken(work, queue)):
            for job in suspects:
                for _ in range(DEATHS - 1):
                    if found := list(self._until_broken(work, iter([job]))):
                        break
                yield found[0] if found else (job[0], KILLED)

    def _until_broken(
        self, work: Callable[[Any], Result], queue: Iterator[Job]
    ) -> Generator[tuple[int, Result], None, list[Job]]:
        """Returns the jobs that were lost."""
        flying: dict[Any, Job] = {}
        unsent: list[Job] = []
        try:
            while (unsent := list(islice(queue, self.workers - len(flying)))) or flying:
                while unsent:
                    flying[self._started().submit(_unpacked, _packed(work, unsent[0][1]))] = unsent[0]
                    del unsent[0]
                for future in wait(flying, return_when=FIRST_COMPLETED).done:
                    result = future.result()
                    yield flying.pop(future)[0], result
        except BrokenExecutor:
            return [*flying.values(), *unsent]
        finally:
            if flying or unsent:
                self.close(kill=True)
        return []

    def _started(self) -> Any:
        from loky import ProcessPoolExecutor

        if self._pool is None:
            self._pool = ProcessPoolExecutor(
                self.workers, env=ONE_THREAD, initializer=_die_with, initargs=(os.getpid(),)
            )
        return self._pool

    def close(self, kill: bool = False) -> None:
        """End the workers."""
        if self._pool is not None:
            self._pool.shutdown(kill_workers=kill)
        self._pool = None


def on_processes(work: Callable[[Any], Result], jobs: Iterable[Job], workers: int) -> Iterator[tuple[int, Result]]:
    """One run on `Processes` of its own."""
    jobs = list(jobs)
    with closing(Processes(min(workers, len(jobs)))) as pool:
        yield from pool.run(work, jobs)


def _die_with(parent: int) -> None:
    """End this worker when the process that started it is killed, and leave Ctrl-C to that process."""
    import signal

    import psutil

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)  # `os.getppid` never changes on Windows
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class Cluster:
    """The workers of the Dask scheduler at an `address`."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('a scheduler needs dask.distributed: install dynveil with its "dask" extra') from None
        try:
            self.address, self._client = address, distributed.Client(address, timeout=10, set_as_default=False)
        except ValueError as error:
            raise InputError(f"{address!r} is not a scheduler address ({error})") from None
        except OSError:
            raise InfeasibleError(f"no Dask scheduler answers at {address}; start one with: dask scheduler") from None

    def run(self, work: Callable[[Any], Result], jobs: Iterable[Job]) -> Iterator[tuple[int, Result]]:
        """The scheduler itself gives a dead worker's jobs to another."""
        import distributed

        client = self._client
        try:
            flying = {client.submit(_unpacked, _packed(work, argument), pure=False): index for index, argument in jobs}
            for future in distributed.as_completed(list(flying), loop=client.loop):
                try:
                    result = future.result()
                except distributed.KilledWorker:
                    result = KILLED
                yield flying.pop(future), result
        except (CancelledError, OSError, RuntimeError):  # a job's own errors come back as results
            raise SchedulerLost(f"the Dask scheduler at {self.address} stopped answering") from None

    def close(self) -> None:
        """Leave the cluster, which goes on."""
        self._client.close()


def on_dask(work: Callable[[Any], Result], jobs: Iterable[Job], address: str) -> Iterator[tuple[int, Result]]:
    """One run on a `Cluster`."""
    with closing(Cluster(address)) as cluster:
        yield from cluster.run(work, jobs)
