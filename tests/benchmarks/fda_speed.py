"""Speed of .fda on simulated series: python tests/benchmarks/fda_speed.py [peers | million | importing]"""

import harness  # isort: skip

import subprocess
import sys
import tempfile

import numpy as np
import xarray as xr

import xclimstat  # noqa: F401

MONTHS = 360


def simulated(count, seed=0):
    """Climates that shade into each other, as on a real map."""
    rng = np.random.default_rng(seed)
    summer = -np.cos(2 * np.pi * np.arange(MONTHS) / 12)
    values = rng.uniform(0, 20, (count, 1)) + rng.uniform(5, 12, (count, 1)) * summer
    return values + 1.5 * rng.standard_normal((count, MONTHS))


def labelled(values):
    time = xr.date_range("1991", periods=MONTHS, freq="MS")
    return xr.Dataset({"tas": (("station", "time"), values, {"units": "degC"})}, {"time": time})


def with_peers(values):
    import kmedoids
    import skfda
    from skfda.misc import operators, regularization
    from skfda.preprocessing.smoothing import BasisSmoother, validation
    from sklearn.metrics import pairwise_distances, silhouette_score

    grid = skfda.FDataGrid(values, np.arange(MONTHS))
    basis = skfda.representation.basis.BSplineBasis((0, MONTHS - 1), n_basis=94, order=6)
    penalty = regularization.L2Regularization(operators.LinearDifferentialOperator(4))
    search = validation.SmoothingParameterSearch(
        BasisSmoother(basis, regularization=penalty),
        10.0 ** np.arange(-2, 4.1, 0.5),
        scoring=validation.LinearSmootherGeneralizedCVScorer(),
    ).fit(grid)
    smoother = BasisSmoother(basis, regularization=penalty, return_basis=True, **search.best_params_)
    distance = pairwise_distances(smoother.fit_transform(grid).coefficients)
    found = kmedoids.fasterpam(distance, 6, random_state=0, n_cpu=1)
    return found.medoids, silhouette_score(distance, found.labels, metric="precomputed")


def peers():
    from scipy.spatial.distance import cdist

    values = simulated(10_000)
    ours, zones = harness.timed(lambda: labelled(values).fda.zones("tas", k=6, knots=90), repeats=4)
    with_peers(values[:100])
    theirs, (medoids, silhouette) = harness.timed(lambda: with_peers(values))
    points = zones.coefficients.values
    objective = cdist(points, points[medoids]).min(axis=1).sum()
    print(f"10,000 series: {ours:.2f} s, peers {theirs:.1f} s, ratio {theirs / ours:.0f}")
    print(f"  objective over theirs {zones.objective / objective:.4f}")
    print(f"  mean silhouette {zones.mean_silhouette:.3f}, theirs {silhouette:.3f}")


def million():
    import dask
    import dask.array as da

    make = dask.delayed(lambda seed: simulated(20_000, seed).astype("float32"))
    values = da.concatenate([da.from_delayed(make(seed), (20_000, MONTHS), "float32") for seed in range(50)])
    for chunks in ((20_000, MONTHS), (1_000_000, 12)):
        with tempfile.TemporaryDirectory() as store:
            labelled(values.rechunk(chunks)).to_zarr(store, consolidated=False)
            harness.in_new_process("from_store", store)


def from_store(store):
    labelled(simulated(4000)).fda.zones("tas", k=6)
    ds = xr.open_zarr(store, consolidated=False)
    seconds, _ = harness.timed(lambda: ds.fda.zones("tas", k=6).zone.values)
    print(f"1,000,000 series in chunks of {ds.tas.data.chunksize}: {seconds:.0f} s, {harness.peak_gigabytes():.2f} GB")


def importing():
    code = "import time, xarray; t = time.perf_counter(); import xclimstat; print(time.perf_counter() - t)"
    seconds = min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5))
    print(f"import xclimstat after xarray: {seconds:.3f} s")


if __name__ == "__main__":
    harness.main(importing, peers, million, helpers=[from_store])
