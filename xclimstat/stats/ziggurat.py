"""Standard normals in bulk for kernels, several times as fast as Numba's polar method."""

import math

import numpy as np

from .compiling import kernel
from .truncated import standard_above

_BASE, _AREA = 3.6541528853610088, 0.00492867323399  # Marsaglia and Tsang (2000), for 256 layers


def _widths() -> np.ndarray:
    widths = [_AREA / math.exp(-(_BASE**2) / 2), _BASE]
    for _ in range(254):
        widths.append(math.sqrt(-2 * math.log(_AREA / widths[-1] + math.exp(-(widths[-1] ** 2) / 2))))
    return np.array([*widths, 0.0])


_WIDTHS = _widths()
_HEIGHTS = np.exp(-(_WIDTHS**2) / 2)


@kernel
def fill_normal(out: np.ndarray) -> None:
    """Fill a vector. The bits are SplitMix64's, started from Numba's stream, so ``np.random.seed`` fixes them."""
    state, i = np.uint64(np.random.randint(0, 2**62)), 0
    while i < len(out):
        state += np.uint64(0x9E3779B97F4A7C15)
        bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
        layer = np.int64(bits & np.uint64(255))
        x = (np.int64(bits) >> 11) * 2.0**-52 * _WIDTHS[layer]
        if abs(x) >= _WIDTHS[layer + 1]:
            if layer == 0:
                x = math.copysign(standard_above(_BASE), x)
            elif _HEIGHTS[layer] + np.random.random() * (_HEIGHTS[layer + 1] - _HEIGHTS[layer]) >= math.exp(-x * x / 2):
                continue
        out[i] = x
        i += 1
