"""Numba kernels that compile on first use and are cached on disk."""

import functools
import logging
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.core.event
import numpy as np

from .kernel_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])
_BUILDING = threading.Lock()


class _Notice(numba.core.event.Listener):
    """Says once that the wait is for compiling. Numba sends the event only when its cache has nothing."""

    given = False

    def on_start(self, event: Any) -> None:
        if not self.given and event.data["dispatcher"].py_func.__module__.startswith("xclimstat."):
            self.given = True
            logging.getLogger("xclimstat").warning(
                "xclimstat is compiling kernels, for up to a minute for each method. They are cached for later runs."
            )

    def on_end(self, event: Any) -> None:
        """Nothing to say."""


numba.core.event.register("numba:compile", _Notice())


def gufunc(signature: str, layout: str) -> Callable[[Callable[..., None]], Callable[..., Any]]:
    """A serial ``guvectorize``, built on its first call.

    The result is a plain module-level function, since a bare gufunc crashes Dask's worker processes.
    """

    def decorate(function: Callable[..., None]) -> Callable[..., Any]:
        build = functools.cache(KernelCache(function).guvectorize)

        @functools.wraps(function)
        def call(*arrays: Any) -> Any:
            with _BUILDING:
                compiled = build(signature, layout)
            with np.errstate(all="ignore"):  # rejected proposals overflow, and the flags outlive the kernel
                return compiled(*arrays)

        return call

    return decorate


def kernel(function: _Function) -> _Function:
    """A serial ``njit`` that frees the GIL: parallelism is left to Dask."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    compiled._cache = KernelCache(function)
    return cast(_Function, compiled)
