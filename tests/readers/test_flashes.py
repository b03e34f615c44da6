import bz2
import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from xclimstat import DataWarning, InputError, read_flashes

CLEAN = """time,lat,lon,peak_current
2024-07-03T14:05:09Z,44.125,11.5,-12.5
2024-07-14T00:00:00Z,44.25,-1.625,8
2024-07-25T23:59:59Z,43.5,11.75,-30.25
"""
FRAME = pd.read_csv(io.StringIO(CLEAN), parse_dates=["time"])


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_flashes(tmp_path / "a.csv", **options)

    return read


def check(ds):
    np.testing.assert_array_equal(ds.time, FRAME.time.dt.tz_localize(None))
    for name in ("lat", "lon", "peak_current"):
        np.testing.assert_array_equal(ds[name], FRAME[name])


def with_header(header):
    return header + CLEAN[CLEAN.index("\n") :]


def with_times(pattern, header="time", frame=FRAME):
    rows = [f"{row.time.strftime(pattern)};{row.lat};{row.lon};{row.peak_current}" for row in frame.itertuples()]
    return "\n".join([f"{header};lat;lon;peak_current", *rows])


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": with_header("Zeit,Breite (°N),Länge (°E),Stromstärke").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "  ").replace("T", " "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": FRAME.to_csv(index=False, quoting=1),
    "indexed": FRAME.to_csv(),
    "titles": "sep=,\nLightning by time, lat and lon\nExported 2024-08-01,,,\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n") + "\n \n",
    "comments": "# " + CLEAN.replace("8\n", "8\n# checked, by eye\n"),
    "header twice": CLEAN.replace("8\n", "8\ntime,lat,lon,peak_current\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "upper case": with_header("DATE_TIME,LATITUDE,LONGITUDE,Peak Current [kA]"),
    "header in words": with_header("Time UTC,Flash Lat,Flash Lon,Peak Current K A"),
    "units row": with_header("time,lat,lon,peak_current\nUTC,deg,deg,kA"),
    "hemispheres": CLEAN.replace("-1.625", "1.625°W").replace("44.125", "44.125 N").replace("-12", "−12"),
    "json lines": FRAME.assign(time=FRAME.time.dt.as_unit("ns").astype("int64")).to_json(orient="records", lines=True),
    "json": json.dumps({"data": json.loads(FRAME.to_json(orient="records", date_format="iso"))}, indent=1),
    "in parts": with_times("%Y;%m;%d;%H;%M;%S", "Year;Month;Day;Hour;Min;Sec"),
    "date and time": with_times("%d.%m.%Y;%H:%M:%S", "Date;Time"),
    "packed date and time": with_times("%Y%m%d;%H%M%S", "Date;Time"),
    "offset": with_times("%Y-%m-%d %H:%M:%S%z", frame=FRAME.assign(time=FRAME.time.dt.tz_convert("America/St_Johns"))),
    "zone in header": with_times("%Y-%m-%d %X", "time (UTC+9)", FRAME.assign(time=FRAME.time.dt.tz_convert("Japan"))),
    **{
        pattern: with_times(pattern)
        for pattern in (
            "%Y/%m/%d %H:%M:%S.%f", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d-%b-%y %H:%M:%S", "%Y%m%d%H%M%S",
            "%B %d, %Y %H:%M:%S", "%a, %d %b %Y %H:%M:%S GMT", "%Y%m%dT%H%M%SZ", "%Y年%m月%d日 %H:%M:%S",
        )
    },
}  # fmt: skip


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_flashes(form, read):
    check(read(SAVED[form]))


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_epochs(unit, read):
    frame = FRAME.assign(time=FRAME.time.dt.as_unit(unit).astype("int64"))
    check(read(frame.to_csv(index=False)))
    check(read_flashes(frame))


@given(st.lists(st.datetimes(pd.Timestamp("1900"), pd.Timestamp("2100")), min_size=1, max_size=20))
def test_any_date_is_read_as_numpy_reads_it(times):
    text = "time,lat,lon\n" + "".join(f"{t.month}/{t.day}/{t.year} {t.hour}:{t:%M:%S.%f},1,2\n" for t in times)
    np.testing.assert_array_equal(read_flashes(io.StringIO(text), dayfirst=False).time, np.array(times, "M8[ns]"))


def test_frames_and_options(read, reloaded):
    check(reloaded(read_flashes(FRAME)))
    check(read_flashes(FRAME.set_index("time").tz_convert("Asia/Tokyo")))
    check(read(with_header("when,Y,X,I"), columns={"time": "when", "lat": "y", "lon": "X", "peak_current": 3}))
    check(read(CLEAN.split("\n", 1)[1], columns={"time": 0, "lat": 1, "lon": 2, "peak_current": 3}))
    assert read("2024-01-01 10:00,1,2,CG\n" * 2, columns={"time": 0, "lat": 1, "lon": 2}).sizes["flash"] == 2
    local = FRAME.assign(time=FRAME.time.dt.tz_convert("Europe/Rome"))
    check(read(with_times("%Y-%m-%d %X", "local time", local), timezone="Europe/Rome"))
    serial = FRAME.assign(time=(FRAME.time - pd.Timestamp("1899-12-30", tz="UTC")) / pd.Timedelta(days=1))
    check(read(serial.to_csv(index=False), time_units="days since 1899-12-30"))
    ds = read("time,lat,lon,type,sensors\n2024-01-01 10:00,1,2,CG,4\n2024-01-01 10:00,1,2,ic,5", keep="sensors")
    assert (ds.cloud_to_ground.values.tolist(), ds.sensors.values.tolist()) == ([True, False], [4, 5])
    assert reloaded(read("time,lat,lon\n")).sizes == {"flash": 0}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,lat,lon\n01/02/2024 10:00,1,2\n", "line 2.*dayfirst="),
        ("time,lat,lon\n13/02/2024 10:00,1,2\n02/13/2024 10:00,1,2\n", "line 3 is month first"),
        ("time,lat,lon\n24/02/13 10:00,1,2\n", "short year"),
        ("time,received_time,lat,lon\n2024-01-01 10:00,2024-01-01 10:01,1,2\n", "'time', 'received_time'.*columns="),
        ("time,lat,latitude,lon\n2024-01-01 10:00,1,1,2\n", "'lat', 'latitude'"),
        ("date,lat,lon\n2024-01-01,1,2\n", "time of day"),
        ("time,x,y\n2024-01-01 10:00,1,2\n", "no column for the lat"),
        ("local_time,lat,lon\n2024-01-01 10:00,1,2\n", "timezone="),
        ("All times are JST\ntime,lat,lon\n2024-01-01 10:00,1,2\n", "timezone="),
        ("time,lat,lon\n45485.5,1,2\n", "time_units="),
        ("time,lat,lon\n1.47813E+18,1,2\n", "line 2"),
        ("time,lat,lon\n" + "2024-01-01 10:00,135,35\n" * 3, "swapped.*line 2"),
        (CLEAN.replace("44.25", "94.25"), "line 3.*beyond"),
        (CLEAN.replace("11.75", "400"), "line 4.*beyond"),
        (CLEAN.replace("07-14", "02-30"), "line 3.*no date"),
        (CLEAN.replace("23:59:59", "25:00:00"), "line 4.*no date"),
        (CLEAN.replace("44.25", ""), "line 3.*empty"),
        (CLEAN.replace(",8\n", ",8,9\n"), "line 3.*5 fields"),
        (CLEAN.replace("2024-07-14T00:00:00Z", "#VALUE!"), "line 3"),
        (CLEAN.replace("44.125", '"44.125'), "line 2"),
        ("title\n\n" + CLEAN[:-10], "line 6.*3 fields"),
        (SAVED["json lines"][:-9], "line 3"),
        (SAVED["gzip"][:-12], "cut short"),
        (b"\x89HDF\r\n\x1a\n" + bytes(40), "cannot be read"),
        ("", "empty"),
    ],
)
def test_what_is_unclear_or_wrong_is_named(content, message, read):
    with pytest.raises(InputError, match="(?s)" + message):
        read(content)


def test_rows_are_dropped_only_on_request_and_aloud(read):
    with pytest.warns(DataWarning, match="(?s)2 rows.*line 5.*line 6"):
        ds = read(CLEAN + "nonsense\n2024-07-26T00:00:00Z,95,0,1\n", errors="drop")
    check(ds)
    assert ds.attrs["rows_dropped"] == 2
    with pytest.raises(InputError, match="clocks"):
        read("time,lat,lon\n2024-10-27 02:30,1,2\n", timezone="Europe/Rome")


def test_many_files(tmp_path):
    FRAME[:1].to_csv(tmp_path / "1.csv", index=False)
    FRAME[1:].to_csv(tmp_path / "2.csv", index=False, sep=";")
    FRAME[:0].to_csv(tmp_path / "3.csv", index=False)
    check(read_flashes(tmp_path / "*.csv"))
    with pytest.warns(DataWarning, match="3 flashes.*earlier one"):
        assert read_flashes([tmp_path / "*.csv", FRAME]).sizes["flash"] == 6
    with pytest.raises(InputError, match="No file matches"):
        read_flashes(tmp_path / "*.txt")


class TestRealFiles:
    @pytest.fixture
    def folder(self, data):
        return data / "lightning" / "as-downloaded"

    def test_glm(self, folder, reloaded):
        assert reloaded(read_flashes(folder / "OR_GLM*")).sizes["flash"] == 302 + 277 + 274 + 208 + 179 + 115
        for path in folder.glob("OR_GLM*G1[69]*"):
            ds = read_flashes(path)
            offsets = (ds.time.values - pd.to_datetime(path.name.split("_s")[1][:13], format="%Y%j%H%M%S").asm8) / 1e9
            assert -2 < offsets.astype(float).min() < offsets.astype(float).max() < 20
            assert 100 < ds.flash_area.median() < 1000
        assert read_flashes(folder / "OR_GLM*G17*").sizes["flash"] == 0

    def test_lis_has_no_leap_seconds(self, folder):
        (path,) = folder.glob("ISS_LIS*")
        late = xr.open_dataset(path, decode_timedelta=False).lightning_flash_TAI93_time.values
        assert np.abs(late - read_flashes(path).time.values - np.timedelta64(10, "s")).max() < np.timedelta64(1, "ms")

    def test_networks(self, folder):
        wwlln = read_flashes(folder / "wwlln_20160101.loc")
        assert (wwlln.sizes["flash"], wwlln.lon[0]) == (10, -64.6813)
        assert wwlln.time[0] == np.datetime64("2016-01-01T00:00:00.258574")
        assert read_flashes(folder / "blitzortung_20161103.txt").time.values[0].astype(int) == 1478131205740870602
        ualf = read_flashes(folder.parent / "norway_rebuilt.ualf")
        assert (ualf.sizes["flash"], ualf.cloud_to_ground.sum(), ualf.peak_current[0]) == (438, 145, 10)
        assert ualf.time[0] == np.datetime64("2023-06-18T14:25:39.495030272")
        assert read_flashes(folder / "area-40-date-2014-05-24.json").sizes["flash"] == 2108

    @pytest.mark.parametrize("timezone", [None, "Asia/Tokyo", "+09:00"])
    def test_japanese_local_time(self, folder, timezone):
        with pytest.warns(DataWarning, match="repeat"):  # 32 of its rows come twice
            ds = read_flashes(folder / "liden_20240806.csv", timezone=timezone)
        assert ds.sizes["flash"] == 2297
        truth = read_flashes(pd.read_csv(folder.parent / "japan_2024_liden.csv.gz", nrows=2297))
        ours, theirs = (set(zip(one.time.values, one.lat.values, one.lon.values)) for one in (ds, truth))
        assert ours == {flash for flash in theirs if flash[0] <= ds.time.values.max()}
