"""What the defaults of .fda gain: python tests/benchmarks/fda_skill.py [screening | recovery]"""

import harness  # isort: skip

import warnings

import numpy as np
import xarray as xr
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

import xclimstat

THESIS = {"rain_percentile": 99, "scale_rain": False, "by": "series"}


def kept_rain(ds, **options):
    by = options.pop("by", "month")
    return ds.fda.monthly("pr", **options).fda.screen(by=by).fda.impute().pr


def screening():
    """Real records: the bias of the mean total after cleaning, and the share of months dropped."""
    folder = harness.data_folder() / "fda"
    for name in ("cru_iberia_monthly_1981-2010.nc", "trentino_daily_1958-2007.nc"):
        ds = xr.open_dataset(folder / name).sel(time=slice("1978", None))
        whole = ds.fda.monthly("pr", min_days=31).pr
        for label, options in (("default", {}), ("thesis", THESIS)):
            cleaned = kept_rain(ds, **options).where(whole.notnull())
            bias = cleaned.sum() / whole.where(cleaned.notnull()).sum() - 1
            dropped = ds.fda.monthly("pr").fda.screen(by=options.get("by", "month")).pr_outlier.sum() / whole.count()
            print(f"{name} {label}: total {bias:+.1%}, {dropped:.2%} of months dropped")


def recovery():
    """Real rain with simulated damage: do the zones of the sound record come back?"""
    ds = xr.open_dataset(harness.data_folder() / "fda" / "trentino_daily_1958-2007.nc").sel(time=slice("1978", None))
    ds = ds[["pr"]].isel(station=ds.pr.isnull().mean("time").values < 0.1)

    def usual(data):
        months = data.pr.resample(time="MS").sum(min_count=21)
        normals = months.groupby("time.month").mean().transpose("station", "month")
        return KMeans(4, n_init=25, random_state=0).fit_predict(normals)

    methods = {
        "default": lambda data: data.fda.zones("pr", k=4, max_missing=0.5).zone,
        "thesis": lambda data: data.fda.zones("pr", k=4, max_missing=0.5, knots=90, **THESIS).zone,
        "default, basis='fourier'": lambda data: data.fda.zones("pr", k=4, max_missing=0.5, basis="fourier").zone,
        "k-means of monthly normals": usual,
    }
    sound = {label: method(ds) for label, method in methods.items()}
    scores = {label: [] for label in methods}
    for seed in range(20):
        rng = np.random.default_rng(seed)
        values = ds.pr.values * np.where(rng.random(ds.pr.shape) < 0.001, 10, 1)  # slipped decimal points
        values[rng.random(values.shape) < rng.uniform(0, 0.2, (len(values), 1))] = np.nan
        damaged = ds.assign(pr=ds.pr.copy(data=values))
        for label, method in methods.items():
            scores[label].append(adjusted_rand_score(sound[label], method(damaged)))
    for label, values in scores.items():
        print(f"{label}: adjusted Rand index {np.mean(values):.2f} +- {np.std(values) / np.sqrt(19):.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", xclimstat.DataWarning)
    harness.main(screening, recovery)
