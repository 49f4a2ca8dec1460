import numpy as np
import pytest
from scipy import integrate, special, stats

from mvmodels.distributions import simultaneous
from mvmodels.distributions.tails import t_pvalue
from tests.support import assert_close, assert_printed


@pytest.mark.parametrize(
    ("k", "df", "q"), [(3, 1, 9.0), (5, 2.5, 0.7), (12, 40, 5.1), (100, 3000, 6.5)]
)
def test_the_range_is_scipys(k, df, q):
    found = simultaneous.studentized_range(k).tail(q / np.sqrt(2), df)
    assert_close(found, stats.studentized_range.sf(q, k, df), rtol=1e-7)


@pytest.mark.parametrize(("t", "df"), [(0.1, 1), (30, 7), (12, 200), (9, np.inf)])
def test_the_range_of_two_is_t_far_into_the_tail(t, df):
    assert_close(simultaneous.studentized_range(2).tail(t, df), t_pvalue(t, df), rtol=1e-7)


def test_dunnetts_table():
    """Two-sided 5% points from Dunnett (1964), for 2, 5 and 9 treatments on 10 df."""
    roots = [np.column_stack([np.ones(k), np.eye(k)]) for k in (2, 5, 9)]
    found = [simultaneous.largest_of(root).critical(0.05, np.array([10.0])) for root in roots]
    assert_printed(found, "2.57", "2.99", "3.24")


def test_any_correlations_give_the_range_for_all_pairs():
    first, second = np.triu_indices(5, 1)
    t, df = np.array([1.0, 2.5, 3.5]), np.full(3, 12.0)
    found = simultaneous.largest_of(np.eye(5)[first] - np.eye(5)[second]).pvalue(t, df)
    assert_close(found, simultaneous.studentized_range(5).pvalue(t, df), rtol=0, atol=1e-4)


@pytest.mark.parametrize(("t", "df"), [(3, 1e5), (20, 1e8), (1e4, 3), (25, 300)])
def test_the_range_of_two_is_t_on_any_df(t, df):
    assert_close(simultaneous.studentized_range(2).tail(t, df), 2 * stats.t.sf(t, df), rtol=1e-7)


def test_a_critical_value_below_one():
    found = simultaneous.studentized_range(3).critical(0.9, np.array([10.0]))
    assert_close(stats.studentized_range.sf(np.sqrt(2) * found, 3, 10), 0.9, 1e-7)


@pytest.mark.parametrize(
    "loadings", [[0.6, 0.8], [0.6, -0.8], [0.3, 0.5, 0.9], [0.2, 0.4, 0.6, 0.8]]
)
def test_dunnetts_integral_with_unequal_groups(loadings):
    loadings = np.array(loadings)
    own = np.sqrt(1 - loadings**2)

    def inside(z):
        ends = special.ndtr((np.array([[4], [-4]]) - loadings * z) / own)
        return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) * np.prod(ends[0] - ends[1])

    found = simultaneous.largest_of(np.column_stack([loadings, np.diag(own)])).tail(4, np.inf)
    assert_close(found, 1 - integrate.quad(inside, -9, 9, epsabs=1e-13)[0], 1e-6)
