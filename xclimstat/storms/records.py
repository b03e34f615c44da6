"""Reading a Dataset of flashes, or of gridded counts, into plain arrays, and putting results back on it."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from ..core import variables
from ..core.blocks import BLOCK_BYTES, is_lazy, load_small
from ..core.calendars import Calendar, duration_text, is_dates
from ..core.errors import InputError, listing
from ..core.intervals import Intervals, read_intervals
from ..core.locating import metres
from ..core.space import Space, require_space, target_space
from ..core.stamps import warn_if_bounds_lost
from ..core.time_axis import bounds_name, find_time, read_stamps, with_time_dim
from ..core.units import conversion, dequantify, magnitude, units_error, units_of
from ..core.variables import without_extra_dims
from .flashes import Flashes, to_vectors

_COUNT_NAMES = ("flash_count", "flashes", "counts", "count", "lightning", "strokes", "stroke_count")
COUNTS = variables.Role(
    "flash counts",
    (),
    _COUNT_NAMES,
    could_be=lambda array: array.name != "event_id" and (units_of(array) or "1") in ("1", "count", "counts"),
)
CATALOG = "storms.catalog"
_NOT_A_TIME = np.iinfo(np.int64).min


@dataclass(frozen=True)
class Table:
    """One flash in each row."""

    ds: xr.Dataset
    space: Space
    time: xr.Variable
    calendar: Calendar

    @property
    def dims(self) -> tuple[str, ...]:
        return self.space.dims

    @property
    def on_sphere(self) -> bool:
        return self.space.lat_name is not None or self.space.crs is not None

    @property
    def is_lazy(self) -> bool:
        return self.time.size > 0 and any(map(is_lazy, self._columns().variables.values()))

    def _columns(self) -> xr.Dataset:
        space = self.space
        names = [space.lon_name, space.lat_name] if space.lat_name else [space.x_name, space.y_name, space.mapping_name]
        columns = {name: dequantify(self.ds.variables[name]).to_base_variable() for name in names if name}
        return xr.Dataset({**columns, "flash time": self.time.to_base_variable()}, attrs=self.ds.attrs)

    def flashes(self) -> Flashes:
        return _load(self._columns(), self.calendar)

    def chunks(self) -> tuple[list[Any], tuple[int, ...], np.ndarray]:
        """Delayed `Flashes`, their lengths, and their first and last ticks, for which the times are read now."""
        from dask import delayed

        columns, dim = self._columns(), self.dims[0]
        chunked = next(column for column in columns.variables.values() if column.ndim and is_lazy(column))
        sizes = tuple(filter(None, chunked.data.chunks[0]))
        columns = columns.chunk({dim: sizes})
        extents = columns["flash time"].data.map_blocks(_extent, self.calendar, chunks=(2,), meta=np.empty(0, np.int64))
        extents = load_small(xr.Variable("end", extents)).reshape(-1, 2)
        if len(sizes) > 1 and np.ptp(extents, axis=1).sum() > min(4, len(sizes) / 1.5) * np.ptp(extents):
            # The rows are not in order of time, so each chunk's halo would be most of the record.
            sizes, extents = (sum(sizes),), np.array([[extents.min(), extents.max()]])
            columns = columns.chunk({dim: -1})
        names = [name for name in columns.variables if columns[name].ndim]
        bare = columns.isel({dim: slice(0)}).compute(scheduler="synchronous")
        described = {name: (part.dims, part.values, part.attrs) for name, part in bare.variables.items()}
        load = delayed(_load_chunk, pure=True)
        blocks = zip(*(columns[name].data.to_delayed() for name in names))
        return [load(described, bare.attrs, dict(zip(names, block)), self.calendar) for block in blocks], sizes, extents

    def at_flashes(self, name: str) -> np.ndarray:
        return self.ds[name].values

    def spread(self, values: np.ndarray, fill: float) -> xr.Variable:
        return xr.Variable(self.dims, values)


def _extent(dates: np.ndarray, calendar: Calendar) -> np.ndarray:
    ticks = _ticks(dates, calendar)
    return np.array([ticks.min(), ticks.max()])


def _ticks(dates: np.ndarray, calendar: Calendar) -> np.ndarray:
    ticks = calendar.ticks(dates)
    if missing := np.count_nonzero(ticks == _NOT_A_TIME):
        raise InputError(f"{missing:,} flashes have no time. Drop them, as in `ds.isel(flash=ds.time.notnull())`.")
    return ticks


def _load_chunk(
    described: dict[str, Any], attrs: dict[str, Any], blocks: dict[str, Any], calendar: Calendar
) -> Flashes:
    columns = {name: (dims, blocks.get(name, values), own) for name, (dims, values, own) in described.items()}
    return _load(xr.Dataset(columns, attrs=attrs), calendar)


def _load(columns: xr.Dataset, calendar: Calendar) -> Flashes:
    columns = columns.compute()
    space = require_space(columns, columns["flash time"])
    east, north = positions(space)
    if missing := np.count_nonzero(~np.isfinite(east + north)):
        name = space.lat_name or space.y_name
        raise InputError(
            f"{missing:,} flashes have no position. Drop them, as in "
            f"`ds.dropna({space.dims[0]!r}, subset=[{space.lon_name or space.x_name!r}, {name!r}])`."
        )
    ticks = _ticks(columns["flash time"].values, calendar)
    return Flashes(ticks, east, north, np.broadcast_to(1.0, len(ticks)), space.lonlat is not None)


def positions(space: Space) -> tuple[np.ndarray, np.ndarray]:
    """Degrees if they are known, else km."""
    if space.lonlat is not None:
        return space.lonlat
    x, y = metres(space)
    return x / 1000, y / 1000


@dataclass(frozen=True)
class Counts:
    """Counts on a grid, of which only the struck cells are held."""

    counts: xr.DataArray  # (time, *space.dims)
    space: Space
    intervals: Intervals
    struck: np.ndarray  # ascending flat indices
    weights: np.ndarray

    @property
    def dims(self) -> tuple[str, ...]:
        return (self.intervals.dim, *self.space.dims)

    @property
    def calendar(self) -> Calendar:
        return self.intervals.calendar

    @property
    def on_sphere(self) -> bool:
        return self.space.lonlat is not None

    def flashes(self) -> Flashes:
        east, north = positions(self.space)
        step, row, column = np.unravel_index(self.struck, self.counts.shape)
        vectors = to_vectors(east, north, self.on_sphere)
        sides = [
            np.gradient(vectors, axis=axis, edge_order=2 if size > 2 else 1) if size > 1 else 0 * vectors
            for axis, size in enumerate(self.space.shape)
        ]
        if not np.isfinite(vectors[row, column]).all():
            raise InputError(
                f"Some cells of `{self.counts.name}` have flashes but no position. Mask them with `where`."
            )
        lengths = self.intervals.lengths[step]
        return Flashes(
            self.intervals.start[step] + lengths // 2, east[row, column], north[row, column], self.weights,
            self.on_sphere, lengths, np.nan_to_num(np.stack([side[row, column] for side in sides], axis=1)),
        )  # fmt: skip

    def at_flashes(self, name: str) -> np.ndarray:
        index = (xr.Variable("struck", part) for part in np.unravel_index(self.struck, self.counts.shape))
        return without_extra_dims(self.space.ds[name], self.dims).variable[tuple(index)].values

    def spread(self, values: np.ndarray, fill: float) -> xr.Variable:
        steps = self.counts.data.chunks[0] if is_lazy(self.counts) else None
        own_order = [dim for dim in self.space.ds[self.counts.name].dims if dim in self.dims]
        return xr.Variable(self.dims, scatter(self.struck, values, self.counts.shape, fill, steps)).transpose(
            *own_order
        )


def scatter(
    index: np.ndarray, values: np.ndarray, shape: tuple[int, ...], fill: float, steps: tuple[int, ...] | None = None
) -> Any:
    """An array with ``values`` at ascending flat indices: lazy, if ``steps`` gives chunks for its first axis."""
    if steps is None:
        dense = np.full(shape, fill, values.dtype)
        dense.reshape(-1)[index] = values
        return dense
    import dask.array as da
    from dask.base import tokenize

    name, edges = f"scatter-{tokenize(index, values, shape, fill, steps)}", np.cumsum([0, *steps]) * np.prod(shape[1:])
    cuts = np.searchsorted(index, edges)
    graph = {
        (name, i, 0, 0): (scatter, index[low:high] - edges[i], values[low:high], (steps[i], *shape[1:]), fill)
        for i, (low, high) in enumerate(pairwise(cuts))
    }
    return da.Array(graph, name, (steps, *((size,) for size in shape[1:])), values.dtype)


Record = Table | Counts


def is_catalog(ds: xr.Dataset) -> bool:
    return ds.attrs.get("xclimstat_kind") == CATALOG


def read_record(
    ds: xr.Dataset, variable: str | None = None, *, label: str | None = None, period: object = None
) -> Record:
    if is_catalog(ds):
        raise InputError("This is a catalog, which has no flashes. Call the method on the result of `storms.identify`.")
    space = target_space(ds, "flashes")
    if space.is_grid:
        return _read_counts(ds, variable, label, period)
    if not space.dims:
        raise InputError("The flashes have no dimension. Select with a list, as in `ds.isel(flash=[0])`.")
    if variable is not None:
        raise InputError(f"`variable={variable!r}` names counts on a grid, but this Dataset has one flash in each row.")
    return _read_table(ds, space)


def _read_table(ds: xr.Dataset, space: Space) -> Table:
    dated = [name for name, column in ds.variables.items() if column.dims == space.dims and is_dates(column)]
    if len(dated) > 1:
        marked = [name for name in dated if name == "time" or variables.standard_name(ds[name]) == "time"]
        dated = marked or dated
    if len(dated) != 1:
        found = f"several, {listing(dated)}; drop all but one" if dated else f"none among {listing(ds.variables)}"
        raise InputError(
            f"Flashes need one variable of dates along `{space.dims[0]}`, beside their positions; found {found}. "
            "`xclimstat.read_flashes` makes such a Dataset from a file or a DataFrame."
        )
    time = ds.variables[dated[0]]
    if getattr(time.dtype, "tz", None) is not None:
        raise InputError(
            f"`{dated[0]}` has a time zone, which netCDF cannot hold. `xclimstat.read_flashes(ds.to_dataframe())` "
            "moves it to UTC."
        )
    calendar = Calendar() if time.dtype.kind == "M" else Calendar.of(load_small(time[:1]))
    return Table(ds, space, time, calendar)


def read_count_grid(
    ds: xr.Dataset, variable: str | None, label: str | None, period: object
) -> tuple[xr.DataArray, Space, Intervals]:
    """The counts on (time, *space.dims), not yet computed or checked."""
    if not target_space(ds, "counts").is_grid:
        raise InputError("This needs flash counts on a grid. Make them from flashes with `ds.storms.grid()`.")
    variable = variable or (ds["event_id"].attrs.get("counts") if "event_id" in ds else None)
    if variable is not None:
        name: str | None = variables.require(ds, variable)
    else:
        name = variables.find_optional(ds, COUNTS, among=[name for name in ds.data_vars if _is_map(ds, name)])
    if name is None:
        raise variables.not_found(ds, [COUNTS])
    units = units_of(ds[name]) or "1"
    if units.lower() not in ("flashes", "strokes") and conversion(units, "1") != (1, 0):
        raise units_error(ds[name], "a number of flashes in each cell and step", ("1",))
    ds = with_steps(ds, name)
    intervals, space = count_intervals(ds, name, label, period), require_space(ds, ds[name])
    return without_extra_dims(magnitude(ds[name]), (intervals.dim, *space.dims)), space, intervals


def _is_map(ds: xr.Dataset, name: Any) -> bool:
    """With steps, or named as counts and left with one step or none."""
    return ds[name].ndim >= (2 if str(name).lower() in _COUNT_NAMES else 3)


def with_steps(ds: xr.Dataset, counts: Any) -> xr.Dataset:
    """``ds`` with a scalar time, as ``isel(time=0)`` leaves it, made a dimension again."""
    return with_time_dim(ds, [counts, *(name for name in ("event_id", "k_distance") if name in ds.data_vars)])


def stamp_attrs(intervals: Intervals) -> dict[str, str]:
    """What the bounds say, kept on the counts too, since selecting a variable drops bounds."""
    sides = [side for side in ("start", "end") if np.array_equal(getattr(intervals, side), intervals.stamps)]
    return {"stamped_at": f"{sides[0]} of {intervals.period}"} if sides and not intervals.guessed else {}


def count_intervals(ds: xr.Dataset, name: str, label: str | None, period: object) -> Intervals:
    """Counts with no bounds start at their stamp, unless `stamp_attrs` says otherwise of these same steps."""
    dim = find_time(ds[name])
    side, _, length = str(ds[name].attrs.get("stamped_at", "")).partition(" of ")
    if side in ("start", "end") and bounds_name(ds, dim) is None:
        gaps = np.diff(read_stamps(ds, dim)[1])
        if period is None and not gaps.size:
            period = length
        if side == "start" or length == (period or duration_text(int(gaps.min()))):
            label = label or side
    intervals = read_intervals(ds, dim, label=label, period=period, instants=True)
    if label is None:
        warn_if_bounds_lost(ds, intervals, f"`{name}`", period, is_grid=True)
    return intervals


def checked_counts(block: np.ndarray, name: str) -> np.ndarray:
    if (wrong := (block < 0) | np.isinf(block)).any():
        raise InputError(
            f"`{name}` holds {block[wrong][0]:g}, which cannot be a count. If that is a code for missing, "
            f"mask it, as in `ds[{name!r}].where(ds[{name!r}] >= 0)`."
        )
    return block


def _read_counts(ds: xr.Dataset, variable: str | None, label: str | None, period: object) -> Counts:
    counts, space, intervals = read_count_grid(ds, variable, label, period)
    cells, struck, weights = int(np.prod(space.shape)), [], []
    steps = counts.data.chunksize[0] if is_lazy(counts) else max(BLOCK_BYTES // (8 * cells), 1)
    for first in range(0, len(intervals), steps):
        block = checked_counts(counts.variable[first : first + steps].values.ravel(), str(counts.name))
        struck.append(first * cells + np.flatnonzero(block > 0))
        weights.append(block[block > 0].astype(float))
    return Counts(counts, space, intervals, np.concatenate(struck), np.concatenate(weights))


def read_labels(record: Record) -> np.ndarray:
    """The event of each flash, with -1 for none."""
    if "event_id" not in record.space.ds.variables:
        raise InputError("The Dataset has no `event_id`. Find the events first, with `ds.storms.identify()`.")
    return np.nan_to_num(record.at_flashes("event_id"), nan=-1).astype(np.int64)  # `where` makes it float
