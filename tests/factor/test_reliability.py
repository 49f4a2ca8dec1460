import numpy as np
import pytest

import mvmodels as mv
from tests.factor.items import BFI, R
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
