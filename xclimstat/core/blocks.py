"""Doing the same to NumPy and Dask arrays, without computing the latter."""

import sys
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

BLOCK_BYTES = 32 * 2**20  # kernels make a few temporaries of a block's size


def is_lazy(data: Any) -> bool:
    return getattr(data, "chunks", None) is not None


def load_small(variable: xr.Variable | xr.DataArray) -> np.ndarray:
    """Read what shapes a graph (bounds, positions) here and now, without troubling the scheduler."""
    if not is_lazy(variable):
        return variable.values
    on_workers = "distributed" in sys.modules and sys.modules["distributed"].futures_of(variable.data)
    return variable.data.compute(scheduler=None if on_workers else "synchronous")


def map_blocks(function: Callable[..., np.ndarray], data: Any, *args: Any, **kwargs: Any) -> Any:
    """Apply a function that keeps shape and dtype."""
    if not is_lazy(data):
        return function(data, *args, **kwargs)
    return data.map_blocks(function, *args, dtype=data.dtype, meta=data._meta, **kwargs)


def whole_along(array: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """One chunk along ``dim``, with the other chunks cut to keep blocks small."""
    if not is_lazy(array):
        return array
    axis = array.get_axis_num(dim)
    sizes = list(array.data.chunksize)
    sizes[axis] = array.shape[axis]
    if len(array.data.chunks[axis]) == 1 and np.prod(sizes) * 8 <= BLOCK_BYTES:
        return array
    chunks = {i: -1 if i == axis else "auto" for i in range(array.ndim)}
    limit = BLOCK_BYTES * array.dtype.itemsize // 8
    return array.copy(deep=False, data=array.data.rechunk(chunks, block_size_limit=limit))


def along_series(
    function: Callable[..., Any], array: xr.DataArray, dim: Hashable, dtypes: list[Any], **kwargs: Any
) -> Any:
    """Apply a function of whole series (last axis) whose outputs have the input's shape."""
    results = xr.apply_ufunc(
        function,
        whole_along(array, dim),
        input_core_dims=[[dim]],
        output_core_dims=[[dim]] * len(dtypes),
        kwargs=kwargs,
        dask="parallelized",
        output_dtypes=dtypes,
        keep_attrs=False,
    )
    if len(dtypes) == 1:
        return results.transpose(*array.dims)
    return tuple(result.transpose(*array.dims) for result in results)


def sum_runs(data: Any, groups: np.ndarray, count: int) -> Any:
    """Sum the first axis into ``count`` groups. ``groups`` ascends; a group with no member sums to zero."""
    if not is_lazy(data):
        return _sum_runs(data, groups, count)
    import dask.array as da

    # Move each chunk's edge to the start of its group, so that no group is split.
    inner = np.searchsorted(groups, groups[np.cumsum(data.chunks[0])[:-1]])
    edges = np.unique([0, *inner, len(groups)])
    firsts = np.array([0, *groups[edges[1:-1]], count])
    chunks = tuple(np.diff(edges).tolist())
    local = da.from_array(groups - np.repeat(firsts[:-1], chunks), chunks=(chunks,))
    counts = da.from_array(np.diff(firsts), chunks=1)
    axes = tuple(range(data.ndim))
    return da.blockwise(
        _sum_runs, axes, data.rechunk({0: chunks}), axes, local, (0,), counts, (0,),
        adjust_chunks={0: tuple(np.diff(firsts).tolist())}, align_arrays=False,
        meta=np.empty((0,) * data.ndim),
    )  # fmt: skip


def _sum_runs(data: np.ndarray, groups: np.ndarray, count: int | np.ndarray) -> np.ndarray:
    present, starts = np.unique(groups, return_index=True)
    sums = np.zeros((int(np.ravel(count)[0]), *data.shape[1:]))
    sums[present] = np.add.reduceat(data, starts, axis=0, dtype=float)
    return sums
