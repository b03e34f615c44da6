"""Speed of .lightrain on simulated storms: python tests/benchmarks/lightrain_speed.py [jags | dynamic]

The first part needs the program `jags`.
"""

import harness  # isort: skip

import resource
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xclimstat
from xclimstat.stats.diagnostics import ess

NAMES = ("alpha", "rho", "tau", "tau_eta", "tau_s")
MODEL = """model {
  for (t in 1:T) { for (p in 1:P) { Y[t, p] ~ dnorm(mu[t, p] + A[t] + S[p], tau) } }
  A[1] ~ dnorm(0, tau_eta)
  for (t in 2:T) { A[t] ~ dnorm(alpha * A[t - 1], tau_eta) }
  for (p in 1:P) { zero[p] <- 0 }
  S[1:P] ~ dmnorm(zero, tau_s * (I - rho * B))
  alpha ~ dnorm(0.5, 0.01)
  rho ~ dunif(0, 0.125)
  tau ~ dgamma(0.001, 0.001)
  tau_eta ~ dgamma(0.001, 0.001)
  tau_s ~ dgamma(0.001, 0.001)
}"""


def with_jags(data, draws=6000):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "m1.bug").write_text(MODEL)
        arrays = (
            f'"{key}" <- structure(c({",".join(map(str, np.ravel(value, "F")))}), .Dim=c{np.shape(value)})'
            if np.ndim(value)
            else f'"{key}" <- {value}'
            for key, value in data.items()
        )
        (folder / "data.R").write_text("\n".join(arrays) + "\n")
        lines = ["model in m1.bug", "data in data.R", "compile, nchains(1)", "initialize", "update 1000"]
        (folder / "run").write_text(
            "\n".join([*lines, *(f"monitor {n}" for n in NAMES), f"update {draws}", "coda *", ""])
        )
        subprocess.run(["jags", "run"], cwd=folder, check=True, capture_output=True)
        order = [line.split()[0] for line in (folder / "CODAindex.txt").read_text().splitlines()]
        return dict(zip(order, np.loadtxt(folder / "CODAchain1.txt")[:, 1].reshape(len(NAMES), 1, -1)))


def jags():
    rng, shape = np.random.default_rng(0), (68, 8, 11)
    coords = {
        "time": xr.date_range("2001", periods=68, freq="15min"),
        "lat": 43 + np.arange(8) / 10,
        "lon": 10 + np.arange(11) / 10,
    }
    counts = xr.DataArray(rng.poisson(rng.gamma(0.3, 6, shape)), coords, name="flash_count").to_dataset()
    cells = np.array(list(np.ndindex(8, 11)))
    adjacency = (abs(cells[:, None] - cells).max(axis=-1) == 1).astype(int)

    def fitted(y):
        gauges = counts.flash_count.copy(data=np.expm1(y).reshape(shape)).rename("precip").assign_attrs(units="mm")
        return counts.lightrain.fit(gauges, "M1", gauges_label="start", seed=0)

    mu = counts.lightrain.predict(fitted(rng.uniform(1, 2, shape)), 1).lightning_mean.values.reshape(68, 88)
    temporal = np.linalg.solve(np.eye(68) - 0.8 * np.eye(68, k=-1), 0.2 * rng.normal(size=68))
    spatial = rng.multivariate_normal(np.zeros(88), np.linalg.inv(np.eye(88) - 0.08 * adjacency) / 30)
    y = np.maximum(
        mu + temporal[:, None] + spatial + 0.4 * rng.normal(size=mu.shape), np.log(2.01)
    )  # clear of Table 5's classes
    seconds, fit = harness.timed(lambda: fitted(y), 2)
    theirs = with_jags({"Y": y, "mu": mu, "B": adjacency, "I": np.eye(88), "T": 68, "P": 88})
    their_rate = min(ess(draws) for draws in theirs.values()) / resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    rate = float(fit.ess.min()) / seconds
    print(
        f"M1, 88 cells x 68 steps: {rate:.0f} effective draws a second, JAGS {their_rate:.1f}, ratio "
        f"{rate / their_rate:.0f}"
    )
    for name in NAMES:
        print(
            f"  {name}: {fit[name].mean():.4g} +- {fit[name].std():.2g}, JAGS {theirs[name].mean():.4g} +- "
            f"{theirs[name].std():.2g}"
        )


def dynamic():
    flashes = xclimstat.tutorial.load("flashes")
    gauges = xr.concat([xclimstat.tutorial.load("storm_gauges", seed=seed) for seed in (0, 1)], "station")
    gauges = gauges.isel(station=slice(180)).assign_coords(station=np.arange(180))
    for steps in (4, 17, 34, 68):  # the first is to compile
        some = gauges.isel(time=slice(148 - steps // 2, 148 - steps // 2 + steps))
        counts = flashes.storms.grid(like=some)
        seconds, fit = harness.timed(lambda counts=counts, some=some: counts.lightrain.fit(some, seed=0, thin=4))
        print(
            f"180 gauges x {steps} steps: {seconds:.0f} s, R-hat {fit.rhat.max():.3f}, {fit.ess.min():.0f} "
            "effective draws",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", xclimstat.ConvergenceWarning)
    harness.main(jags, dynamic)
