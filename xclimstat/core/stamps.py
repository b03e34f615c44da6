"""Warnings for stamps with no bounds, where the usual reading of them is in doubt."""

import numpy as np
import xarray as xr

from .calendars import DAY, HOUR, duration_text
from .errors import warn
from .intervals import Intervals, is_marked_start


def warn_if_bounds_lost(data: xr.Dataset | xr.DataArray, steps: Intervals, what: str, keyword: str) -> None:
    """For sub-daily data that are stamped at either end in practice, and name bounds that they no longer have."""
    time = data[steps.dim]
    named = time.attrs.get("bounds") or time.encoding.get("bounds")
    if named and not steps.from_bounds and steps.step < DAY and not is_marked_start(time, steps.calendar, steps.stamps):
        side = "start" if steps.stamps[0] == steps.start[0] else "end"
        warn(
            f"{what} has lost its time bounds `{named}`, so each value is taken to {side} at its stamp. Keep them, "
            f"by passing the whole Dataset, or say which with `{keyword}='start'` or `{keyword}='end'`."
        )


def warn_if_selection(steps: Intervals, other: Intervals, what: str, keyword: str) -> None:
    """For a selection whose stamps may not tell its steps: few are in a row, or a lone one took those of ``other``."""
    if steps.from_bounds or steps.guessed or steps.is_monthly:
        return
    if len(steps) == 1 and len(other) > 1 and steps.step < HOUR:  # it could as well be an hour's total
        warn(
            f"{what} has one stamp and no time bounds, so it is read as lasting {steps.period}, like the data that "
            f"it meets. Confirm that with `{keyword}={steps.period!r}`, or pass its own."
        )
    elif len(steps) > 2 and steps.step > other.step and np.mean(np.diff(steps.stamps) == steps.step) <= 0.5:
        warn(
            f"{what} has no time bounds and uneven stamps, so each value is read as lasting "
            f"{duration_text(steps.step)}, the smallest gap. For a selection of steps pass "
            f"`{keyword}={other.period!r}`; `{keyword}={steps.period!r}` confirms totals."
        )
