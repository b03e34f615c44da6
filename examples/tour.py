"""A tour of xclimstat on simulated data. It needs no network, and writes to ./xclimstat-tour."""

from pathlib import Path

import matplotlib

import xclimstat

matplotlib.use("agg")
FOLDER = Path("xclimstat-tour")


def save(name, figure, result=None):
    figure.savefig(FOLDER / f"{name}.png", dpi=110)
    if result is not None:
        result.to_netcdf(FOLDER / f"{name}.nc")


def climate_zones():
    print("\nClimate zones (.fda)")
    daily = xclimstat.tutorial.load("climate")
    zones = daily.fda.zones(["tas", "pr"])
    print(f"  {daily.sizes['station']} stations with 30 years of daily data, gaps and outliers included.")
    print(f"  The best mean silhouette, {zones.mean_silhouette:.2f}, is at {zones.sizes['zone_id']} zones.")
    print(f"  {int((zones.zone == daily.true_zone).sum())} stations are in their planted zone.")
    for number, zone in ((int(i), zones.sel(zone_id=i)) for i in zones.zone_id):
        print(f"  Zone {number}: {zone.regime_tas.mean():4.1f} degC, {zone.regime_pr.sum():4.0f} mm a year")
    save("zones", zones.fda.plot(), zones)
    save("zones-scan", zones.fda.plot("scan"))
    save("zones-medoids", zones.fda.plot("medoids"))


if __name__ == "__main__":
    print("All data in this tour are simulated. A first run also compiles the kernels.")
    FOLDER.mkdir(exist_ok=True)
    climate_zones()
    print(f"\nFigures and netCDF files are in {FOLDER.resolve()}")
