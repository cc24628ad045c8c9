"""Keeping a run's peak memory at what its largest step needs."""

import atexit
import ctypes
import gc
import os
import sys
from contextlib import suppress

from carpgis.base.parallel import usable_cores

_M_ARENA_MAX = -8
_OBJECTS_BETWEEN_SWEEPS = 50_000


def release_memory() -> None:
    """Hand freed memory back to the system. Each allocator would keep it for its own later use."""
    import pyarrow  # not at the top, so that `carpgis --help` stays quick

    pyarrow.default_memory_pool().release_unused()
    _call_glibc("malloc_trim", 0)


def tune_process() -> None:
    """Suit the allocator and the collector to a run.

    This lasts as long as the process, so it is for our own command, and not for a user's program.
    """
    # glibc allows eight heaps a core, and each keeps up to 64 MB that it cannot release.
    _call_glibc("mallopt", _M_ARENA_MAX, usable_cores())
    if sys.platform == "linux":  # with a pool of its own, Arrow could not reuse what NumPy frees
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # Nearly all objects are the libraries' own and never die, so sweep seldom, and not at exit.
    gc.set_threshold(_OBJECTS_BETWEEN_SWEEPS)
    atexit.register(gc.freeze)


def _call_glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(AttributeError):  # musl has no such calls
            getattr(ctypes.CDLL(None), name)(*arguments)
