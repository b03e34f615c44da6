"""The time axis, and the interval that each value belongs to."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from . import arguments
from .blocks import load_small
from .calendars import DAY, SECOND, Calendar, duration_text, is_dates
from .errors import InputError, listing, warn
from .units import is_per_month, quantity

_TIME_NAMES = ("time", "valid_time", "t", "date", "datetime")
_GUESSED = "The length of the intervals is the smallest gap between the stamps."


@dataclass(frozen=True)
class Intervals:
    """Stamps and half-open intervals along ``dim``, in ticks of ``calendar``."""

    dim: str
    calendar: Calendar
    stamps: np.ndarray
    start: np.ndarray
    end: np.ndarray
    from_bounds: bool = False
    guessed: bool = False  # several days long only by the smallest gap, so perhaps a selection of days

    @property
    def lengths(self) -> np.ndarray:
        return self.end - self.start

    @property
    def step(self) -> int:
        """The usual length of an interval."""
        return int(np.median(self.lengths))

    @property
    def is_monthly(self) -> bool:
        return bool(np.all((self.lengths >= 27 * DAY) & (self.lengths <= 31 * DAY)))

    @property
    def period(self) -> str:
        """The usual length, as ``period=`` takes it."""
        return "1 month" if self.is_monthly else duration_text(self.step)

    @property
    def middle(self) -> np.ndarray:
        """A tick inside each interval. Noon to noon counts with the day it starts on."""
        return self.start + (self.lengths - 1) // 2

    @property
    def extent(self) -> str:
        return f"{self.calendar.text(self.start[0])} to {self.calendar.text(self.end[-1])}"

    def __getitem__(self, index: np.ndarray | slice) -> "Intervals":
        return replace(self, stamps=self.stamps[index], start=self.start[index], end=self.end[index])

    def __len__(self) -> int:
        return len(self.stamps)

    def named(self, dim: str) -> "Intervals":
        return replace(self, dim=dim)

    def coords(self) -> dict[str, xr.Variable]:
        """The time coordinate and its bounds, for a result."""
        bounds = f"{self.dim}_bnds"
        attrs = {
            "standard_name": "time",
            "axis": "T",
            "bounds": bounds,
            **({"comment": _GUESSED} if self.guessed else {}),
        }
        if len(self) and self.step < DAY and np.array_equal(self.stamps, self.start):
            # Selecting a variable drops the bounds, and the default would be the end.
            attrs["stamped_at"] = _start_mark(self.calendar, self.stamps)
        return {
            self.dim: xr.Variable(self.dim, self.calendar.dates(self.stamps), attrs),
            bounds: xr.Variable((self.dim, "bnds"), self.calendar.dates(np.stack([self.start, self.end], 1))),
        }


def _start_mark(calendar: Calendar, stamps: np.ndarray) -> str:
    return f"start, from {calendar.text(stamps[0])} to {calendar.text(stamps[-1])}"


def is_marked_start(time: xr.DataArray, calendar: Calendar, stamps: np.ndarray) -> bool:
    """The mark names its stamps, since attributes outlive a shift of them to the intervals' ends."""
    return time.attrs.get("stamped_at") == _start_mark(calendar, stamps)


def time_dims(data: xr.Dataset | xr.DataArray) -> list[str]:
    return [str(dim) for dim in data.dims if dim in data.coords and is_dates(data[dim].variable)]


def find_time(data: xr.Dataset | xr.DataArray) -> str:
    """The name of the time dimension."""
    what = f"`{data.name}`" if isinstance(data, xr.DataArray) else "The Dataset"
    if empty := [dim for dim, size in data.sizes.items() if size == 0]:
        raise InputError(f"{what} is empty along {listing(empty)}. Check the selection that made it.")
    found = time_dims(data)
    if len(found) > 1:
        found = [dim for dim in found if data[dim].attrs.get("standard_name") == "time"] or found
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{what} has several time dimensions, {listing(found)}. Select one value of the others.")
    raise InputError(f"{what} has no dimension of dates; it has {listing(data.dims)}. {_time_advice(data)}")


def with_time_dim(ds: xr.Dataset, names: Iterable[Hashable]) -> xr.Dataset:
    """``ds`` with a scalar time, as ``isel(time=0)`` leaves it, made a dimension of ``names`` and of its bounds."""
    names = list(names)
    scalars = [str(name) for name, coord in ds.coords.items() if coord.ndim == 0 and is_dates(coord.variable)]
    dim = next((name for name in ("valid_time", "time") if name in scalars), scalars[0] if len(scalars) == 1 else None)
    if dim is None or any(c.ndim and is_dates(c.variable) for name in names for c in ds[name].coords.values()):
        return ds
    bounds = [name for name in dict.fromkeys(_bounds_names(ds, dim)) if name in ds.variables]
    expanded = {name: ds.variables[name].set_dims((dim, *ds[name].dims)) for name in (dim, *bounds, *names)}
    coords = {name: expanded.pop(name) for name in (dim, *bounds)}
    return ds.drop_vars(list(coords)).assign_coords(coords).assign(expanded)


def _time_advice(data: xr.Dataset | xr.DataArray) -> str:
    for name, coord in data.coords.items():
        if coord.ndim == 1 and is_dates(coord.variable):
            return f"Make `{name}` one with `ds.swap_dims({{{coord.dims[0]!r}: {name!r}}})`."
        if coord.ndim == 0 and is_dates(coord.variable):
            return f"To keep `{name}` a dimension, select with a list, as in `ds.isel({name}=[0])`, " + (
                f"or add it with `ds.expand_dims({name!r})`."
            )
    for dim in data.dims:
        if " since " in str(data[dim].attrs.get("units", "")):
            return f"`{dim}` is not decoded: open the file with `decode_times=True`, or use `xr.decode_cf(ds)`."
    dim = next((d for d in data.dims if str(d).lower() in (*_TIME_NAMES, "dayofyear", "month")), "time")
    values = data[dim].values if dim in data.coords else np.zeros(0)
    for pattern, form in ((r"[12]\d{3}(0[1-9]|1[0-2])[0-3]\d", "%Y%m%d"), (r"[12]\d{3}(0[1-9]|1[0-2])", "%Y%m")):
        if values.size and all(re.fullmatch(pattern, str(value)) for value in values):
            return (
                f"`{dim}` holds dates such as {values[0]}. Decode them with "
                f"`ds.assign_coords({dim}=pd.to_datetime(ds[{dim!r}].values.astype(str), format={form!r}))`."
            )
    periods = data.sizes.get(dim, "...")
    if freq := {"month": "MS", "dayofyear": "D"}.get(str(dim)):
        return (
            f"Give it dates, as in `ds.assign_coords({dim}=xr.date_range('2001', periods={periods}, freq={freq!r}))`."
        )
    return (
        f"Give it its true dates, with `ds.assign_coords({dim}=xr.date_range(start, periods={periods}, freq=step))` "
        "for the record's own start and step."
    )


def read_stamps(data: xr.Dataset | xr.DataArray, dim: str) -> tuple[Calendar, np.ndarray]:
    """The calendar and the strictly increasing ticks of a time dimension."""
    if getattr(data.indexes[dim], "tz", None) is not None:
        raise InputError(
            f"`{dim}` has a time zone, which netCDF cannot hold. Move it to UTC with "
            f"`ds.assign_coords({dim}=ds.indexes[{dim!r}].tz_convert(None))`."
        )
    dates = data[dim].values
    if dates.dtype.kind == "M" and np.isnat(dates).any():
        raise InputError(f"`{dim}` has missing dates. Drop them with `ds.sel({dim}=ds.{dim}.notnull())`.")
    valid = data.coords.get("valid_time")
    if valid is not None and dim in valid.dims and not np.array_equal(load_small(valid).squeeze(), dates.squeeze()):
        raise InputError(f"`{dim}` is when each forecast began, not when it is valid. {_valid_time_advice(valid)}")
    calendar = Calendar.of(dates)
    stamps = _to_seconds(calendar.ticks(dates))
    for wrong, problem, fix in (
        (np.diff(stamps) < 0, "goes backwards", f"Sort it with `ds.sortby({dim!r})`."),
        (np.diff(stamps) == 0, "repeats", f"Keep one of each with `ds.drop_duplicates({dim!r})`."),
    ):
        if wrong.any():
            raise InputError(f"`{dim}` {problem} at {calendar.text(stamps[wrong.argmax() + 1])}. {fix}")
    return calendar, stamps


def _valid_time_advice(valid: xr.DataArray) -> str:
    if valid.ndim == 1:
        return f"Use `ds.swap_dims({valid.dims[0]}='valid_time')`."
    return (
        f"Put the steps in one row with `ds.stack(t={valid.dims}, create_index=False).swap_dims(t='valid_time')`, "
        "and pass `accumulated=` if the rain is a running total."
    )


def _to_seconds(ticks: np.ndarray) -> np.ndarray:
    """Times stored as fractional days decode a little off the second."""
    return (ticks + SECOND // 2) // SECOND * SECOND


def _bounds_names(ds: xr.Dataset, dim: str) -> tuple[Any, ...]:
    return ds[dim].attrs.get("bounds"), ds[dim].encoding.get("bounds"), f"{dim}_bnds", f"{dim}_bounds"


def bounds_name(ds: xr.Dataset, dim: str, along: str | None = None) -> str | None:
    named = _bounds_names(ds, dim)
    return next((name for name in named if name in ds.variables and (along or dim) in ds[name].dims), None)


def _read_bounds(ds: xr.Dataset, dim: str, calendar: Calendar, stamps: np.ndarray) -> Intervals | None:
    name = bounds_name(ds, dim)
    if name is None:
        return None
    fix = f"Mend them, or drop them with `ds.drop_vars({name!r})`."
    bounds = ds[name].variable
    # ds.where() and xr.concat() spread bounds over dimensions that they do not depend on.
    spread = [d for d in bounds.dims if d != dim]
    vertex = next((d for d in spread if bounds.sizes[d] == 2 and d not in ds.coords), spread[-1] if spread else None)
    if vertex is None or bounds.sizes[vertex] != 2:
        raise InputError(f"The time bounds `{name}` have shape {bounds.shape}, not a pair for each stamp. {fix}")
    values = load_small(bounds.transpose(dim, vertex, ...)).reshape(len(stamps), 2, -1)
    present = np.asarray(xr.DataArray(values).notnull().all("dim_1"))
    values = values[np.arange(len(stamps)), :, present.argmax(axis=1)]
    if not present.any(axis=1).all() or not is_dates(values) or Calendar.of(values).family != calendar.family:
        raise InputError(f"The time bounds `{name}` are not all dates of the calendar of `{dim}`. {fix}")
    start, end = np.sort(_to_seconds(calendar.ticks(values)), axis=1).T
    if np.all(start == end):
        return None
    end = end + np.where((end - start) % (60 * SECOND) == 59 * SECOND, SECOND, 0)  # 00:00:00 to 23:59:59
    stray = (stamps < 2 * start - end) | (stamps > 2 * end - start) | (start == end)
    stray[1:] |= start[1:] < end[:-1]
    if stray.any():
        i = stray.argmax()
        raise InputError(
            f"The time bounds `{name}` overlap or do not fit their stamps: {calendar.text(stamps[i])} has "
            f"{calendar.text(start[i])} to {calendar.text(end[i])}. {fix}"
        )
    return Intervals(
        dim, calendar, stamps, start, end, from_bounds=True, guessed=ds[dim].attrs.get("comment") == _GUESSED
    )


def select_time(ds: xr.Dataset, dim: str, time: object) -> np.ndarray:
    """The indices of the steps that ``time`` names, as `sel` reads it."""
    try:
        index = xr.DataArray(np.arange(ds.sizes[dim]), {dim: ds[dim].variable}).sel({dim: time}).values.ravel()
    except (KeyError, TypeError, ValueError):
        index = np.zeros(0, int)
    if not index.size:
        raise InputError(f"`time={time!r}` is not among the steps, which run from {read_intervals(ds, dim).extent}.")
    return index


def duration(name: str, value: object, example: str = "1 day") -> int:
    """A positive duration argument, in ticks."""
    ticks = round(quantity(name, value, "s", example)) * SECOND
    if ticks <= 0:
        raise InputError(f"`{name}` must be at least a second; got {value!r}.")
    return ticks


def read_intervals(
    ds: xr.Dataset, dim: str, *, label: str | None = None, period: object = None, instants: bool = False
) -> Intervals:
    """The intervals along ``dim``, from the bounds or else from the stamps.

    Without bounds, sub-daily values end at their stamp and longer ones start at it. ``instants`` are
    readings such as temperature, which count from their stamp at any spacing. ``label`` and ``period``
    override all of that, and the bounds.
    """
    arguments.choice("label", label, (None, "start", "end"))
    calendar, stamps = read_stamps(ds, dim)
    bounded = _read_bounds(ds, dim, calendar, stamps)
    length = None if period is None else duration("period", period)
    by_month = isinstance(period, str) and is_per_month(period) and 28 * DAY <= (length or 0) <= 31 * DAY
    if bounded is not None:
        same_length = length is None or np.all(bounded.lengths == length) or (by_month and bounded.is_monthly)
        if same_length and (label is None or np.array_equal(getattr(bounded, label), stamps)):
            return bounded if length is None else replace(bounded, guessed=False)
        if label is None and np.array_equal(bounded.end, stamps):
            label = "end"
        if length is None:
            length, by_month = bounded.step, bounded.is_monthly

    elif label is None and is_marked_start(ds[dim], calendar, stamps):
        label = "start"
    elif label is None and not instants and "stamped_at" in ds[dim].attrs and np.any(np.diff(stamps) < DAY):
        warn(
            f"The stamps of `{dim}` once began their intervals, but have lost their bounds and been changed since, so "
            "they are now taken to end them. Pass the whole Dataset, or say which with the label 'start' or 'end'."
        )

    spacing = int(np.diff(stamps).min()) if len(stamps) > 1 else None
    is_inferred = length is None
    if length is None:
        if spacing is None:
            raise InputError(
                f"`{dim}` has one stamp and no bounds, so how long a value lasts is unknown. "
                "Say so, as in `period='1 day'`."
            )
        length, by_month = spacing, 28 * DAY <= spacing <= 31 * DAY and _one_each_month(calendar, stamps)
    if by_month:
        months = calendar.months(stamps - (label == "end"))
        if np.all(np.diff(months) > 0):
            return Intervals(dim, calendar, stamps, calendar.month_starts(months), calendar.month_starts(months + 1))
    if spacing is not None and length > spacing:
        raise InputError(
            f"`period` is {duration_text(length)}, but `{dim}` has stamps {duration_text(spacing)} apart, so the "
            "intervals would overlap. For running totals use `accumulated=`."
        )
    ends = label == "end" or (label is None and length < DAY and not instants)
    start = stamps - length if ends else stamps
    guessed = is_inferred and length > DAY and not instants
    if guessed:
        warn(
            f"`{dim}` has no bounds, so each value is read as lasting {duration_text(length)}, the smallest gap "
            f"between its stamps. For a selection of days pass `period='1 day'`; `period={duration_text(length)!r}` "
            "confirms totals. For an argument the keyword takes its name, as in `observed_period`."
        )
    return Intervals(dim, calendar, stamps, start, start + length, guessed=guessed)


def _one_each_month(calendar: Calendar, stamps: np.ndarray) -> bool:
    """Monthly stamps keep their place in the month; a selection of days a month or more apart does not."""
    months = calendar.months(stamps)
    since, until = stamps - calendar.month_starts(months), calendar.month_starts(months + 1) - stamps
    return bool(min(np.ptp(since), np.ptp(until)) <= 2 * DAY)
