import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import xclimstat

SCRIPT = """
import numpy as np, xarray as xr, xclimstat
points = xr.DataArray([[0.0], [1], [9], [10]], dims=("station", "basis"), name="coefficients")
print(xclimstat.__file__, points.to_dataset().fda.cluster(2).zone.values)
"""


@pytest.fixture
def install(tmp_path):
    """A copy of the package with no cache, and a way to start Python on it."""
    shutil.copytree(
        Path(xclimstat.__file__).parent, tmp_path / "xclimstat", ignore=shutil.ignore_patterns("__pycache__")
    )

    def start(script=SCRIPT, **variables):
        environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"} | variables
        return subprocess.Popen(
            [sys.executable, "-c", script],
            cwd=tmp_path,
            env=environment,
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )

    return start


def finished(process):
    out, err = process.communicate(timeout=300)
    assert process.returncode == 0, err
    return out, err


def test_processes_can_compile_at_once_and_only_the_first_run_says_so(install, tmp_path):
    first = [finished(process) for process in [install(), install()]]
    out, err = finished(install())
    assert str(tmp_path) in out
    assert all("[1. 1. 2. 2.]" in text for text in (out, first[0][0], first[1][0]))
    assert first[0][1].count("compiling") == 1
    assert "compiling" not in err


def test_it_works_where_nothing_can_be_written(install, tmp_path):
    # Files in the place of the cache folders stop root too, whom permissions do not.
    for folder in [path for path in tmp_path.rglob("*") if path.is_dir()]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    assert "[1. 1. 2. 2.]" in finished(install(HOME=str(tmp_path / "home"), XDG_CACHE_HOME=str(tmp_path / "home")))[0]
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_cached_kernel_follows_a_change_to_its_callee_in_another_file(install, tmp_path):
    folder = tmp_path / "xclimstat" / "stats"
    head = "from .compiling import kernel\n"
    (folder / "outer.py").write_text(head + "from .inner import inner\n@kernel\ndef outer():\n    return inner()\n")
    for value in (1, 22):
        (folder / "inner.py").write_text(head + f"@kernel\ndef inner():\n    return {value}\n")
        assert finished(install("from xclimstat.stats.outer import outer; print(outer())"))[0].strip() == str(value)
