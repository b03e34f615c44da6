"""Speed of .praisest: python tests/benchmarks/praisest_speed.py [network | grid]"""

import harness  # isort: skip

import numpy as np
import xarray as xr
from scipy import integrate, optimize, special

import xclimstat  # noqa: F401

SCHEMES = ("correlated", "explicit", "implicit")


def by_quadrature(fit, draws=20):
    """The plain way to draw a wet H: integrate the Weibull-Bessel density (6a), and find the root."""
    theta = float(fit.theta.sel(scheme="explicit", wet_state="++0").median())

    def density(x, given=1.0):
        root = 2 * np.sqrt(theta * (theta - 1) * x * given)
        return theta * special.i0e(root) * np.exp(root - theta * (x + given) + given)

    for level in (np.arange(draws) + 0.5) / draws:
        optimize.brentq(lambda x, level=level: integrate.quad(density, 0, x)[0] - level, 0, 50, xtol=1e-6)
    return draws


def forecasts(name, recent, fit, members, schemes=SCHEMES, **options):
    for scheme in schemes:
        recent.praisest.forecast(fit, 1, 2, scheme, **options)
        seconds, rain = harness.timed(
            lambda scheme=scheme: recent.praisest.forecast(fit, 6, members, scheme, seed=0, **options).precip,
            repeats=3 if members > 100 else 1,
        )
        wet = float((rain > 0).mean())
        print(f"{name}, {scheme}: {seconds:.2f} s, {rain.size / seconds / 1e6:.1f} million draws/s, {wet:.0%} wet")


def network():
    ds = xr.load_dataset(harness.data_folder() / "rain" / "nrw_gauges_hourly_2005_2019.nc")
    ds.isel(time=slice(-2000, None)).praisest.fit()
    seconds, fit = harness.timed(ds.praisest.fit)
    print(f"Fit of 15 years at 91 gauges: {seconds:.1f} s, {harness.peak_gigabytes():.2f} GB")
    wettest = int(ds.precip.mean("station").rolling(time=6).mean().argmax("time"))
    recent = ds.isel(time=slice(wettest - 24, wettest))
    forecasts("1,000 members from the wettest spell", recent, fit, 1000)
    seconds, draws = harness.timed(lambda: by_quadrature(fit))
    print(f"SciPy's quadrature and root finding: {draws / seconds:.0f} wet draws/s")
    grid = xr.Dataset(coords={"lat": np.linspace(50.6, 52.2, 200), "lon": np.linspace(6.4, 9.0, 200)})
    forecasts("Gauges to 200 x 200, 100 members", recent, fit, 100, SCHEMES[:1], at=grid)


def grid():
    ds = xr.load_dataset(harness.data_folder() / "rain" / "berlin2018_radar_hourly.nc")
    ds.isel(x=slice(10), y=slice(10)).praisest.fit()
    seconds, fit = harness.timed(ds.praisest.fit)
    print(f"Fit of 33 hours on 200 x 200: {seconds:.1f} s, {harness.peak_gigabytes():.2f} GB")
    forecasts("200 x 200, 100 members", ds.isel(time=slice(18)), fit, 100)
    print(f"Peak memory {harness.peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    harness.main(network, grid)
