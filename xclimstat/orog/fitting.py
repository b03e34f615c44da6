"""What the two fits share: pairing fields with observations, the length of the chains, and reading a fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..core.alignment import sum_into
from ..core.blocks import is_lazy
from ..core.calendars import SECOND, duration_text
from ..core.errors import InputError, warn
from ..core.fits import Chains, Effort, pooled_draws
from ..core.intervals import read_intervals
from ..core.matching import PlaceReader
from ..core.memory import refuse_if_too_large
from ..core.observed import Observed
from ..core.progress import track
from ..core.stored import read_parameters, require_finite
from ..core.time_axis import time_dims
from .prepared import Prepared

FEWER_VALUES = "Select a region or fewer steps of it, or thin a grid, as in `observed.thin(lat=4, lon=4)`."


def on_steps(observed: Observed, fields: Prepared, argument: str) -> tuple[xr.Variable, np.ndarray]:
    """The observations as (time, site) on the steps of the fields that they cover, and those steps' indices."""
    if observed.intervals.step > 1.15 * fields.intervals.step:
        if observed.intervals.is_monthly:
            raise InputError(
                f"`{argument}` is monthly, and the fields have steps of {fields.intervals.period}. They cannot be "
                "summed to calendar months, since the model follows each step's wind. Use daily or shorter "
                "observations, or `downscale` with none; `verify` can score that against monthly totals."
            )
        step = duration_text(observed.intervals.step)
        raise InputError(
            f"`{argument}` has steps of {step}, and the fields of {duration_text(fields.intervals.step)}. Prepare them "
            f"with `freq={step!r}`, and `day_start=` if the gauges' day does not start at 00 UTC. If `{argument}` is a "
            f"selection of steps, pass `{argument}_period={fields.intervals.period!r}`."
        )
    return sum_into(observed.table(), observed.intervals, fields.intervals, f"`{argument}` and the fields")


def paired(fields: Prepared, observed: Observed) -> tuple[Prepared, np.ndarray, PlaceReader]:
    """The steps that have observations, their (step, site) depths, and the reader of fields at those sites."""
    observed.space.require_memory(100, "`observed`")
    reader = fields.reader(observed.space, "observed")
    table, steps = on_steps(observed, fields, "observed")
    refuse_if_too_large(9.0 * table.size, "The values of `observed`", FEWER_VALUES)
    depths = np.where(reader.reaches, table.values, np.nan)
    has_data = ~np.isnan(depths).all(axis=1)
    if not has_data.any():
        raise InputError(f"`observed` is all missing where it meets the fields, from {fields.intervals[steps].extent}.")
    return fields[steps[has_data]], depths[has_data], reader


def computed(array: Any, description: str, progress: bool) -> np.ndarray:
    """Compute (time, ...) in some parts, so that the bar moves."""
    if not is_lazy(array):
        return array
    parts = np.array_split(np.arange(array.numblocks[0]), max(1, min(10, array.numblocks[0] // 16)))
    return np.concatenate(
        [array.blocks[part[0] : part[-1] + 1].compute() for part in track(parts, description, progress)]
    )


def chains_for(effort: Effort, values: int, most_thin: int, least_thin: int = 1) -> Chains:
    """Few values make a sweep cheap and the posterior awkward, so they get more sweeps."""
    thin = int(np.clip(20_000 // max(values, 1), least_thin, most_thin))
    return effort.settled(2 if values > 50_000 else 4, thin, warmup_draws=100)


@dataclass(frozen=True)
class Posterior:
    """A fit's draws for the steps of some fields, as (step, draw, parameter); a pooled fit has one row."""

    names: tuple[str, ...]
    draws: np.ndarray
    rows: np.ndarray  # of each step of the fields

    def column(self, name: str) -> np.ndarray:
        return self.draws[..., self.names.index(name)]


def read_posterior(fit: xr.Dataset, units: dict[str, str], fields: Prepared) -> Posterior:
    names, steps = tuple(units), time_dims(fit)[:1]
    fit = read_parameters(fit, units, ("chain", "draw", *steps), "orog.fit")
    step, own = fields.intervals.step, int(fit.attrs["step_seconds"]) * SECOND
    if abs(step - own) > 0.11 * own:
        raise InputError(
            f"The fit is for steps of {duration_text(own)}, and the fields have {duration_text(step)}. Prepare "
            f"them with `freq={duration_text(own)!r}`, or fit again."
        )
    fitted, found = (ds.attrs.get("prepare_smoothing") for ds in (fit, fields.ds))
    if fitted and found and fitted != found:
        warn(
            f"The fit was made with smoothing {fitted}, and these fields with {found}, so its weights may not "
            "suit them."
        )
    fitted, found = (ds.attrs.get("prepare_rain") for ds in (fit, fields.ds))
    if fitted and found and fitted != found:
        warn(
            f"The fit was made with {fitted} precipitation, and these fields with {found}, so the amounts will be "
            "biased. Choose the same in `prepare`, as in `variable='tp'`."
        )
    pooled = pooled_draws(fit, names)
    draws = np.stack(list(pooled.values()), axis=-1)
    if draws.ndim == 2:
        require_finite(pooled, "orog.fit")
        return Posterior(names, draws[None], np.zeros(len(fields.intervals), int))
    fitted_steps = read_intervals(fit, steps[0])
    rows = np.searchsorted(fitted_steps.start, fields.intervals.start).clip(max=len(fitted_steps) - 1)
    if np.any(absent := fitted_steps.start[rows] != fields.intervals.start):
        raise InputError(
            f"The fit is of single steps from {fitted_steps.extent}, and has none for "
            f"{fields.intervals[absent][:1].extent}. Select its steps with `fields.sel(time=fit.time)`, or fit "
            "with `per_step=False`."
        )
    return Posterior(names, draws.swapaxes(0, 1), rows)
