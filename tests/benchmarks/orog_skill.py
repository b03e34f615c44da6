"""Skill of .orog over Iberia: python tests/benchmarks/orog_skill.py [gauges | grid]"""

import harness  # isort: skip

import numpy as np
import xarray as xr

import xclimstat

FITTED, SCORED = slice("1990", "1999"), slice("2000", "2009")


def load(name):
    return xr.load_dataset(harness.data_folder() / "orog" / "iberia" / f"{name}.nc")


def show(label, rain, observed):
    s = xclimstat.verify(rain.compute(), observed)
    numbers = f"{s.crps:.3f} | {s.mae:.3f} | {s.rmse:.2f} | {s.relative_bias:+.0%} | {s.above_95:.1%}"
    print(f"| {label} | {numbers} |", flush=True)


def gauges():
    era, dem, observed = load("reanalysis"), load("dem"), load("gauges")
    training, held_out = observed.sel(station=~observed.holdout), observed.sel(station=observed.holdout)
    fields = era.orog.prepare(dem, layer="850 hPa")
    flat = era.orog.prepare(xr.zeros_like(dem).coarsen(lat=4, lon=4).mean(), layer="850 hPa")
    fields.orog.fit(training.isel(time=slice(60)), seed=0)
    seconds, fit = harness.timed(lambda: fields.orog.fit(training.sel(time=FITTED), seed=0))
    print(f"ten-year fit: {seconds:.0f} s, R-hat {fit.rhat.max():.3f}, {fit.ess.min():.0f} effective draws")
    print({name: round(float(fit[name].mean()), 3) for name in fit.data_vars})
    without = flat.orog.fit(training.sel(time=FITTED), seed=0)
    thesis = fields.orog.fit(training.sel(time=FITTED).thin(time=7), "occurrence", observed_period="1 day", seed=0)

    print("2000-2009, no gauges given\n| method | CRPS | MAE | RMSE | total | above 95 % |")
    later = fields.sel(time=SCORED)
    show("default", later.orog.predict(fit, at=held_out, seed=0), held_out)
    show("default on flat terrain", flat.sel(time=SCORED).orog.predict(without, at=held_out, seed=0), held_out)
    show("no observations", era.sel(time=SCORED).orog.downscale(dem, layer="850 hPa", at=held_out), held_out)
    show("bilinear", era.tp.sel(time=SCORED).interp(lat=held_out.lat, lon=held_out.lon), held_out)

    print("the 100 wettest days")
    wettest = fields.isel(time=np.sort(np.argsort(training.pr.mean("station").values)[-100:])).compute()
    show("default, given the gauges", wettest.orog.predict(fit, 100, training, held_out, seed=0), held_out)
    show(
        "the same on flat terrain",
        flat.sel(time=wettest.time).orog.predict(without, 100, training, held_out, seed=0),
        held_out,
    )
    show("thin-plate spline", wettest.orog.spline(training, held_out), held_out)
    each_day = wettest.orog.fit(training, "occurrence", per_step=True, seed=0, draws=200)
    show("thesis, fitted on each day", wettest.orog.predict(each_day, 20, at=held_out, seed=0), held_out)
    show("default, no gauges given", wettest.orog.predict(fit, 100, at=held_out, seed=0), held_out)
    show("Smith", wettest.orog.smith(), held_out)
    show("Smith with dynamics", wettest.orog.smith(dynamics=True), held_out)

    print("every tenth day of 2000-2009")
    some = later.thin(time=10).compute()
    show("default", some.orog.predict(fit, at=held_out, seed=0), held_out)
    show("thesis, pooled", some.orog.predict(thesis, 10, at=held_out, seed=0), held_out)
    show("Smith", some.orog.smith(), held_out)
    show("Smith with dynamics", some.orog.smith(dynamics=True), held_out)


def grid():
    era, observed = load("reanalysis"), load("observed_grid")
    fields = era.orog.prepare(load("dem"), layer="850 hPa")
    fit = fields.orog.fit(observed.pr.where(~observed.holdout).sel(time=slice("1990", "1997")), seed=0)
    print(f"E-OBS winters to 1997: R-hat {fit.rhat.max():.3f}, {fit.ess.min():.0f} effective draws")
    held_out = observed.pr.where(observed.holdout).sel(time=slice("1998", None))
    later = fields.sel(time=held_out.time)
    show("default", later.orog.predict(fit, 20, at=held_out, seed=0), held_out)
    show("bilinear", later[["large_scale"]], held_out)
    for years in (slice("1990", "1997"), slice("1998", None)):  # whether a bias belongs to the years or to the cells
        for cells, mask in {"fitted": ~observed.holdout, "held-out": observed.holdout}.items():
            truth = observed.pr.where(mask).sel(time=years)
            own = fields.sel(time=truth.time)
            show(f"default, {cells} cells from {years.start}", own.orog.predict(fit, 10, at=truth, seed=0), truth)
            show(f"bilinear, {cells} cells from {years.start}", own[["large_scale"]], truth)


if __name__ == "__main__":
    harness.main(gauges, grid)
