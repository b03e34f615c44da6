import numpy as np
import pytest
from scipy import stats

from xclimstat.stats import diagnostics, linalg, metropolis, streams, truncated


def test_streams_depend_on_every_key_and_on_nothing_else():
    keys = [
        (1, "a", 5, 0),
        (2, "a", 5, 0),
        (1, "b", 5, 0),
        (1, "a", 0, 5),
        (1, "a", 5),
        (1, "a", 5 + 2**32, 0),
        (1, "a", -5, 0),
    ]
    assert len({streams.generator(*key).random() for key in keys}) == len(keys)
    seeds = streams.kernel_seeds(1, "a", np.arange(9)[:, None], np.arange(3))
    np.testing.assert_array_equal(streams.kernel_seeds(1, "a", np.array([7]), 2), seeds[7, 2])


@pytest.mark.parametrize("bound", [-3, -0.5, 0.1, 0.3, 2, 40, 1e4])
def test_truncated_normals(bound):
    truncated.seed_kernels(0)
    above = [truncated.normal_above(1, 2, 1 + 2 * bound) for _ in range(4000)]
    below = [-truncated.normal_below(-1, 2, -1 - 2 * bound) for _ in range(4000)]
    assert stats.kstest(above + below, stats.truncnorm(bound, np.inf, 1, 2).cdf).pvalue > 0.002


def test_a_broken_bound_gives_nan_and_does_not_hang():
    assert np.isnan(truncated.standard_above(np.nan))


def test_censored_draws_equal_rejection_sampling():
    covariance, mean = 0.8 + 0.2 * np.eye(4), np.array([0.3, 0, -0.5, 1])
    reference = np.random.default_rng(0).multivariate_normal(mean, covariance, 2_000_000)
    reference = reference[(abs(reference[:, 3] - 0.5) < 0.02) & (reference[:, :3] < 0).all(axis=1)]
    truncated.seed_kernels(0)
    draws = np.tile([0, 0, 0, 0.5], (3000, 1))
    for row in draws:
        truncated.draw_censored(row, np.arange(4) < 3, mean, np.linalg.inv(covariance), 0.0, 20)
    assert stats.ks_2samp(draws[:, :3].sum(axis=1), reference[:, :3].sum(axis=1)).pvalue > 0.01


def test_the_joint_proposal_learns_a_narrow_ridge():
    covariance = np.array([[100, 0.99], [0.99, 0.01]])
    precision = np.linalg.inv(covariance)
    truncated.seed_kernels(0)
    factor, x, draws = metropolis.new_proposal(np.ones(2)), np.zeros(2), []
    for i in range(22_000):
        proposal, noise = metropolis.propose(x, factor)
        log_ratio = (x @ precision @ x - proposal @ precision @ proposal) / 2
        x = proposal if metropolis.accept(log_ratio) else x
        if i < 2000:
            metropolis.tune_proposal(factor, noise, log_ratio, i, 0.25)
        draws.append(x)
    np.testing.assert_allclose(np.cov(np.transpose(draws[2000:])), covariance, rtol=0.1)
    assert diagnostics.ess(np.transpose(draws[2000:])[:, None]).min() > 1000


def test_linear_algebra_equals_numpy():
    rng = np.random.default_rng(0)
    matrix, vector = np.cov(rng.normal(size=(7, 20))), rng.normal(size=7)
    upper = linalg.cholesky(matrix)
    np.testing.assert_allclose(linalg.inverse(upper), np.linalg.inv(matrix))
    np.testing.assert_allclose(
        linalg.back_substitute(upper, linalg.whiten(upper, vector)), np.linalg.solve(matrix, vector)
    )
    assert 2 * linalg.half_log_determinant(upper) == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert np.isnan(linalg.half_log_determinant(linalg.cholesky(-matrix)))


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("shape", [(4, 500), (2, 101), (3, 9), (2, 4)])
@pytest.mark.parametrize("memory", [-0.6, 0, 0.7, 0.999])
def test_diagnostics_equal_arviz(shape, memory):
    import arviz
    from scipy.signal import lfilter

    draws = np.exp(lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(5, *shape))) / 9).round(3)
    np.testing.assert_allclose(diagnostics.rhat(draws), [arviz.rhat(one) for one in draws])
    np.testing.assert_allclose(diagnostics.ess(draws), [arviz.ess(one) for one in draws])
