"""Observed rain, at stations or on a grid, as an argument."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass

import xarray as xr

from . import variables
from .errors import InputError, listing
from .intervals import Intervals
from .rain import period_beside, read_rain
from .space import Space, require_space
from .time_axis import bounds_name, find_time, with_time_dim


@dataclass(frozen=True)
class Observed:
    depth: xr.DataArray  # mm, on (time, *space.dims)
    intervals: Intervals
    space: Space

    def table(self) -> xr.Variable:
        """The depths on (time, "site"), with a grid flattened."""
        return xr.Variable((self.intervals.dim, "site"), self.depth.data.reshape(len(self.intervals), -1))


def find_rain(ds: xr.Dataset, variable: str | None, argument: str = "variable") -> str:
    if variable is not None:
        return variables.require(ds, variable, argument)
    measured = [name for name, array in ds.data_vars.items() if array.ndim and array.dtype.kind in "fiu"]
    name = variables.find_optional(ds, variables.RAIN, argument, measured)
    only = ds[measured[0]] if len(measured) == 1 else None
    if name is None and only is not None and not variables.standard_name(only) and not variables.is_other_water(only):
        return str(only.name)  # the only candidate; its units are checked when it is read
    if name is None:
        raise variables.not_found(ds, [variables.RAIN], argument)
    return name


def without_extra_dims(array: xr.DataArray, kept: tuple[str, ...]) -> xr.DataArray:
    """``array`` on exactly these dimensions. Others of length one are dropped, and longer ones refused."""
    extra = [dim for dim in array.dims if dim not in kept]
    if longer := [dim for dim in extra if array.sizes[dim] > 1]:
        raise InputError(
            f"`{array.name}` has {listing(longer)} besides {listing(kept)}. Select one value, as in "
            f"`ds.isel({longer[0]}=0)`, and repeat the call for the others."
        )
    return array.isel(dict.fromkeys(extra, 0)).transpose(*kept)


@contextlib.contextmanager
def keywords_for(argument: str, keywords: tuple[str, ...] = ("period", "label")) -> Iterator[None]:
    """Make the advice in errors name ``<argument>_period`` and the like, while that argument is read."""
    try:
        yield
    except InputError as error:
        error.args = (re.sub(f"`({'|'.join(keywords)})(?=[=`])", rf"`{argument}_\1", str(error)),)
        raise


def read_observed(
    data: object,
    argument: str,
    variable: str | None = None,
    *,
    label: str | None = None,
    period: object = None,
    lone_period: object = None,
    beside: Intervals | None = None,
) -> Observed:
    """``argument`` names the data in errors; ``<argument>_variable`` is the keyword that picks its variable.

    ``lone_period`` is the period of a single stamp that has no bounds. ``beside`` are the steps that the data
    are to meet, which settle that and more: see `period_beside`.
    """
    ds = variables.as_dataset(data, argument)
    name = find_rain(ds, variable, f"{argument}_variable")
    ds = with_time_dim(ds, [name])
    dim = find_time(ds[name])
    if period is None and beside is not None:
        period = period_beside(ds, name, beside)
    if period is None and ds.sizes[dim] == 1 and bounds_name(ds, dim) is None:
        period = lone_period
    depth, intervals = read_rain(ds, name, label=label, period=period)
    space = require_space(ds, ds[name])
    if not space.dims:
        raise InputError(
            f"`{argument}` is one station with no dimension. Select it with a list, as in `isel(station=[0])`."
        )
    return Observed(without_extra_dims(depth, (intervals.dim, *space.dims)), intervals, space)
