"""Fitting and predicting with the default model."""

from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg, ndimage
from scipy.spatial.distance import cdist

from ..core.blocks import is_lazy
from ..core.calendars import HOUR
from ..core.errors import InputError, warn
from ..core.fits import Effort, draw_of_member, pooled_draws, run_chains, with_diagnostics
from ..core.graphs import Graph
from ..core.grids import Grid
from ..core.locating import Plane, locate
from ..core.matching import check_overlap
from ..core.memory import refuse_if_too_large
from ..core.observed import RainOptions, read_observed
from ..core.progress import track
from ..core.rain import rain_attrs
from ..core.space import Space
from ..core.stepwise import split_chunks, steps_per_block
from ..core.stored import read_parameters, require_finite, require_variables
from ..stats import streams
from ..stats.fields import Sites, canonical_subset, correlation
from ..stats.truncated import seed_kernels
from . import dynamic_sampler as kernels
from .inputs import Gauges, Lightning, filled, read_gauges_on

_MOST_VALUES = 15_000  # on which the parameters are learnt
_LEAST_WET = 3
_WINDOW = 96  # steps that are predicted together
_SWEEPS = 150  # over the latent values of dry gauges, for each member
_ATTRS = {
    "intercept": ("mean of the latent root of rain in mm, far from lightning", "1"),
    "core_weight": ("weight of log(1 + gain * smoothed flashes)", "1"),
    "halo_weight": ("weight of the same, smoothed three times as widely", "1"),
    "width": ("standard deviation of the smoothing in space", "km"),
    "lag": ("delay of rain after lightning", "h"),
    "duration": ("standard deviation of the smoothing in time", "h"),
    "gain": ("factor on the flashes in 100 km2 and an hour", "1"),
    "spread_weight": ("growth of the log of the residual's spread with the halo", "1"),
    "residual_sd": ("standard deviation of the residual root of rain in mm, far from lightning", "1"),
    "range": ("e-folding distance of the residual's correlation", "km"),
    "nugget": ("share of the residual's variance that has no spatial correlation", "1"),
    "persistence": ("e-folding time of the residual's correlation", "h"),
}


@dataclass(frozen=True)
class _Reader:
    """Turns counts into smoothed densities at some places."""

    grid: Grid
    exposure: np.ndarray  # of each cell in a step, in 100 km² hours
    cells: np.ndarray  # (place, 4), flat as stored
    weights: np.ndarray
    own_cell: np.ndarray

    @classmethod
    def of(cls, lightning: Lightning, *places: tuple[Space, np.ndarray]) -> "_Reader":
        """Each of ``places`` is a space, and the flat indices of those wanted from it."""
        found = [(locate(lightning.space, space), index) for space, index in places]
        cells, weights = (
            np.concatenate([located.corners()[part][index] for located, index in found]) for part in (0, 1)
        )
        exposure = lightning.areas / 1e8 * lightning.intervals.step / HOUR
        return cls(
            lightning.grid.without_axes(),
            exposure,
            cells,
            weights,
            np.concatenate([located.cell[index] for located, index in found]),
        )

    def __call__(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (width, step, place) densities, and where a place's own count is unknown."""
        density = filled(self.grid.ordered(counts)) / self.exposure
        sizes = np.median(self.grid.dy) / 1000, np.median(self.grid.dx) / 1000
        ladder = np.empty((len(kernels.WIDTHS), len(counts), len(self.cells)))
        for rung, width in zip(ladder, kernels.WIDTHS):
            sds = [width / size for size in sizes]
            # Beyond the grid the flashes are unknown, not absent.
            smooth, inside = (
                ndimage.gaussian_filter(part, sds, mode="constant", axes=(-2, -1))
                for part in (density, np.ones(self.grid.shape))
            )
            rung[:] = np.einsum(
                "tpc,pc->tp", self.grid.stored(smooth / inside).reshape(len(counts), -1)[:, self.cells], self.weights
            )
        return ladder, np.isnan(counts).reshape(len(counts), -1)[:, self.own_cell]


def _stretches(lightning: Lightning, depths: np.ndarray) -> list[slice]:
    """The steps to learn from: all that have gauges or, of a long record, the stretches with the most flashes."""
    seen = np.flatnonzero(~np.isnan(depths).all(axis=1))
    margin = max(1, int(kernels.REACH * HOUR / lightning.intervals.step))
    first, stop = max(seen[0] - margin // 3, 0), min(seen[-1] + 1 + margin // 3, len(depths))
    most = max(_MOST_VALUES // depths.shape[1], 8 * margin, 72)
    if stop - first <= most:
        return [slice(first, stop)]
    flashes = lightning.counts.sum(lightning.space.dims).values + 1e-9 * np.nansum(depths, axis=1)
    score = np.where(np.isnan(depths).all(axis=1), 0, flashes + 1e-12)
    length, kept = min(4 * margin, most // 2), np.zeros(len(depths), bool)
    while kept.sum() + length <= most and score.any():
        start = int(np.convolve(score, np.ones(length), "valid").argmax())
        kept[start : start + length], score[start : start + length] = True, 0
    return [found[0] for found in ndimage.find_objects(ndimage.label(kept)[0])]


def fit(lightning: Lightning, gauges: Gauges, effort: Effort, progress: bool) -> xr.Dataset:
    # Few values make a sweep cheap, and the posterior harder to cross.
    chains = effort.settled(chains=2, thin=int(np.clip(25_000 // gauges.depths.size, 4, 10)), warmup_draws=200)
    reader = _Reader.of(lightning, (gauges.space, np.arange(gauges.depths.shape[1])))
    stretches = _stretches(lightning, gauges.depths)
    ladders, unknown = zip(*(reader(lightning.counts[stretch].values) for stretch in stretches))
    ladder = np.concatenate(ladders, axis=1)
    roots = np.where(
        np.concatenate(unknown), np.nan, np.sqrt(np.concatenate([gauges.depths[stretch] for stretch in stretches]))
    )
    if np.sum(roots > 0) < _LEAST_WET:
        raise InputError(
            f"The gauges have {np.sum(roots > 0)} wet values where the counts are known, so they cannot tell how "
            "lightning brings rain. Use `estimate`, or predict with another storm's fit and pass these as `given=`."
        )
    if not ladder.any():
        warn(
            "There are no flashes near the gauges, so the rain comes from the gauges alone, and the fit says "
            "nothing of lightning."
        )
    linked = np.repeat(np.arange(len(stretches)), [stretch.stop - stretch.start for stretch in stretches])
    points = Plane.around(lightning.space, gauges.space).kilometres(gauges.space)
    arrays = roots, ladder, linked, kernels.spectra(cdist(points, points)), lightning.intervals.step / HOUR
    draws = run_chains(kernels.sample, arrays, chains, "lightrain.dynamic", 0, progress)

    dim = lightning.intervals.dim
    # A coordinate, since ArviZ takes every data variable for a sample.
    readings = {"gauge_precip": ((dim, "gauge"), gauges.depths, rain_attrs("rain at the gauges", dim))}
    result = chains.labelled(dict(zip(_ATTRS, np.moveaxis(draws, -1, 0))), _ATTRS)
    result = result.assign_coords({**lightning.intervals.coords(), **gauges.space.coords(), **readings})
    return with_diagnostics(result.assign_attrs(steps_used=len(roots)), list(_ATTRS))


def own_gauges(fit: xr.Dataset, lightning: Lightning) -> Gauges | None:
    """The gauges that a fit holds, unless they have nothing for these steps."""
    require_variables(fit, ["gauge_precip"], "fit", "lightrain.fit")
    readings = fit.reset_coords("gauge_precip").drop_dims(["chain", "draw"]).compute(scheduler="synchronous")
    own = read_observed(readings, "fit", RainOptions("gauge_precip"))
    reported = own.intervals.start[own.table().notnull().any("site").values]
    if np.isin(lightning.intervals.start, reported).any():
        return read_gauges_on(own, lightning.space, lightning.intervals, "fit", screen=False)
    warn(
        f"The fit's gauges run from {own.intervals.extent}, so this rain is from lightning alone. Pass gauges as "
        "`given=`."
    )
    return None


@dataclass(frozen=True)
class _Ensemble:
    reader: _Reader
    sites: Sites
    restore: np.ndarray  # the index among the targets of each output position, or -1
    draws: dict[str, np.ndarray]
    hours: float
    seed: int


def _member(
    ensemble: _Ensemble, member: int, draw: dict[str, float], ladder: np.ndarray, roots: np.ndarray, stamps: np.ndarray
) -> np.ndarray:
    """(step, target) rain: a free draw of the residual, corrected by kriging from the gauges' latent values."""
    count, linked = len(ensemble.sites.targets), np.zeros(len(stamps), np.int64)
    shape = np.array(
        [np.log(draw["width"]), draw["lag"], np.log(draw["duration"]), np.log(draw["gain"]), draw["spread_weight"]]
    )
    core, halo, scale = kernels.features(ladder, linked, ensemble.hours, shape)
    mean, scale = (
        draw["intercept"] + draw["core_weight"] * core + draw["halo_weight"] * halo,
        scale * draw["residual_sd"],
    )
    length, nugget, phi = (
        kernels.tabled_range(draw["range"]),
        draw["nugget"],
        float(np.exp(-ensemble.hours / draw["persistence"])),
    )

    field, residual = ensemble.sites.field(length), np.empty_like(mean)
    for t, stamp in enumerate(stamps):
        rng = streams.generator(ensemble.seed, "lightrain.field", stamp, member)
        smooth = np.concatenate(field.draw(rng))
        shock = np.sqrt(1 - nugget) * smooth + np.sqrt(nugget) * rng.standard_normal(len(smooth))
        residual[t] = phi * residual[t - 1] + np.sqrt(1 - phi**2) * shock if t else shock
    if np.isfinite(roots).any():
        gauges = ensemble.sites.gauges
        precision = np.ascontiguousarray(
            linalg.inv((1 - nugget) * correlation(gauges, gauges, length) + nugget * np.eye(len(gauges)))
        )
        limit, free = -mean[:, count:] / scale[:, count:], residual[:, count:]
        latent = np.where(
            roots > 0, limit + roots / scale[:, count:], np.where(roots == 0, np.minimum(free, limit), free)
        )
        seed_kernels(int(streams.kernel_seeds(ensemble.seed, "lightrain.latents", stamps[0], member)))
        kernels.draw_latents(roots, limit, latent, linked, precision, phi, _SWEEPS)
        # The covariance is separable and every latent value is now known, so each step needs only its own.
        for row, weights in zip(residual, (latent - free) @ precision):
            row[:count] += (1 - nugget) * field.spread(weights)
    return np.maximum(mean + scale * residual, 0)[:, :count] ** 2


class _Window(NamedTuple):
    """Steps that are predicted together, with those on either side that bear on them."""

    depths: np.ndarray
    stamps: np.ndarray
    kept: slice


def _members(ensemble: _Ensemble, window: _Window, counts: np.ndarray, members: range) -> np.ndarray:
    """(step, member, position) rain."""
    depths, stamps, kept = window
    ladder, unknown = ensemble.reader(counts)
    count = len(ensemble.sites.targets)
    roots = np.ascontiguousarray(np.where(unknown[:, count:], np.nan, np.sqrt(depths)))
    chosen = draw_of_member(np.array(members), len(ensemble.draws["range"]))
    rain = np.full((len(stamps[kept]), len(members), count + 1), np.nan, np.float32)
    for m in np.argsort(ensemble.draws["range"][chosen]):  # members with one range share a factorisation
        draw = {name: float(values[chosen[m]]) for name, values in ensemble.draws.items()}
        rain[:, m, :-1] = np.where(
            unknown[:, :count], np.nan, _member(ensemble, members[m], draw, ladder, roots, stamps)
        )[kept]
    return rain[..., ensemble.restore]


def _by_windows(ensemble: _Ensemble, lightning: Lightning, depths: np.ndarray, members: int, progress: bool) -> Any:
    """(step, member, position) rain, lazy if the counts are."""
    counts, stamps, positions = lightning.counts.data, lightning.intervals.start, len(ensemble.restore)
    margin, lengths = max(1, int(kernels.REACH / ensemble.hours)), split_chunks([len(stamps)], _WINDOW)
    width = min(members, 25, 4 * steps_per_block(lengths[0] * positions))
    parts = [range(first, min(first + width, members)) for first in range(0, members, width)]
    windows = []
    for first, length in zip(range(0, len(stamps), _WINDOW), lengths):
        context = slice(max(first - margin, 0), first + _WINDOW + margin)
        kept = slice(first - context.start, first - context.start + length)
        windows.append((first, _Window(depths[context], stamps[context], kept), counts[context]))

    if is_lazy(counts):
        graph, blocks = Graph(), []
        shared = graph.hold(ensemble)
        for _, window, own in windows:
            inputs = shared, graph.hold(window), *graph.blocks(own.rechunk(-1))
            blocks += [graph.add(_members, *inputs, members=part) for part in parts]
        return graph.array(blocks, (lengths, tuple(map(len, parts)), (positions,)), np.float32)

    fix = "Make it lazy with `counts.chunk(time=96)`, and write it with `to_zarr`."
    refuse_if_too_large(4.0 * len(stamps) * members * positions, "The ensemble", fix)
    rain = np.empty((len(stamps), members, positions), np.float32)
    for (first, window, own), part in track(list(product(windows, parts)), "members", progress):
        rain[first : first + _WINDOW, part.start : part.stop] = _members(ensemble, window, own, part)
    return rain


def predict(
    lightning: Lightning,
    fit: xr.Dataset,
    gauges: Gauges | None,
    members: int,
    at: Space | None,
    seed: int,
    progress: bool,
) -> xr.Dataset:
    space, steps = at or lightning.space, lightning.intervals
    plane = Plane.around(lightning.space, space, *([gauges.space] if gauges else []))
    points, inside = plane.kilometres(space), locate(lightning.space, space).inside
    check_overlap(inside, lightning.space, space, "at")
    order, restore = canonical_subset(points, inside)
    places, depths, gauge_points = [(space, order)], np.zeros((len(steps), 0)), None
    if gauges is not None:
        places.append((gauges.space, np.arange(gauges.depths.shape[1])))
        depths, gauge_points = gauges.depths, plane.kilometres(gauges.space)
    units = {name: own for name, (_, own) in _ATTRS.items()}
    draws = pooled_draws(read_parameters(fit, units, ("chain", "draw"), "lightrain.fit"), units)
    require_finite(draws, "lightrain.fit")
    ensemble = _Ensemble(
        _Reader.of(lightning, *places), Sites(points[order], gauge_points), restore, draws, steps.step / HOUR, seed
    )

    rain = _by_windows(ensemble, lightning, depths, members, progress)
    return lightning.rain(rain.reshape(len(steps), members, *space.shape), "rain from lightning", at)
