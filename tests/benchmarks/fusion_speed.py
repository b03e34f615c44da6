"""Speed of .fusion on real hours: python tests/benchmarks/fusion_speed.py [emilia | germany | growth]"""

import harness  # isort: skip

import warnings

import numpy as np
from fusion_skill import kilometres, planted, wet_hours

import xclimstat


def compiled():
    radar = xclimstat.tutorial.load("radar").isel(time=[2])
    radar.fusion.merge(xclimstat.tutorial.load("radar_gauges"), 2, seed=0)


def emilia():
    from pykrige.ok import OrdinaryKriging

    compiled()
    radar, gauges = (ds.isel(time=[0]) for ds in wet_hours("emilia2022"))
    fitting, fit = harness.timed(lambda: radar.fusion.fit(gauges, seed=0))
    predicting, _ = harness.timed(lambda: radar.fusion.predict(fit, 100, seed=0))
    xy, pixels = (kilometres(ds, float(gauges.lat.mean())) for ds in (gauges, radar))
    readings = gauges.precip.values.ravel()
    known = np.isfinite(readings)

    def kriged():
        kriging = OrdinaryKriging(*xy[known].T, readings[known], variogram_model="exponential", pseudo_inv=True)
        return kriging.execute("points", *pixels.T)

    first, again = (harness.timed(kriged, repeats)[0] for repeats in (1, 3))  # much of its time is for fresh memory
    ours = fitting + predicting
    print(f"Emilia: fit {fitting:.1f} s (R-hat {fit.rhat.max():.3f}) and 100 members {predicting:.1f} s")
    for name, theirs in (("first call", first), ("best of three more", again)):
        print(f"  one map by pykrige, {name}: {theirs:.1f} s, ratio {ours / theirs:.1f}")


def germany():
    harness.in_new_process("germany_alone")


def germany_alone():
    compiled()
    radar, gauges = wet_hours("germany2021")
    fitting, fit = harness.timed(lambda: radar.fusion.fit(gauges, seed=0))
    predicting, _ = harness.timed(lambda: radar.fusion.predict(fit, 20, seed=0))
    print(
        f"Germany: fit {fitting:.1f} s (R-hat {fit.rhat.max():.3f}, {fit.ess.min():.0f} effective draws) and "
        f"20 members {predicting:.1f} s, {harness.peak_gigabytes():.2f} GB"
    )


def growth():
    """Simulated hours with ten times the gauges and pixels, on a short chain."""
    compiled()
    warnings.simplefilter("ignore", xclimstat.ConvergenceWarning)
    rng = np.random.default_rng(0)
    for side, count in ((330, 280), (1040, 2800)):
        image, xy = planted.showers(side, rng), rng.integers(side, size=(count, 2))
        radar = planted.as_radar(image[None])
        gauges = planted.as_gauges(radar, image[xy[:, 1], xy[:, 0]][None] * rng.gamma(20, 1 / 20, count), xy * 1.0)
        seconds, _ = harness.timed(lambda r=radar, g=gauges: r.fusion.merge(g, 20, chains=1, draws=50, seed=0))
        print(f"{count} gauges, {side**2:,} pixels: {seconds:.1f} s, {harness.peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    harness.main(growth, emilia, germany, helpers=[germany_alone])
