"""Shared by the benchmarks. Import it first: it holds the numerical libraries to one thread."""

import os
import resource
import subprocess
import sys
import time
from pathlib import Path

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[_name] = "1"
os.environ["DASK_SCHEDULER"] = "synchronous"


def data_folder():
    if "XCLIMSTAT_TEST_DATA" not in os.environ:
        sys.exit("Set XCLIMSTAT_TEST_DATA to the folder of real data.")
    return Path(os.environ["XCLIMSTAT_TEST_DATA"])


def timed(function, repeats=1):
    """The least processor time of some calls, which other work on the machine hardly affects, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = function()
        times.append(time.process_time() - start)
    return min(times), result


def peak_gigabytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def in_new_process(*arguments):
    """Run one part of this script alone, so that its peak memory is its own."""
    subprocess.run([sys.executable, sys.argv[0], *map(str, arguments)], check=True)


def main(*parts, helpers=()):
    """Run the part named on the command line, or all of them."""
    if len(sys.argv) == 1:
        for part in parts:
            part()
    else:
        {part.__name__: part for part in (*parts, *helpers)}[sys.argv[1]](*sys.argv[2:])
