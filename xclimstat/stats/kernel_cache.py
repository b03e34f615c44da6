"""Numba's disk cache, with each file named after all that decides what it holds.

Numba's own names let processes that compile at once leave files that do not belong together, and every later run
then crashes or misreads its arrays (numba/numba#10128). With these names it does not matter who writes last, so
no lock is needed, which a cluster's file system may not have.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.registry import cpu_target

_UNWRITABLE = (RuntimeError, OSError)  # no folder can be written; the disk or the quota is full


@functools.cache
def _digest(folder: Path) -> str:
    """Of every file whose kernels a kernel in ``folder`` may call. Numba looks at the caller's alone."""
    files = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    sources = [source for source in map(Path.read_bytes, files) if b"compiling import" in source]
    return hashlib.sha256(b"".join(sources)).hexdigest()


class KernelCache(NullCache):
    """A cache for each signature. Numba numbers them within one, and two processes can take the same number."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._sources = _digest(Path(function.__code__.co_filename).parent)  # now, since an upgrade may replace them

    @contextlib.contextmanager
    def _named(self, variant: object) -> Iterator[Callable[..., Any]]:
        """Numba takes the name of a cache file from the function's."""
        name, processor = self._function.__qualname__, cpu_target.target_context.codegen().magic_tuple()
        key = repr((self._sources, numba.__version__, processor, variant))
        self._function.__qualname__ = f"{name}_{hashlib.sha256(key.encode()).hexdigest()[:16]}"
        try:
            yield self._function
        finally:
            self._function.__qualname__ = name

    def load_overload(self, sig: object, target_context: object) -> Any:
        with contextlib.suppress(*_UNWRITABLE):
            return self._files_of(sig).load_overload(sig, target_context)

    def save_overload(self, sig: object, cres: object) -> None:
        with contextlib.suppress(*_UNWRITABLE):
            self._files_of(sig).save_overload(sig, cres)

    def _files_of(self, signature: object) -> Any:
        with self._named(signature) as function:
            return FunctionCache(function)

    def guvectorize(self, signature: str, layout: str) -> Any:
        """The loop is cached apart from its core, and calls it by a symbol that differs between processes."""
        try:
            with self._named(signature) as function:
                built = numba.guvectorize([], layout, cache=True)(function)
            core = built.gufunc_builder.add(signature)
            with self._named(core.fndesc.mangled_name):
                return built.build_ufunc()
        except _UNWRITABLE:
            return numba.guvectorize([signature], layout)(self._function)
