import numpy as np
import pytest
from scipy import stats

import mvmodels as mv
from tests.factor.items import BFI, PUPILS, R
from tests.support import assert_close

ITEMS = BFI.iloc[:, :5]


@pytest.mark.parametrize("missing", R["reliability"])
def test_against_psych(missing):
    found, expected = (
        mv.reliability(ITEMS, reverse="A1", missing=missing),
        R["reliability"][missing],
    )
    assert_close([found.alpha, found.std_alpha], [expected["alpha"], expected["std_alpha"]])
    assert_close(found.conf_int(), expected["interval"])
    assert_close(found.table["item_rest"], expected["item_rest"])
    assert_close(found.table["alpha_if_dropped"], expected["dropped"])
    assert_close(found.std_omega, expected["std_omega"], atol=1e-5)
    if missing == "drop":
        assert_close(found.omega, expected["omega"], atol=1e-6)


def test_a_reversed_item_is_named_and_left_alone():
    with pytest.warns(mv.MVModelsWarning, match=r"'A1' runs against.*reverse=\['A1'\]"):
        found = mv.reliability(ITEMS)
    rows = ITEMS.dropna()
    assert_close(found.alpha, 1.25 * (1 - rows.var().sum() / rows.sum(axis=1).var()))
    with pytest.warns(mv.MVModelsWarning, match=r"'A2' runs against.*reverse=\['A1'\]"):
        mv.reliability(ITEMS, reverse=["A1", "A2"])
    with pytest.raises(mv.OptionError, match="'A6'"):
        mv.reliability(ITEMS, reverse=["A6"])


def test_ordinal_alpha_is_that_of_the_polychoric_matrix():
    found = mv.reliability(ITEMS, reverse="A1", correlation="polychoric")
    given = mv.reliability(cov=mv.corr(ITEMS, method="polychoric").table, reverse="A1")
    assert_close([found.alpha, found.omega], [given.alpha, given.omega])


def test_two_items():
    found = mv.reliability("~ N1 + N2", BFI)
    r = BFI.N1.corr(BFI.N2)
    assert_close([found.std_alpha, *found.table["item_rest"]], [2 * r / (1 + r), r, r])
    assert np.isnan(found.omega) and "no omega" in str(found)


def test_an_item_in_much_larger_units_has_its_correlation_with_the_rest():
    data = PUPILS[["x4", "x5", "x6"]] * [1e4, 1, 1]
    expected = [data[x].corr(data.drop(columns=x).sum(axis=1)) for x in data]
    assert_close(mv.reliability(data).table["item_rest"], expected, 1e-6)


@pytest.mark.parametrize("from_matrix", [True, False])
def test_the_interval_of_omega_for_three_items_is_the_delta_method(from_matrix):
    def log_unreliability(cov):
        ab, ac, bc = cov[np.triu_indices(3, 1)]
        common = np.sqrt([ab * ac / bc, ab * bc / ac, ac * bc / ab]).sum() ** 2
        return np.log(1 - common / cov.sum())

    data, n = PUPILS[["x4", "x5", "x6"]][:40] ** 2, 40
    cov, centred = data.cov().to_numpy(), (data - data.mean()).to_numpy()
    steps = [1e-4 * (x + x.T) for x in np.eye(9).reshape(9, 3, 3)]
    changes = [log_unreliability(cov + x) - log_unreliability(cov - x) for x in steps]
    gradient = np.reshape(changes, (3, 3)) / 4e-4
    if from_matrix:
        found = mv.reliability(cov=data.cov(), nobs=n)
        variance, df = 2 * np.trace(gradient @ cov @ gradient @ cov), n - 1
    else:
        found, influence = mv.reliability(data), np.sum(centred @ gradient * centred, axis=1)
        variance, df = influence.var(ddof=1), 2 * n / (stats.kurtosis(influence) + 2)
        assert df < n - 1
    margin = stats.t.ppf([0.975, 0.025], df) * np.sqrt(variance / (n - 1))
    assert_close(
        found.conf_int(coefficient="omega"), 1 - np.exp(log_unreliability(cov) + margin), 1e-6
    )
