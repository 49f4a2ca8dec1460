import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special

import mvmodels as mv
from tests.factor.items import MIXED, PUPILS, TEN, R, with_holes
from tests.support import assert_close

EXPECTED = R["correlations"]


@pytest.mark.parametrize(
    ("case", "data", "method", "missing", "atol"),
    [
        ("psych", TEN, "polychoric", "pairwise", 5e-5),  # optimize() stops at 1e-4
        ("lavaan", TEN, "polychoric", "pairwise", 1e-6),
        ("mixed", MIXED, "polychoric", "drop", 2e-5),  # lavaan stops short for a with x7
        ("holes", with_holes(MIXED), "polychoric", "pairwise", 1e-6),
        ("pairwise", TEN, "pearson", "pairwise", 1e-13),
        ("spearman", TEN, "spearman", "pairwise", 1e-13),
        ("em", TEN, "pearson", "em", 1e-7),
    ],
)
def test_against_r(case, data, method, missing, atol):
    found, expected = mv.corr("~ .", data, method, missing).table, np.array(EXPECTED[case])
    assert_close(found, expected, rtol=0, atol=atol)


def test_against_polycor():
    assert_close(
        mv.corr(TEN, method="polychoric").table.iloc[0, 1:], EXPECTED["polycor"], atol=1e-7
    )


def test_a_polyserial_correlation_is_at_its_maximum():
    found = mv.corr(MIXED, method="polychoric").table.loc["a", "x7"]
    assert_close(found, EXPECTED["serial"], atol=1e-7)


def rows_of(table):
    cells = np.argwhere(np.ones_like(table))
    return pd.DataFrame(np.repeat(cells, np.ravel(table), axis=0), columns=["a", "b"])


def polychoric(table):
    return mv.corr(rows_of(table), method="polychoric").table.iloc[0, 1]


def test_an_empty_cell_of_four_and_perfect_order():
    rare = pd.DataFrame({"a": PUPILS.x4 > 5.5, "b": PUPILS.x5 > 4})
    with pytest.warns(mv.MVModelsWarning, match="half a row.*a with b"):
        assert_close(mv.corr(rare, method="polychoric").table, EXPECTED["rare"], atol=1e-6)
    with pytest.warns(mv.MVModelsWarning, match="perfectly ordered"):
        assert polychoric([[0, 5, 9], [7, 3, 0]]) == -0.9999


def test_median_splits_have_a_closed_form():
    assert_close(polychoric([[35, 15], [15, 35]]), np.sin(np.pi * 0.2))


@pytest.mark.parametrize("sign", [1, -1])
def test_one_careless_answer_far_from_the_ridge(sign):
    table = np.diag([900, 4000, 9000, 4000, 900]) + 300 * (np.eye(5, k=1) + np.eye(5, k=-1))
    table = table.astype(int)
    table[4, 0] = 1
    h, k = (
        special.ndtri(np.r_[0, table.sum(a).cumsum()] / table.sum()).clip(-9, 9) for a in (1, 0)
    )

    def deviance(rho):
        def chance(i, j):
            def strip(x):
                low, high = (k[j : j + 2] - rho * x) / np.sqrt(1 - rho**2)
                return np.exp(-(x**2) / 2) * (special.ndtr(high) - special.ndtr(low))

            return integrate.quad(strip, h[i], h[i + 1], epsabs=0, epsrel=1e-10)[0]

        return -sum(table[i, j] * np.log(chance(i, j)) for i, j in np.argwhere(table))

    best = optimize.minimize_scalar(deviance, bounds=(0.9, 0.992), options={"xatol": 1e-9})
    assert_close(polychoric(table[::sign]), sign * best.x, atol=1e-7)


def test_ordered_categoricals_count_as_their_declared_ranks():
    words = ["never", "rarely", "unused", "sometimes", "often", "mostly", "always"]
    ranks = TEN + (TEN > 2)
    items = ranks.apply(
        lambda x: pd.Categorical.from_codes(x.fillna(0).astype(int) - 1, words, True)
    )
    assert_close(mv.corr(items).table, ranks.dropna().corr())
    fit, numeric = (mv.factanal(x, n_factors=2, missing="pairwise").fit() for x in (items, ranks))
    assert_close(fit.scores(), numeric.scores())
    assert_close(fit.scores(items.astype(object).iloc[60:70]), fit.scores().iloc[60:70])
    assert "ranks for 10 ordered Categoricals" in str(fit.summary())
    with pytest.raises(mv.DataError, match="ordered Categorical"):
        mv.corr(items.assign(A1=items.A1.cat.as_unordered()))


@pytest.mark.parametrize("missing", ["pairwise", "em"])
def test_units_and_empty_rows_change_nothing(missing):
    data = with_holes(PUPILS).dropna(how="all")
    moved = data.assign(x1=data.x1 * 1e-9, x2=data.x2 + 1e6).reindex([-1, *data.index])
    found = mv.corr(moved, missing=missing)
    assert_close(found.table, mv.corr(data, missing=missing).table, atol=1e-9)
    assert found.nobs == len(data)
    assert found.counts.equals(data.notna().astype(int).T @ data.notna().astype(int))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (TEN, {"method": "polychoric", "missing": "em"}, "missing='pairwise'"),
        (TEN.assign(A2=np.nan), {"missing": "em"}, "Every value of 'A2'"),
        (TEN.assign(A2=TEN.A2 * 0), {"missing": "pairwise"}, "'A2' is constant"),
        (
            TEN.assign(A1=TEN.A1[:99], A2=TEN.A2[99:]),
            {"missing": "pairwise"},
            "'A1' and 'A2'.*0 rows",
        ),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(mv.MVModelsError, match=message):
        mv.corr(data, **options)
