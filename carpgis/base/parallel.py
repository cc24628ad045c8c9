"""One way to spread work, whether over local threads or a cluster."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, Protocol, TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")

_SWITCH_S = 0.0002
_PIECE = 10_000


class Executor(Protocol):
    """Runs `function(item, *shared)` for each item, and yields the results in the items' order.

    The function must be a module-level one, and its arguments picklable, for a cluster's sake.
    Items are taken lazily, a few at a time. `label` and `total` describe a progress bar.
    """

    def map(
        self,
        function: Callable[..., Result],
        items: Iterable[Any],
        *shared: Any,
        label: str = "",
        total: int | None = None,
    ) -> Iterator[Result]: ...


class Threads:
    """The default executor: threads of this process, by default one for each core."""

    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers or usable_cores()

    def map(
        self,
        function: Callable[..., Result],
        items: Iterable[Any],
        *shared: Any,
        label: str = "",
        total: int | None = None,
    ) -> Iterator[Result]:
        """Yield the results in order. Work not yet begun is dropped if the caller stops early."""
        pool = ThreadPoolExecutor(self.workers)
        try:
            submitted = (pool.submit(function, item, *shared) for item in items)
            for future in kept_ahead(submitted, 2 * self.workers):
                yield future.result()
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def cores_for_our_threads() -> Iterator[None]:
    """Keep BLAS, as far as it is loaded, to one thread, and let ours take turns briskly.

    By default, a thread that is back from NumPy can wait 5 ms for one that is running Python.
    """
    before_s = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_S)
    try:
        with _thread_pools(len(sys.modules)).limit(limits=1, user_api="blas"):
            yield
    finally:
        sys.setswitchinterval(before_s)


@lru_cache(maxsize=1)
def _thread_pools(loaded_modules: int) -> ThreadpoolController:
    """Finding the libraries is slow, and only an import can bring another."""
    return ThreadpoolController()


def in_pieces(function: Callable[[Any], Result], values: Any) -> list[Result]:
    """The function of each piece of a long array, in threads. It should release the GIL."""
    pieces = [values[part] for part in slices(len(values), _PIECE)]
    return list(Threads().map(function, pieces)) if len(pieces) > 1 else [function(values)]


def kept_ahead(items: Iterable[Result], ahead: int) -> Iterator[Result]:
    """Yield the items in order, having already taken the next `ahead` of them."""
    pending: deque[Result] = deque()
    for item in items:
        pending.append(item)
        if len(pending) > ahead:
            yield pending.popleft()
    while pending:
        yield pending.popleft()


def slices(stop: int, step: int, start: int = 0) -> list[slice]:
    """Cut a range into pieces of at most `step`.

    >>> [(part.start, part.stop) for part in slices(5, 2)]
    [(0, 2), (2, 4), (4, 5)]
    """
    return [slice(at, min(at + step, stop)) for at in range(start, stop, step)]


def usable_cores() -> int:
    """The cores that this process may run on, which can be fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
