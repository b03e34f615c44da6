"""Numba kernels that compile on first use and are cached on disk."""

import contextlib
import functools
import hashlib
import logging
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.core.event
import numpy as np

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


@functools.cache
def _fingerprint(folder: Path) -> str:
    """A digest of every file whose kernels a kernel in ``folder`` may call."""
    files = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    sources = [source for source in map(Path.read_bytes, files) if b"compiling import" in source]
    return hashlib.sha256(b"".join(sources)).hexdigest()[:10]


@contextlib.contextmanager
def _named_for_cache(function: Callable[..., Any]) -> Iterator[None]:
    """Numba names a cache file after the function, and would keep it when a callee in another file changes."""
    name = function.__qualname__
    function.__qualname__ = f"{name}_{_fingerprint(Path(function.__code__.co_filename).parent)}"
    try:
        yield
    finally:
        function.__qualname__ = name


def gufunc(signature: str, layout: str) -> Callable[[Callable[..., None]], Callable[..., Any]]:
    """A serial ``guvectorize``, built on its first call.

    The result is a plain module-level function, since a bare gufunc crashes Dask's worker processes.
    """

    def decorate(function: Callable[..., None]) -> Callable[..., Any]:
        @functools.cache
        def build() -> Any:
            with _named_for_cache(function):
                try:
                    return numba.guvectorize([signature], layout, cache=True)(function)
                except RuntimeError:  # no folder is writable
                    return numba.guvectorize([signature], layout)(function)

        @functools.wraps(function)
        def call(*arrays: Any) -> Any:
            with _BUILDING:
                compiled = build()
            with np.errstate(all="ignore"):  # rejected proposals overflow, and the flags outlive the kernel
                return compiled(*arrays)

        return call

    return decorate


def kernel(function: _Function) -> _Function:
    """A serial ``njit`` that frees the GIL: parallelism is left to Dask."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    with _named_for_cache(function), contextlib.suppress(RuntimeError):  # raised when no folder is writable
        compiled.enable_caching()
    return cast(_Function, compiled)
