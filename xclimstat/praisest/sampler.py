"""Draws of H given W and Z, by inverting its conditional distribution (section 4).

Al-Saadi and Young's law is a mixture. K is geometric with ratio 1 − 1/θ, and given K the unit exponentials are
independent Gamma(K + 1, rate θ). So whatever is known of W and Z only reweights K.
Each ``law`` is one site's part of `Law.table`.
"""

import math

import numpy as np

from ..stats.compiling import gufunc, kernel

_MOST_TERMS = 4096
_LARGEST = 100.0  # unit exponential: a chance of 1e-44, and with θ up to 30 it keeps K below _MOST_TERMS
_FARTHEST = 10.0  # unit exponential: past it the ratio of two fitted tails says nothing, and can call a cloudburst dry
_W, _Z, _SHAPE, _THETA = 2, 3, 3, 7  # columns: a variate's log scale, the offset to its shape, and θ


@kernel
def _weigh(weights: np.ndarray, rate: float, known: int, bound: float) -> tuple[int, float]:
    """Fill ``weights`` in proportion to rateᵏ / k!^known · Q(k + 1, bound). Gives their count and log sum."""
    term, total, log_unit, hazard, count = 1.0, 1.0, -bound, 1.0, 1
    weights[0] = 1.0
    while count < len(weights):
        ratio = rate if known == 0 else rate / count if known == 1 else rate / (count * count)
        if bound > 0:
            gain = hazard * bound / count  # Q(k + 1) / Q(k) − 1
            ratio, hazard = ratio * (1 + gain), gain / (1 + gain)
        term *= ratio
        if term < 1e-10 * total:
            break
        weights[count] = term
        total, count = total + term, count + 1
        if total > 1e250:
            for k in range(count):
                weights[k] /= total
            term, log_unit, total = term / total, log_unit + math.log(total), 1.0
    return count, log_unit + math.log(total)


@kernel
def _condition(weights: np.ndarray, state: np.ndarray, log_w: float, log_z: float, is_bound: bool) -> tuple[int, float]:
    """Weigh K in one state. Gives the count of weights, and the log of the state's probability times the density.

    A log of −inf says nothing of that variate. Factors that all states share are left out.
    """
    theta = state[_THETA]
    rate, known, bound, log_mass, factor = 1 - 1 / theta, 0, 0.0, state[0], 1 / theta
    for column, log_value in ((_W, log_w), (_Z, log_z)):
        if log_value > -np.inf:
            log_x = min(state[column + _SHAPE] * (log_value - state[column]), math.log(_LARGEST))
            y = theta * math.exp(log_x)
            if column == _W and is_bound:
                bound = y
            else:
                rate, known = rate * y, known + 1
                log_mass, factor = log_mass + log_x - y, factor * theta * state[column + _SHAPE]
    count, log_total = _weigh(weights, rate, known, bound)
    return count, log_mass + log_total + math.log(factor)


@kernel
def _gamma_mixture_above(weights: np.ndarray, count: int, chance: float) -> float:
    """The y that Gamma(K + 1) exceeds with this chance, by Newton's method on the log of that, which is concave."""
    total, mean = 0.0, 0.0
    for k in range(count):
        total, mean = total + weights[k], mean + k * weights[k]
    mean, target = mean / total, math.log(min(max(chance, 1e-9), 1 - 1e-9) * total)
    y, stride = mean + 1, 4 * math.sqrt(2 * mean + 1)
    for _ in range(60):
        # Gamma(k + 1) exceeds y just when Poisson(y) is at most k.
        first = 0 if y < 500 else max(int(min(y - 9 * math.sqrt(y), mean)), 0)
        poisson = math.exp(-y) if first == 0 else math.exp(first * math.log(y) - y - math.lgamma(first + 1))
        at_most, above, density = 0.0, 0.0, 1e-300
        for k in range(first, count):
            at_most += poisson
            above, density = above + weights[k] * at_most, density + weights[k] * poisson
            poisson *= y / (k + 1)
        step = (math.log(above) - target) * above / density if above > 0 else -stride
        y += min(max(step, -min(stride, 0.99 * y)), stride)
        if abs(step) < 1e-4 * math.sqrt(y) * min(math.sqrt(y), 1.0):
            break
    return y


@kernel
def _amount(weights: np.ndarray, count: int, state: np.ndarray, chance: float) -> float:
    """The depth that a wet H exceeds with this chance."""
    x = _gamma_mixture_above(weights, count, chance) / state[_THETA]
    return math.exp(state[1] + math.log(x) / state[1 + _SHAPE])


@kernel
def _log(value: float) -> float:
    return math.log(value) if value > 0 else -np.inf


@kernel
def _depth(
    weights: np.ndarray,
    law: np.ndarray,
    chance: float,
    w: float,
    z: float,
    is_bound: bool,
    reads_z: bool,
    log_odds: float,
) -> float:
    """The depth that H exceeds with this chance, given Z = z and W = w, or W ≥ w > 0."""
    dry, wet = law[2 * (w > 0) + (z > 0)], law[4 + 2 * (w > 0) + (z > 0)]
    log_w, log_z = _log(w), _log(z) if reads_z else -np.inf
    held_w = min(log_w, wet[_W] + math.log(_FARTHEST) / wet[_W + _SHAPE])
    held_z = min(log_z, wet[_Z] + math.log(_FARTHEST) / wet[_Z + _SHAPE])
    if w > 0 or log_z > -np.inf:
        log_dry = _condition(weights, dry, held_w, held_z, is_bound)[1]
        count, log_wet = _condition(weights, wet, held_w, held_z, is_bound)
    else:
        log_dry, log_wet, count, weights[0] = dry[0], wet[0], 1, 1.0
    share = chance * (1 + math.exp(min(log_dry - log_wet - log_odds, 700.0)))
    if share >= 1:
        return 0.0
    if held_w < log_w or held_z < log_z:
        count = _condition(weights, wet, log_w, log_z, is_bound)[0]
    return _amount(weights, count, wet, share)


@kernel
def _depth_whatever_w(weights: np.ndarray, law: np.ndarray, chance: float, z: float) -> float:
    """A draw given Z = z alone. The chance first picks between the wet states with W > 0 and with W = 0."""
    log_z, first = _log(z), 1 if z > 0 else 0
    held = min(log_z, law[7, _Z] + math.log(_FARTHEST) / law[7, _Z + _SHAPE])
    dry_dry = _condition(weights, law[first], -np.inf, held, False)[1]
    dry_wet = _condition(weights, law[first + 2], -np.inf, held, False)[1]
    wet_dry = _condition(weights, law[first + 4], -np.inf, held, False)[1]
    wet_wet = _condition(weights, law[first + 6], -np.inf, held, False)[1]
    top = max(dry_dry, dry_wet, wet_dry, wet_wet)
    with_w, without_w = math.exp(wet_wet - top), math.exp(wet_dry - top)
    position = chance * (with_w + without_w + math.exp(dry_dry - top) + math.exp(dry_wet - top))
    if position >= with_w + without_w:
        return 0.0
    state = law[first + 6] if position < with_w else law[first + 4]
    share = position / with_w if position < with_w else (position - with_w) / without_w
    return _amount(weights, _condition(weights, state, -np.inf, log_z, False)[0], state, share)


@gufunc("void(f8[:], f8[:], f8[:], f8[:, :, :], b1, f8, f8[:])", "(n),(n),(n),(n,s,p),(),()->(n)")
def explicit_step(
    chance: np.ndarray,
    w: np.ndarray,
    z: np.ndarray,
    laws: np.ndarray,
    reads_z: bool,
    log_odds: float,
    depth: np.ndarray,
) -> None:
    """One field: at each site the depth that is exceeded with its ``chance``.

    Without ``reads_z``, Z counts only as wet or dry. ``log_odds`` adds to those of rain.
    """
    weights = np.empty(_MOST_TERMS)
    for site in range(len(depth)):
        depth[site] = _depth(weights, laws[site], chance[site], w[site], z[site], False, reads_z, log_odds)


@gufunc("void(f8[:], i8[:], i8[:, :], f8[:, :], f8[:], f8[:, :, :], f8[:])", "(n),(n),(n,k),(n,k),(n),(n,s,p)->(n)")
def implicit_step(
    chance: np.ndarray,
    order: np.ndarray,
    neighbors: np.ndarray,
    beta: np.ndarray,
    z: np.ndarray,
    laws: np.ndarray,
    depth: np.ndarray,
) -> None:
    """One field, drawn in this ``order``. The neighbours drawn so far give a lower bound on W."""
    weights = np.empty(_MOST_TERMS)
    depth[:] = 0.0
    for site in order:
        bound = 0.0
        for k in range(neighbors.shape[1]):
            bound += beta[site, k] * depth[neighbors[site, k]]
        if bound > 0:
            depth[site] = _depth(weights, laws[site], chance[site], bound, z[site], True, True, 0.0)
        else:
            depth[site] = _depth_whatever_w(weights, laws[site], chance[site], z[site])
