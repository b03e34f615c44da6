"""Members of the amounts model, conditioned on the step's gauges if there are any."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg

from ..core.blocks import is_lazy
from ..core.errors import InputError, warn
from ..core.fits import draw_of_member
from ..core.locating import Plane
from ..core.matching import PlaceReader
from ..core.observed import Observed
from ..core.space import Space
from ..core.stepwise import by_members
from ..core.stored import require_attrs
from ..stats import streams
from ..stats.fields import Sites, canonical_order, canonical_subset, correlation, rounded_range
from ..stats.truncated import draw_censored, seed_kernels
from . import amounts, fitting
from .amounts_sampler import WEIGHTS
from .prepared import Prepared

_MOST_GIVEN = 2000
_SWEEPS = 60  # over the latent values of dry gauges


@dataclass(frozen=True)
class _Ensemble:
    sites: Sites
    restore: np.ndarray  # the index among the targets of each output position, or -1
    posterior: fitting.Posterior
    rungs: np.ndarray  # log delays of the rows of the covariates
    seed: int


def _mean(rows: np.ndarray, rungs: np.ndarray, draw: dict[str, float]) -> tuple[Any, np.ndarray]:
    """The latent mean, and the response R."""
    position = float(np.interp(np.log(draw["tau"]), rungs, np.arange(len(rungs))))
    low = min(int(position), len(rungs) - 2)
    root, response = rows[0], rows[2 + low] + (position - low) * (rows[3 + low] - rows[2 + low])
    columns: tuple[Any, ...] = (1, root, np.sqrt(root), rows[1], response, response * root)
    return sum(draw.get(name, 0.0) * column for name, column in zip(WEIGHTS, columns)), response


def _member(
    ensemble: _Ensemble, rows: np.ndarray, roots: np.ndarray, draw: dict[str, float], rng: np.random.Generator
) -> np.ndarray:
    count = len(ensemble.sites.targets)
    mean, response = _mean(rows, ensemble.rungs, draw)
    length, omega = rounded_range(draw["range"]), draw["source_weight_sd"]
    smooth, rough = (float(draw["residual_sd"] * np.sqrt(share)) for share in (1 - draw["nugget"], draw["nugget"]))
    field = ensemble.sites.field(length)
    at_targets, at_gauges = field.draw(rng)
    own_weight, noise = omega * rng.standard_normal(), rough * rng.standard_normal(len(mean), np.float32)

    seen = np.flatnonzero(np.isfinite(roots + mean[count:]))
    if seen.size:
        points, reach, expected = (
            ensemble.sites.gauges[seen],
            response[count + seen].astype(float),
            mean[count + seen].astype(float),
        )
        covariance = (
            smooth**2 * correlation(points, points, length)
            + rough**2 * np.eye(len(seen))
            + omega**2 * np.outer(reach, reach)
        )
        precision = linalg.inv(covariance, check_finite=False)
        latent = np.where(roots[seen] > 0, roots[seen], np.minimum(expected, -rough))
        seed_kernels(int(rng.integers(2**32)))
        draw_censored(latent, roots[seen] == 0, expected, np.ascontiguousarray(precision), 0.0, _SWEEPS)
        weights = np.zeros(len(roots))
        weights[seen] = precision @ (
            latent - expected - own_weight * reach - smooth * at_gauges[seen] - noise[count + seen]
        )
        own_weight += omega**2 * float(reach @ weights[seen])
        at_targets = at_targets + smooth * field.spread(weights)
    return np.maximum(mean[:count] + own_weight * response[:count] + smooth * at_targets + noise[:count], 0) ** 2


def _members(
    ensemble: _Ensemble, members: range, keys: np.ndarray, covariates: np.ndarray, given: np.ndarray
) -> np.ndarray:
    posterior = ensemble.posterior
    rain = np.full((len(keys), len(members), len(ensemble.restore)), np.nan, np.float32)
    for m, member in enumerate(members):  # outermost, since a member keeps its range, and so its field
        for t, (stamp, row) in enumerate(keys):
            values = posterior.draws[row, draw_of_member(member, posterior.draws.shape[1])]
            if np.isfinite(values).all():
                rng = streams.generator(ensemble.seed, "orog.predict", stamp, member)
                field = _member(
                    ensemble, covariates[t], np.sqrt(given[t]), dict(zip(posterior.names, values.tolist())), rng
                )
                rain[t, m] = np.append(field, np.float32("nan"))[ensemble.restore]
    return rain


def _given(fields: Prepared, given: Observed | None, plane: Plane) -> tuple[Any, np.ndarray, PlaceReader | None]:
    """The (step, gauge) depths on all steps of the fields, the gauges' km, and their reader."""
    if given is None:
        return np.zeros((len(fields.intervals), 0)), np.zeros((0, 2)), None
    reader, points = fields.reader(given.space, "given"), plane.kilometres(given.space)
    usable = reader.reaches
    if usable.sum() > _MOST_GIVEN and not is_lazy(given.depth):
        usable = usable & given.table().notnull().any(given.intervals.dim).values
    if usable.sum() > _MOST_GIVEN:
        raise InputError(
            f"`given` has {usable.sum()} places on the terrain, and the limit is {_MOST_GIVEN}. Thin or coarsen it, "
            "or split the terrain."
        )
    sites = np.flatnonzero(usable)[canonical_order(points[usable])]
    table, steps = fitting.on_steps(given, fields, "given")
    if absent := len(fields.intervals) - len(steps):
        warn(f"`given` has nothing for {absent} of {len(fields.intervals)} steps, which are predicted without gauges.")
    dim, every = given.intervals.dim, np.arange(len(fields.intervals))
    table = table.isel(site=sites)
    if not is_lazy(table) and table.isnull().all():
        warn("Every reading of `given` is missing in these steps, so they are predicted without gauges.")
    if absent:
        table = table.isel({dim: np.searchsorted(steps, every).clip(max=len(steps) - 1)}).where(
            xr.Variable(dim, np.isin(every, steps))
        )
    return table.astype(float).data, points[sites], reader.only(sites)


def _targets(fields: Prepared, at: Space | None, plane: Plane) -> tuple[np.ndarray, np.ndarray, PlaceReader | None]:
    """The km of the places that get rain, in a fixed order; where each output is among them; their reader."""
    if at is None:
        grid = fields.grid
        points = grid.ordered_points(plane.kilometres(fields.space))
        return points, grid.stored(np.arange(len(points), dtype=np.int32).reshape(grid.shape)).ravel(), None
    reader, points = fields.reader(at, "at"), plane.kilometres(at)
    order, restore = canonical_subset(points, reader.reaches)
    return points[order], restore, reader.only(order)


def predict(
    fields: Prepared, fit: xr.Dataset, members: int, given: Observed | None, at: Space | None, seed: int, progress: bool
) -> Any:
    """(time, member, *space) depths."""
    require_attrs(fit, ("tau_low", "tau_high"), "fit", "orog.fit")
    units = {name: own for name, (_, own) in amounts.ATTRS.items()}
    if "humidity_weight" not in (*fit.variables, *np.ravel(fit.coords.get("parameter", []))):
        fields = fields.without_humidity()
        del units["humidity_weight"]
    elif "humidity" not in fields.arrays:
        raise InputError(
            "The fit uses `humidity`, which the fields lack. Add `r` or `q` to the reanalysis, or fit without it."
        )
    posterior = fitting.read_posterior(fit, units, fields)
    rungs, tau = amounts.ladder(fit.attrs["tau_low"], fit.attrs["tau_high"]), posterior.column("tau")
    first = np.clip(np.searchsorted(rungs, np.nanmin(tau), "right") - 1, 0, len(rungs) - 2)
    rungs = rungs[first : max(first + 1, np.searchsorted(rungs, np.nanmax(tau))) + 1]

    others = [space for space in (at, given and given.space) if space]
    plane = Plane.around(fields.space, *others)
    depths, gauges, gauge_reader = _given(fields, given, plane)
    targets, restore, reader = _targets(fields, at, plane)
    readers = (reader, *([gauge_reader] if gauge_reader else []))
    reading = amounts.Reading(readers, rungs, fit.attrs["wind"] == "mean")
    rows = fields.each_step(
        amounts.covariates, reading, (2 + len(rungs), len(targets) + len(gauges)), progress=progress
    )
    ensemble = _Ensemble(Sites(targets, gauges), restore, posterior, np.log(rungs), seed)
    keys = np.stack([fields.intervals.start, posterior.rows], axis=1)
    return by_members(_members, ensemble, [keys, rows, depths], members, (at or fields.space).shape, progress=progress)
