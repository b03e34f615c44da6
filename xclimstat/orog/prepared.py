"""Reading the result of ``prepare``, or a Dataset made like it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..core.alignment import take
from ..core.blocks import load_small
from ..core.calendars import SECOND
from ..core.errors import InputError, listing
from ..core.grids import Grid, read_grid
from ..core.intervals import Intervals
from ..core.matching import PlaceReader
from ..core.rain import rain_dataset, read_rain
from ..core.space import Space, require_space
from ..core.stepwise import by_members, by_steps
from ..core.time_axis import with_time_dim
from ..core.units import conversion, convert, units_of
from ..core.variables import without_extra_dims


class Step(NamedTuple):
    """One time step in working order: mm for the step, m/s, and a fraction."""

    stamp: int
    seconds: float
    source: np.ndarray
    large_scale: np.ndarray
    u: np.ndarray
    v: np.ndarray
    humidity: np.ndarray | None = None

    @property
    def is_missing(self) -> np.ndarray:
        return np.isnan(self.source) | np.isnan(self.large_scale) | np.isnan(self.u) | np.isnan(self.v)


@dataclass(frozen=True)
class Prepared:
    ds: xr.Dataset
    intervals: Intervals
    space: Space
    grid: Grid
    arrays: dict[str, xr.Variable]  # each (time, y, x) as stored

    def __getitem__(self, index: np.ndarray) -> "Prepared":
        arrays = {name: take(array, self.intervals.dim, index) for name, array in self.arrays.items()}
        return replace(self, intervals=self.intervals[index], arrays=arrays)

    def without_humidity(self) -> "Prepared":
        return replace(self, arrays={name: array for name, array in self.arrays.items() if name != "humidity"})

    def elevation(self) -> np.ndarray:
        """In metres, in working order."""
        if "elevation" not in self.ds.variables:
            raise InputError("The fields lack `elevation`. Pass the whole result of `orog.prepare`.")
        height = convert(self.ds["elevation"], "m", "a height")
        return self.grid.ordered(load_small(without_extra_dims(height, self.space.dims)).astype(float))

    def reader(self, places: Space, argument: str) -> PlaceReader:
        return PlaceReader.of(self.space, self.grid, places, argument)

    def _job(self, function: Callable[..., np.ndarray], setting: Any) -> tuple["_Job", list[Any]]:
        timing = np.stack([self.intervals.start, self.intervals.lengths], axis=1)
        job = _Job(function, self.grid.without_axes(), setting, len(self.arrays))
        return job, [timing, *(array.data for array in self.arrays.values())]

    def each_step(
        self,
        function: Callable[..., np.ndarray],
        setting: Any,
        shape: tuple[int, ...],
        dtype: Any = np.float32,
        *,
        progress: bool,
    ) -> Any:
        """``function(step, grid, setting)`` for each time step, giving (time, *shape)."""
        return by_steps(_run, *self._job(function, setting), shape, dtype, progress=progress)

    def each_member(
        self,
        function: Callable[..., np.ndarray],
        setting: Any,
        rows: np.ndarray,
        members: int,
        shape: tuple[int, ...],
        progress: bool,
    ) -> Any:
        """``function(step, grid, setting, row, range of members)``, giving (time, member, *shape)."""
        job, arrays = self._job(function, setting)
        return by_members(_run_members, job, [*arrays, rows], members, shape, progress=progress)

    def rain(self, values: Any, long_name: str, places: Space | None = None, **others: Any) -> xr.Dataset:
        """Label (time, [member,] *space) depths as ``precip``, in the order of the input's dimensions."""
        result = rain_dataset(values, long_name, self.intervals, places or self.space, **others)
        if places is not None:
            return result
        if "elevation" in self.ds.data_vars:
            result["elevation"] = self.ds.variables["elevation"]
        return result.transpose("member", *self.ds["source"].dims, ..., missing_dims="ignore")


@dataclass(frozen=True)
class _Job:
    function: Callable[..., np.ndarray]
    grid: Grid
    setting: Any
    fields: int


def _run(job: _Job, timing: np.ndarray, *blocks: np.ndarray, extra: tuple[Any, ...] = ()) -> np.ndarray:
    results = []
    for (stamp, length), *rows in zip(timing, *blocks):
        source, *others = map(job.grid.ordered, rows[: job.fields])
        step = Step(int(stamp), length / SECOND, source, *others)
        results.append(job.function(step, job.grid, job.setting, *rows[job.fields :], *extra))
    return results[0][None] if len(results) == 1 else np.stack(results)


def _run_members(job: _Job, members: range, *blocks: np.ndarray) -> np.ndarray:
    return _run(job, *blocks, extra=(members,))


def read_prepared(ds: xr.Dataset) -> Prepared:
    if lacking := [name for name in ("source", "large_scale", "u", "v") if name not in ds]:
        raise InputError(
            f"The Dataset lacks {listing(lacking)}. Call `.orog.prepare(dem)` first, or `.orog.downscale(dem)`."
        )
    ds = with_time_dim(ds, [name for name in ("source", "large_scale", "u", "v", "humidity") if name in ds])
    large_scale, intervals = read_rain(ds, "large_scale")
    space = require_space(ds, ds["source"])
    if conversion(units_of(ds["source"]) or "", "mm/s", water=True):
        source = convert(ds["source"], "mm/s", "a rate", water=True) * xr.Variable(
            intervals.dim, intervals.lengths / SECOND
        )
    else:
        source = convert(ds["source"], "mm", "a depth or a rate of water", ("mm", "kg m-2 s-1"), water=True)
    arrays = {"source": source, "large_scale": large_scale}
    arrays |= {name: convert(ds[name], "m/s", "a speed", ("m s-1",)) for name in ("u", "v")}
    if "humidity" in ds:
        arrays["humidity"] = convert(ds["humidity"], "1", "a relative humidity", ("1", "%"))
    sizes = {dim: ds.sizes[dim] for dim in (intervals.dim, *space.dims)}
    fields = {
        name: without_extra_dims(array, tuple(d for d in sizes if d in array.dims)).variable.set_dims(sizes)
        for name, array in arrays.items()
    }
    return Prepared(ds, intervals, space, read_grid(space, "The fields"), fields)
