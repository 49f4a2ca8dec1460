import numpy as np
import pytest
from scipy import integrate, stats

from mvmodels.distributions.largest_root import largest_root_critical, largest_root_pvalue
from mvmodels.distributions.multivariate import roy, wilks
from mvmodels.distributions.wilks import wilks_pvalue
from tests.support import assert_close

DRAWS = 20_000


def simulate_roots(p, q, df_error):
    rng = np.random.default_rng(p * q)
    error = np.linalg.cholesky(stats.wishart(df_error, np.eye(p)).rvs(DRAWS, random_state=rng))
    return (
        np.linalg.svd(np.linalg.solve(error, rng.normal(size=(DRAWS, p, q))), compute_uv=False) ** 2
    )


@pytest.mark.parametrize("sizes", [(3, 3, 3), (4, 3, 10), (2, 7, 30), (5, 8, 9), (12, 11, 5000)])
def test_against_simulation(sizes):
    roots = simulate_roots(*sizes)
    for tail in (0.9, 0.5, 0.05, 0.01):
        error = 4 * np.sqrt(tail * (1 - tail) / DRAWS)
        largest, minus_log = np.quantile(
            [roots[:, 0], np.log1p(roots).sum(axis=1)], 1 - tail, axis=1
        )
        assert abs(largest_root_pvalue(largest, *sizes) - tail) < error
        assert abs(wilks_pvalue(minus_log, *sizes) - tail) < error


@pytest.mark.parametrize("sizes", [(1, 1, 4), (1, 5, 12), (2, 2, 3), (4, 2, 147), (2, 9, 100_000)])
@pytest.mark.parametrize("size", [1e-3, 0.5, 4, 20, 300])
def test_wilks_where_raos_f_is_exact(sizes, size):
    roots = np.full(min(sizes[:2]), size / sizes[2])
    expected = wilks(roots, *sizes).pvalue
    assert_close(wilks_pvalue(np.log1p(roots).sum(), *sizes), expected, rtol=1e-8)


@pytest.mark.parametrize("sizes", [(1, 1, 4), (5, 1, 5), (1, 7, 100_000)])
@pytest.mark.parametrize("size", [0.01, 3, 30, 300])
def test_one_root_follows_f(sizes, size):
    root = size / sizes[2]
    assert_close(largest_root_pvalue(root, *sizes), roy(np.array([root]), *sizes).pvalue)


@pytest.mark.parametrize("root", [0.3, 1.083657, 40])
def test_two_roots_against_their_joint_density(root):
    def mass(start):
        def density(small, large):
            return ((1 - small) * (1 - large)) ** 6 * (large - small)

        return integrate.dblquad(density, start, 1, 0, lambda x: x, epsabs=0, epsrel=1e-11)[0]

    assert_close(largest_root_pvalue(root, 3, 2, 16), mass(root / (1 + root)) / mass(0))


def test_critical_value_inverts_the_tail():
    assert_close(largest_root_pvalue(largest_root_critical(0.05, 10, 25, 975), 10, 25, 975), 0.05)


@pytest.mark.parametrize(("p", "q"), [(3, 8), (25, 26), (60, 70)])
def test_many_roots_whose_density_has_no_upper_weight(p, q):
    """With p + 1 error df the density is homogeneous, so P(θ ≤ x) is x to the power pq / 2."""
    theta = 0.9 ** (2 / (p * q))
    assert_close(largest_root_pvalue(theta / (1 - theta), p, q, p + 1), 0.1, 1e-6)


@pytest.mark.parametrize(("p", "q", "df_error"), [(50, 52, 400), (3, 2000, 3000)])
def test_the_median_of_the_largest_root_in_large_problems(p, q, df_error):
    rng = np.random.default_rng(0)
    h, e = (stats.wishart(df, np.eye(p)).rvs(400, random_state=rng) for df in (q, df_error))
    whitener = np.linalg.inv(np.linalg.cholesky(e))
    largest = np.linalg.eigvalsh(whitener @ h @ whitener.swapaxes(1, 2))[:, -1]
    assert abs(largest_root_pvalue(np.median(largest), p, q, df_error) - 0.5) < 0.1
