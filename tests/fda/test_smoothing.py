import json

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import BSpline
from sklearn.decomposition import PCA
from support import planted_months, series

from xclimstat import InputError


def test_equals_scikit_fda(data):
    ds = xr.open_dataset(data / "fda" / "trentino_tas_monthly_1978-2007.nc")
    reference = json.loads((data / "fda" / "reference" / "smoothing_skfda_trentino_tas.json").read_text())
    for case in reference["results"]:
        curves = ds.fda.smooth("tas", knots=90, degree=5, smoothing=case["lam"])
        np.testing.assert_allclose(curves.coefficients[0], case["first_station_coefficients"], atol=1e-6, rtol=0)
        found = [curves.df, np.sqrt((curves.rmse**2).mean()), curves.gcv]
        np.testing.assert_allclose(found, [case["df"], case["rmse"], case["gcv"]], atol=1e-6, rtol=0)
    best, on_a_coarse_grid = ds.fda.smooth("tas", knots=90), reference["minima"]["gcv"]
    assert abs(np.log10(best.smoothing / on_a_coarse_grid["lam"])) < 0.025  # half that grid's step
    assert best.gcv <= on_a_coarse_grid["value"]


@pytest.mark.parametrize(("degree", "spacing"), [(3, 6), (5, 4), (2, 3), (3, 1)])
def test_equals_a_dense_solve(degree, spacing):
    ds = planted_months(5, years=4)
    knots = np.pad(np.r_[0:47:spacing, 47], degree, mode="edge").astype(float)
    splines = BSpline(knots, np.eye(len(knots) - degree - 1), degree)
    design, rough = splines(np.arange(48)), splines((np.arange(47_000) + 0.5) / 1000, nu=degree - 1)
    solver = np.linalg.solve(design.T @ design + 0.7 * rough.T @ rough / 1000, design.T)
    root = np.sqrt(ds.pr.values)
    fitted, df = root @ solver.T @ design.T, np.trace(design @ solver)

    curves = ds.fda.smooth("pr", knots=f"{spacing} months", degree=degree, smoothing=0.7)
    np.testing.assert_allclose(curves.coefficients, root @ solver.T, atol=1e-4)
    np.testing.assert_allclose(curves.fitted, fitted**2, rtol=1e-4)
    np.testing.assert_allclose(curves.rmse, np.sqrt(((root - fitted) ** 2).mean(1)), rtol=1e-4)
    assert curves.gcv == pytest.approx((48 * ((root - fitted) ** 2).sum(1) / (48 - df) ** 2).mean(), rel=1e-4)


def test_the_chosen_smoothing_minimises_gcv():
    ds = planted_months()
    best = ds.fda.smooth("tas")
    assert all(ds.fda.smooth("tas", smoothing=float(best.smoothing) * f).gcv > best.gcv for f in (0.01, 0.9, 1.1, 100))


@pytest.mark.parametrize("basis", ["bspline", "fourier", "pca", "trend_seasonal"])
@pytest.mark.parametrize("chunks", [{"time": 7}, {"time": 100, "station": 9}])
def test_chunks_change_nothing(basis, chunks):
    ds = planted_months(years=10).where(lambda ds: ds.station != 3)
    xr.testing.assert_allclose(
        ds.chunk(chunks).fda.smooth("pr", basis=basis), ds.fda.smooth("pr", basis=basis), atol=1e-7
    )


def test_harmonics_and_trend_are_recovered():
    t = np.arange(3, 123)
    season = 4 * np.cos(2 * np.pi * t / 12) + np.sin(2 * np.pi * t / 6)
    fourier = series([7 + season], "tas", "degC", "2001-04", "MS").fda.smooth(basis="fourier")
    np.testing.assert_allclose(fourier.coefficients[0], [7, 0, 4 / np.sqrt(2), 1 / np.sqrt(2), 0], atol=1e-9)
    both = series([0.02 * t + season], "tas", "degC", "2001-04", "MS").fda.smooth(basis="trend_seasonal")
    np.testing.assert_allclose(both.trend[0], 0.02 * t, atol=1e-5)


def test_pca_equals_scikit_learn():
    ds = planted_months()
    scores = ds.fda.smooth("tas", basis="pca").coefficients
    np.testing.assert_allclose(abs(scores), abs(PCA(3, svd_solver="full").fit_transform(ds.tas.values)), atol=1e-8)


def test_the_table_holds_each_fit():
    ds = planted_months()
    row, fit = (
        ds.fda.smoothing_table("tas").sel(degree=3, knots="6 months"),
        ds.fda.smooth("tas", knots="6 months", degree=3),
    )
    np.testing.assert_allclose(
        [row.smoothing, row.rmse, row.functions], [fit.smoothing, fit.rmse.mean(), fit.sizes["basis"]]
    )


@pytest.mark.parametrize(
    "options",
    [{"knots": "4 km"}, {"knots": "1 day"}, {"knots": 1}, {"knots": 10**9}, {"degree": 2.5}, {"smoothing": -1},
     {"basis": "wavelet"}, {"basis": "pca", "smoothing": 1}],
)  # fmt: skip
def test_bad_arguments_are_named(options):
    with pytest.raises(InputError, match=list(options)[-1]):
        planted_months().fda.smooth("tas", **options)
