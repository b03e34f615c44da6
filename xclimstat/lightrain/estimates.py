"""The deterministic estimates: each flash's volume, on its own cell (thesis 5.8) or spread over a disc (paper 5)."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..core.blocks import is_lazy
from ..core.calendars import SECOND
from ..core.errors import warn
from ..core.progress import track
from ..storms.flashes import RADIUS, Flashes
from ..storms.gridding import cells_of
from ..storms.records import Table, read_labels, read_record, scatter
from .inputs import Lightning, read_lightning
from .ratios import Ratios

_POINTS_PER_CELL, _LEAST_POINTS, _MOST_POINTS = 25, 100, 2500  # that stand for a disc


def from_counts(lightning: Lightning, ratios: Ratios, ds: xr.Dataset, **reading: Any) -> Any:
    """(time, y, x) mm. A ratio for each class needs the events, which are found if ``ds`` lacks them."""
    volume: Any = ratios.values[0]
    if not ratios.is_one:
        if "event_id" not in ds:
            reach = max(25, 1.5 * np.max(np.maximum(lightning.grid.dx, lightning.grid.dy)) / 1000)
            window = max(2700, 2 * lightning.intervals.step // SECOND)
            ds = ds.storms.identify(f"{reach} km", f"{window} s", **reading)
        record = read_record(ds, **reading)
        assert not isinstance(record, Table)
        each = ratios.of_flashes(read_labels(record), record.weights)
        volume = record.spread(each, 0).transpose(*lightning.counts.dims).data
    return lightning.counts.data * (1000 * volume / lightning.grid.stored(lightning.areas))


def _shifted(flashes: Flashes, east: float, north: float) -> Flashes:
    """By km."""
    if not flashes.on_sphere:
        return replace(flashes, east=flashes.east + east, north=flashes.north + north)
    degrees = np.degrees(1 / RADIUS)
    lon = flashes.east + east * degrees / np.cos(np.radians(flashes.north)).clip(1e-3)
    return replace(flashes, east=lon, north=(flashes.north + north * degrees).clip(-90, 90))


def _template(table: Table, flashes: Flashes, radius: float, reach: int, **cells: Any) -> Lightning:
    """Cells and steps that hold every disc for its whole time."""
    corners = [_shifted(flashes, a * 1.02 * radius, b * 1.02 * radius) for a in (-1, 1) for b in (-1, 1)]
    east, north = (np.concatenate([getattr(corner, axis) for corner in corners]) for axis in ("east", "north"))
    ticks = np.concatenate([flashes.ticks + offset for offset in (-reach, reach - 1, 0, 0)])
    marks = ({"units": "degrees_east"}, {"units": "degrees_north"}) if flashes.on_sphere else ({"units": "km"},) * 2
    names = ("lon", "lat") if flashes.on_sphere else ("x", "y")
    coords: dict[str, Any] = {
        name: ("flash", values, attrs) for name, values, attrs in zip(names, (east, north), marks)
    }
    dates = (
        table.calendar.dates(ticks) if table.calendar.name else ticks.astype("datetime64[us]").astype("datetime64[ns]")
    )
    return read_lightning(
        xr.Dataset(coords={**coords, "time": ("flash", dates)}).storms.grid(**cells), None, None, None
    )


def from_flashes(
    table: Table, ratios: Ratios, radius: float, reach: int, progress: bool, **cells: Any
) -> tuple[Lightning, Any, float]:
    """The grid, its (time, y, x) mm, and the share of the volume that fell outside it. ``radius`` is in km."""
    from scipy import sparse

    ds = table.space.ds
    if not ratios.is_one and "event_id" not in ds:
        identified = ds.storms.identify()
        table = replace(table, ds=identified, space=replace(table.space, ds=identified))
    flashes = table.flashes()
    volume = (
        np.full(len(flashes), ratios.values[0])
        if ratios.is_one
        else ratios.of_flashes(read_labels(table), flashes.weights)
    )
    target = _template(table, flashes, radius, reach, **cells)
    areas, steps = target.grid.stored(target.areas).ravel(), target.intervals

    count = (
        int(np.clip(_POINTS_PER_CELL * np.pi * radius**2 * 1e6 / np.median(areas), _LEAST_POINTS, _MOST_POINTS)) // 2
    )
    sunflower = (
        radius * np.sqrt((np.arange(count) + 0.5) / count) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(count))
    )
    in_cell = sparse.csr_array((len(flashes), len(areas)))
    for offset in track(np.r_[sunflower, -sunflower].tolist(), "discs", progress):
        cell = cells_of(target.space, _shifted(flashes, offset.real, offset.imag))
        in_cell += sparse.csr_array(
            (volume[cell >= 0] / (2 * count), (np.flatnonzero(cell >= 0), cell[cell >= 0])), in_cell.shape
        )

    first, stop = (
        np.searchsorted(steps.end, flashes.ticks - reach, "right"),
        np.searchsorted(steps.start, flashes.ticks + reach),
    )
    spans = np.maximum(stop - first, 0)
    flash = np.repeat(np.arange(len(flashes)), spans)
    step = np.repeat(first - np.cumsum(spans) + spans, spans) + np.arange(spans.sum())
    overlap = np.minimum(steps.end[step], flashes.ticks[flash] + reach) - np.maximum(
        steps.start[step], flashes.ticks[flash] - reach
    )
    fallen = (
        (sparse.csr_array((overlap / (2 * reach), (step, flash)), (len(steps), len(flashes))) @ in_cell)
        .sorted_indices()
        .tocoo()
    )

    outside = float(1 - fallen.sum() / volume.sum()) if volume.sum() > 0 else 0.0
    if outside > 0.01:
        warn(f"{outside:.0%} of the rain falls outside the cells or the steps of `like`.")
    chunks = target.counts.data.chunks[0] if is_lazy(target.counts) else None
    index = fallen.row.astype(np.int64) * len(areas) + fallen.col
    return (
        target,
        scatter(index, 1000 * fallen.data / areas[fallen.col], target.counts.shape, 0, chunks),
        max(outside, 0),
    )
