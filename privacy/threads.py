"""Small matrices and small trees lose more time to threads than they gain."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def one_thread() -> Iterator[None]:
    """Holds the libraries that are loaded by now to one thread."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield
