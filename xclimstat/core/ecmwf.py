"""Rain amounts whose period the stamps do not tell, as in ECMWF's reanalyses, and running totals.

ERA5 holds one hour's rain whatever the spacing, ERA-Interim totals since the forecast began at 00 or
12 UTC, and ERA5-Land totals since midnight. No attribute says which.
"""

import numpy as np
import xarray as xr

from .blocks import is_lazy, load_small
from .calendars import DAY, HOUR, Calendar, duration_text
from .errors import InputError, warn
from .intervals import Intervals, bounds_name, duration, find_time, read_intervals, read_stamps
from .space import find_coordinate
from .units import conversion, units_of

_NAMES = ("tp", "lsp", "cp")
_NOISE = 0.01  # mm; above the step of 16-bit packing
_INTERIM_END = Calendar().ticks(np.array(["2019-09-02"], "datetime64[s]"))[0]


def read_amounts(
    ds: xr.Dataset, depth: xr.DataArray, *, label: str | None, period: object, accumulated: object
) -> tuple[xr.DataArray, Intervals]:
    """The depths (mm) in each interval, and the intervals."""
    dim = find_time(depth)
    if accumulated:
        return _difference(ds, depth, dim, period, accumulated)
    if _is_ecmwf(ds[depth.name]) and bounds_name(ds, dim) is None:
        stamps = read_stamps(ds, dim)[1]
        if period is None:
            period = _infer_period(ds, str(depth.name), stamps, per_step=accumulated is False)
        if accumulated is None:
            depth = _guard_against_running_totals(depth, dim, stamps)
    return depth, read_intervals(ds, dim, label=label, period=period)


def _is_ecmwf(array: xr.DataArray) -> bool:
    if "time: sum" in str(array.attrs.get("cell_methods", "")):
        return False
    in_metres = conversion(units_of(array) or "", "m") == (1, 0)
    return any(str(key).startswith("GRIB_") for key in array.attrs) or (in_metres and array.name in _NAMES)


def _grid_step(ds: xr.Dataset) -> float:
    lat = find_coordinate(ds, "latitude")
    if lat is None or ds[lat].ndim != 1 or ds[lat].size < 2:
        return 0.0
    return round(float(np.abs(np.diff(load_small(ds[lat]))).min()), 3)


def _infer_period(ds: xr.Dataset, name: str, stamps: np.ndarray, per_step: bool) -> str:
    spacing = int(np.diff(stamps).min()) if len(stamps) > 1 else 0
    grid_step = _grid_step(ds)
    if spacing == HOUR and (per_step or grid_step != 0.1):  # 0.1° is ERA5-Land's grid
        return "1 h"
    could_be_interim = stamps[-1] < _INTERIM_END and not {"expver", "valid_time"} & set(ds.dims)
    if spacing == 12 * HOUR and not np.any(stamps % spacing) and grid_step == 0.75 and could_be_interim:
        warn(
            f"`{name}` is read as ERA-Interim's 12-hour totals, from its 0.75° grid and its stamps. Confirm "
            "with `period='12 h'`; if it is ERA5, pass `period='1 h'`."
        )
        return "12 h"
    found = f"stamps {duration_text(spacing)} apart" if spacing else "one stamp"
    raise InputError(
        f"`{name}` looks like ECMWF rain, with {found} and no time bounds, so the period of a value cannot be "
        "told. Pass `period='1 h'` for ERA5, which holds one hour's rain at any spacing; `accumulated='12 h'` "
        "for ERA-Interim; `accumulated='1 day'` for ERA5-Land; or the period that you summed over, as in "
        f"`period='1 day'`. ECMWF's monthly means are rates: set `ds[{name!r}].attrs['units'] = 'm/day'`."
    )


def _restart(depth: np.ndarray, stamps: np.ndarray, least_evidence: int) -> int | None:
    """The time between restarts if the values (time first) behave as running totals."""
    if len(stamps) < 3 or depth.size == 0:
        return None
    change = np.diff(depth, axis=0).reshape(len(stamps) - 1, -1)
    falls, rises = np.fmin.reduce(change, axis=1) < -_NOISE, np.fmax.reduce(change, axis=1) > _NOISE
    for cycle in (DAY, 12 * HOUR):
        within = np.diff((stamps - 1) // cycle) == 0
        if falls.any() and not falls[within].any() and rises[within].sum() >= least_evidence:
            return cycle
    return None


def _refuse_running_totals(depth: np.ndarray, stamps: np.ndarray, name: str) -> np.ndarray:
    cycle = _restart(depth, stamps.ravel(), least_evidence=6)
    if cycle is not None:
        raise InputError(
            f"`{name}` only grows until it restarts every {duration_text(cycle)}: it looks like running totals. "
            f"Pass `accumulated={duration_text(cycle)!r}`, or `accumulated=False` if each value stands alone."
        )
    return depth


def _guard_against_running_totals(depth: xr.DataArray, dim: str, stamps: np.ndarray) -> xr.DataArray:
    first = depth.transpose(dim, ...)
    if not is_lazy(depth):
        _refuse_running_totals(first.values, stamps, str(depth.name))
        return depth
    import dask.array as da

    axes = tuple(range(depth.ndim))
    lazy_stamps = da.from_array(stamps, chunks=first.data.chunks[:1])
    guarded = da.blockwise(
        _refuse_running_totals,
        axes,
        first.data,
        axes,
        lazy_stamps,
        (0,),
        str(depth.name),
        None,
        meta=first.data._meta,
    )
    return first.copy(deep=False, data=guarded).transpose(*depth.dims)


def _difference(
    ds: xr.Dataset, depth: xr.DataArray, dim: str, period: object, accumulated: object
) -> tuple[xr.DataArray, Intervals]:
    """Running totals, which restart at multiples of a cycle from 00 UTC, as the amount in each step."""
    calendar, stamps = read_stamps(ds, dim)
    if accumulated is True:
        sample = load_small(depth.transpose(dim, ...)[:1000])
        cycle = _restart(sample, stamps[:1000], least_evidence=1)
        if cycle is None:
            raise InputError(
                f"The values of `{depth.name}` do not show when its totals restart. Pass `accumulated='12 h'` for "
                "ERA-Interim or `accumulated='1 day'` for ERA5-Land, or drop it if they are not running totals."
            )
    else:
        cycle = duration("accumulated", accumulated, "12 h")
    began = (stamps - 1) // cycle * cycle
    spacing = int(np.diff(stamps).min()) if len(stamps) > 1 else cycle
    step = spacing if period is None else duration("period", period)
    step = min(step, spacing, int((stamps - began).max()))
    is_first = stamps - began == step
    follows = np.r_[False, np.diff(stamps) == step] & (stamps - began > step)
    before = depth.shift({dim: 1}).where(xr.Variable(dim, follows))
    amounts = depth - before.where(xr.Variable(dim, ~is_first), 0)
    return amounts, Intervals(dim, calendar, stamps, stamps - step, stamps)
