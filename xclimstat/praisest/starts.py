"""The moments that forecasts start from: which they are, their wind, and the times that they lead to."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.blocks import load_small
from ..core.calendars import SECOND, Calendar, is_dates
from ..core.errors import InputError
from ..core.intervals import Intervals
from ..core.time_axis import find_time, read_stamps, time_dims
from ..core.units import convert, quantity

_FASTEST = 150.0  # m/s


def _ticks(start: Any, calendar: Calendar) -> np.ndarray:
    dates = np.asarray(start)
    try:
        if dates.dtype.kind in "biufc" or dates.ndim > 1 or dates.size == 0:
            raise ValueError("these are not dates")
        if calendar.name is None:
            ticks = calendar.ticks(pd.to_datetime(dates.ravel(), utc=True, format="mixed").tz_convert(None).values)
        else:
            texts = [date.isoformat() if hasattr(date, "isoformat") else str(date) for date in dates.ravel()]
            days = [xr.date_range(text[:19], periods=1, calendar=calendar.name, use_cftime=True)[0] for text in texts]
            ticks = calendar.ticks(np.array(days))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"`start` must be a time stamp such as '2018-07-12 06:00', or a list of them; got {str(start)[:80]}."
        ) from error
    return ((ticks + SECOND // 2) // SECOND * SECOND).reshape(dates.shape)


def find_starts(start: Any, intervals: Intervals) -> np.ndarray:
    """The indices of the stamps. One stamp gives an array with no dimension."""
    if start is None:
        return np.array(len(intervals) - 1)
    ticks = _ticks(start, intervals.calendar)
    rows = np.asarray(np.searchsorted(intervals.stamps, ticks).clip(max=len(intervals) - 1))
    if np.any(absent := intervals.stamps[rows] != ticks):
        first, last, wrong = map(intervals.calendar.text, (*intervals.stamps[[0, -1]], ticks[absent][0]))
        raise InputError(
            f"`start` has {wrong}, which is not a stamp of the recent rain; those run from {first} to {last}."
        )
    if len(np.unique(rows)) < rows.size:
        raise InputError("`start` has a stamp more than once. Keep one of each.")
    return rows


def displacements(wind: Any, starts: Intervals) -> np.ndarray:
    """(start, 2): how far the wind moves rain in a step, in km east and north."""
    if not isinstance(wind, tuple | list) or len(wind) != 2:
        raise InputError("`wind` must be a pair, towards east and towards north, such as ('10 m/s', '-2 m/s').")
    speeds = np.stack([_speeds(part, starts) for part in wind], axis=-1)
    if not np.all(np.abs(speeds) <= _FASTEST):
        raise InputError(f"`wind` holds {np.abs(speeds).max():g} m/s at a start. Check it for gaps and for its units.")
    return speeds * starts.step / SECOND / 1000


def _speeds(part: Any, starts: Intervals) -> np.ndarray:
    """One component in m/s. A series gives its last value up to each start."""
    if not isinstance(part, xr.DataArray) or (part.size == 1 and not time_dims(part)):
        return np.full(len(starts), quantity("wind", part, "m/s", "10 m/s"))
    if part.ndim != 1 or not is_dates(part[part.dims[0]].variable):
        raise InputError(f"`wind` lies on {part.dims}. Select a level and average over space, leaving only time.")
    calendar, stamps = read_stamps(part, find_time(part))
    rows = np.searchsorted(stamps, starts.end, "right") - 1
    longest = max(starts.step, 24 * 3600 * SECOND)
    if calendar.family != starts.calendar.family or np.any((rows < 0) | (starts.end - stamps[rows] > longest)):
        raise InputError(f"`wind` needs a value in the day up to each start, and those span {starts.extent}.")
    return load_small(convert(part.rename(part.name or "wind"), "m/s", "a speed"))[rows]


def time_coords(starts: Intervals, steps: int, is_many: bool) -> dict[str, Any]:
    """``start``, ``lead``, and the valid ``time`` with its bounds."""
    leads, dates = np.arange(1, steps + 1), starts.calendar.dates
    ahead = leads * starts.step
    bounds = np.stack([starts.start[:, None] + ahead, starts.end[:, None] + ahead], axis=-1)
    start_attrs = {
        "standard_name": "forecast_reference_time",
        "long_name": "stamp of the last step before the forecast",
    }
    time_attrs = {"standard_name": "time", "long_name": "valid time", "bounds": "time_bnds"}
    valid = np.unique(starts.stamps[:, None] + ahead)
    begin = valid + (starts.start[0] - starts.stamps[0])
    time_attrs |= Intervals("time", starts.calendar, valid, begin, begin + starts.step).mark()
    coords = {
        "start": xr.Variable("start", dates(starts.stamps), start_attrs),
        "lead": xr.Variable("lead", leads, {"long_name": "steps ahead", "units": "1"}),
        "time": xr.Variable(("start", "lead"), dates(starts.stamps[:, None] + ahead), time_attrs),
        "time_bnds": xr.Variable(("start", "lead", "bnds"), dates(bounds)),
    }
    return {name: coord if is_many else coord.isel(start=0, missing_dims="ignore") for name, coord in coords.items()}
