"""Fitting and predicting with the paper's models."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from ..core import arguments
from ..core.blocks import is_lazy
from ..core.calendars import SECOND, Calendar, duration_text
from ..core.errors import InputError, listing, warn
from ..core.fits import Effort, draw_of_member, pooled_draws, run_chains, with_diagnostics
from ..core.grids import Grid
from ..core.intervals import Intervals, read_intervals
from ..core.locating import Plane
from ..core.matching import PlaceReader
from ..core.memory import refuse_if_too_large
from ..core.space import Space
from ..core.stepwise import by_members
from ..core.stored import check_stored, read_parameters, require_attrs, require_finite, require_variables
from ..core.time_axis import find_time, time_dims
from ..core.units import quantity
from ..stats import streams
from . import paper_mean, paper_sampler
from .car import Car
from .inputs import Gauges, Lightning, by_cell, filled
from .paper_mean import FORMS, Terms
from .ratios import Ratios

_CLASS = 0.2  # mm; the width of the classes of Table 5
_ATTRS = {
    "alpha": "autoregression of T",
    "tau_eta": "precision of the shocks of T",
    "tau_s": "precision of S",
    "rho": "spatial dependence of S",
    "tau": "precision of log(1 + rain in mm)",
    "kappa": "decay of a flash's rain, for each step",
    "b1": "factor of the decay before the peak",
    "b2": "factor of the decay after the peak",
    "deviance": "deviance given T and S",
}
_STORED = ("memory", "lag_steps", "neighbors", "class_ratios", "class_limits", "grid_corners")
_RATE_NAMES = {0: (), 1: ("kappa",), 2: ("b1", "b2")}


@dataclass(frozen=True)
class Model:
    name: str
    memory: bool
    lag: int  # steps
    neighbors: int
    ratios: Ratios
    peak: int | None = None  # in ticks, with V₁/V and V₂/V, for a record that is one catalogued event
    speeds: tuple[float, float] = (1.0, 1.0)

    def stored(self) -> dict[str, Any]:
        known = {} if self.peak is None else {"peak_seconds": self.peak // SECOND, "speed_ratios": list(self.speeds)}
        sizes = {"class_ratios": self.ratios.values, "class_limits": self.ratios.limits}
        return {"memory": self.memory, "lag_steps": self.lag, "neighbors": self.neighbors, **sizes, **known}

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> "Model":
        ratios = Ratios(np.asarray(attrs["class_ratios"]), np.asarray(attrs["class_limits"]))
        peak = int(attrs["peak_seconds"]) * SECOND if "peak_seconds" in attrs else None
        first, second = attrs.get("speed_ratios", (1.0, 1.0))
        return cls(
            attrs["model"],
            bool(attrs["memory"]),
            int(attrs["lag_steps"]),
            int(attrs["neighbors"]),
            ratios,
            peak,
            (first, second),
        )

    def terms(self, lightning: Lightning) -> tuple[Terms, np.ndarray]:
        """For every cell in working order, and where the count is unknown."""
        fix = "Select one storm, or use `model='dynamic'`."
        refuse_if_too_large(100 * float(lightning.counts.size), "The paper's models on these counts", fix)
        raw = lightning.grid.ordered(lightning.counts.values)
        counts, steps, form = filled(raw), lightning.intervals, FORMS[self.name]
        counts = np.pad(counts, [(self.lag, 0), (0, 0), (0, 0)])[: len(counts)]
        totals = counts.sum(axis=(1, 2))
        points = lightning.grid.ordered_points(Plane.around(lightning.space).kilometres(lightning.space))
        parts = []
        for event in paper_mean.events(totals, steps.step) if self.peak is None else [slice(None)]:
            own = counts[event]
            peak = (
                int(totals[event].argmax())
                if self.peak is None
                else int(np.searchsorted(steps.end, self.peak, "right")) + self.lag
            )
            speeds = (
                self.speeds
                if self.peak is not None
                else paper_mean.speed_ratios(own.reshape(len(own), -1), points, peak)
            )
            factor = 1000 * self.ratios.of_size(own.sum()) / lightning.areas.ravel()
            parts.append(
                paper_mean.event_terms(
                    own,
                    factor,
                    form,
                    steps.step,
                    peak,
                    speeds if form.rates == 2 else (1, 1),
                    self.memory,
                    self.neighbors,
                )
            )
        return paper_mean.joined(parts), np.isnan(raw).reshape(len(raw), -1)


def read_lag(lag: Any, intervals: Intervals) -> int:
    step = intervals.step
    steps = int(lag) if isinstance(lag, Integral) else quantity("lag", lag, "s", "15 min") * SECOND / step
    if abs(steps - round(steps)) > 1e-9 or not 0 <= steps < len(intervals):
        raise InputError(
            f"`lag` must be a whole number of steps of {duration_text(step)}, shorter than the record; got {lag!r}."
        )
    return round(steps)


def read_event(event: xr.Dataset | None) -> tuple[Any, ...]:
    """The `Model.peak` and `Model.speeds` of one catalogued event."""
    if event is None:
        return ()
    names = ["peak", "speed_charging", "speed_dissipating", "speed"]
    require_variables(
        check_stored(event, "storms.catalog", "event", "storms.catalog"), names, "event", "storms.catalog"
    )
    if event["peak"].size != 1:
        raise InputError(f"`event` has {event['peak'].size} events. Select one, as in `catalog.sel(event=0)`.")
    peak, *parts, whole = (event[name].values.ravel() for name in names)
    return int(Calendar.of(peak).ticks(peak)[0]), tuple(
        float(part[0] / whole[0]) if part > 0 and whole > 0 else 1.0 for part in parts
    )


def read_priors(priors: Mapping[str, Any] | None) -> np.ndarray:
    if unknown := set(priors or {}) - set(paper_sampler.PRIORS):
        raise InputError(f"`priors` has the keys {listing(unknown)}. It takes {listing(paper_sampler.PRIORS)}.")
    rows = []
    for name, pair in {**paper_sampler.PRIORS, **(priors or {})}.items():
        if np.shape(pair) != (2,):
            raise InputError(
                f"`priors[{name!r}]` must be a pair: mean and sd for 'alpha', else shape and rate; got {pair!r}."
            )
        first = arguments.number if name == "alpha" else arguments.positive
        rows.append((first(f"priors[{name!r}]", pair[0]), arguments.positive(f"priors[{name!r}]", pair[1])))
    return np.array(rows)


def transformed(depths: np.ndarray) -> np.ndarray:
    """Y: below 1 mm rain takes the middle of its class."""
    classes = np.floor(depths / _CLASS + 1e-4)
    return np.log1p(np.where(classes < 5, (classes + 0.5) * _CLASS, depths))


def fit(
    lightning: Lightning, gauges: Gauges, model: Model, priors: np.ndarray, effort: Effort, progress: bool
) -> xr.Dataset:
    chains = effort.settled(chains=4, thin=4, warmup_draws=200)
    grid, form, dim = lightning.grid, FORMS[model.name], lightning.intervals.dim
    working = grid.stored(np.arange(np.prod(grid.shape)).reshape(grid.shape)).ravel()
    depths, cells = by_cell(gauges.depths, working[gauges.located(lightning).cell])
    terms, unknown = model.terms(lightning)
    y, car = np.where(unknown[:, cells], np.nan, transformed(depths)), Car(grid.shape, model.neighbors, cells)
    if len(y) < 3 or np.isnan(y).all():
        raise InputError(
            f"The gauges meet known counts in {np.sum(~np.isnan(y).all(axis=1))} of {len(y)} steps. A fit "
            "needs three steps."
        )
    if not np.any(depths > 0) and np.nansum(lightning.counts.values) > 0:
        warn(
            "Every gauge is dry. The paper's models cannot lower the rain of a flash, so they take that for noise, "
            "and still predict rain where there is lightning."
        )
    refuse_if_too_large(16.0 * chains.chains * chains.draws * sum(y.shape), "The draws of T and S", "Lower `draws`.")
    arrays = y, terms.at(cells).arrays, car.spectra(), priors, form.rates
    draws = run_chains(paper_sampler.sample, arrays, chains, "lightrain.paper", 0, progress)

    named = dict(zip(paper_sampler.PARAMETERS, np.moveaxis(draws, -1, 0)))
    named["rho"] = named["rho"] * car.bound
    named |= dict(zip(_RATE_NAMES[form.rates], (named["rate_before"], named["rate_after"])))
    scalars = {
        name: (("chain", "draw"), named[name], {"long_name": text, "units": "1"})
        for name, text in _ATTRS.items()
        if name in named
    }
    temporal, spatial = np.split(draws[..., len(paper_sampler.PARAMETERS) :].astype(np.float32), [len(y)], axis=-1)
    effects = {
        "temporal_effect": (("chain", "draw", dim), temporal, {"long_name": "T", "units": "1"}),
        "spatial_effect": (
            ("chain", "draw", "cell"),
            spatial,
            {"long_name": "S at the cells with gauges", "units": "1"},
        ),
    }
    deviance = named["deviance"]
    coords = {
        "cell": ("cell", cells, {"long_name": "flat index of the cell, counted from the south-west corner"}),
        "dic": (
            (),
            deviance.mean() + deviance.var() / 2,
            {"long_name": "deviance information criterion", "units": "1"},
        ),
    }
    result = xr.Dataset({**scalars, **effects}, {**chains.coords(), **lightning.intervals.coords(), **coords})
    result.attrs = {**model.stored(), "grid_corners": _corners(lightning)}
    return with_diagnostics(result, [name for name in scalars if name != "deviance"])


def _corners(lightning: Lightning) -> np.ndarray:
    """Enough to know the grid again."""
    east, north = (lightning.grid.ordered(part)[[0, -1], [0, -1]] for part in lightning.space.plane)
    return np.r_[lightning.grid.shape, np.cos(np.radians(east)) if lightning.space.lonlat else east, north]


@dataclass(frozen=True)
class _Ensemble:
    terms: Terms
    unknown: np.ndarray
    draws: dict[str, np.ndarray]
    car: Car
    grid: Grid
    reader: PlaceReader | None
    stamps: np.ndarray
    seed: int


def _rates(draws: Mapping[str, Any], index: Any) -> tuple[float, float]:
    first, second = (
        float(np.median(draws[own][index] if own in draws else draws["kappa"][index] if "kappa" in draws else 1))
        for own in ("b1", "b2")
    )
    return first, second


def _members(ensemble: _Ensemble, members: range, steps: np.ndarray) -> np.ndarray:
    draws, grid, terms = ensemble.draws, ensemble.grid, ensemble.terms
    context = np.flatnonzero(np.isin(terms.spell, terms.spell[steps]))
    of_cells, of_steps = (np.ascontiguousarray(np.take(array, context, axis=1)) for array in terms.arrays)
    chosen = draw_of_member(np.array(members), len(draws["tau"]))
    fields, rates, mu = {}, None, np.zeros(0)
    for m in np.argsort(draws["rho"][chosen]):  # members with one ρ share a factorisation
        member, i = members[m], chosen[m]
        if rates != (rates := _rates(draws, i)):
            mu = paper_mean.mean(of_cells, of_steps, *rates)[np.searchsorted(context, steps)]
        rng = streams.generator(ensemble.seed, "lightrain.car", member)
        spatial = ensemble.car.complete(draws["spatial_effect"][i], draws["rho"][i], draws["tau_s"][i], rng)
        noise = [
            streams.generator(ensemble.seed, "lightrain.noise", ensemble.stamps[t], member).standard_normal(
                len(spatial)
            )
            for t in steps
        ]
        rain = np.expm1(
            np.minimum(mu + draws["temporal_effect"][i, steps, None] + spatial + noise / np.sqrt(draws["tau"][i]), 50)
        )
        rain = np.where(ensemble.unknown[steps], np.nan, np.where(rain < _CLASS, 0, rain)).reshape(-1, *grid.shape)
        fields[m] = (
            grid.stored(rain) if ensemble.reader is None else np.array([ensemble.reader(field) for field in rain])
        )
    return np.stack([fields[m].astype(np.float32) for m in range(len(members))], axis=1)


def predict(
    lightning: Lightning, fit: xr.Dataset, members: int, at: Space | None, seed: int, progress: bool
) -> xr.Dataset:
    own = "tau", "tau_s", "rho", *_RATE_NAMES[FORMS[fit.attrs["model"]].rates]
    units = dict.fromkeys([*own, "temporal_effect", "spatial_effect"], "1")
    fit = read_parameters(fit, units, ("chain", "draw", "cell", *time_dims(fit)), "lightrain.fit")
    require_variables(fit, ["cell"], "fit", "lightrain.fit")
    require_attrs(fit, _STORED, "fit", "lightrain.fit")
    if fit["temporal_effect"].ndim < 3 or "cell" not in fit.dims:
        raise InputError("`fit` has lost its steps or its cells. Select or average only along `chain` and `draw`.")
    fitted = read_intervals(fit, find_time(fit))
    lightning = lightning.regular(fitted)
    same_cells = np.allclose(_corners(lightning), fit.attrs["grid_corners"], atol=1e-4)
    if not same_cells or not np.array_equal(lightning.intervals.start, fitted.start):
        found = f"run from {lightning.intervals.extent}" if same_cells else "are on other cells"
        raise InputError(
            f"The paper's models serve only the cells and steps that they were fitted on, from {fitted.extent}; these "
            f"counts {found}. Predict from the same counts, and select afterwards."
        )
    model, grid = Model.of(fit.attrs), lightning.grid
    terms, unknown = model.terms(lightning)
    draws = pooled_draws(fit, units)
    require_finite(draws, "lightrain.fit")
    car = Car(grid.shape, model.neighbors, fit["cell"].values)
    reader = PlaceReader.of(lightning.space, grid, at, "at") if at else None
    ensemble = _Ensemble(terms, unknown, draws, car, grid.without_axes(), reader, fitted.start, seed)
    steps: Any = xr.Variable("step", np.arange(len(fitted)))
    steps = steps.chunk(-1) if is_lazy(lightning.counts) else steps
    rain = by_members(_members, ensemble, [steps.data], members, (at or lightning.space).shape, progress=progress)
    result = lightning.rain(rain, "rain from lightning", at)
    if at is None:
        mu = np.where(unknown, np.nan, paper_mean.mean(*terms.arrays, *_rates(draws, slice(None)))).reshape(
            -1, *grid.shape
        )
        attrs = {"long_name": "mu, the lightning's part of log(1 + rain in mm), at the median decay", "units": "1"}
        result["lightning_mean"] = xr.Variable(lightning.counts.dims, grid.stored(mu), attrs).transpose(*lightning.dims)
    return result
