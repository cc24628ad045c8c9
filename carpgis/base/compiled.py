"""The one way that a loop is compiled: by Numba, cached, and leaving other threads free to run."""

from collections.abc import Callable
from functools import partial
from typing import Any

from numba import njit

Function = Callable[..., Any]


def compiled(*liberties: str) -> Callable[[Function], Function]:
    """`liberties` are the LLVM compiler's, besides that of fusing a product with a sum."""
    compiler = partial(njit, nogil=True, error_model="numpy", fastmath={"contract", *liberties})

    def compile_once(function: Function) -> Function:
        try:
            return compiler(cache=True)(function)
        except RuntimeError:  # no folder can be written, so each run compiles afresh
            return compiler()(function)

    return compile_once
